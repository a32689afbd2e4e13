"""`method: newton`: screen with cheap steps, then finish with Newton steps on a working set.

Every iterate is priced over all users, so one who was left out wrongly is brought back.
"""

from collections.abc import Generator, Iterator

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.interior_point import InteriorPoint
from underlay.dpc.pricing import Priced, unpriced
from underlay.dpc.screening import screen
from underlay.iterate import Iterate
from underlay.linalg import FloatArray, row_power
from underlay.memory import newton_fits
from underlay.scaling import ScaledProblem
from underlay.working_set import WorkingSet, largest_size

# Caution and damping. After a failure: deeper inside the cones, with shorter or damped steps.
_ATTEMPTS = ((0.0, 0.0), (0.03, 0.0), (0.03, 0.3), (0.3, 0.0), (0.03, 0.03), (0.3, 3.0))
_STEPS_WITHOUT_PROGRESS = 8
_ROUNDING_GAP = 1e-11
# Below this many entries in the Newton matrices, choosing users costs more than it saves.
_WORTH_PRUNING = 2500


def newton(problem: ScaledProblem, tolerance: float) -> Iterator[Iterate]:
    """Ends only when rounding allows no more progress."""
    start = _prune((yield from screen(problem, tolerance)))
    for caution, damping in _ATTEMPTS:
        try:
            if (yield from _refine(start, tolerance, caution, damping)) < _ROUNDING_GAP:
                return
        except (np.linalg.LinAlgError, FloatingPointError):
            continue


def _prune(priced: Priced) -> Priced:
    """Leave out the users whose marginal rate is clearly too low."""
    point = priced.point
    subcarriers, members, width = point.factors.shape[:3]
    if subcarriers * (members * width**2) ** 2 < _WORTH_PRUNING:
        return priced
    scores = priced.relative_marginals()
    margin = min(0.2 * (scores.max() - 1) + 0.01, 0.5)
    powers = row_power(point.factors.reshape(subcarriers, members, -1))
    scores[point.members.index] += 0.3 * powers * (powers.size / powers.sum())
    size = max(1, int((scores > 1 - margin).sum(axis=1).max()))
    if not priced.has_outsiders and size > 0.85 * members:
        return priced
    return _regrouped(priced, scores, min(size, members + members // 4, _room(point)))


def _regrouped(priced: Priced, scores: FloatArray, size: int) -> Priced:
    point = priced.point
    entry_power = 1e-3 * point.budget / point.sinrs.size
    members = WorkingSet.best(point.problem, scores, size)
    factors = members.carry_over(point.factors, point.members, entry_power)
    return Priced(DualMac(point.problem, members, point.multipliers, factors, point.whitener))


def _refine(
    priced: Priced, tolerance: float, caution: float, damping: float
) -> Generator[Iterate, None, float]:
    """Newton steps until they stall; returns the smallest gap that they reached."""
    method = InteriorPoint(priced.point, priced.gradients, caution, damping)
    yield unpriced(method.point)
    best_gap, stalled, times_proven = np.inf, 0, 0
    while stalled < _STEPS_WITHOUT_PROGRESS * (1 + 10 * caution):
        method.step()
        point = method.point
        gap = method.complementarity / point.value
        if gap > 4 * tolerance and not priced.has_outsiders:
            yield unpriced(point)
        else:
            priced = Priced(point)
            gap = abs(priced.gap)
            times_proven += gap <= tolerance
            yield priced.iterate(tolerance, insist=times_proven > 2)
            if priced.has_outsiders and gap > tolerance and _held_back_by_outsiders(priced):
                priced = _with_outsiders(priced)
                method = InteriorPoint(priced.point, priced.gradients, caution, damping)
                best_gap = np.inf
        stalled = 0 if gap < 0.9 * best_gap else stalled + 1
        best_gap = min(best_gap, gap)
    return best_gap


def _held_back_by_outsiders(priced: Priced) -> bool:
    point = priced.point
    member_bound = point.bound(float(priced.marginal_rates[point.members.index].max()))
    held_back = priced.bound - member_bound > max(member_bound - point.assured_rate, 0)
    return held_back and point.factors.shape[1] < _room(point)


def _with_outsiders(priced: Priced) -> Priced:
    """The set only grows, so this happens finitely often."""
    members, scores = priced.point.members, priced.relative_marginals()
    scores[members.index] = np.inf
    count, wanted = members.users.shape[1], int((scores > 0.98).sum(axis=1).max())
    return _regrouped(priced, scores, min(max(wanted, count + 1), 2 * count, _room(priced.point)))


def _room(point: DualMac) -> int:
    """The most members that the memory estimate allows for."""
    subcarriers, users, width, antennas = point.problem.channels.shape
    size = largest_size(users, width, antennas)
    while not newton_fits(subcarriers, size, width):
        size -= 1
    return max(size, point.factors.shape[1])
