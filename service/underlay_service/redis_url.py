"""UNDERLAY_REDIS_URL, checked in full before anything connects."""

import math
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

_FORMS = (
    "expected redis://[:PASSWORD@]HOST[:PORT][/DB], rediss://..., unix:///PATH or "
    "redis+sentinel://[:PASSWORD@]HOST[:PORT],HOST.../NAME[/DB], "
    "with special characters in the password percent-encoded"
)
_SENTINEL_PORT = 26379
_POSITIVE = ("socket_timeout", "socket_connect_timeout", "socket_read_size", "max_connections")
_OPTIONS = (
    *_POSITIVE,
    *("db", "username", "password", "client_name", "protocol", "health_check_interval"),
    *(
        "socket_keepalive",
        "retry_on_timeout",
        "retry_on_error",
        "encoding",
        "lib_name",
        "lib_version",
    ),
)
_TLS_OPTIONS = (
    *("ssl_cert_reqs", "ssl_check_hostname", "ssl_ca_certs", "ssl_ca_path", "ssl_ca_data"),
    *("ssl_certfile", "ssl_keyfile", "ssl_password", "ssl_min_version", "ssl_ciphers"),
    *("ssl_include_verify_flags", "ssl_exclude_verify_flags"),
)
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")


@dataclass(frozen=True)
class RedisAddress:
    """Where the job store is, and how to connect to it."""

    options: dict[str, Any]  # arguments of redis.Redis
    timeout_s: float | None  # the URL's socket_timeout
    sentinels: list[tuple[str, int]]  # empty for a single server
    primary_name: str  # as the sentinels know it
    sentinel_login: dict[str, str | None]


def parse_redis_url(url: str) -> RedisAddress:
    """Raises ValueError with the mend. It repeats no value, since any may be a secret."""
    from redis.connection import parse_url  # slow to import, and most commands need no Redis

    try:
        parts = urlsplit(url)
        scheme, watched = parts.scheme.removesuffix("+sentinel"), parts.scheme.endswith("+sentinel")
        sentinels = _sentinels(parts.netloc) if watched else []
        name, _, database = (
            parts.path.strip("/").partition("/") if watched else ("", "", parts.path)
        )
        if scheme == "unix":
            valid = bool(parts.path) and not watched
        else:
            valid = scheme in ("redis", "rediss") and bool(name if watched else parts.port != 0)
            valid = valid and bool(re.fullmatch("/*[0-9]*/*", database))
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(_FORMS)

    query = dict(reversed(parse_qsl(parts.query)))
    if query.pop("decode_responses", None) is not None:
        raise ValueError("decode_responses cannot be set, since jobs are bytes: leave it out")
    _check_names(query, scheme, watched=watched)
    login = {key: query.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    place = f"{parts.netloc.rpartition('@')[0]}@primary" if watched else parts.netloc
    options = parse_url(f"{scheme}://{place}/{database.lstrip('/')}?{urlencode(query)}")  # type: ignore[no-untyped-call]
    _check_values(options)
    options.pop("connection_class", None)
    if scheme == "unix":
        options["unix_socket_path"] = options.pop("path")
    elif watched:
        del options["host"]
    options["ssl"] = scheme == "rediss"
    return RedisAddress(options, options.pop("socket_timeout", None), sentinels, name, login)


def _sentinels(netloc: str) -> list[tuple[str, int]]:
    addresses = [urlsplit(f"//{each}") for each in netloc.rpartition("@")[2].split(",")]
    if not all(each.hostname for each in addresses):
        raise ValueError("a sentinel has no host")
    return [(str(each.hostname), each.port or _SENTINEL_PORT) for each in addresses]


def _check_names(query: dict[str, str], scheme: str, *, watched: bool) -> None:
    for name in query:
        if name in _TLS_OPTIONS and scheme != "rediss":
            raise ValueError(f"{name} is for TLS: begin the URL with rediss, or leave it out")
        if name in _SENTINEL_OPTIONS and not watched:
            raise ValueError(f"{name} is for redis+sentinel://: use that, or leave it out")
        if name not in (known := (*_OPTIONS, *_TLS_OPTIONS, *_SENTINEL_OPTIONS)):
            shown = name if re.fullmatch("[a-z_]{1,40}", name) else "what follows ? or &"
            near = get_close_matches(name, known, 1)
            mend = f"did you mean {near[0]}?" if near else "leave it out"
            raise ValueError(f"{shown} is not an option that Underlay takes: {mend}")


def _check_values(options: dict[str, Any]) -> None:
    for name in _POSITIVE:
        if not 0 < options.get(name, 1) < math.inf:
            raise ValueError(f"{name} must be a finite number above 0")
    for name in ("db", "health_check_interval"):
        if options.get(name, 0) < 0:
            raise ValueError(f"{name} must be 0 or more")
    if options.get("encoding", "utf8").lower().replace("-", "") != "utf8":
        raise ValueError("encoding must be utf-8")
    if options.get("protocol", 2) not in (2, 3):
        raise ValueError("protocol must be 2 or 3")
    if options.get("ssl_cert_reqs", "required") not in ("required", "optional", "none"):
        raise ValueError("ssl_cert_reqs must be required, optional or none, in lower case")
    if any(name in options for name in _TLS_OPTIONS):
        _check_tls(options)


def _check_tls(options: dict[str, Any]) -> None:
    context, get = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), options.get
    if get("ssl_keyfile") and not get("ssl_certfile"):
        raise ValueError("ssl_keyfile needs ssl_certfile")
    uses: dict[str, Callable[[Any], object]] = {
        "ssl_ca_certs": context.load_verify_locations,
        "ssl_ca_data": lambda text: context.load_verify_locations(cadata=text),
        "ssl_certfile": lambda path: context.load_cert_chain(
            path, get("ssl_keyfile"), get("ssl_password", "")
        ),
        "ssl_ciphers": context.set_ciphers,
        "ssl_min_version": lambda version: setattr(context, "minimum_version", version),
    }
    for name in uses.keys() & options.keys():
        try:
            uses[name](options[name])
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "not a valid value"
            raise ValueError(f"{name} cannot be used ({cause}): check it") from None
