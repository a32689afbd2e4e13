"""Timing in turns, tables and figures."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from underlay import Problem, solve

FIGURES = Path(__file__).parents[1] / "docs/figures"


def seconds(*problems: Problem, repeats: int = 3) -> np.ndarray:
    """Each one's fastest solve. They take turns, so that a slow spell of the machine hits all."""
    return np.min(
        [[solve(problem).solve_seconds for problem in problems] for _ in range(repeats)], axis=0
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def show(cells: Sequence[object]) -> None:
        texts = [
            (f"{c:,.0f}" if c >= 1000 else f"{c:.3g}") if isinstance(c, float) else str(c)
            for c in cells
        ]
        print("|", " | ".join(texts), "|", flush=True)

    for row in (headings, ["---"] * len(headings)):
        show(row)
    for row in rows:
        show(row)
    print()


@contextmanager
def figure(name: str, width: float = 9) -> Iterator[Figure]:
    drawing = Figure(figsize=(width, 3.4), layout="constrained")
    yield drawing
    drawing.savefig(FIGURES / f"{name}.png", dpi=100)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="underlay-", dir="/tmp") as path:
        yield Path(path)
