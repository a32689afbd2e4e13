"""The function that RQ calls for each job."""

import logging
import time
from contextlib import suppress
from typing import NamedTuple

import orjson
from redis.client import Pipeline
from rq import get_current_job
from rq.job import Job
from rq.results import Result

from underlay import Progress
from underlay.documents import requests
from underlay_service.allocator import return_freed_memory
from underlay_service.jobs.batching import BatchingRedis
from underlay_service.jobs.ledger import Claim, Ledger, LedgerUnavailableError
from underlay_service.jobs.records import LARGEST_VALUE_BYTES, NewerFormatError, check_format
from underlay_service.logs import log
from underlay_service.runtime.solving import solved
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

_REPORT_EVERY_S = 0.2


class WorkerContext(NamedTuple):
    """What a job needs of the worker that runs it."""

    name: str
    settings: Settings
    ledger: Ledger
    progress_ledger: Ledger  # with a short timeout: a slow server must not take the solver's time
    rq_connection: BatchingRedis


class ClaimedJob(Job):
    """An RQ job that one of Underlay's workers has made its own."""

    claim: Claim
    claimed_at: float  # on the monotonic clock
    context: WorkerContext

    def delete(self, pipeline: Pipeline | None = None, *_: object, **__: object) -> None:
        """It is in no queue or registry by now, so RQ need not look there."""
        failures = Result.get_key(self.id)  # type: ignore[no-untyped-call]
        (self.connection if pipeline is None else pipeline).delete(self.key, failures)


class _ResultTooLargeError(Exception):
    """Redis cannot hold it."""


def solve(job_id: str) -> None:
    """Solves a stored request, and stores its result or its error.

    Under any worker but Underlay's it raises, and leaves the job to those: no supervisor would
    send such a worker's heartbeats, or recover the job if it died.
    """
    job = get_current_job()
    if not isinstance(job, ClaimedJob):
        raise RuntimeError(f"Job {job_id} stays queued for `underlay worker`, which alone runs it.")
    log("job started", job_id=job_id)
    try:
        _solve_and_store(job)
    finally:
        if time.monotonic() - job.claimed_at > 1:
            return_freed_memory()


def _solve_and_store(job: ClaimedJob) -> None:
    ledger, worker = job.context.ledger, job.context.name
    try:
        check_format(job.claim.format)
        outcome, progress, seconds = _result(job)
    except Exception as error:
        code, detail = _describe(error)
        log("job failed", logging.ERROR, job_id=job.id, code=code)
        ledger.finish(job.id, worker, "failed", orjson.dumps({"code": code, "detail": detail}))
        raise
    if ledger.finish(job.id, worker, "succeeded", outcome, progress, seconds):
        log("job succeeded", job_id=job.id, solve_seconds=round(seconds, 6))
    else:
        log("job had already ended", job_id=job.id)


def _result(job: ClaimedJob) -> tuple[bytes, bytes, float]:
    claim, reporter = job.claim, _Reporter(job)
    request = requests.read(orjson.loads(claim.request))
    deadline_s = claim.deadline_s
    solution, outcome = solved(
        request,
        job.context.settings,
        # Format 1 rounded it down to milliseconds.
        ceiling_s=claim.time_limit_s + 1e-3 * (claim.format == b"1"),
        deadline_s=None if deadline_s is None else deadline_s - (time.monotonic() - job.claimed_at),
        on_progress=reporter.on_progress,
        should_stop=reporter.should_stop,
    )
    if len(outcome) > LARGEST_VALUE_BYTES:
        raise _ResultTooLargeError
    progress = dumps(Progress(solution.iterations, solution.relative_gap))
    return outcome, progress, solution.solve_seconds


class _Reporter:
    """The solver's two hooks. Redis is asked a few times a second, so a short job never asks."""

    def __init__(self, job: ClaimedJob) -> None:
        self._job_id, self._worker = job.id, job.context
        self._progress = Progress(0, None)
        self._due = time.monotonic() + _REPORT_EVERY_S / 2

    def on_progress(self, progress: Progress) -> None:
        self._progress = progress

    def should_stop(self) -> bool:
        if (asked := time.monotonic()) < self._due:
            return False
        wanted = self._worker.progress_ledger.note_progress(
            self._job_id, self._worker.name, dumps(self._progress)
        )
        with suppress(LedgerUnavailableError):
            self._worker.rq_connection.send_held(self._worker.progress_ledger.redis)
        self._due = time.monotonic() + max(_REPORT_EVERY_S, 10 * (time.monotonic() - asked))
        return not wanted


def _describe(error: Exception) -> tuple[str, str]:
    if isinstance(error, _ResultTooLargeError):
        return "result_too_large", "The result is too large to store: leave out output.history."
    if isinstance(error, NewerFormatError):
        return "newer_format", str(error)
    return (
        "internal_error",
        f"The solver raised {type(error).__name__}; the worker's log has the trace.",
    )
