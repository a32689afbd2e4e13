"""Networks: against a plain WMMSE, and as they grow."""

import time
import tracemalloc
from collections.abc import Iterator

from benchmarks.common import table
from benchmarks.workloads import precoded
from tests.support.problems import network, with_solver
from tests.support.textbook import network_wmmse
from underlay import Problem, solve
from underlay.hosting import checked, estimate_bytes

NETWORKS = {
    "4 cells x 8, 12 users x 2": lambda: network(0, 4, 8, 12, 2, primaries=2),
    "25 cells x 16, 100 users x 2": lambda: network(0, 25, 16, 100, 2, primaries=4),
    "64 stations x 4, 32 users in clusters of 8": lambda: network(0, 64, 4, 32, 1, 8, 2, (), 120),
}
# WMMSE gets so many times the whole of `linear`'s time.
_PATIENCE = 12


def _against_wmmse() -> Iterator[tuple[object, ...]]:
    for name, make in NETWORKS.items():
        ours = solve(problem := make())
        quick = [solve(precoded(problem, x)).sum_rate for x in ("zero_forcing", "rzf")]
        end, best = time.perf_counter() + _PATIENCE * ours.solve_seconds, 0.0
        for rate in network_wmmse(problem):
            if time.perf_counter() > end:
                break
            best = max(best, rate)
        shares = (f"{rate / ours.sum_rate:.1%}" for rate in (best, *quick))
        yield name, ours.sum_rate, ours.solve_seconds, *shares


def _cost(problem: Problem) -> tuple[float, float, float]:
    """Seconds for `rzf` and for `linear`, and the peak MiB of the first."""
    quick, problem = precoded(problem, "rzf"), with_solver(problem, time_limit_s=600)
    tracemalloc.start()
    solve(with_solver(quick, max_iterations=4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return solve(quick).solve_seconds, solve(problem).solve_seconds, peak / 2**20


def main() -> None:
    solve(network())
    columns = f"WMMSE in {_PATIENCE} times as long", "`zero_forcing`", "`rzf`"
    table(["network", "`linear`, bit/s/Hz", "s", *columns], _against_wmmse())
    sizes = [(n, network(0, n, 16, 4 * n, 2, primaries=4)) for n in (25, 250)]
    table(
        ["cells", "`rzf`, s", "`linear`, s", "peak MiB", "estimated"],
        ((n, *_cost(x), estimate_bytes(checked(x)) / 2**20) for n, x in sizes),
    )
