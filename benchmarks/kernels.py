"""The compiled kernels against the numpy code, on two cores, and against the machine's BLAS."""

import os
from collections.abc import Iterator
from timeit import repeat
from unittest.mock import patch

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import WORKLOADS, draws
from underlay import Problem, dispatch, solve
from underlay.duality.dual_mac import DualMac, receive
from underlay.duality.working_set import WorkingSet
from underlay.methods.newton.linearisation import linearise

_GEMM_SIZE = 512


def _both_paths() -> Iterator[tuple[object, ...]]:
    for name in WORKLOADS:
        rows = []
        for problem in draws(name):
            (compiled,) = seconds(problem)
            with patch.dict(os.environ, UNDERLAY_KERNELS="numpy"):
                (plain,) = seconds(problem)
            rows.append((1e3 * compiled, 1e3 * plain, plain / compiled))
        yield name, *np.median(rows, axis=0).tolist()


def _operations(problem: Problem) -> float:
    """The real operations in a solve's Gram matrices, factorisations and triangular products."""
    kernels, counts = dict(dispatch.KERNELS), []

    def receiving(members: WorkingSet, *more: object) -> object:
        (subcarriers, streams), antennas = members.stream_weights.shape, members.problem.antennas
        counts.append(subcarriers * streams**2 * (8 * antennas + 8 / 3 * streams))
        return kernels[receive](members, *more)

    def linearising(point: DualMac, *more: object) -> object:
        (subcarriers, streams), size = point.sinrs.shape, point.members.unknowns
        probes, limits = point.problem.limits.gains.shape
        grams = 4 * (point.problem.antennas + streams) * probes**2
        grams += 4 * streams * (probes**2 + probes * streams + streams**2 / 3)
        counts.append(subcarriers * (grams + size**3 / 3 + size * limits * (size + limits)))
        return kernels[linearise](point, *more)

    with patch.dict(dispatch.KERNELS, {receive: receiving, linearise: linearising}):
        solve(problem)
    return sum(counts)


def main() -> None:
    table(["workload", "compiled, ms", "numpy, ms", "numpy / compiled"], _both_paths())
    wide, matrix = WORKLOADS["massive-wideband"](0), np.ones((_GEMM_SIZE, _GEMM_SIZE), complex)
    one, two = np.min([[solve(wide, threads=n).solve_seconds for n in (1, 2)] for _ in range(5)], 0)
    peak = 8 * _GEMM_SIZE**3 / min(repeat(lambda: matrix @ matrix, number=1, repeat=10))
    rate = _operations(wide) / one
    table(
        ["massive-wideband, s", "one thread / two", "GFLOP/s", "zgemm's", "share"],
        [(one, one / two, rate / 1e9, peak / 1e9, rate / peak)],
    )
