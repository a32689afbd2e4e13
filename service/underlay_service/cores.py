"""How many cores this process may use, and how many of them are idle."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


def quota(groups: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest CPU quota of this control group and those above it, in cores."""
    places = {groups, groups / "cpu"}
    with suppress(OSError, ValueError):
        for _, kinds, path in (line.split(":", 2) for line in own.read_text().splitlines()):
            if not kinds or "cpu" in kinds.split(","):
                group = Path(path.lstrip("/"))
                places |= {groups / kinds / each for each in (group, *group.parents)}
    quotas = [math.inf]
    for place in places:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                share, period = " ".join((place / name).read_text() for name in names).split()
                quotas += [int(share) / int(period)] if int(share) > 0 else []
    return min(quotas)


@cache
def usable() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(allowed or 1, quota())))


def free_for_me() -> int:
    """The caller's own core, and those that nothing on the machine runs on right now."""
    try:
        with open("/proc/loadavg", "rb", buffering=0) as load:
            running = int(load.read(100).split()[3].partition(b"/")[0])
    except (OSError, ValueError, IndexError):
        return 1
    return max(1, min(usable(), 1 + _on_the_machine() - running))


@cache
def _on_the_machine() -> int:
    return os.cpu_count() or 1
