"""Finds a table's heading and its rows of data, among titles, remarks and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from underlay_service.files.cells import (
    MISSING,
    has_fractions,
    is_count,
    is_meant_as_number,
    number,
)
from underlay_service.files.variables import FileError

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)\b", re.I)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    numbers: list[complex | None]

    @property
    def words(self) -> list[str]:
        pairs = zip(self.cells, self.numbers, strict=True)
        return [x for x, value in pairs if x and value is None and not is_meant_as_number(x)]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def figures(self) -> int:
        return self.filled - len(self.words)

    def only(self, columns: Sequence[int]) -> "Row":
        return Row(self.line, [self.cells[x] for x in columns], [self.numbers[x] for x in columns])


class Table:
    """`spaced` says that a cell's column is known only by counting."""

    def __init__(self, given: Sequence[Sequence[str]], where: str, *, spaced: bool) -> None:
        self.where = where
        self.notes: list[str] = []
        heading, rows = self._body(_rectangle(given))
        for row in rows if spaced else ():
            if row.filled != rows[0].filled:
                raise FileError(
                    f"{where}: line {row.line} has {row.filled} entries, but line {rows[0].line} "
                    f"has {rows[0].filled}. Give each as many, or separate them by commas."
                )
        # R leaves out the heading's first cell, above the rows' names.
        if heading[0] and not heading[-1] and all(heading[:-1]) and rows[0].cells[-1]:
            first = [row.cells[0] for row in rows]
            heading = (
                ["", *heading[:-1]] if is_count(first) or number(first[0]) is None else heading
            )
        used = [at for at in range(len(heading)) if any(row.cells[at] for row in rows)]
        if unused := [name for at, name in enumerate(heading) if name and at not in used]:
            self.notes.append(f"These columns have no values: {', '.join(unused)[:100]}.")
        self.heading, self.rows = [heading[at] for at in used], [row.only(used) for row in rows]

    def _body(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        counts = Counter(row.figures for row in rows)
        usual = max(counts, key=lambda count: count * counts[count], default=0)
        data = [at for at, row in enumerate(rows) if _is_data(row, usual)]
        if not data:
            raise FileError(f"{self.where}: no row of numbers was found.")
        above, body, below = rows[: data[0]], rows[data[0] : data[-1] + 1], rows[data[-1] + 1 :]
        # A row of units has fewer different entries than one of names.
        full = [row for row in reversed(above) if row.filled >= usual]
        heading = max(full, key=lambda row: len(set(row.cells)), default=None)
        if _counts_columns(body):
            heading = body.pop(0)
            self.notes.append(f"Line {heading.line} counts the columns, and was taken as names.")
        repeats = [row for row in body if heading and row.cells == heading.cells]
        body = [row for row in body if row not in repeats]
        if skipped := [row for row in (*above, *repeats, *below) if row is not heading]:
            shown = (
                f"line {x.line}, {' '.join(filter(None, x.cells))[:40]!r}" for x in skipped[:3]
            )
            more = f"; and {len(skipped) - 3} more" * (len(skipped) > 3)
            self.notes.append(f"Passed over, as no row of data: {'; '.join(shown)}{more}.")
        if gaps := sum(b.line - a.line > 1 for a, b in pairwise(body)):
            self.notes.append(f"Its rows were read as one table, across {gaps} gaps.")
        return heading.cells if heading else [""] * len(body[0].cells), body

    def column(self, at: int) -> list[str]:
        return [row.cells[at] for row in self.rows]

    def is_text(self, at: int) -> bool:
        return all(x.numbers[at] is None and not is_meant_as_number(x.cells[at]) for x in self.rows)

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """What is missing is NaN."""
        rows = [row.only(columns) for row in self.rows]
        for row in rows:
            for cell, value in zip(row.cells, row.numbers, strict=True):
                if value is None and cell.lower() not in MISSING:
                    raise FileError(
                        f"{self.where}, line {row.line}: {cell[:40]!r} is not a plain number, such "
                        "as -0.5, 1e-3 or 1+2i."
                    )
        values = np.array(
            [[np.nan if x is None else x for x in row.numbers] for row in rows], complex
        )
        return values if values.imag.any() else values.real


def _rectangle(given: Sequence[Sequence[str]]) -> list[Row]:
    """Without blank rows and columns."""
    stripped = [(line, [x.strip() for x in row]) for line, row in enumerate(given, 1) if row]
    filled = [(line, cells) for line, cells in stripped if any(cells)]
    used = sorted({at for _, cells in filled for at, cell in enumerate(cells) if cell})
    padded = [(line, [x[at] if at < len(x) else "" for at in used]) for line, x in filled]
    return [Row(line, cells, [*map(number, cells)]) for line, cells in padded]


def _is_data(row: Row, usual: int) -> bool:
    words = [word for word in row.words if word.lower() not in MISSING]
    remark = bool(words) and 2 * row.figures <= usual
    return row.figures > 0 and not remark and not any(map(_SUMMARY.match, words))


def _counts_columns(body: list[Row]) -> bool:
    """pandas writes 0, 1, 2 above columns that have no names. Among integers that could be data."""
    first, below = body[0].cells, (cell for row in body[1:] for cell in row.cells)
    counted = is_count(first[body[0].numbers[0] is None :]) and "." not in "".join(first[1:])
    return len(body) > 1 and counted and (not first[0] or has_fractions(below))
