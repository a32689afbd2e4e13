"""How well time limits hold, and what an early answer is worth."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import figure, table
from benchmarks.workloads import LARGE, SHAPES, WORKLOADS, draws, precoded
from tests.support.problems import panel, protected, rayleigh, toward, with_solver
from underlay import solve

# Time limits, as multiples of the time of rzf.
_LIMITS = (0.1, 0.5, 1, 2, 5)
_SECONDS = (0.02, 0.05, 0.2, 1)
_PRECODINGS = ("dpc", "linear", "zero_forcing")


def _overruns() -> Iterator[tuple[object, ...]]:
    """Each solve runs next to an rzf. Quick ones are repeated, and the median taken."""
    for name, build in (WORKLOADS | SHAPES | LARGE).items():
        problem = build(0)
        quick = precoded(problem, "rzf")
        floor = max((solve(quick) for _ in range(2)), key=lambda each: -each.solve_seconds)
        repeats = 7 if floor.solve_seconds < 0.05 else 3 if floor.solve_seconds < 0.5 else 1
        worst, least = [], np.inf
        for precoding in _PRECODINGS:
            shares = np.zeros((len(_LIMITS), repeats))
            for at in np.ndindex(shares.shape):
                limit = _LIMITS[at[0]] * floor.solve_seconds
                solution = solve(with_solver(precoded(problem, precoding), time_limit_s=limit))
                shares[at] = solution.solve_seconds / (1.2 * limit + solve(quick).solve_seconds)
                if precoding != "zero_forcing":
                    least = min(least, solution.weighted_sum_rate / floor.weighted_sum_rate)
            medians = np.median(shares, axis=1)
            worst.append(f"{medians[0]:.2f}, {medians[1:].max():.2f}")
        yield name, 1e3 * floor.solve_seconds, *worst, least


def _under_protection() -> Iterator[tuple[object, ...]]:
    """The worst of three solves, in milliseconds."""
    band = rayleigh(0, 8, 2, 16, 2, band=(12,), total_power=1e3, precoding="linear", radio="5g_nr")
    large = rayleigh(0, 16, 4, 64, 0, total_power=1e3)
    problems = {
        "outage and `5g_nr`": protected(band, error_variance=1e-3, outage_probability=0.01),
        "a sector": toward(large, [20, 40], [0, 5]),
        "nearly the whole sphere": toward(
            rayleigh(0, 2, 1, 128, 0, array=panel(16, 8, 1)), [-170, 170], [-90, 90]
        ),
    }
    for name, problem in problems.items():
        limited = [with_solver(problem, time_limit_s=limit) for limit in _SECONDS]
        yield name, *(1e3 * max(solve(x).solve_seconds for _ in range(3)) for x in limited)


def _worth() -> None:
    problems, shares = draws("massive"), np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5])
    rows = np.zeros((len(shares), len(problems), 2))
    for row, column in np.ndindex(rows.shape[:2]):
        whole = solve(problems[column])
        early = solve(with_solver(problems[column], time_limit_s=shares[row] * whole.solve_seconds))
        rows[row, column] = (
            early.weighted_sum_rate / whole.weighted_sum_rate,
            1 - early.relative_gap,
        )
    achieved, proven = 100 * np.median(rows, axis=1).T
    with figure("deadline", 6) as drawing:
        axes = drawing.subplots()
        axes.semilogx(shares, achieved, ".-", label="achieved")
        axes.semilogx(shares, proven, ".--", label="proven by the certificate")
        axes.set(xlabel="time_limit_s, as a share of a whole solve", ylabel="% of the optimal rate")
        axes.set_xticks(shares, [f"{share:g}" for share in shares])
        axes.minorticks_off()
        axes.legend()


def main() -> None:
    headings = ["workload", "rzf, ms", *_PRECODINGS, "least rate / rzf's"]
    table(headings, _overruns())
    table(["time_limit_s", *map(str, _SECONDS)], _under_protection())
    _worth()
