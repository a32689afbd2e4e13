"""`study`: hands out the solves, and collects them in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import chain, islice
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from underlay.errors import refusal
from underlay.inputs.axes import numbers, parse_axes
from underlay.inputs.units import quote
from underlay.problem import Problem, checked, stated
from underlay.solution import Solution
from underlay.studies.outcome import Study
from underlay.studies.processes import Processes
from underlay.studies.progress import Meter
from underlay.studies.sweep import Point, at_point, points_of, read_sweep
from underlay.studies.tally import Tally

# Solves handed out ahead for each worker: enough to ride out a slow one, and few enough to hold.
_AHEAD = 8
_CALLS_TO_A_SERVICE = 8
_LOOK_S = 0.1


class _Task(NamedTuple):
    draw: int
    point: int
    solution: Future[Solution]


def study(
    draws: Problem | Iterable[Problem] | Any,
    axes: str | Sequence[str] | None = None,
    *,
    sweep: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    on_solution: Callable[[int, Point, Solution], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **fields: Any,
) -> Study:
    """Solve every draw at every point of `sweep`, on all cores or through a service's `client`.

    `draws` is an array, one of whose `axes` is named draw; `fields` are then the arguments of
    `Problem.from_array`. Or it is a `Problem`, or any iterable of them, which is read as it is
    needed. `sweep` lists values for any of precoding, total_power, per_antenna_power,
    station_power, interference_limit and noise_power.

    Only rates are kept; `on_solution(draw, point, solution)` sees the rest. After Ctrl-C, or once
    `should_stop()` is true, what is done is returned. An exception has it as its `study`.
    """
    if workers is not None and not (isinstance(workers, int | np.integer) and workers >= 1):
        raise refusal("/workers", f"expected a whole number from 1, got {quote(workers)}")
    if client is not None and not hasattr(client, "solve"):
        raise refusal("/client", f"expected a Client, as in Client(url), got {quote(client)}")
    swept = read_sweep(sweep)
    for name in swept.keys() & fields.keys():
        raise refusal(f"/{name}", "is in the sweep too: give it in one place")
    points = points_of(swept)
    count, problems = _problems(draws, axes, fields, points[0])
    if (first := next(problems, None)) is None:
        raise refusal("/draws", "is empty")
    tally = Tally(swept, checked(first).objective.name)
    for point in points:
        at_point(stated(first), point)
    meter = Meter(count and count * len(points), shown=progress)

    def keep(task: _Task) -> None:
        tally.add(task.draw, task.point, solution := task.solution.result())
        if on_solution is not None:
            on_solution(task.draw, points[task.point], solution)

    def going_on() -> bool:
        meter.show(len(tally))
        return not (should_stop and should_stop())

    workers = workers or (_cores() if client is None else _CALLS_TO_A_SERVICE)
    try:
        complete = _run(chain([first], problems), points, int(workers), client, keep, going_on)
    except KeyboardInterrupt:
        complete = False
    except Exception as error:
        error.study = tally.study(complete=False)  # type: ignore[attr-defined]
        error.add_note(f"The {len(tally):,} solves that were done are in this error's .study.")
        raise
    finally:
        meter.close()
    return tally.study(complete=complete)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _problems(
    draws: Any, axes: str | Sequence[str] | None, fields: dict[str, Any], first: Point
) -> tuple[int | None, Iterator[Problem]]:
    """With their number, if it is known."""
    if axes is None:
        draws = [draws] if isinstance(draws, Problem) else draws
        if fields or hasattr(draws, "shape") or not isinstance(draws, Iterable):
            raise refusal("/axes", 'is required, as in "draw,user,tx", unless draws are Problems')
        return len(draws) if isinstance(draws, Sized) else None, iter(draws)
    if "draw" not in (names := parse_axes(axes)):
        raise refusal("/axes", "must name one axis draw")
    array = np.moveaxis(numbers(draws, names), names.index("draw"), 0)
    names.remove("draw")
    for at, draw in enumerate(array):
        if not np.isfinite(draw).all():
            raise refusal("/draws", f"draw {at} has an entry that is not finite: leave it out")
    # What is swept may be required too. Limits on records given whole are set later.
    needs = {"interference_limit": "protect", "station_power": "stations"}
    fields = fields | {x: first[x] for x in first if x not in needs or needs[x] in fields}
    return len(array), (Problem.from_array(draw, names, **fields) for draw in array)


def _run(
    problems: Iterator[Problem],
    points: list[Point],
    workers: int,
    client: Any,
    keep: Callable[[_Task], None],
    going_on: Callable[[], bool],
) -> bool:
    """Whether all was solved."""
    processes, threads, ended = Processes(), ThreadPoolExecutor(workers), Event()

    def cancel_once_ended(_: object) -> None:
        if ended.is_set():
            raise KeyboardInterrupt  # on which a client cancels its job

    def solve(fields: dict[str, Any], point: Point) -> Solution:
        if client is None:
            return processes.solve(fields, point)
        solution: Solution = client.solve(at_point(fields, point), on_progress=cancel_once_ended)
        return solution

    def hand_out() -> Iterator[_Task]:
        for draw, problem in enumerate(problems):
            checked(problem)
            for at, point in enumerate(points):
                yield _Task(draw, at, threads.submit(solve, stated(problem), point))

    tasks, waiting = hand_out(), deque[_Task]()
    try:
        while going_on():
            for task in islice(tasks, _AHEAD * workers - len(waiting)):
                waiting.append(task)
            if not waiting:
                return True
            if wait([waiting[0].solution], _LOOK_S).done:
                keep(waiting.popleft())
        return False
    finally:
        ended.set()
        processes.stop()
        with suppress(KeyboardInterrupt):
            threads.shutdown(cancel_futures=True)
            processes.close()
        for task in waiting:
            if task.solution.done() and not (
                task.solution.cancelled() or task.solution.exception()
            ):
                keep(task)
