"""Ceilings on what an objective holds at once, beyond one solve."""

from underlay.model.checked import CheckedProblem
from underlay.model.size import COMPLEX_BYTES, Size
from underlay.objectives.goals import goal_of
from underlay.objectives.layer import MOST_RIVAL_ROUNDS
from underlay.objectives.master import most_slots
from underlay.objectives.pool import pool_size

_BYTES_PER_USER_AND_SLOT = 1500


def slots_at_most(problem: CheckedProblem) -> int:
    """How many sets of beams the result can have."""
    objective = problem.objective
    return most_slots(goal_of(problem)) if objective.time_sharing and not objective.plain else 1


def objective_bytes(problem: CheckedProblem, size: Size) -> int:
    """0 for the plain weighted sum rate."""
    if problem.objective.plain:
        return 0
    goal, antennas = goal_of(problem), size.antennas
    kept, slots = pool_size(goal), slots_at_most(problem)
    if not (problem.objective.time_sharing or problem.options.precoding.dirty_paper):
        kept = min(kept, MOST_RIVAL_ROUNDS + size.users)
    # A slot has its channels in its own order, its beams, and its point to go on from.
    slot = size.rows * (2 * antennas + 2 * size.width + 2) + size.limits
    if problem.robust_limits or goal.minimised:
        slot += (size.rows + 2 * (size.probes - antennas)) * antennas + 2 * size.terms
        slot += (size.block_entries + size.terms * size.limits) // size.subcarriers
    errors = size.error_subcarriers * size.users * antennas**2
    entries = kept * (size.subcarriers * slot + errors)
    entries += slots * size.subcarriers * size.rows * (antennas + size.width + 1)
    rows = 3 * most_slots(goal)
    entries += 2 * rows * (kept + 2 * rows) + 2 * kept * size.users
    if not problem.objective.time_sharing:
        entries += _single_entries(size)
    return COMPLEX_BYTES * entries + _BYTES_PER_USER_AND_SLOT * size.users * slots


def _single_entries(size: Size) -> int:
    """Two lists of streams, the best and a rival."""
    antennas, places = size.antennas, min(size.radio.bundle, size.subcarriers)
    streams = int(
        min(size.radio.max_streams * len(size.sets), size.rows, size.users + 3 * antennas)
    )
    each = streams * (
        streams * (4 * size.width + 4 * places) + sum(size.sets) * (2 * size.width + 16)
    )
    each += 3 * size.rows * antennas + 8 * sum(x**2 for x in size.sets)
    each += (size.error_subcarriers > 0) * 3 * streams * antennas * (antennas + streams)
    each += (size.radio.largest_weight is not None) * 50 * streams * antennas // places
    return size.subcarriers * each + places**2 * size.curvature_entries(streams)
