"""Solves here or on a service, with progress, and delivers the result where it was asked for."""

import os
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import typer
from rich.console import Console
from threadpoolctl import threadpool_limits

from underlay import Problem, Progress, Solution, Status, solve
from underlay_service.allocator import keep_freed_memory
from underlay_service.cli import tables
from underlay_service.cli.exits import Exit
from underlay_service.client import Client
from underlay_service.files import results
from underlay_service.files.variables import FileError
from underlay_service.schema import request, result

_PICTURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Destinations:
    as_json: bool
    output: Path | None
    plot: Path | None
    request: Path | None

    def check(self, source: Path) -> None:
        """Before the solve, so that no work is lost to a wrong name."""
        taken = {source.resolve()}
        for flag, path, suffixes in (
            ("--output", self.output, results.SUFFIXES),
            ("--plot", self.plot, _PICTURES),
            ("--save-request", self.request, (".json",)),
        ):
            if path is None:
                continue
            if path.suffix.lower() not in suffixes:
                raise FileError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}.")
            if path.resolve() in taken:
                raise FileError(
                    f"{flag} {path} would overwrite another file of this command: choose "
                    "a new name."
                )
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise FileError(f"{flag} {path} cannot be written: check that its folder exists.")
            taken.add(path.resolve())


def run(
    problem: Problem, output: request.OutputInput, url: str | None, destinations: Destinations
) -> None:
    if destinations.request is not None:
        destinations.request.write_bytes(request.dumps(request.document(problem, output)) + b"\n")
    traced = _solve(replace(problem, history=True) if destinations.plot else problem, url)
    solution = traced if problem.history else replace(traced, history=None)
    if destinations.output is not None:
        results.save(destinations.output, solution, output)
    if destinations.plot is not None:
        from underlay_service.files.picture import draw

        draw(destinations.plot, problem, traced)
    if destinations.as_json:
        sys.stdout.buffer.write(request.dumps(result.document(solution, output)) + b"\n")
    else:
        tables.show(problem, solution)
    for warning in solution.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if problem.noise_power is None and 0 < solution.sum_rate < 1e-3:
        typer.echo(
            "Warning: the rates are near zero. If the gains are physical, give --noise-power.",
            err=True,
        )
    if solution.status == Status.STOPPED:
        raise typer.Exit(Exit.STOPPED_EARLY)
    if solution.status in (Status.INFEASIBLE, Status.UNMET):
        raise typer.Exit(Exit.GUARANTEE_MISSED)


def _solve(problem: Problem, url: str | None) -> Solution:
    console, next_line = Console(stderr=True), time.monotonic() + 2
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
