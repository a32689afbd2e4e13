"""Jobs as the API sees them. A `RedisError` from here means that the server is down or full."""

import asyncio
import math
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from hashlib import sha256
from itertools import accumulate
from typing import Any

from redis import exceptions

from underlay_service.jobs import rq_bridge, scripts
from underlay_service.jobs.connection import DEMOTED, connect_async
from underlay_service.jobs.records import Job, Submission
from underlay_service.settings import Settings, unnamed_owner

_CONNECTIONS, _TIMEOUT_S = 32, 10
# A result is read in pieces, so that a slow reader holds no more of it than one.
_PIECE_BYTES = 2**19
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
    suspended: bool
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
        self.redis, self._room = (
            connect_async(settings.redis, _TIMEOUT_S),
            asyncio.Semaphore(_CONNECTIONS),
        )
        names = ("submit", "delete", "page", "census", "expire", "tally", "adopt")
        sources = {name: scripts.source(name) for name in names} | {
            "permissions": scripts.permissions()
        }
        self._scripts = {name: self.redis.register_script(text) for name, text in sources.items()}
        self.moves = 0  # how often the server has turned out to be the wrong one

    async def _call(self, action: Callable[[], Awaitable[Any]]) -> Any:
        try:
            async with asyncio.timeout(_TIMEOUT_S), self._room:
                try:
                    return await action()
                except DEMOTED:
                    await self._forget_connections()
                    return await action()
        except (TimeoutError, exceptions.TimeoutError):
            await self._forget_connections()
            raise exceptions.TimeoutError("Redis does not answer") from None

    async def _forget_connections(self) -> None:
        self.moves += 1
        await self.redis.connection_pool.disconnect(inuse_connections=False)

    async def _run(self, name: str, *arguments: Any) -> Any:
        return await self._call(partial(self._scripts[name], args=arguments))

    async def submit(
        self, job_id: str, owner: str, submission: Submission, idempotency_key: str
    ) -> Job | Refusal:
        """The new job, or under a known key the earlier one, without its result."""
        settings, deadline_s = self._settings, submission.deadline_s
        outcome, *job = await self._run(
            "submit",
            job_id,
            owner,
            sha256(idempotency_key.encode()).hexdigest() if idempotency_key else "",
            submission.fingerprint,
            submission.payload,
            submission.result_bytes,
            math.ceil(1000 * min(submission.time_limit_s, settings.max_time_limit_s)),
            max(1, int(1000 * settings.result_ttl_s)),
            settings.max_queued_jobs,
            int(settings.max_stored_bytes),
            len(settings.owners),
            "" if deadline_s is None else math.ceil(1000 * min(deadline_s, 1e9)),
            *rq_bridge.job_fields(job_id),
        )
        return Job.from_reply(job[0]) if job else Refusal(outcome.decode())

    async def get(self, job_id: str, owner: str) -> Job | None:
        async def read() -> Any:
            reads, key = self.redis.pipeline(transaction=False), f"{scripts.PREFIX}result:{job_id}"
            reads.hgetall(f"{scripts.PREFIX}job:{job_id}")
            reads.getrange(key, 0, _PIECE_BYTES - 1)
            reads.strlen(key)
            return await reads.execute()

        fields, result, length = await self._call(read)
        if fields.get(b"owner") != owner.encode():
            return None
        # The job may have ended, or expired, between the reads. A transaction would rule
        # that out, but a full server refuses one.
        if fields[b"status"] != b"succeeded":
            return Job(fields)
        return Job(fields, result, length) if length else None

    async def rest_of(self, job: Job) -> AsyncIterator[bytes]:
        """Of its result. It ends early if the job is removed meanwhile."""
        key = f"{scripts.PREFIX}result:{job.id}"
        for start in range(len(job.result or b""), job.result_length, _PIECE_BYTES):
            if not (
                piece := await self._call(
                    partial(self.redis.getrange, key, start, start + _PIECE_BYTES - 1)
                )
            ):
                return
            yield piece

    async def fail_overdue(self) -> None:
        await self._run("expire")

    async def tally(self, solves: list[tuple[str, float]]) -> None:
        await self._run("tally", *(part for solve in solves for part in solve))

    async def adopt(self) -> None:
        """What a key stored before it had a name goes to that name."""
        for key, owner in self._settings.owners_by_key.items():
            while owner != unnamed_owner(key) and await self._run(
                "adopt", unnamed_owner(key), owner
            ):
                pass

    async def complaint(self) -> str | None:
        """What the server's user may not do, and must."""
        lacking = await self._run("permissions")
        return scripts.lacking(lacking) if lacking else None

    async def delete(self, job_id: str, owner: str) -> Job | bool:
        """The job if it was cancelled; otherwise whether there was one to remove."""
        outcome, *job = await self._run("delete", job_id, owner, secrets.token_hex(8))
        return Job.from_reply(job[0]) if job else bool(outcome == b"removed")

    async def page(self, owner: str, cursor: int | None, size: int) -> tuple[list[Job], str | None]:
        below = "+inf" if cursor is None else f"({cursor}"
        jobs, following = await self._run("page", owner, below, size)
        return [Job.from_reply(job) for job in jobs], following.decode() if following else None

    async def census(self) -> Census:
        alive, queued, running, stored, suspended, flat = await self._run("census")
        counters = {name.decode(): float(n) for name, n in zip(flat[::2], flat[1::2], strict=True)}
        return Census(len(alive), queued, running, stored, bool(suspended), counters)
