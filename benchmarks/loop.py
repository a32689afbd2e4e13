"""A control loop's slots, warm, in the library and through both routes."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from benchmarks.common import scratch, table
from benchmarks.workloads import WORKLOADS, moving
from tests.support.service import Service
from underlay import Problem, Solution, SolverOptions, solve
from underlay_service.client import Client

_SLOTS = 1000


def _slots(**fields: object) -> list[Problem]:
    """`street`, 0.5 ms apart, with every receiver at 3 m/s."""
    rng, cell = np.random.default_rng(0), replace(WORKLOADS["street"](0), **fields)
    users = [moving(rng, 1, 2, 16, _SLOTS).channels for _ in cell.users]
    primaries = [moving(rng, 1, 1, 16, _SLOTS).channels for _ in cell.primary_users]
    return [
        replace(
            cell,
            users=[
                replace(x, channel=its[slot, 0]) for x, its in zip(cell.users, users, strict=True)
            ],
            primary_users=[
                replace(x, channel=its[slot, 0])
                for x, its in zip(cell.primary_users, primaries, strict=True)
            ],
        )
        for slot in range(_SLOTS)
    ]


def _run(problems: list[Problem], call: Callable[..., Solution], *, warm: bool) -> np.ndarray:
    """Each slot's milliseconds in all, those of its solve, and its rate."""
    rows, last = [], None
    for problem in problems:
        started, last = perf_counter(), call(problem, start=last if warm else None)
        rows.append(
            (1e3 * (perf_counter() - started), 1e3 * last.solve_seconds, last.weighted_sum_rate)
        )
    return np.array(rows).T


def main() -> None:
    rows = []
    with (
        scratch() as folder,
        Service(folder, kernels="compiled") as service,
        Client(service.url, keep_jobs=False) as client,
    ):
        for name, problems in (
            ("`dpc` at 1e-4", _slots(solver=SolverOptions(tolerance=1e-4))),
            ("`linear`", _slots(precoding="linear")),
        ):
            cold = _run(problems[::5], solve, warm=False)
            rows.append((name, "library, cold", *np.percentile(cold[0], [50, 99]), "", ""))
            for way, call in (
                ("library, warm", solve),
                ("direct, warm", lambda *given, **more: client.solve(*given, direct=True, **more)),
                ("queued, warm", client.solve),
            ):
                whole, solving, rates = _run(problems, call, warm=True)
                share = f"{rates[::5].sum() / cold[2].sum():.1%}"
                rows.append(
                    (name, way, *np.percentile(whole, [50, 99]), np.median(whole - solving), share)
                )
    table(
        ["problem", "way", "median, ms", "99%, ms", "outside the solve, ms", "of the cold rate"],
        rows,
    )
