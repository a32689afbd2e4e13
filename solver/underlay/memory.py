"""How much working memory a problem needs, known before any is spent."""

import numpy as np

from underlay.model.checked import CheckedProblem
from underlay.model.scaled_limits import NEAR_NULL
from underlay.model.size import COMPLEX_BYTES, Size
from underlay.objectives.memory import objective_bytes
from underlay.protection.plans import protect
from underlay.search.plans import plan_for

# Temporaries of the size of the processor's cache, and Python's own objects.
_SMALL_THINGS_BYTES, _BYTES_PER_USER = 8 * 2**20, 2000


def estimate_bytes(problem: CheckedProblem) -> int:
    """A ceiling on the arrays that `solve` holds at once; tests compare it with measured peaks."""
    size = Size.of(problem)
    antennas, streams = size.antennas, min(size.rows, 3 * size.antennas)
    given = sum(channel.size for channel in problem.channels)
    given += sum(root.size for limit in problem.limits for root in limit.roots)
    # The scaled problem, two finished answers, and the report.
    each = size.rows * (2 * antennas + 3 * size.width) + 2 * (size.probes - antennas) * antennas
    each += 2 * streams * antennas + size.terms + size.limits
    once = given + size.block_entries + size.terms * size.limits
    once += 3 * size.error_subcarriers * size.users * antennas**2
    once += 5 * max(size.sets) * (antennas + size.probes + size.block_rows)
    if nulled := _nulled_rows(problem):
        each += 4 * sum(x * (x + nulled) for x in size.sets) + 4 * antennas**2 * (
            len(size.sets) > 1
        )
    common = COMPLEX_BYTES * (size.subcarriers * each + once)
    common += _SMALL_THINGS_BYTES + _BYTES_PER_USER * len(problem.channels)
    common += objective_bytes(problem, size)
    return common + protect(plan_for(problem), problem).memory(size)


def _nulled_rows(problem: CheckedProblem) -> int:
    rows = 0
    for limit in problem.limits:
        trace = limit.antenna_gain * problem.antennas
        trace += sum(float(np.vdot(root, root).real) for root in limit.roots)
        if limit.value <= NEAR_NULL * problem.available_power * trace:
            rows += 1 + sum(root.shape[1] for root in limit.roots)
    return rows
