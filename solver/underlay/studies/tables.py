"""A study as spreadsheets, and as a tree of arrays."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from underlay.studies.outcome import STATUSES, Study
from underlay.studies.sweep import levels


def _columns(study: Study) -> dict[str, list[Any]]:
    """Powers are numbers, with the unit in the name: a spreadsheet takes "-10 dB" for a formula."""
    columns = {}
    for name, values in study.sweep.items():
        numbers, unit = (values, "") if name == "precoding" else levels(values)
        columns[f"{name}_{unit}" if unit else name] = numbers
    return columns


def _heading(text: str) -> str:
    """Quoted unless it is plain words: spreadsheets also split at semicolons, tabs and bars."""
    return text if re.fullmatch(r"\w+( \w+)?", text) else '"' + text.replace('"', '""') + '"'


def _write(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # Without the mark, Excel reads UTF-8 as its own code page.
    encoding = "utf-8" if "".join(headings).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding, errors="backslashreplace") as file:
        file.write(",".join(map(_heading, headings)) + "\r\n")
        csv.writer(file).writerows([x if x == x else "" for x in row] for row in rows)


def save_solves(path: Path, study: Study) -> None:
    """A row for each. An id follows the word rate, so it is never a formula, a number or a date."""
    columns, figures = _columns(study), {"weighted_sum_rate": study.weighted_sum_rates}
    if study.objective in figures and not np.array_equal(
        study.values, study.weighted_sum_rates, True
    ):
        figures["objective"] = study.values
    figures = {study.objective: study.values} | figures | {"solve_seconds": study.solve_seconds}
    users = [f"rate {at if name is None else name}" for at, name in enumerate(study.user_ids)]
    if len(set(users)) < len(users):
        users = [f"{name} ({at})" for at, name in enumerate(users)]
    points = list(product(*columns.values()))

    def rows() -> Iterator[list[Any]]:
        for flat, at in enumerate(np.ndindex(study.values.shape)):
            if code := study.status_codes[at]:
                yield [
                    *(positions[at[0]] for positions in study.positions.values()),
                    *points[flat % len(points)],
                    STATUSES[code],
                    *(float(values[at]) for values in figures.values()),
                    *study.rates[at].tolist(),
                ]

    axes = [name if name[:1].isalpha() else f"axis {name}" for name in study.positions]
    _write(path, [*axes, *columns, "status", *figures, *users], rows())


def save_means(path: Path, study: Study) -> None:
    """One row for each point of the sweep, as a spreadsheet."""
    columns = _columns(study)
    rows = zip(product(*columns.values()), study.rows(), strict=True)
    _write(
        path,
        [*columns, f"mean_{study.objective}", "interval_95", "draws"],
        ([*point, row["mean"], row["interval"], row["draws"]] for point, row in rows),
    )


def tree(study: Study) -> dict[str, Any]:
    columns = _columns(study)
    arrays = ("values", "weighted_sum_rates", "rates", "solve_seconds", "status_codes")
    return {
        "objective": study.objective,
        "axes": ["draw", *columns],
        **columns,
        **{name: getattr(study, name) for name in ("mean", "interval", "counts", *arrays)},
        "status_names": list(STATUSES),
        "position_axes": list(study.positions),
        "positions": np.array(list(study.positions.values()), int).T,
        "user_ids": ["" if name is None else str(name) for name in study.user_ids],
        "warnings": list(study.warnings),
        "complete": study.complete,
    }
