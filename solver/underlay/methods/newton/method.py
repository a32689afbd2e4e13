"""`method: newton`: screen with cheap steps, then finish with Newton steps on a working set.

Every iterate is priced over all users, so one who was left out wrongly is brought back.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from underlay.duality.dual_bound import DualBound, without_bound
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort, Iterate
from underlay.duality.working_set import WorkingSet, count_by_group
from underlay.linalg import TINY, FloatArray
from underlay.methods.newton.interior_point import InteriorPoint
from underlay.methods.newton.memory import NewtonMemory
from underlay.methods.newton.screening import (
    GROWTH_PER_STEP,
    INCUMBENCY,
    MultiplicativeAscent,
    member_powers,
    screen,
)
from underlay.model.scaled import ScaledProblem

# It ends after so many steps in a row that close less than a tenth of the gap. A gap too large
# for rounding to explain gets more: a multiplier far too low doubles at each step, long unseen.
_PROGRESS, _PATIENCE, _ROUNDING_GAP, _PATIENCE_ABOVE_ROUNDING = 0.9, 8, 1e-8, 40
# The dual bound is put off until the barrier is within this many tolerances of a proof.
_WORTH_BOUNDING = 4
# So many proven points may fail to drop their negligible streams before one is taken.
_PATIENCE_UNPRUNED = 2
# Below this many entries in the Newton matrices, choosing users costs more than it saves; so it
# does if more than this share of them would stay.
_WORTH_PRUNING, _MOST_KEPT = 2500, 0.85
# Who is this near the multiplier may yet be served. The margin widens with the rates' excess.
_MARGIN, _MARGIN_PER_EXCESS, _WIDEST_MARGIN = 0.01, 0.2, 0.5
# Outsiders this near the multiplier come in with those above it, to save a second restart.
_NEARLY_WORTH_IT = 0.98
# A newcomer's share of an even power: so little that the others stay near their optimum.
_ENTRY_SHARE = 1e-3


def newton(
    problem: ScaledProblem,
    effort: Effort,
    ascent: type[MultiplicativeAscent] = MultiplicativeAscent,
    interior_point: type[InteriorPoint] = InteriorPoint,
) -> Iterator[Iterate]:
    """Ends only when rounding allows no more progress."""
    start = _prune((yield from screen(problem, effort, ascent(effort.tolerance))))
    with suppress(np.linalg.LinAlgError, FloatingPointError):
        yield from _refine(start, effort, interior_point)


def _prune(dual_bound: DualBound) -> DualBound:
    """Leave out the users whose marginal rate is clearly too low."""
    point, members = dual_bound.point, dual_bound.point.members
    if point.problem.subcarriers * members.unknowns**2 < _WORTH_PRUNING:
        return dual_bound
    scores, powers = dual_bound.relative_marginals(), member_powers(point.factors)
    margin = min(_MARGIN + _MARGIN_PER_EXCESS * (scores.max() - 1), _WIDEST_MARGIN)
    scores[members.index] += INCUMBENCY * powers * (powers.size / powers.sum())
    wanted = count_by_group(point.problem, scores > 1 - margin)
    if not dual_bound.has_outsiders and sum(wanted) > _MOST_KEPT * members.count:
        return dual_bound
    most = [int((1 + GROWTH_PER_STEP) * size) for size in members.sizes]
    return _regrouped(dual_bound, scores, _affordable(members, list(map(min, wanted, most))))


def _regrouped(dual_bound: DualBound, scores: FloatArray, counts: list[int]) -> DualBound:
    point = dual_bound.point
    members = WorkingSet.best(point.problem, scores, counts)
    entry_power = _ENTRY_SHARE * point.budget / point.sinrs.size
    factors = members.carry_over(point.factors, point.members, entry_power)
    return DualBound(DualMac(members, point.multipliers, factors, point.whitener))


def _refine(
    dual_bound: DualBound, effort: Effort, interior_point: type[InteriorPoint]
) -> Iterator[Iterate]:
    """Newton steps until they stall."""
    tolerance = effort.tolerance
    effort.checkpoint()
    method = interior_point(dual_bound.point, dual_bound.gradients, effort)
    yield without_bound(method.point)
    least, stalled, times_proven, best = np.inf, 0, 0, dual_bound
    while stalled < (_PATIENCE if least < _ROUNDING_GAP else _PATIENCE_ABOVE_ROUNDING):
        effort.checkpoint(method.point.members.unknowns**3 / 3)
        method.step()
        point = method.point
        if (
            method.complementarity > _WORTH_BOUNDING * tolerance * point.value
            and not dual_bound.has_outsiders
        ):
            yield without_bound(point)
            excess = max(method.complementarity, point.value - point.assured_rate)
        else:
            dual_bound = DualBound(point)
            best = dual_bound if dual_bound.gap < best.gap else best
            times_proven += dual_bound.gap <= tolerance
            yield dual_bound.iterate(tolerance, insist=times_proven > _PATIENCE_UNPRUNED)
            excess = abs(dual_bound.bound - point.assured_rate)
            if (
                dual_bound.has_outsiders
                and dual_bound.gap > tolerance
                and (wider := _with_outsiders(dual_bound, best))
            ):
                dual_bound, best, least, stalled = wider, wider, np.inf, 0
                method = interior_point(dual_bound.point, dual_bound.gradients, effort)
                continue
        # Against the rate, not the bound: a relative gap hides all progress while it is near 1.
        distance = excess / (point.assured_rate + TINY)
        stalled = 0 if distance < _PROGRESS * least else stalled + 1
        least = min(least, distance)


def _with_outsiders(dual_bound: DualBound, best: DualBound) -> DualBound | None:
    """A larger set, if outsiders make most of the gap. It only grows, so this ends.

    It starts from the `best` point so far. Without the outsiders, R may have all but vanished in
    their directions since.
    """
    point, members = dual_bound.point, dual_bound.point.members
    member_bound = point.bound(float(dual_bound.marginal_rates[members.index].max()))
    if dual_bound.bound - member_bound <= max(member_bound - point.assured_rate, 0):
        return None
    scores = dual_bound.relative_marginals()
    scores[members.index] = np.inf
    wanted = count_by_group(point.problem, scores > _NEARLY_WORTH_IT)
    counts = _affordable(
        members, [min(w, 2 * n) for w, n in zip(wanted, members.sizes, strict=True)]
    )
    return _regrouped(best, scores, counts) if counts != members.sizes else None


def _affordable(members: WorkingSet, counts: list[int]) -> list[int]:
    return NewtonMemory(members.problem.size).toward(counts, members.sizes, newton=True)
