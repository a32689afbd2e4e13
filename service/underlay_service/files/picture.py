"""A solution in four panels."""

from itertools import accumulate
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from underlay import Problem, Solution
from underlay.hosting import ComplexArray, FloatArray, checked
from underlay_service.wording import decibels, headline, limit_rows, share_used, slots_of, user_name

_MOST_LABELS = 24
_DEGREES = np.linspace(-90, 90, 721)


def draw(path: Path, problem: Problem, solution: Solution) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(f"{solution.status}: {headline(solution, 4)}")
    rates, limits, convergence, pattern = figure.subplots(2, 2).flat
    names = [user_name(index, user.id) for index, user in enumerate(solution.users)]
    _bars(rates, names, [user.rate for user in solution.users])
    rates.set(title="Rates", xlabel="bit/s/Hz")
    rows = limit_rows(solution)
    _bars(
        limits,
        [name for name, _ in rows],
        [100 * share_used(limit) for _, limit in rows],
    )
    limits.axvline(100, color="tab:red")
    limits.set(title="Limits", xlabel="use, % of the limit")
    _convergence(convergence, solution)
    _pattern(pattern, problem, solution)
    figure.savefig(path, dpi=110)


def _bars(axes: Axes, names: list[str], values: list[float]) -> None:
    axes.barh(range(len(values)), values)
    if len(names) <= _MOST_LABELS:
        axes.set_yticks(range(len(names)), [name[:30] for name in names], parse_math=False)
    axes.invert_yaxis()


def _convergence(axes: Axes, solution: Solution) -> None:
    history = solution.history or []
    iterations = [entry.iteration for entry in history]
    rates = [entry.weighted_sum_rate for entry in history]
    best = rates if solution.objective else list(accumulate(rates, max))
    axes.plot(iterations, best, ".-", label="best feasible rate")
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


def _toward_each_angle(rows: ComplexArray) -> FloatArray:
    """sum |a(angle) . row|^2 over `rows`, [any, tx]."""
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(_DEGREES)), np.arange(rows.shape[1])))
    power: FloatArray = (np.abs(steering @ np.linalg.qr(rows).R.T) ** 2).sum(axis=1)
    return power


def _pattern(axes: Axes, problem: Problem, solution: Solution) -> None:
    source = checked(problem)
    beams = [
        (user.beamformers * np.sqrt(slot.share * user.stream_powers)[..., None, :]).swapaxes(-1, -2)
        for slot in slots_of(solution)
        for user in slot.users
    ]
    power = _toward_each_angle(
        np.concatenate([rows.reshape(-1, source.antennas) for rows in beams])
    )
    axes.plot(_DEGREES, [max(-80, decibels(share)) for share in power / (power.max() or 1)])
    for index, primary in enumerate(source.primaries[:_MOST_LABELS]):
        peak = _DEGREES[
            _toward_each_angle(primary.roots[0].conj().reshape(-1, source.antennas)).argmax()
        ]
        axes.axvline(
            peak,
            color="tab:red",
            linestyle="--",
            label="_" if index else "a primary user's main direction",
        )
    if source.primaries:
        axes.legend(loc="lower left")
    axes.set(
        title="Beam pattern, assuming a uniform linear array",
        xlabel="degrees from broadside",
        ylabel="dB from the peak",
    )
