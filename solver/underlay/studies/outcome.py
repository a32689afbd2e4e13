"""What a study found."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from underlay.display import html_table, html_text
from underlay.lazy import lazy
from underlay.linalg import FloatArray, IndexArray
from underlay.solution import Status
from underlay.studies import plot
from underlay.studies.sweep import Sweep

STATUSES = ("", *(status.value for status in Status))
_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Study:
    """Arrays have an axis for the draws, and then one for each name in `sweep`, in its order.

    What an interrupted study did not solve is NaN. `mean`, `interval` and `counts` have no axis
    for the draws.
    """

    sweep: Sweep
    positions: dict[str, IndexArray]  # where each draw came from, by the name of the axis
    objective: str
    values: FloatArray  # of the objective: bit/s/Hz, or for min_power a linear power
    weighted_sum_rates: FloatArray
    rates: FloatArray  # with a last axis for the users
    solve_seconds: FloatArray
    status_codes: np.ndarray  # positions in STATUSES
    user_ids: list[str | None]
    warnings: dict[str, int]  # the first of each kind, and how many solves gave that kind
    complete: bool

    @property
    def statuses(self) -> np.ndarray:
        """As text; empty for what was not solved."""
        return np.take(STATUSES, self.status_codes)

    @lazy
    def counts(self) -> IndexArray:
        """The draws that were solved at each point."""
        return np.asarray(np.count_nonzero(self.status_codes, axis=0))

    def mean_of(self, values: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(values, axis=0) / self.counts)

    @lazy
    def mean(self) -> FloatArray:
        return self.mean_of(self.values)

    @lazy
    def interval(self) -> FloatArray:
        """Half the width of the mean's 95% confidence interval, by Student's t; NaN for one draw.

        It takes the draws as independent, which moments close in time are not.
        """
        from scipy.special import stdtrit  # slow to import

        freedom = np.where(self.counts > 1, self.counts - 1, np.nan)
        variance = self.mean_of((self.values - self.mean) ** 2) / freedom
        return np.asarray(stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(variance))

    def rows(self) -> list[dict[str, Any]]:
        """One for each point, as `pandas.DataFrame` takes them."""
        figures = (x.ravel().tolist() for x in (self.mean, self.interval, self.counts))
        names = (*self.sweep, "mean", "interval", "draws")
        return [
            dict(zip(names, (*point, *own), strict=True))
            for point, *own in zip(product(*self.sweep.values()), *figures, strict=True)
        ]

    def plot(self, path: str | Path | None = None, *, axes: Any = None) -> Any:
        """The means against the power that has most values, with their intervals.

        It needs matplotlib. It draws on `axes` or a new figure, saves that to `path` if given,
        and returns the figure.
        """
        figure = plot.draw(axes, self.sweep, self.mean, self.interval, self.objective, self._title)
        if path is not None:
            figure.savefig(path, dpi=130)
        return figure

    @property
    def _title(self) -> str:
        count = len(self.values)
        means = f"means of {count:,} draws, with 95% intervals" if count != 1 else "one draw"
        return means + ", interrupted" * (not self.complete)

    def __repr__(self) -> str:
        sizes = "".join(f" x {len(values)} {name}" for name, values in self.sweep.items())
        means = np.array2string(
            self.mean, precision=4, threshold=40, edgeitems=2, prefix="  mean: "
        )
        state = ", interrupted" * (not self.complete) + f", {len(self.warnings)} warnings" * bool(
            self.warnings
        )
        return (
            f"<Study of {self.objective}: {len(self.values)} draws{sizes}{state}\n  mean: {means}>"
        )

    def _repr_html_(self) -> str:
        rows = self.rows()
        notes = "".join(f"<p>{html_text(text)}</p>" for text in self.warnings)
        table = html_table(list(rows[0]), [list(row.values()) for row in rows])
        return f"<p><b>{self.objective}: {self._title}</b></p>{table}{notes}"
