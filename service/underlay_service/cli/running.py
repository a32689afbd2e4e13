"""Solves one problem, here or on a service, and delivers the result where it was asked for."""

import sys
import time
from dataclasses import replace

from rich.console import Console
from threadpoolctl import threadpool_limits

from underlay import Problem, Progress, Solution, solve
from underlay.documents import pcap, results
from underlay.hosting import checked, save_as
from underlay_service.allocator import keep_freed_memory
from underlay_service.cli import exits, tables
from underlay_service.cli.flags import RunFlags
from underlay_service.cli.loading import Draws
from underlay_service.client import Client
from underlay_service.schema.text import dumps


def run(draws: Draws, flags: RunFlags) -> None:
    problem, output = draws.first, draws.output
    if any(path.suffix.lower() == ".pcap" for path in flags.output or ()):
        pcap.check(checked(problem).subcarriers, checked(problem).radio.block_floating_point)
    if flags.save_request is not None:
        save_as(flags.save_request, problem, output)
    traced = _solve(replace(problem, history=True) if flags.plot else problem, flags.url)
    solution = traced if problem.history else replace(traced, history=None)
    for path in flags.output or ():
        save_as(path, solution, output)
    for path in flags.plot or ():
        from underlay_service.files.picture import draw

        draw(path, problem, traced)
    if flags.as_json:
        sys.stdout.buffer.write(dumps(results.document(solution, output)) + b"\n")
    else:
        tables.show(problem, solution)
    for warning in solution.warnings:
        if warning not in draws.told:
            exits.tell("Warning", warning)
    exits.by_statuses([solution.status])


def _solve(problem: Problem, url: str | None) -> Solution:
    console, next_line = Console(stderr=True), time.monotonic() + 1
    with console.status("Solving") as spinner:

        def on_progress(progress: Progress) -> None:
            nonlocal next_line
            gap = "" if progress.relative_gap is None else f", gap {progress.relative_gap:.1e}"
            line = f"Solving: iteration {progress.iteration}{gap}"
            if console.is_terminal:
                spinner.update(line)
            elif time.monotonic() >= next_line:
                next_line = time.monotonic() + 5
                console.print(line, highlight=False)

        if url is not None:
            with Client(url, retry_for_s=10) as client:
                return client.solve(problem, on_progress=on_progress)
        # The matrices are small enough that BLAS threads only get in each other's way.
        keep_freed_memory()
        with threadpool_limits(1):
            return solve(problem, on_progress=on_progress)
