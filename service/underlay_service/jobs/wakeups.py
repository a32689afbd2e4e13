"""One subscription for the whole API process, fanned out to every waiting request."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from redis.asyncio import Redis
from redis.exceptions import RedisError

from underlay_service.jobs.scripts import ENDED_CHANNEL


class Wakeups:
    def __init__(self) -> None:
        self._waiters: dict[str, set[asyncio.Event]] = {}
        self.closing = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """An event that is set when the job may have ended. Enter before looking at the job."""
        event, waiters = asyncio.Event(), self._waiters.setdefault(job_id, set())
        waiters.add(event)
        try:
            yield event
        finally:
            waiters.discard(event)
            if not waiters:
                del self._waiters[job_id]

    def close(self) -> None:
        self.closing = True
        self._wake(*self._waiters)

    def _wake(self, *job_ids: str) -> None:
        for job_id in job_ids:
            for event in self._waiters.get(job_id, ()):
                event.set()

    async def listen(self, redis: Redis) -> None:
        while True:
            try:
                async with redis.pubsub() as subscription:
                    await subscription.subscribe(ENDED_CHANNEL)
                    while True:
                        message = await subscription.get_message(timeout=5)
                        if message is None:
                            await subscription.ping()
                        elif message["type"] == "message":
                            self._wake(message["data"].decode(errors="replace"))
                        elif message["type"] == "subscribe":
                            # Whatever ended while there was no subscription went unheard.
                            self._wake(*self._waiters)
            except (RedisError, OSError):
                await asyncio.sleep(0.2)
