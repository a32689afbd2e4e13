"""Jobs as workers and their pool see them."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from redis.exceptions import RedisError

from underlay_service.backoff import Backoff
from underlay_service.jobs import rq_queue, scripts
from underlay_service.jobs.connection import DEMOTED, connect
from underlay_service.logs import log
from underlay_service.redis_url import RedisAddress

LedgerUnavailableError = RedisError
_SCRIPTS = ("claim", "progress", "finish", "dismiss", "reap")
# A job whose id is gone from RQ's queue wakes no one, and waits at most so long.
_LOOK_EVERY_S = 0.5


class Claim(NamedTuple):
    """A job that one worker now holds, with its stored request."""

    job_id: str
    format: bytes
    request: bytes
    time_limit_s: float
    deadline_s: float | None  # from now
    more_wait: bool


@dataclass(frozen=True)
class Reaped:
    """What one round of the reaper found."""

    on_ended_jobs: set[tuple[str, str]] = field(default_factory=set)  # a worker, and its job
    overran: list[str] = field(default_factory=list)  # jobs that it has ended
    recovered: list[tuple[str, str]] = field(default_factory=list)  # a job, and its status now


class Ledger:
    """The workers' side of the store: claim, report and finish jobs, each in one Lua script."""

    def __init__(self, address: RedisAddress, timeout_s: float) -> None:
        self.redis = connect(address, timeout_s)
        self._scripts = {
            name: self.redis.register_script(scripts.source(name)) for name in _SCRIPTS
        }
        self.suspended = False  # by `rq suspend`, as of the last claim

    def _run(self, name: str, *arguments: Any) -> Any:
        try:
            return self._scripts[name](args=arguments)
        except DEMOTED:
            self.redis.connection_pool.disconnect()
            return self._scripts[name](args=arguments)

    def _insist(self, name: str, *arguments: Any) -> Any:
        """For as long as it takes: giving up would lose the job, or its result."""
        backoff = Backoff(longest_s=1)
        while True:
            try:
                return self._run(name, *arguments)
            except RedisError as error:
                if not backoff.failures:
                    log("waiting for Redis", logging.WARNING, detail=error)
                time.sleep(backoff.next_s())

    def claim(self, worker: str, *, at_once: bool) -> Claim | None:
        """The job whose turn it is, which is now this worker's; or after a short wait, None."""
        claimed, answered = None, False
        if not at_once:
            # Sent together, so that the claim follows the wake-up with no round trip between.
            both = self.redis.pipeline(transaction=False)
            both.blmove(rq_queue.QUEUE_KEY, rq_queue.TAKEN_KEY, _LOOK_EVERY_S)  # type: ignore[arg-type]
            both.evalsha(self._scripts["claim"].sha, 0, worker)
            try:
                claimed, answered = both.execute()[1], True
            except RedisError:
                time.sleep(_LOOK_EVERY_S)
        if not answered:
            claimed = self._insist("claim", worker)
        self.suspended = claimed == b"suspended"
        if not isinstance(claimed, list):
            time.sleep(_LOOK_EVERY_S * self.suspended)
            return None
        job_id, stored_format, request, limit_ms, left_ms, waiting = claimed
        deadline_s = left_ms / 1000 if left_ms >= 0 else None
        return Claim(
            job_id.decode(), stored_format, request, int(limit_ms) / 1000, deadline_s, waiting > 0
        )

    def note_progress(self, job_id: str, worker: str, progress: bytes) -> bool:
        """Whether to go on. While Redis is away, the solve is worth finishing."""
        try:
            return bool(self._run("progress", job_id, worker, progress))
        except RedisError:
            return True

    def finish(
        self,
        job_id: str,
        worker: str,
        status: str,
        outcome: bytes,
        progress: bytes = b"",
        seconds: float = 0,
    ) -> bool:
        """Whether this is the outcome that counts."""
        return bool(self._insist("finish", job_id, worker, status, outcome, progress, seconds))

    def dismiss(self, worker: str, *, blamed: bool) -> tuple[str, str] | None:
        """For a worker that is gone: its job, if it had one, and that job's status now."""
        outcome = self._run("dismiss", worker, int(blamed))
        self._tell_rq_of_death(worker)
        return (outcome[0].decode(), outcome[1].decode()) if outcome else None

    def reap(self, workers: list[str], *, may_reap: bool, overrun_s: float) -> Reaped:
        """Sends the heartbeats of `workers`. With `may_reap`, ends overruns and recovers jobs."""
        on_ended, overran, dead = self._run("reap", int(may_reap), 1000 * overrun_s, *workers)
        for worker, *_ in dead:
            self._tell_rq_of_death(worker.decode())
        return Reaped(
            {(worker.decode(), job_id.decode()) for worker, job_id in on_ended},
            [job_id.decode() for job_id in overran],
            [(job_id.decode(), status.decode()) for _, *had in dead for job_id, status in had],
        )

    def _tell_rq_of_death(self, worker: str) -> None:
        # RQ's records expire by themselves, only later.
        with suppress(RedisError):
            rq_queue.register_death(worker, self.redis)
