"""A closed loop on a recording, with prediction and without."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from rich.console import Console
from threadpoolctl import threadpool_limits

from underlay import Problem, ProblemError, Tracker, evaluate
from underlay.hosting import Beams
from underlay_service.cli import overrides, tables
from underlay_service.cli.flags import RunFlags
from underlay_service.cli.recordings import Recording
from underlay_service.client import Client
from underlay_service.files.trace import Trace, draw
from underlay_service.files.variables import FileError
from underlay_service.schema.text import dumps
from underlay_service.wording import primary_name, share_used, size_text


def run(recording: Recording, period_s: float, late: int, flags: RunFlags) -> None:
    if (count := len(recording.positions)) <= late:
        raise FileError(
            f"The recording has {count} moments, so beams that are {late} late are never sent: "
            "give more, or lower --late."
        )
    times = period_s * np.array(recording.positions)
    first, traces = next(iter(recording.moments())).sounded, {}
    for name, predicts in (("tracker", True), ("no prediction", False)):
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(Console(stderr=True).status("Tracking"))
            tracker = _tracker(stack, first, period_s, flags.url)
            rows = np.array([*_loop(tracker, recording, times, late, predicts)])
        traces[name] = Trace(times[late:], rows[:, 0], rows[:, 1], rows[:, 2:])
    primaries = [primary_name(at, x.id) for at, x in enumerate(first.primary_users)]
    for path in flags.plot or ():
        draw(path, recording.title, traces, primaries)
    if flags.as_json:
        found = {name.replace(" ", "_"): x.document() for name, x in traces.items()}
        sys.stdout.buffer.write(dumps(found) + b"\n")
    else:
        heading = f"{recording.title}. Beams leave {1e3 * late * period_s:g} ms after a sounding."
        tables.show_traces(f"{heading}\n{size_text(first)}", traces, primaries)


def _tracker(stack: ExitStack, problem: Problem, period_s: float, url: str | None) -> Any:
    try:
        if url is None:
            return Tracker(problem, period_s)
        client = stack.enter_context(Client(url, retry_for_s=10))
        return stack.enter_context(client.tracker(problem, period_s))
    except ProblemError as error:
        fault = error.faults[0]
        name = "--period" if fault.pointer == "/period_s" else "--objective"
        raise FileError(f"{name}: {overrides.in_flags(fault.detail)}") from None


def _loop(
    tracker: Tracker, recording: Recording, times: np.ndarray, late: int, predicts: bool
) -> Iterator[list[float]]:
    waiting = deque[Beams]()
    for at, (sounded, true) in enumerate(recording.moments()):
        if at >= late:
            yield _on_the_air(waiting.popleft(), true)
        if at + late < len(times):
            tracker.observe(
                times[at],
                [x.channel for x in sounded.users],
                [x.channel for x in sounded.primary_users if x.channel is not None],
            )
            waiting.append(tracker.precode(times[at + late * predicts]))


def _on_the_air(beams: Beams, true: Problem) -> list[float]:
    """The promised and the delivered sum rate, and each primary user's share of its limit."""
    exact = replace(
        true,
        users=[replace(x, error_variance=0.0) for x in true.users],
        primary_users=[
            replace(x, error_variance=0.0, outage_probability=None) for x in true.primary_users
        ],
    )
    heard = evaluate(exact, beams.precoding_matrix, owners=beams.column_owners)
    # A link is set from the promise, so a better channel brings nothing more.
    delivered = np.minimum(beams.rates, heard.rates)
    return [beams.rates.sum(), delivered.sum(), *map(share_used, heard.constraints.primary_users)]
