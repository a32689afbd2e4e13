"""How much working memory a problem needs, known before any is spent."""

from functools import cache

import numpy as np

from underlay.checked import CheckedProblem
from underlay.working_set import largest_size

_COMPLEX, _REAL = 16, 8
# Past this, the Newton matrices are not formed and the multiplicative steps go on alone.
_NEWTON_BYTES = 2 * 2**30
# The start, the best answer, the best bound, the current point and the next.
_POINTS_ALIVE = 5


def newton_fits(subcarriers: int, members: int, width: int) -> bool:
    return subcarriers * (members * width**2) ** 2 * _REAL <= _NEWTON_BYTES


def estimate_bytes(problem: CheckedProblem) -> int:
    """A ceiling on the arrays that `solve` holds at once; tests compare it with measured peaks."""
    subcarriers, antennas, users = problem.subcarriers, problem.antennas, len(problem.channels)
    width = min(antennas, max(channel.shape[1] for channel in problem.channels))
    probes = antennas + sum(primary.rows.shape[1] for primary in problem.primaries)
    limits = 1 + len(problem.primaries) + (problem.per_antenna_power is not None) * antennas
    sipa = problem.options.method == "sipa"
    members = users if sipa else largest_size(users, width, antennas)
    streams, unknowns = members * width, members * width**2

    inputs = sum(channel.size for channel in problem.channels)
    inputs += sum(primary.rows.size for primary in problem.primaries)
    fixed = 3 * users * width * antennas + 4 * probes * antennas
    point = streams * (streams + 2 * antennas + probes) + antennas**2
    last_step = 2 * streams * (streams + 3 * antennas)
    each = _COMPLEX * (fixed + _POINTS_ALIVE * point + last_step)
    once = _COMPLEX * (inputs + 5 * users * width * (streams + antennas) + 4 * probes**2)
    if sipa:
        each += _COMPLEX * 7 * users * antennas**2
    else:
        each += _REAL * limits * (unknowns + 3 * limits)
        once += min(_NEWTON_BYTES, _REAL * subcarriers * unknowns**2)
        once += _COMPLEX * 4 * width * members * (max(streams, probes) + width**3)
    if problem.options.precoding != "dpc":
        heard = (min(antennas, users * width) + 3) * width
        each += _COMPLEX * (4 * probes**2 + 2 * limits**2 + 8 * heard * (probes + antennas))
    return int(subcarriers * each + once + 4 * 2**20)


@cache
def keep_freed_memory() -> None:
    """Free one large block, which teaches glibc to reuse blocks up to that size.

    Until then it maps each temporary afresh, and the page faults double a mid-sized solve.
    """
    np.empty(31 * 2**20, np.uint8)
