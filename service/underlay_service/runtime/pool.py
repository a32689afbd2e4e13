"""Keeps the workers alive, and runs the reaper, which recovers the jobs of dead ones.

The pool sends the heartbeats that the reaper goes by, not the solvers: native code can hold
a solver for seconds, and a long healthy solve must never look like a dead one.
"""

import logging
import secrets
import signal
import socket
import subprocess
import time
from contextlib import suppress

from underlay_service.backoff import Backoff
from underlay_service.jobs.ledger import Ledger, LedgerUnavailableError, Reaped
from underlay_service.logs import log
from underlay_service.runtime.children import Child, start_module
from underlay_service.settings import Settings

_REAP_EVERY_S = 1.0
# After an outage every heartbeat is stale: living pools get this long to renew theirs.
_WATCH_BEFORE_REAPING_S = 3.5


class _Solver(Child):
    def __init__(self, settings: Settings) -> None:
        super().__init__("worker", self._spawn)
        self._settings = settings
        self.name = ""

    def _spawn(self) -> "subprocess.Popen[bytes]":
        self.name = "".join(socket.gethostname().split()) + "/" + secrets.token_hex(6)
        return start_module("underlay_service.runtime.launch", self.name, self._settings)


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._ledger = Ledger(settings.redis, timeout_s=2)
        self._health_file, self._overrun_s = settings.health_file, settings.overrun_s
        self.solvers = [_Solver(settings) for _ in range(settings.workers)]
        self._gone: dict[str, bool] = {}  # name: whether its job is to blame
        self._previous = Reaped()
        self._alive: list[str] = []
        self._reap_due = self._last_contact = self._watching_since = 0.0
        self._draining = self._redis_away = False
        self._backoff, self._retry_at = Backoff(longest_s=_REAP_EVERY_S), 0.0

    @property
    def ready(self) -> bool:
        return len(self._alive) == len(self.solvers)

    @property
    def running(self) -> bool:
        return any(solver.running for solver in self.solvers)

    def tend(self) -> None:
        for solver in self.solvers:
            if (code := solver.poll(expected=self._draining)) is not None:
                self._gone.setdefault(solver.name, code != 0)
            if not self._draining:
                solver.start_if_due()
        if time.monotonic() < self._retry_at:
            return
        try:
            for name, blamed in list(self._gone.items()):
                if outcome := self._ledger.dismiss(name, blamed=blamed):
                    _log_recovery(*outcome)
                del self._gone[name]
            self._reap()
        except LedgerUnavailableError as error:
            if not self._redis_away and self._last_contact:
                log("Redis is unavailable", logging.WARNING, detail=error)
            self._redis_away, self._retry_at = True, time.monotonic() + self._backoff.next_s()
        else:
            self._backoff.reset()

    def drain(self) -> None:
        """Each solver finishes its job, and takes no other."""
        self._draining = True
        for solver in self.solvers:
            solver.send(signal.SIGTERM)

    def stop(self) -> None:
        """Jobs that are still running go back to the queue, with no mark against them."""
        self._draining = True
        for solver in self.solvers:
            if solver.running:
                self._gone[solver.name] = False
                solver.stop(patience_s=0)
        self._retry_at = 0.0
        self.tend()

    def _reap(self) -> None:
        now, by_name = time.monotonic(), {s.name: s for s in self.solvers if s.ready}
        on_schedule = now >= self._reap_due
        if not on_schedule and list(by_name) == self._alive:
            return
        if self._redis_away or now - self._last_contact > 2.5 * _REAP_EVERY_S:
            self._watching_since = now
        found = self._ledger.reap(
            list(by_name),
            may_reap=now - self._watching_since >= _WATCH_BEFORE_REAPING_S,
            overrun_s=self._overrun_s,
        )
        self._alive, self._last_contact, self._redis_away = list(by_name), now, False
        if self._health_file is not None and by_name:
            with suppress(OSError):
                self._health_file.touch()
        for job_id, status in found.recovered:
            _log_recovery(job_id, status)
        for job_id in found.overran:
            log("job failed", logging.WARNING, job_id=job_id, code="overran")
        if on_schedule:
            # A solver stops by itself between iterations; this is for one inside a long one.
            for name, _ in found.on_ended_jobs & self._previous.on_ended_jobs:
                log("killing a worker that does not stop", logging.WARNING, worker=name)
                by_name[name].send(signal.SIGKILL)
            self._previous, self._reap_due = found, now + _REAP_EVERY_S


def _log_recovery(job_id: str, status: str) -> None:
    log("job requeued" if status == "queued" else "job failed", logging.WARNING, job_id=job_id)
