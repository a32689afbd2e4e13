"""What Underlay needs of a Redis server, checked as a supervisor starts."""

import re

import redis
from redis import exceptions

from underlay_service.jobs import scripts
from underlay_service.jobs.connection import DEMOTED
from underlay_service.settings import Settings, StartError

_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


def inspect(client: redis.Redis, settings: Settings) -> list[str]:
    """Warnings on what about this server could lose a job.

    Raises:
        StartError: if it cannot be used until someone mends it.
        RedisError: if it may yet answer.
    """
    try:
        lacking = client.register_script(scripts.permissions(settings))()
    except exceptions.AuthenticationError:
        raise StartError("Redis refused the password: check UNDERLAY_REDIS_URL.") from None
    except exceptions.NoPermissionError as error:
        raise StartError(refused_command(error)) from None
    except exceptions.ConnectionError as error:
        if "CERTIFICATE_VERIFY_FAILED" not in str(error):
            raise
        raise StartError(
            "Redis's certificate is not trusted, or is for another name: give ssl_ca_certs in "
            f"UNDERLAY_REDIS_URL, and the host that it names. ({error})"
        ) from None
    except exceptions.ResponseError as error:
        if isinstance(error, DEMOTED) or str(error).startswith("BUSY"):
            raise
        if "compil" in str(error):
            raise StartError("This Redis is too old: use Redis 7 or later, or Valkey.") from None
        raise StartError(f"Redis cannot be used as it is set up. It says: {error}") from None
    if lacking:
        raise StartError(scripts.lacking(lacking))
    try:
        found = client.config_get(*_DURABLE)
    except exceptions.RedisError:
        return ["Redis does not show its settings, so its durability is unknown"]
    return [
        f"Redis has {name} {found.get(name)}, so it can lose accepted jobs: set it to {value}"
        for name, value in _DURABLE.items()
        if found.get(name) != value
    ]


def refused_command(error: exceptions.NoPermissionError) -> str:
    """The mend, for the command that the server names."""
    if named := re.search(r"run the '([^']+)' command", str(error)):
        return scripts.lacking([f"+{named[1]}".encode()])
    return f"The Redis user's ACL is too narrow: {error}"
