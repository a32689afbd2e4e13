"""Connections to one server, or to the primary that Sentinel names."""

from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import ConnectionError, MasterDownError, ReadOnlyError
from redis.retry import Retry

from underlay_service.settings import SENTINEL_SCHEMES, sentinels

# The server has become a replica. Its address may lead to the new primary by now, but only for a
# new connection.
DEMOTED = (ReadOnlyError, MasterDownError)
_SENTINEL_TIMEOUT_S = 0.5


def connect(url: str, timeout_s: float) -> redis.Redis:
    client: redis.Redis = _client(redis, Retry, url, timeout_s)
    return client


def connect_async(url: str, timeout_s: float) -> redis.asyncio.Redis:
    client: redis.asyncio.Redis = _client(redis.asyncio, AsyncRetry, url, timeout_s)
    return client


def _client(flavour: Any, retry: Any, url: str, timeout_s: float) -> Any:
    # One retry replaces a connection that a restart broke. Every script is safe to repeat.
    options = {
        "protocol": 2,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": 1,
        "retry": retry(NoBackoff(), 1, supported_errors=(ConnectionError,)),
    }
    parts = urlsplit(url)
    if parts.scheme not in SENTINEL_SCHEMES:
        return flavour.Redis.from_url(url, **options)
    (name, _, database), query = parts.path.strip("/").partition("/"), dict(parse_qsl(parts.query))
    own = {key: query.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    user, tls = parts.netloc.rpartition("@")[0], parts.scheme.startswith("rediss")
    stated = parse_url(f"redis://{user}@primary/{database}?{urlencode(query)}")  # type: ignore[no-untyped-call]
    del stated["host"]
    security = {key: value for key, value in stated.items() if key.startswith("ssl_")} | {
        "ssl": tls
    }
    quickly = {"socket_timeout": _SENTINEL_TIMEOUT_S, "socket_connect_timeout": _SENTINEL_TIMEOUT_S}
    asking = options | quickly | own | security | {"retry": retry(NoBackoff(), 0)}
    watchers = flavour.Sentinel(sentinels(parts.netloc), sentinel_kwargs=asking)
    return watchers.master_for(name, **options, **stated, ssl=tls)
