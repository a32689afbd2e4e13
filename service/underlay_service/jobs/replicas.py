"""How many replicas must have a job before it is accepted."""

from contextlib import suppress
from typing import Any

import redis.asyncio
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.exceptions import ConnectionError, ReadOnlyError, RedisError


class UnreplicatedError(RedisError):
    """Too few replicas have the job, or could get it, so a failover could lose it."""

    def __init__(self, have: int, needed: int) -> None:
        super().__init__(
            f"{needed} of the job store's replicas must acknowledge a job "
            f"(UNDERLAY_MIN_REPLICAS), and {have} can. Try again shortly."
        )


class Replicas:
    """`least` is UNDERLAY_MIN_REPLICAS.

    Under Sentinel every live replica counts too. One would not do: during a planned
    failover the old primary still takes writes, and the replicas that were not promoted still
    acknowledge them.
    """

    def __init__(self, client: redis.asyncio.Redis, least: int | None) -> None:
        self._client, self._least = client, least or 0

    async def needed(self) -> int:
        """Raises `UnreplicatedError` if the primary does not have so many right now."""
        pool, known = self._client.connection_pool, None
        if isinstance(pool, SentinelConnectionPool):
            known = await _known_to_sentinel(pool)
            # Drops the connections to a primary that Sentinel has replaced by now.
            await pool.get_master_address()  # type: ignore[no-untyped-call]
        role, *rest = await self._client.role()
        if role != b"master":
            raise ReadOnlyError("the server is a replica")
        connected, needed = len(rest[1]), self._least
        if known is not None:
            needed = max(needed, max(len(known), connected) - sum(map(_is_down, known)))
        if connected < needed:
            raise UnreplicatedError(connected, needed)
        return needed


def _is_down(replica: dict[str, Any]) -> bool:
    """Disconnected is not enough: Sentinel cuts its own link to a replica that it promotes."""
    never_reached = replica["is_disconnected"] and not replica["runid"]
    return bool(replica["is_sdown"] or never_reached)


async def _known_to_sentinel(pool: SentinelConnectionPool) -> list[dict[str, Any]]:
    # The last one that answered comes first.
    for sentinel in list(pool.sentinel_manager.sentinels):
        with suppress(RedisError):
            return list(await sentinel.sentinel_slaves(pool.service_name))
    raise ConnectionError("no sentinel says which replicas there are")
