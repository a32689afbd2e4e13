"""Jobs as the API sees them. A `RedisError` from here means that the server is down or full."""

import secrets
from dataclasses import dataclass
from enum import StrEnum
from hashlib import sha256
from itertools import accumulate
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from underlay_service.jobs import rq_bridge, scripts
from underlay_service.jobs.records import Job, Submission
from underlay_service.settings import Settings

StoreUnavailableError = exceptions.RedisError


class Refusal(StrEnum):
    CONFLICT = "conflict"
    NEVER_FITS = "never_fits"
    QUEUE_FULL = "queue_full"
    STORAGE_FULL = "storage_full"
    SERVER_FULL = "server_full"


@dataclass(frozen=True)
class Census:
    live_workers: int
    queued: int
    running: int
    stored_bytes: int
    counters: dict[str, float]

    def histogram(self, name: str) -> tuple[list[tuple[str, float]], float]:
        """Cumulative buckets, and the sum."""
        edges = [*map(str, map(float, scripts.BUCKETS_S)), "+Inf"]
        counts = accumulate(self.counters.get(f"{name}:{at + 1}", 0) for at in range(len(edges)))
        return list(zip(edges, counts, strict=True)), self.counters.get(f"{name}:sum", 0)


def new_job_id() -> str:
    return secrets.token_hex(16)


class JobStore:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # One retry replaces a connection that a restart broke. Every script is safe to repeat.
        pool = BlockingConnectionPool.from_url(
            settings.redis,
            max_connections=32,
            timeout=10,
            protocol=2,
            socket_timeout=10,
            socket_connect_timeout=2,
            retry=Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        )
        self.redis = Redis.from_pool(pool)
        names = ("submit", "delete", "page", "census")
        self._scripts = {name: self.redis.register_script(scripts.source(name)) for name in names}

    async def _run(self, name: str, *arguments: Any) -> Any:
        return await self._scripts[name](args=arguments)

    async def submit(
        self, job_id: str, owner: str, submission: Submission, idempotency_key: str | None
    ) -> Job | Refusal:
        """The new job, or under a known key the earlier one, without its result."""
        settings = self._settings
        outcome, *job = await self._run(
            "submit",
            job_id,
            owner,
            sha256(idempotency_key.encode()).hexdigest() if idempotency_key else "",
            submission.fingerprint,
            submission.payload,
            submission.result_bytes,
            int(1000 * min(submission.time_limit_s, 1e9)),
            max(1, int(1000 * settings.result_ttl_s)),
            settings.max_queued_jobs,
            int(settings.max_stored_bytes),
            len(settings.keys) or 1,
            *rq_bridge.job_fields(job_id),
        )
        return Job.from_reply(job[0]) if job else Refusal(outcome.decode())

    async def get(self, job_id: str, owner: str) -> Job | None:
        both = self.redis.pipeline(transaction=False)
        both.hgetall(f"{scripts.PREFIX}job:{job_id}")
        both.get(f"{scripts.PREFIX}result:{job_id}")
        fields, result = await both.execute()
        if fields.get(b"owner") != owner.encode():
            return None
        # The job may have ended, or expired, between the two reads. A transaction would rule
        # that out, but a full server refuses one.
        if fields[b"status"] != b"succeeded":
            return Job(fields)
        return None if result is None else Job(fields, result)

    async def delete(self, job_id: str, owner: str) -> Job | bool:
        """The job if it was cancelled; otherwise whether there was one to remove."""
        outcome, *job = await self._run("delete", job_id, owner, secrets.token_hex(8))
        return Job.from_reply(job[0]) if job else bool(outcome == b"removed")

    async def page(self, owner: str, cursor: int | None, size: int) -> tuple[list[Job], str | None]:
        below = "+inf" if cursor is None else f"({cursor}"
        jobs, following = await self._run("page", owner, below, size)
        return [Job.from_reply(job) for job in jobs], following.decode() if following else None

    async def census(self) -> Census:
        alive, queued, running, stored, flat = await self._run("census")
        counters = {name.decode(): float(n) for name, n in zip(flat[::2], flat[1::2], strict=True)}
        return Census(len(alive), queued, running, stored, counters)
