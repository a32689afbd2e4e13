"""Connections to one server, or to the primary that Sentinel names."""

from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError, MasterDownError, ReadOnlyError
from redis.retry import Retry

from underlay_service.redis_url import RedisAddress

# The server has become a replica. Its address may lead to the new primary by now, but only for a
# new connection.
DEMOTED = (ReadOnlyError, MasterDownError)
_SENTINEL_TIMEOUT_S = 0.5


def connect(address: RedisAddress, timeout_s: float) -> redis.Redis:
    """A client that waits `timeout_s` for each reply. It connects when it is first used."""
    client: redis.Redis = _client(redis, Retry, address, timeout_s)
    return client


def connect_async(address: RedisAddress) -> redis.asyncio.Redis:
    """The same for asyncio, where the caller bounds each wait."""
    client: redis.asyncio.Redis = _client(redis.asyncio, AsyncRetry, address, None)
    return client


def _client(flavour: Any, retry: Any, address: RedisAddress, timeout_s: float | None) -> Any:
    # One retry replaces a connection that a restart broke. Every script is safe to repeat.
    options = {
        "protocol": 2,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": 1,
        "retry": retry(NoBackoff(), 1, supported_errors=(ConnectionError,)),
    } | address.options
    if not address.sentinels:
        return flavour.Redis(**options)
    asking = {name: value for name, value in options.items() if name.startswith("ssl")}
    asking |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SENTINEL_TIMEOUT_S)
    asking |= address.sentinel_login | {"protocol": 2, "retry": options["retry"]}
    sentinels = flavour.Sentinel(address.sentinels, sentinel_kwargs=asking)
    return sentinels.master_for(address.primary_name, **options)
