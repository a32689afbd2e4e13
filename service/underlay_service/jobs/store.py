"""Jobs as the API sees them. A `RedisError` from here means that the server is down or full."""

import asyncio
import math
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from hashlib import sha256
from itertools import accumulate
from typing import Any

from redis import exceptions

from underlay_service.jobs import rq_queue, scripts
from underlay_service.jobs.connection import DEMOTED, connect_async
from underlay_service.jobs.records import Job, Submission
from underlay_service.jobs.replicas import Replicas, UnreplicatedError
from underlay_service.jobs.requirements import refused_command
from underlay_service.settings import Settings, unnamed_owner

_CONNECTIONS = 32
# For an answer, unless the URL has a socket_timeout; and a large request gets time to be written.
_TIMEOUT_S, _SLOWEST_BYTES_PER_S = 3.0, 2**24
# Replicas get this share of it, so that their silence can be told from the primary's.
_FOR_REPLICAS = 0.7
# A result is read in pieces, so that a slow reader holds no more of it than one.
_PIECE_BYTES = 2**19
StoreUnavailableError = exceptions.RedisError


class Refusal(StrEnum):
    """Why the store did not take a job."""

    CONFLICT = "conflict"
    NEVER_FITS = "never_fits"
    QUEUE_FULL = "queue_full"
    STORAGE_FULL = "storage_full"
    SERVER_FULL = "server_full"


@dataclass(frozen=True)
class Census:
    """The counts that readiness and the metrics report."""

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
    """128 random bits, in hexadecimal."""
    return secrets.token_hex(16)


class JobStore:
    """The API's side of the store: submit, read, list and delete jobs."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.redis = connect_async(settings.redis)
        self._timeout_s = settings.redis.timeout_s or _TIMEOUT_S
        self._connections = asyncio.Semaphore(_CONNECTIONS)
        self._replicas = Replicas(self.redis, settings.min_replicas)
        names = ("submit", "delete", "page", "census", "expire", "tally", "adopt")
        sources = {name: scripts.source(name) for name in names} | {
            "permissions": scripts.permissions(settings)
        }
        self._scripts = {name: self.redis.register_script(text) for name, text in sources.items()}
        self.moves = 0  # how often the server has turned out to be the wrong one

    async def _call(
        self, action: Callable[[], Awaitable[Any]], timeout_s: float | None = None
    ) -> Any:
        try:
            async with asyncio.timeout(timeout_s or self._timeout_s), self._connections:
                try:
                    return await action()
                except DEMOTED:
                    await self._forget_connections()
                    return await action()
        except UnreplicatedError:
            # Another server may be the primary by now.
            await self._forget_connections()
            raise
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
        """The new job, or under a known key the earlier one, without its result.

        It is on the server's disk, and with every replica that must have it.
        """
        settings, deadline_s = self._settings, submission.deadline_s
        arguments = [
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
            *rq_queue.enqueueing(job_id),
        ]
        timeout_s = self._timeout_s + len(submission.payload) / _SLOWEST_BYTES_PER_S
        needed = await self._replicas_needed()
        if needed:
            sending = partial(self._submit_and_wait, arguments, needed, _FOR_REPLICAS * timeout_s)
            (outcome, *job), acknowledged = await self._call(sending, timeout_s)
            if job and acknowledged < needed:
                # Under a key it stays, for the repeated post that may already have been accepted.
                if not idempotency_key:
                    await self._withdraw(job_id, owner)
                await self._forget_connections()
                raise UnreplicatedError(acknowledged, needed)
        else:
            outcome, *job = await self._call(
                partial(self._scripts["submit"], args=arguments), timeout_s
            )
        return Job.from_reply(job[0]) if job else Refusal(outcome.decode())

    async def _replicas_needed(self) -> int:
        return int(await self._call(self._replicas.needed)) if self._settings.awaits_replicas else 0

    async def _submit_and_wait(self, arguments: list[Any], replicas: int, wait_s: float) -> Any:
        """On one connection, as WAIT requires."""
        script = self._scripts["submit"]

        async def send() -> Any:
            both = self.redis.pipeline(transaction=False)
            both.evalsha(script.sha, 0, *arguments)
            both.wait(replicas, math.ceil(1000 * wait_s))
            return await both.execute()

        try:
            return await send()
        except exceptions.NoScriptError:
            await self.redis.script_load(script.script)
            return await send()

    async def _withdraw(self, job_id: str, owner: str) -> None:
        """Cancels a job that was not accepted, and then removes it."""
        with suppress(StoreUnavailableError):
            if isinstance(await self.delete(job_id, owner), Job):
                await self.delete(job_id, owner)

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

    async def tally(self, counts: dict[str, int], solve_seconds: list[float]) -> None:
        pairs = (part for pair in counts.items() for part in pair)
        await self._run("tally", len(counts), *pairs, *solve_seconds)

    async def adopt(self) -> None:
        """What a key stored before it had a name goes to that name."""
        for key, owner in self._settings.owners_by_key.items():
            while owner != unnamed_owner(key) and await self._run(
                "adopt", unnamed_owner(key), owner
            ):
                pass

    async def complaint(self) -> str | None:
        """Why no job could be accepted, though the server answers."""
        try:
            if lacking := await self._run("permissions"):
                return scripts.lacking(lacking)
            await self._replicas_needed()
        except exceptions.NoPermissionError as error:
            return refused_command(error)
        except UnreplicatedError as error:
            return str(error)
        return None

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
