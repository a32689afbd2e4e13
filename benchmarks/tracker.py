"""The tracker's time, in the library and through the service; its rate; and its memory."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter
from timeit import timeit
from typing import Any

import numpy as np
import psutil

from benchmarks.common import scratch, table
from tests.support.moving import PERIOD_S, Rays, cell, sound
from tests.support.service import Service
from underlay import Problem, Tracker, solve
from underlay_service.client import Client

_SOUNDINGS, _SETTLED, _LONG = 200, 70, 100_000
# Users, and then subcarriers, receive and transmit antennas.
_SHAPES = ((8, 12, 2, 16), (8, 120, 2, 16), (16, 52, 4, 64))


def _cell(users: int, *shape: int) -> tuple[Rays, Problem]:
    rays = Rays(0, users + 1, shape, turn=1.0, paths=12)
    return rays, cell(rays.sounded(0), radio="5g_nr", per_antenna_power=120 * shape[0] / shape[2])


def _milliseconds(tracker: Any, rays: Rays) -> np.ndarray:
    """Of `precode`, and with `observe`: [sounding, 2]."""
    rows = []
    for at in range(_SOUNDINGS):
        channels = rays.sounded(at).astype(np.complex64)
        started = perf_counter()
        tracker.observe(at * PERIOD_S, channels[:-1], channels[-1:])
        precoding = timeit(partial(tracker.precode, (at + 1) * PERIOD_S), number=1)
        rows.append((precoding, perf_counter() - started))
    return 1e3 * np.array(rows[_SETTLED:])


def _rows(client: Client) -> Iterator[tuple[object, ...]]:
    for shape in _SHAPES:
        rays, problem = _cell(*shape)
        alone, both = _milliseconds(tracker := Tracker(problem), rays).T
        with client.tracker(problem) as remote:
            served = np.median(_milliseconds(remote, rays)[:, 1])
        end_s = _SOUNDINGS * PERIOD_S
        rate, full = tracker.precode(end_s).rates.sum(), solve(tracker.problem(end_s))
        yield (
            "{} x {} x {}, {}".format(shape[0], *shape[2:], shape[1]),
            *(np.median(alone), *np.percentile(both, [50, 99]), served),
            *(1e3 * full.solve_seconds, f"{rate / full.sum_rate:.0%}"),
        )


def _mebibytes() -> Iterator[float]:
    rays, problem = _cell(2, 4, 1, 4)
    tracker = Tracker(problem)
    for at in range(1, _LONG + 1):
        sound(tracker, rays, at)
        tracker.precode((at + 1) * PERIOD_S)
        if at in (1000, _LONG):
            yield psutil.Process().memory_info().rss / 2**20


def main() -> None:
    times = ["`precode`", "with `observe`", "its 99th percentile", "through the service"]
    with scratch() as folder, Service(folder) as service, Client(service.url) as client:
        table(["users x rx x tx, PRBs", *times, "`linear`", "of `linear`'s rate"], _rows(client))
    table(["MiB after 1,000 soundings", "after 100,000"], [[f"{x:.1f}" for x in _mebibytes()]])
