"""Jobs as workers and their pool see them."""

import json
import logging
import socket
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from redis.exceptions import AuthenticationError, NoPermissionError, RedisError, ResponseError

from underlay_service.jobs import rq_bridge, scripts
from underlay_service.jobs.connection import DEMOTED, connect
from underlay_service.logs import log
from underlay_service.settings import StartError

LedgerUnavailableError = RedisError
_SCRIPTS = ("claim", "progress", "finish", "dismiss", "patrol")
# A job whose id is gone from RQ's queue wakes no one, and waits at most so long.
_LOOK_EVERY_S = 0.5


class Claim(NamedTuple):
    job_id: str
    format: bytes
    request: bytes
    time_limit_s: float
    deadline_s: float | None  # from now
    more_wait: bool


@dataclass(frozen=True)
class Patrol:
    busy_in_vain: set[tuple[str, str]]  # a worker, and the cancelled job that it is still on
    hung: list[str]
    recovered: list[tuple[str, str]]  # a job, and its status now


class Ledger:
    def __init__(self, url: str, timeout_s: float) -> None:
        self._redis = connect(url, timeout_s)
        self._scripts = {
            name: self._redis.register_script(scripts.source(name)) for name in _SCRIPTS
        }

    def _run(self, name: str, *arguments: Any) -> Any:
        try:
            return self._scripts[name](args=arguments)
        except DEMOTED:
            self._redis.connection_pool.disconnect()
            return self._scripts[name](args=arguments)

    def _insist(self, name: str, *arguments: Any) -> Any:
        """For as long as it takes: giving up would lose the job, or its result."""
        reported = False
        while True:
            try:
                return self._run(name, *arguments)
            except RedisError as error:
                if not reported:
                    log("waiting for Redis", logging.WARNING, detail=error)
                reported = True
                time.sleep(0.2)

    def claim(self, worker: str, *, at_once: bool) -> Claim | None:
        """The job whose turn it is, which is now this worker's; or after a short wait, None."""
        claimed, answered = None, False
        if not at_once:
            # Sent together, so that the claim follows the wake-up with no round trip between.
            both = self._redis.pipeline(transaction=False)
            both.blmove(rq_bridge.QUEUE_KEY, rq_bridge.TAKEN_KEY, _LOOK_EVERY_S)  # type: ignore[arg-type]
            both.evalsha(self._scripts["claim"].sha, 0, worker)
            try:
                claimed, answered = both.execute()[1], True
            except RedisError:
                time.sleep(_LOOK_EVERY_S / 10)
        if not answered:
            claimed = self._insist("claim", worker)
        if not isinstance(claimed, list):
            time.sleep(_LOOK_EVERY_S * (claimed is not None))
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
        outcome = self._run("dismiss", worker, int(blamed))
        return (outcome[0].decode(), outcome[1].decode()) if outcome else None

    def patrol(self, pids: dict[str, int], *, may_reap: bool, overrun_s: float) -> Patrol:
        """`pids` has the pool's workers, by name."""
        host = socket.gethostname()
        shown = {name: rq_bridge.worker_fields(host, pid) for name, pid in pids.items()}
        in_vain, hung, recovered = self._run(
            "patrol", json.dumps(shown), int(may_reap), 1000 * overrun_s
        )
        return Patrol(
            {(worker, job_id) for worker, job_id in (entry.decode().split() for entry in in_vain)},
            [worker.decode() for worker in hung],
            [(job_id.decode(), status.decode()) for job_id, status in recovered],
        )

    def inspect_server(self) -> list[str]:
        """What about this server could lose a job. Raises `StartError` if it cannot be used."""
        try:
            lacking = self._redis.register_script(scripts.permissions())()
        except AuthenticationError:
            raise StartError("Redis refused the password: check UNDERLAY_REDIS_URL.") from None
        except NoPermissionError as error:
            raise StartError(
                f"{scripts.lacking([b'+evalsha', b'+script|load'])} ({error})"
            ) from None
        except ResponseError as error:
            if "compil" not in str(error):
                raise
            raise StartError("This Redis is too old: use Redis 7 or later, or Valkey.") from None
        if lacking:
            raise StartError(scripts.lacking(lacking))
        wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
        try:
            found = self._redis.config_get(*wanted)
        except RedisError:
            return ["Redis does not show its settings, so its durability is unknown"]
        return [
            f"Redis has {name} {found.get(name)}, so it can lose accepted jobs: set it to {value}"
            for name, value in wanted.items()
            if found.get(name) != value
        ]
