"""A study's memory as its draws grow, and its speed on two cores."""

import subprocess
from contextlib import suppress
from time import perf_counter

import numpy as np
import psutil

from benchmarks.common import scratch, table
from tests.support.problems import gaussian
from tests.support.service import COMMAND, environment


def _run(*words: object) -> tuple[float, float]:
    """Seconds, and the peak MiB of all its processes, without the mapped file."""
    started, peak = perf_counter(), 0
    with psutil.Popen(
        [COMMAND, *map(str, words)],
        env=environment(kernels="auto"),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                uses = [each.memory_info() for each in (process, *process.children())]
                peak = max(peak, sum(use.rss - use.shared for use in uses))
                process.wait(0.1)
    assert process.returncode == 0
    return perf_counter() - started, peak / 2**20


def main() -> None:
    rows = []
    with scratch() as folder:
        for draws, workers in ((1_000, 2), (10_000, 2), (10_000, 1)):
            np.save(folder / "h.npy", gaussian(np.random.default_rng(0), draws, 8, 2, 16))
            flags = (
                f"--axes draw,user,rx,tx --each draw --total-power 20dB --json --workers {workers}"
            )
            rows.append(
                (
                    draws,
                    workers,
                    *_run("solve", folder / "h.npy", *flags.split(), "-o", folder / "out.csv"),
                )
            )
    table(["draws", "workers", "s", "peak MiB"], rows)
