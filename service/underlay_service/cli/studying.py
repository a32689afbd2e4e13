"""Runs a study, and delivers what is done of it however it ends."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
import typer

from underlay import ProblemError, Solution, Study, save, study
from underlay.documents import results
from underlay.hosting import save_means
from underlay_service import cores
from underlay_service.cli import exits, tables
from underlay_service.cli.flags import RunFlags
from underlay_service.cli.loading import Draws
from underlay_service.client import Client
from underlay_service.schema.text import dumps


class _Stream:
    """Prints each result as it comes, so that none need be kept."""

    def __init__(self, draws: Draws) -> None:
        self._output, self._positions = draws.output, list(draws.positions())
        self._before = b'{"results":['

    def add(self, draw: int, point: dict[str, Any], solution: Solution) -> None:
        result = results.document(solution, self._output) | {"at": self._positions[draw] | point}
        sys.stdout.buffer.write(self._before + dumps(result))
        self._before = b",\n"

    def close(self, found: Study) -> None:
        summary = {
            "mean_weighted_sum_rate": found.mean_of(found.weighted_sum_rates).tolist(),
            "objective": found.objective,
            "means": found.rows(),
            "complete": found.complete,
        }
        sys.stdout.buffer.write(b"]," + dumps(summary)[1:] + b"\n")


@contextmanager
def _interruptions() -> Iterator[Event]:
    """They take effect between results, so that no output is cut in two."""
    asked, before = Event(), {}
    for number in (signal.SIGINT, signal.SIGTERM):
        before[number] = signal.signal(number, lambda *_: asked.set())
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run(draws: Draws, sweep: dict[str, list[str]], flags: RunFlags) -> None:
    stream = _Stream(draws) if flags.as_json else None
    with ExitStack() as stack:
        interrupted = stack.enter_context(_interruptions())
        client = flags.url and stack.enter_context(
            Client(flags.url, retry_for_s=10, keep_jobs=False)
        )
        try:
            found = study(
                draws,
                sweep=sweep,
                workers=flags.workers or (None if client else cores.usable()),
                client=client or None,
                on_solution=stream.add if stream else None,
                should_stop=interrupted.is_set,
            )
        except Exception as error:
            if isinstance(done := getattr(error, "study", None), Study) and not isinstance(
                error, BrokenPipeError
            ):
                _deliver(done, draws, stream, flags)
            if isinstance(error, ProblemError):
                raise ProblemError(map(draws.named, error.faults)) from None
            raise
        _deliver(found, draws, stream, flags)
    if not found.complete:
        raise typer.Exit(exits.Exit.INTERRUPTED)
    exits.by_statuses(set(found.statuses.ravel()))


def _deliver(found: Study, draws: Draws, stream: _Stream | None, flags: RunFlags) -> None:
    if not (solves := int(found.counts.sum())):
        return
    places = [at for at, _ in zip(draws.positions(), found.values, strict=False)]
    positions = {name: np.array([at[name] for at in places]) for name in places[0]}
    found = replace(found, positions=positions or found.positions)
    for path in flags.output or ():
        save(path, found)
    if flags.means:
        save_means(flags.means, found)
    for path in flags.plot or ():
        found.plot(path)
    if stream:
        stream.close(found)
    else:
        tables.show_study(draws.first, found)
    for text, count in found.warnings.items():
        if text not in draws.told:
            exits.tell("Warning", f"In {count:,} of {solves:,} solves, such as: {text}")
    if not found.complete:
        exits.tell("Warning", f"It ended early. The {solves:,} solves that were done are kept.")
