"""A solution in panels."""

from itertools import accumulate
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from underlay import Problem, Solution
from underlay.hosting import FloatArray, checked, slots_of
from underlay_service.files.patterns import against_azimuth, against_elevation, windows_of
from underlay_service.wording import headline, limit_rows, share_used, user_name

_MOST_LABELS = 24


def draw(path: Path, problem: Problem, solution: Solution) -> None:
    """Writes the plots of `--plot`, in the format that the path's suffix names."""
    source = checked(problem)
    more = [_slots] * bool(solution.slots) + [_subcarriers] * source.wideband
    has_mask = bool(windows_of(problem))
    height = 7.5 + 3.5 * (bool(more) + has_mask)
    figure = Figure(figsize=(11, height), layout="constrained")
    figure.suptitle(f"{solution.status}: {headline(solution, 4)}")
    panels = [["rates", "limits"], ["convergence", "pattern"]]
    panels += [[more[0].__name__, more[-1].__name__]] if more else []
    panels += [["mask", "mask"]] * has_mask
    axes = figure.subplot_mosaic(panels)  # type: ignore[arg-type]
    rates, limits = axes["rates"], axes["limits"]
    names = [user_name(index, user.id) for index, user in enumerate(solution.users)]
    _bars(rates, names, [user.rate for user in solution.users])
    if (least := source.objective.min_rates).any():
        (owners,) = least.nonzero()
        rates.scatter(
            least[owners], owners, s=200, c="black", marker="|", zorder=3, label="guarantee"
        )
        rates.legend()
    rates.set(title="Rates", xlabel="bit/s/Hz")
    rows = limit_rows(problem, solution)
    _bars(
        limits,
        [name for name, _ in rows],
        [100 * share_used(limit) for _, limit in rows],
    )
    limits.axvline(100, color="tab:red")
    limits.set(title="Limits", xlabel="use, % of the limit")
    _convergence(axes["convergence"], solution)
    against_azimuth(axes["pattern"], problem, solution)
    if has_mask:
        against_elevation(axes["mask"], problem, solution)
    for panel in more:
        panel(axes[panel.__name__], names, solution)
    figure.savefig(path, dpi=110)


def _bars(axes: Axes, names: list[str], values: list[float]) -> None:
    axes.barh(range(len(values)), values)
    _name_rows(axes, names)


def _name_rows(axes: Axes, names: list[str]) -> None:
    if len(names) <= _MOST_LABELS:
        axes.set_yticks(range(len(names)), [name[:36] for name in names], parse_math=False)
    axes.invert_yaxis()


def _convergence(axes: Axes, solution: Solution) -> None:
    history = solution.history or []
    iterations = [entry.iteration for entry in history]
    rates = [entry.weighted_sum_rate for entry in history]
    best = rates if solution.objective else list(accumulate(rates, max))
    label = "each round's rate" if solution.objective else "best feasible rate"
    axes.plot(iterations, best, ".-", label=label)
    if solution.upper_bound is not None:
        axes.plot(
            iterations,
            [entry.upper_bound or np.nan for entry in history],
            ".-",
            label="upper bound",
        )
    axes.set(title="Convergence", xlabel="iteration", ylabel="weighted bit/s/Hz")
    axes.locator_params("x", integer=True)
    axes.legend()


def _by_user(
    axes: Axes, names: list[str], edges: FloatArray, values: FloatArray, label: str
) -> None:
    mesh = axes.pcolormesh(
        edges,
        np.arange(len(names) + 1) - 0.5,
        values,
        cmap="Blues",
        vmin=float(np.nanmin(values, initial=0)),
    )
    axes.figure.colorbar(mesh, ax=axes, label=label)
    _name_rows(axes, names)


def _slots(axes: Axes, names: list[str], solution: Solution) -> None:
    slots = slots_of(solution)
    edges = 100 * np.cumsum([0, *(slot.share for slot in slots)])
    _by_user(axes, names, edges, np.array([slot.rates for slot in slots]).T, "bit/s/Hz")
    axes.set(title="Slots", xlabel="% of the time", xlim=(0, 100))


def _subcarriers(axes: Axes, names: list[str], solution: Solution) -> None:
    sinrs = [[user.stream_sinrs.max(axis=1) for user in slot.users] for slot in slots_of(solution)]
    best = np.max(sinrs, axis=0)
    levels = 10 * np.log10(np.where(best > 0, best, np.nan))
    _by_user(axes, names, np.arange(best.shape[1] + 1) - 0.5, levels, "best stream's SINR, dB")
    axes.set(title="By subcarrier", xlabel="subcarrier")
