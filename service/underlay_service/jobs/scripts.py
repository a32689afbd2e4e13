"""The Lua scripts in lua/. Each change of a job's state is one script, so it is atomic."""

from functools import cache
from importlib.resources import files

from underlay_service.jobs import rq_bridge
from underlay_service.jobs.records import FORMAT, WORKER_LEASE_S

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
        "BUCKETS": "{" + ", ".join(map(str, BUCKETS_S)) + "}",
        "RQ_QUEUE": repr(rq_bridge.QUEUE_KEY),
        "RQ_TAKEN": repr(rq_bridge.TAKEN_KEY),
        "RQ_JOB": repr(rq_bridge.JOB_KEY_PREFIX),
        "RQ_QUEUES": repr(rq_bridge.QUEUES_KEY),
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
