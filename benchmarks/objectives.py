"""What the objectives cost in plain solves, how that grows with users, and against CVXPY."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import crowd, draws, precoded
from tests.support import convex
from tests.support.problems import rayleigh, with_rates, with_solver
from underlay import Problem, solve


def _one_antenna_each() -> list[Problem]:
    return [rayleigh(seed, 6, 1, 8, 2, total_power=100, precoding="linear") for seed in range(5)]


def _shared(
    objective: str, least: float = 0, most: float | None = None
) -> Callable[[Problem], Problem]:
    return lambda problem: with_rates(problem, least, most, objective=objective, time_sharing=True)


def _balanced(problem: Problem) -> Problem:
    return replace(problem, objective="max_min")


def _targets(problem: Problem) -> Problem:
    return with_rates(problem, 2, objective="min_power")


def main() -> None:
    def linear(name: str) -> list[Problem]:
        return [precoded(problem, "linear") for problem in draws(name)[:3]]

    cases = {
        "`max_min`, `street`, shared": (draws("street"), _shared("max_min")),
        "`proportional_fair`, `twenty`, shared": (draws("twenty"), _shared("proportional_fair")),
        "rates of 1.2 to 6, `small`, shared": (
            draws("small"),
            _shared("weighted_sum_rate", 1.2, 6),
        ),
        "`min_power`, `small`, shared": (draws("small"), _shared("min_power", 1)),
        "`max_min`, `twenty`, shared, `linear`": (linear("twenty"), _shared("max_min")),
        "`max_min`, `street`, `linear`": (linear("street"), _balanced),
        "`max_min`, 6 x 1 x 8, `linear`": (_one_antenna_each(), _balanced),
        "`min_power`, 6 x 1 x 8, `linear`": (_one_antenna_each(), _targets),
    }
    headings = ["problem", "status", "time / plain", "worst", "slots"]
    table(headings, ((name, *_cost(*case)) for name, case in cases.items()))
    table(["users", "status", "s", "rounds", "slots"], map(_growth, (25, 50, 100, 200, 400)))
    table(
        ["objective", "ms", "CVXPY, ms", "CVXPY / Underlay", "values differ by"],
        [
            _beside(_balanced, lambda p: convex.balanced_rate(p, 1e-5)),
            _beside(_targets, convex.least_power),
        ],
    )


def _cost(problems: list[Problem], vary: Callable[[Problem], Problem]) -> tuple[object, ...]:
    times = np.array([seconds(vary(problem), problem) for problem in problems])
    solutions, ratios = [solve(vary(problem)) for problem in problems], times[:, 0] / times[:, 1]
    statuses = ", ".join(sorted({each.status for each in solutions}))
    return statuses, np.median(ratios), ratios.max(), max(len(x.slots or [x]) for x in solutions)


def _growth(users: int) -> tuple[object, ...]:
    solution = solve(with_solver(_shared("proportional_fair")(crowd(0, users)), tolerance=1e-3))
    return (
        users,
        solution.status,
        solution.solve_seconds,
        solution.iterations,
        len(solution.slots or []),
    )


def _beside(
    vary: Callable[[Problem], Problem], rival: Callable[[Problem], float]
) -> tuple[object, ...]:
    rows = []
    for problem in map(vary, _one_antenna_each()):
        started, value = perf_counter(), rival(problem)
        theirs, (ours,), found = (
            perf_counter() - started,
            seconds(problem),
            solve(problem).objective,
        )
        assert found is not None
        rows.append((1e3 * ours, 1e3 * theirs, theirs / ours, abs(found.value / value - 1)))
    return f"`{problem.objective}`", *np.median(rows, axis=0)[:3], np.max(rows, axis=0)[3]
