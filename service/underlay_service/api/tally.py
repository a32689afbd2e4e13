"""The metrics are in Redis, which direct solves and trackers never wait for."""

import asyncio
from collections import Counter
from contextlib import suppress

from underlay_service.jobs.store import JobStore, StoreUnavailableError

_EVERY_S, _MOST_KEPT = 1.0, 10_000


class Tally:
    """Their counts and times, which go there in batches."""

    def __init__(self) -> None:
        self._counts, self._seconds = Counter[str](), list[float]()

    def count(self, name: str, solve_seconds: float | None = None) -> None:
        self._counts[name] += 1
        if solve_seconds is not None and len(self._seconds) < _MOST_KEPT:
            self._seconds.append(solve_seconds)

    async def flush(self, store: JobStore) -> None:
        counts, seconds, self._counts, self._seconds = self._counts, self._seconds, Counter(), []
        try:
            await store.tally(counts, seconds)
        except StoreUnavailableError:
            self._counts += counts
            self._seconds = (seconds + self._seconds)[:_MOST_KEPT]
            raise

    async def keep(self, store: JobStore) -> None:
        while True:
            await asyncio.sleep(_EVERY_S)
            with suppress(StoreUnavailableError):
                await self.flush(store)
