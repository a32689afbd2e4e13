"""Keeps solver processes alive, vouches for them, and recovers the jobs of dead ones.

The pool sends the heartbeats, not the solvers: native code can hold a solver for seconds, and
a long healthy solve must never look like a dead one.
"""

import logging
import secrets
import signal
import socket
import subprocess
import time
from contextlib import suppress

from underlay_service.jobs.ledger import Ledger, LedgerUnavailableError, Patrol
from underlay_service.logs import log
from underlay_service.runtime.children import Child, start_module
from underlay_service.settings import Settings

_PATROL_EVERY_S = 1.0
# After an outage every heartbeat is stale: living pools get this long to renew theirs.
_WATCH_BEFORE_REAPING_S = 3.5
_OVERRUN_S = 120.0


class _Solver(Child):
    def __init__(self, settings: Settings) -> None:
        super().__init__("worker", self._spawn)
        self._settings = settings
        self.name = ""

    def _spawn(self) -> "subprocess.Popen[bytes]":
        self.name = "".join(socket.gethostname().split()) + "/" + secrets.token_hex(6)
        return start_module("underlay_service.runtime.worker", self.name, self._settings)


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._ledger = Ledger(settings.redis, timeout_s=2)
        self._health_file = settings.health_file
        self.solvers = [_Solver(settings) for _ in range(settings.workers)]
        self._gone: dict[str, bool] = {}  # name: whether its job is to blame
        self._previous = Patrol(set(), [], [])
        self._vouched: list[str] = []
        self._patrol_due = self._last_contact = self._watching_since = 0.0
        self._draining = self._redis_away = False

    @property
    def ready(self) -> bool:
        return len(self._vouched) == len(self.solvers)

    @property
    def running(self) -> bool:
        return any(solver.running for solver in self.solvers)

    def tend(self) -> None:
        for solver in self.solvers:
            if (code := solver.poll(expected=self._draining)) is not None:
                self._gone.setdefault(solver.name, code != 0)
            if not self._draining:
                solver.start_if_due()
        try:
            for name, blamed in list(self._gone.items()):
                if outcome := self._ledger.dismiss(name, blamed=blamed):
                    _log_recovery(*outcome)
                del self._gone[name]
            self._patrol()
        except LedgerUnavailableError as error:
            if not self._redis_away and self._last_contact:
                log("Redis is unavailable", logging.WARNING, detail=error)
            self._redis_away = True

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
        self.tend()

    def _patrol(self) -> None:
        now, by_name = time.monotonic(), {s.name: s for s in self.solvers if s.ready}
        on_schedule = now >= self._patrol_due
        if not on_schedule and list(by_name) == self._vouched:
            return
        if self._redis_away or now - self._last_contact > 2.5 * _PATROL_EVERY_S:
            self._watching_since = now
        found = self._ledger.patrol(
            {name: solver.pid for name, solver in by_name.items()},
            may_reap=now - self._watching_since >= _WATCH_BEFORE_REAPING_S,
            overrun_s=_OVERRUN_S,
        )
        self._vouched, self._last_contact, self._redis_away = list(by_name), now, False
        if self._health_file is not None and by_name:
            with suppress(OSError):
                self._health_file.touch()
        for job_id, status in found.recovered:
            _log_recovery(job_id, status)
        if on_schedule:
            # A solver stops by itself between iterations; this is for one inside a long one.
            overdue = [name for name, _ in found.busy_in_vain & self._previous.busy_in_vain]
            for name in overdue + found.hung:
                log("killing a worker that does not stop", logging.WARNING, worker=name)
                by_name[name].send(signal.SIGKILL)
            self._previous, self._patrol_due = found, now + _PATROL_EVERY_S


def _log_recovery(job_id: str, status: str) -> None:
    log("job requeued" if status == "queued" else "job failed", logging.WARNING, job_id=job_id)
