"""One subscription for the whole API process, fanned out to every waiting request."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import orjson
from redis.exceptions import NoPermissionError, RedisError

from underlay_service.backoff import Backoff
from underlay_service.jobs.records import Job, NewerFormatError
from underlay_service.jobs.scripts import ENDED_CHANNEL
from underlay_service.jobs.store import JobStore

# A subscription that has been quiet for so long is pinged, and dropped after as long again.
_QUIET_S = 1.0
# One that lasted this long did not fail for a lasting cause. An ACL seldom changes.
_LASTED_S, _AFTER_A_REFUSAL_S = 10.0, 60.0
# A waiter also looks for itself: after this share of its wait so far, within these seconds. The
# second pair is for while wake-ups are known not to come.
_OF_THE_WAIT, _POLLS_S, _UNSUBSCRIBED_POLLS_S = 0.25, (0.1, 2.0), (0.002, 0.25)


class Ending(asyncio.Event):
    """It is set when a job may have ended, and has the job if that came along."""

    job: Job | None = None


class Wakeups:
    """Wakes the long polls of a job when Redis announces its end."""

    def __init__(self) -> None:
        self._waiters: dict[str, set[Ending]] = {}
        self.closing = self.hearing = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[Ending]:
        """Enter before looking at the job."""
        event, waiters = Ending(), self._waiters.setdefault(job_id, set())
        waiters.add(event)
        try:
            yield event
        finally:
            waiters.discard(event)
            if not waiters:
                del self._waiters[job_id]

    def next_look_s(self, waited_s: float) -> float:
        soonest, latest = _POLLS_S if self.hearing else _UNSUBSCRIBED_POLLS_S
        return min(max(_OF_THE_WAIT * waited_s, soonest), latest)

    def close(self) -> None:
        self.closing = True
        self._wake(*self._waiters)

    def _wake(self, *job_ids: str) -> None:
        for job_id in job_ids:
            for event in self._waiters.get(job_id, ()):
                event.set()

    def _hear(self, message: bytes) -> None:
        """A job's id, and on further lines perhaps its fields and its result."""
        name, *rest = message.split(b"\n", 2)
        job_id = name.decode(errors="replace")
        if job_id in self._waiters and rest:
            with suppress(ValueError, NewerFormatError):
                flat, result = rest
                job = Job.from_reply([entry.encode() for entry in orjson.loads(flat)], result)
                for event in self._waiters[job_id]:
                    event.job = job
        self._wake(job_id)

    async def listen(self, store: JobStore) -> None:
        backoff = Backoff(longest_s=5)
        while True:
            began, refused = time.monotonic(), False
            try:
                await self._listen(store)
            except (RedisError, OSError) as error:
                refused = isinstance(error, NoPermissionError)
            self.hearing = False
            if time.monotonic() - began > _LASTED_S:
                backoff.reset()
            await asyncio.sleep(_AFTER_A_REFUSAL_S if refused else backoff.next_s())

    async def _listen(self, store: JobStore) -> None:
        """Until the subscription is found dead, or to be with the wrong server."""
        moves, pinged = store.moves, True
        async with store.redis.pubsub() as subscription:
            async with asyncio.timeout(2 * _QUIET_S):
                await subscription.subscribe(ENDED_CHANNEL)
            while store.moves == moves:
                message = await subscription.get_message(timeout=_QUIET_S)
                if message is None:
                    if pinged:
                        return
                    await subscription.ping()
                elif message["type"] == "message":
                    self.hearing = True
                    self._hear(message["data"])
                elif message["type"] == "subscribe":
                    # Whatever ended while there was no subscription went unheard.
                    self.hearing = True
                    self._wake(*self._waiters)
                pinged = message is None
