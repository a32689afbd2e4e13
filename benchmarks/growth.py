"""Time against subcarriers and users, and rate against the deadline."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.common import figure, seconds, table
from benchmarks.workloads import cell, crowd, draws
from tests.support.problems import with_solver
from underlay import Problem, solve


def _curve(
    axes: Axes, label: str, sizes: list[int], build: Callable[[int, int], Problem], seeds: int = 3
) -> tuple[object, ...]:
    """The last size is ten times the first."""
    times = np.array(
        [seconds(*(build(seed, size) for size in sizes), repeats=2) for seed in range(seeds)]
    ).mean(axis=0)
    axes.loglog(sizes, 1e3 * times, ".-", label=label)
    return (
        label,
        f"{sizes[0]} to {sizes[-1]}",
        1e3 * times[0],
        1e3 * times[-1],
        times[-1] / times[0],
    )


def _sizes() -> None:
    with figure("growth") as drawing:
        band, users = drawing.subplots(1, 2)
        rows = [
            _curve(
                band, "8 x 2 x 16, band scope", [52, 160, 520], lambda s, n: cell(s, 8, 2, 16, 2, n)
            ),
            _curve(
                band,
                "8 x 2 x 16, subcarrier scope",
                [52, 160, 520],
                lambda s, n: cell(s, 8, 2, 16, 2, n, "subcarrier"),
            ),
            _curve(
                band, "16 x 4 x 64, band scope", [27, 270], lambda s, n: cell(s, 16, 4, 64, 4, n)
            ),
            _curve(
                band,
                "16 x 4 x 64, subcarrier scope",
                [27, 270],
                lambda s, n: cell(s, 16, 4, 64, 4, n, "subcarrier"),
            ),
            _curve(users, "users x 2 x 16", [100, 200, 500, 1000], crowd, seeds=5),
        ]
        for axes, name in ((band, "subcarriers"), (users, "users")):
            axes.set(xlabel=name, ylabel="ms")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
            axes.legend(fontsize="x-small")
    table(["shape", "subcarriers or users", "from, ms", "to, ms", "ratio"], rows)


def _deadlines() -> None:
    problems, limits, rows = draws("massive"), [1, 2, 3, 5, 8, 12, 20, 30], []
    optima = np.array([solve(problem).weighted_sum_rate for problem in problems])
    for limit in limits:
        solutions = [solve(with_solver(problem, time_limit_s=limit / 1e3)) for problem in problems]
        taken, rates, gaps = np.transpose(
            [(s.solve_seconds, s.weighted_sum_rate, s.relative_gap) for s in solutions]
        )
        rows.append(
            (
                limit,
                1e3 * np.median(taken),
                1e3 * taken.max(),
                np.median(1 - rates / optima),
                np.median(gaps),
            )
        )
    with figure("deadline", 6) as drawing:
        axes = drawing.subplots()
        axes.semilogx(limits, [100 * (1 - row[3]) for row in rows], ".-", label="achieved")
        axes.semilogx(
            limits, [100 * (1 - row[4]) for row in rows], ".--", label="proven by the certificate"
        )
        axes.set(xlabel="time_limit_s, in ms", ylabel="% of the optimal rate")
        axes.set_xticks(limits, map(str, limits))
        axes.legend()
    table(["limit, ms", "taken, ms", "longest, ms", "short of the optimum by", "proven gap"], rows)


def main() -> None:
    _sizes()
    _deadlines()
