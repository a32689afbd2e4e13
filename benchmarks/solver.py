"""newton against sipa at the same proven gap, and against CVXPY with Clarabel."""

import time
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import WORKLOADS, draws
from tests.support import convex
from tests.support.problems import rayleigh, with_solver
from underlay import solve

_SIPA_LIMIT_S = 20


def _against_sipa() -> Iterator[tuple[object, ...]]:
    for name in WORKLOADS:
        rows = []
        for problem in draws(name):
            exact, rough = seconds(problem, with_solver(problem, tolerance=1e-3))
            sipa = solve(with_solver(problem, method="sipa", time_limit_s=_SIPA_LIMIT_S))
            sipa_s = sipa.solve_seconds if sipa.status == "optimal" else np.inf
            rows.append((1e3 * exact, 1e3 * rough, 1e3 * sipa_s, sipa_s / rough))
        medians = np.median(rows, axis=0).tolist()
        yield (
            name,
            *(medians if medians[2] < np.inf else [*medians[:2], f"over {_SIPA_LIMIT_S} s", "-"]),
        )


def _against_cvxpy() -> Iterator[tuple[object, ...]]:
    """CVXPY cannot state the whole problem: it gets the optimal multipliers, and one dual MAC."""
    eight = [rayleigh(0, 8, 2, 16, 2, total_power="20 dB")]
    for name, problems in (
        ("small", draws("small")),
        ("twenty", draws("twenty")[:3]),
        ("8 x 2 x 16", eight),
    ):
        rows = []
        for problem in problems:
            solution, (ours,) = solve(problem), seconds(problem)
            started = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                rate, program = convex.dual_mac(problem, solution.certificate)
            whole, clarabel = time.perf_counter() - started, program.solver_stats.solve_time
            rows.append(
                (
                    1e3 * ours,
                    1e3 * whole,
                    whole / ours,
                    clarabel / ours,
                    abs(rate / solution.weighted_sum_rate - 1),
                )
            )
        yield name, *np.median(rows, axis=0).tolist()


def _many_receive_antennas() -> Iterator[tuple[object, ...]]:
    for users, rx in ((8, 8), (16, 8), (8, 16), (16, 16)):
        solution = solve(rayleigh(0, users, rx, 64, 2, total_power="20 dB", per_antenna_power=1.9))
        yield f"{users} x {rx} x 64", solution.status, 1e3 * solution.solve_seconds


def main() -> None:
    table(
        ["workload", "newton 1e-6, ms", "newton 1e-3, ms", "sipa 1e-3, ms", "sipa / newton"],
        _against_sipa(),
    )
    table(
        [
            "workload",
            "newton, ms",
            "CVXPY, ms",
            "CVXPY / newton",
            "Clarabel alone / newton",
            "rates differ by",
        ],
        _against_cvxpy(),
    )
    table(["users x rx x tx", "status", "ms"], _many_receive_antennas())
