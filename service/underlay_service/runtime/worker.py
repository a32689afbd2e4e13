"""A solver process: takes one job at a time from RQ. `runtime.pool` starts and watches it."""

import gc
import logging
import signal
import sys
import time

import orjson

from underlay import Progress
from underlay.documents import requests
from underlay_service import logs
from underlay_service.allocator import return_freed_memory
from underlay_service.jobs.ledger import Claim, Ledger
from underlay_service.jobs.records import LARGEST_VALUE_BYTES, NewerFormatError, check_format
from underlay_service.logs import log
from underlay_service.runtime.children import announce_ready, die_with_parent
from underlay_service.runtime.solving import solved, warm_up
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

_REPORT_EVERY_S = 0.2


class _JobFailedError(Exception):
    """Its arguments are the error's code and detail."""


class _Reporter:
    """The solver's two hooks. Redis is asked a few times a second, so a short job never asks."""

    def __init__(self, ledger: Ledger, job_id: str, worker: str) -> None:
        self._ledger, self._job_id, self._worker = ledger, job_id, worker
        self._progress = Progress(0, None)
        self._due = time.monotonic() + _REPORT_EVERY_S / 2

    def on_progress(self, progress: Progress) -> None:
        self._progress = progress

    def should_stop(self) -> bool:
        if (asked := time.monotonic()) < self._due:
            return False
        wanted = self._ledger.note_progress(self._job_id, self._worker, dumps(self._progress))
        # A slow server must not take the solver's time.
        self._due = time.monotonic() + max(_REPORT_EVERY_S, 10 * (time.monotonic() - asked))
        return not wanted


class Worker:
    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._settings = name, settings
        self._ledger = Ledger(settings.redis, timeout_s=15)
        self._impatient_ledger = Ledger(settings.redis, timeout_s=0.5)
        self._busy = self._draining = False

    def run(self) -> None:
        signal.signal(signal.SIGTERM, self._drain)
        claim = None
        while not self._draining:
            # A drain may come between the claim and the solve: the pool then requeues the job.
            at_once = claim is not None and claim.more_wait
            if claim := self._ledger.claim(self._name, at_once=at_once):
                self._busy = True
                self._handle(claim)
                self._busy = False

    def _drain(self, *_: object) -> None:
        self._draining = True
        if not self._busy:
            sys.exit(0)

    def _handle(self, claim: Claim) -> None:
        log("job started", job_id=claim.job_id)
        started = time.monotonic()
        self._solve_and_finish(claim, started)
        if time.monotonic() - started > 1:
            return_freed_memory()

    def _solve_and_finish(self, claim: Claim, started: float) -> None:
        job_id = claim.job_id
        try:
            check_format(claim.format)
            outcome, progress, seconds = self._solve(claim, started)
        except Exception as error:
            code, detail = _describe(error)
            log("job failed", logging.ERROR, trace=True, job_id=job_id, code=code)
            self._ledger.finish(
                job_id, self._name, "failed", orjson.dumps({"code": code, "detail": detail})
            )
            return
        if self._ledger.finish(job_id, self._name, "succeeded", outcome, progress, seconds):
            log("job succeeded", job_id=job_id, solve_seconds=round(seconds, 6))
        else:
            log("job had already ended", job_id=job_id)

    def _solve(self, claim: Claim, started: float) -> tuple[bytes, bytes, float]:
        order = requests.restored(orjson.loads(claim.request))
        reporter = _Reporter(self._impatient_ledger, claim.job_id, self._name)
        deadline_s = claim.deadline_s
        solution, outcome = solved(
            order,
            self._settings,
            # Format 1 rounded it down to milliseconds.
            ceiling_s=claim.time_limit_s + 1e-3 * (claim.format == b"1"),
            deadline_s=None if deadline_s is None else deadline_s - (time.monotonic() - started),
            on_progress=reporter.on_progress,
            should_stop=reporter.should_stop,
        )
        if len(outcome) > LARGEST_VALUE_BYTES:
            raise _JobFailedError(
                "result_too_large", "The result is too large to store: leave out output.history."
            )
        progress = dumps(Progress(solution.iterations, solution.relative_gap))
        return outcome, progress, solution.solve_seconds


def _describe(error: Exception) -> tuple[str, str]:
    if isinstance(error, _JobFailedError):
        return error.args[0], error.args[1]
    if isinstance(error, NewerFormatError):
        return "newer_format", str(error)
    return (
        "internal_error",
        f"The solver raised {type(error).__name__}; the worker's log has the trace.",
    )


def main() -> None:
    name, parent = sys.argv[1:]
    die_with_parent(int(parent))
    settings = Settings()
    logs.configure("worker", settings)
    warm_up(settings)
    gc.freeze()
    worker = Worker(name, settings)
    announce_ready()
    worker.run()


if __name__ == "__main__":
    main()
