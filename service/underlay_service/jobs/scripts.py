"""The Lua scripts in lua/. Each change of a job's state is one script, so it is atomic."""

import re
from functools import cache
from importlib.resources import files

from underlay_service.jobs import rq_queue
from underlay_service.jobs.records import FORMAT, OVERRAN, WORKER_LEASE_S
from underlay_service.settings import Settings

PREFIX = "underlay:"
ENDED_CHANNEL = PREFIX + "ended"
BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


@cache
def source(name: str) -> str:
    """All may run on a full server, since they are what makes room; `submit` checks for itself."""
    constants = {
        "PREFIX": repr(PREFIX),
        "ENDED_CHANNEL": repr(ENDED_CHANNEL),
        "FORMAT": FORMAT,
        "LEASE_MS": int(1000 * WORKER_LEASE_S),
        "RQ_RECORD_MS": 1000 * rq_queue.RECORD_TTL_S,
        "OVERRAN": repr(OVERRAN),
        "BUCKETS": "{" + ", ".join(map(str, BUCKETS_S)) + "}",
        **{constant: repr(key) for constant, key in rq_queue.KEYS.items()},
    }
    folder = files(__package__) / "lua"
    return "\n".join(
        [
            "#!lua flags=allow-oom",
            *(f"local {constant} = {value}" for constant, value in constants.items()),
            (folder / "common.lua").read_text(),
            (folder / f"{name}.lua").read_text(),
        ]
    )


# Without these the service is slower, or knows less, but works.
_OPTIONAL = {"INFO", "PUBLISH"}
_OUTSIDE_SCRIPTS = {"BLMOVE", "GETRANGE", "HGETALL", "RPUSH", "STRLEN"} | rq_queue.COMMANDS
_WITH_REPLICAS = ["ROLE", "WAIT"]


@cache
def needed_commands() -> list[str]:
    lua = "".join(path.read_text() for path in (files(__package__) / "lua").iterdir())
    return sorted(set(re.findall(r"call\('([A-Z]+)'", lua)) - _OPTIONAL | _OUTSIDE_SCRIPTS)


def permissions(settings: Settings) -> str:
    """A script that lists the rules which its user lacks."""
    commands = ", ".join(map(repr, needed_commands() + _WITH_REPLICAS * settings.awaits_replicas))
    return (
        f"#!lua flags=no-writes,allow-stale\nlocal COMMANDS, PREFIX = {{{commands}}}, {PREFIX!r}\n"
        + (files(__package__) / "lua" / "permissions.lua").read_text()
    )


def lacking(rules: list[bytes]) -> str:
    return f"The Redis user lacks {b' '.join(rules).decode()}: add that to its ACL."
