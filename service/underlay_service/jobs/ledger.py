"""Jobs as workers and their pool see them."""

import json
import logging
import time
from dataclasses import dataclass
from typing import Any

from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, ConnectionError, RedisError
from redis.retry import Retry

from underlay_service.jobs import scripts
from underlay_service.logs import log
from underlay_service.settings import StartError

LedgerUnavailableError = RedisError
_SCRIPTS = ("claim", "progress", "finish", "dismiss", "patrol", "census")


def connect(url: str, timeout_s: float) -> Redis:
    retry = Retry(NoBackoff(), 1, supported_errors=(ConnectionError,))
    return Redis.from_url(
        url, protocol=2, socket_timeout=timeout_s, socket_connect_timeout=1, retry=retry
    )


@dataclass(frozen=True)
class Patrol:
    busy_in_vain: set[tuple[str, str]]  # a worker, and the cancelled job that it is still on
    hung: list[str]
    recovered: list[tuple[str, str]]  # a job, and its status now
    unclaimed: list[str]


class Ledger:
    def __init__(self, url: str, timeout_s: float) -> None:
        self._redis = connect(url, timeout_s)
        self._scripts = {
            name: self._redis.register_script(scripts.source(name)) for name in _SCRIPTS
        }

    def _run(self, name: str, *arguments: Any) -> Any:
        return self._scripts[name](args=arguments)

    def _insist(self, name: str, job_id: str, *arguments: Any) -> Any:
        """For as long as it takes: giving up would lose the job, or its result."""
        reported = False
        while True:
            try:
                return self._run(name, job_id, *arguments)
            except RedisError as error:
                if not reported:
                    log("waiting for Redis", logging.WARNING, job_id=job_id, detail=error)
                reported = True
                time.sleep(0.2)

    def claim(self, job_id: str, worker: str) -> tuple[bytes, bytes] | None:
        """The job's format and request, if it is now this worker's."""
        claimed = self._insist("claim", job_id, worker)
        return (claimed[0], claimed[1]) if claimed else None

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

    def patrol(
        self, workers: list[str], suspects: list[str], *, may_reap: bool, overrun_s: float
    ) -> Patrol:
        in_vain, hung, recovered, unclaimed = self._run(
            "patrol", json.dumps(workers), json.dumps(suspects), int(may_reap), 1000 * overrun_s
        )
        return Patrol(
            {(worker, job_id) for worker, job_id in (entry.decode().split() for entry in in_vain)},
            [worker.decode() for worker in hung],
            [(job_id.decode(), status.decode()) for job_id, status in recovered],
            [job_id.decode() for job_id in unclaimed],
        )

    def live_workers(self) -> list[str]:
        return [name.decode() for name in self._run("census")[0]]

    def inspect_server(self) -> list[str]:
        """What about this server could lose a job. Raises `StartError` if it cannot be used."""
        try:
            version = str(self._redis.info("server")["redis_version"])
        except AuthenticationError:
            raise StartError("Redis refused the password: check UNDERLAY_REDIS_URL.") from None
        if int(version.split(".")[0]) < 7:
            raise StartError(f"Redis {version} is too old: use Redis 7 or later, or Valkey.")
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
