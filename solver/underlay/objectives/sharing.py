"""Time sharing, by column generation.

With it the rates make a convex region, and a solve finds its supporting point for any weights.
Each round mixes the slots so far, and asks at weights between that mix's own and those of the
best bound, since the mix's alone swing from one extreme to another.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from underlay.duality.start import Start
from underlay.linalg import TINY, FloatArray
from underlay.objectives.goals import SURELY_MET, Goal, Plane
from underlay.objectives.master import Mix, most_slots
from underlay.objectives.oracle import Column, Oracle
from underlay.objectives.pool import ColumnPool, Schedule
from underlay.objectives.rounds import Rounds

# A solve need only be this much more accurate than the gap is, within these bounds.
_PER_GAP, _LOOSEST, _FINEST = 0.3, 0.03, 1e-10
# The mix's weights count for this over the root of the number of slots.
_MIX_SHARE = 1.1
# The last mix and the certificate may lose a little.
_AIM = 0.95
# Where no solve is exact, so much is lost in the choice of streams anyway.
_WITHOUT_A_PROOF = 1e-3
# So many rounds, plus one for each slot, may fail to close this share of the gap.
_PATIENCE, _PROGRESS = 12, 0.03
_REORDERINGS = 2
# The weights of users who have got nothing yet are raised by these factors in turn.
_BOOSTS = (1.2, 1.5, 3.0, 30.0)
# In one round the least power is sought at most the root of this below the best so far.
_DEEPEST_CUT = 100
# A local solver's rates are not concave in the power, so slots far from the mean power can gain.
_OTHER_POWERS = (1.0, 2.0, 0.5, 0.1, 4.0)

Verdict = Callable[[float, float], bool]  # of a value and a bound: whether that is enough


class Scheduled(NamedTuple):
    schedule: Schedule
    weights: FloatArray  # the slopes of the goal there, or of the guarantees if they are not met


class Sharing:
    def __init__(
        self,
        oracle: Oracle,
        rounds: Rounds,
        columns: list[Column] | None = None,
        start: Start | None = None,
    ) -> None:
        self._start = start if oracle.exact else None
        self._oracle, self._rounds, self._pool = oracle, rounds, ColumnPool(columns or [])

    def solve(self, goal: Goal, tolerance: float, roughly: Verdict | None = None) -> Scheduled:
        """First the guarantees, then the goal. `roughly` may end it, with a plain mix."""
        pool, exact, safe = self._pool, self._oracle.exact, None
        goal = self._serve_everyone(goal)
        aim = _AIM * (tolerance if exact else max(tolerance, _WITHOUT_A_PROOF))
        if goal.least.any():
            guarantees = goal.guarantees

            def is_decided(share: float, most: float) -> bool:
                return share > 1 or (most < 1 and guarantees.gap(share, most) <= aim)

            mix = self._generate(guarantees, is_decided)
            safe = Schedule(list(pool.columns), mix.shares)
            if goal.met_share(safe.rates) < 1 or not (goal.counted.any() or goal.minimised):
                safe = pool.schedule(guarantees)
            if goal.met_share(safe.rates) < SURELY_MET:
                return Scheduled(safe, mix.weights)
        if not (goal.counted.any() or (goal.minimised and safe)):
            return Scheduled(safe or Schedule(pool.columns[:1], np.ones(1)), goal.served * 1.0)

        def is_done(value: float, bound: float) -> bool:
            return goal.gap(value, bound) <= aim or bool(roughly and roughly(value, bound))

        mix = self._generate(goal, is_done)
        if roughly:
            return Scheduled(Schedule(pool.columns, mix.shares), mix.weights)
        return Scheduled(pool.schedule(goal, safe), mix.weights)

    def _serve_everyone(self, goal: Goal) -> Goal:
        """Until each needy user has a rate in some slot. Returns the goal less those who don't."""
        pool, first = self._pool, self._oracle.first_weights(goal)
        if not pool.columns:
            pool.columns.append(self._oracle.ask(first, _LOOSEST, self._start))
        weights, boosts = first, list(_BOOSTS if self._oracle.exact else ())
        while (missing := goal.needy & ~pool.rates.any(axis=0)).any():
            self._rounds.count(latest := pool.columns[-1], latest.rates, None)
            if not self._rounds.may_go_on():
                break
            if boosts:
                weights = np.where(missing, boosts.pop(0) * weights, weights)
                pool.columns.append(
                    self._oracle.ask(weights, _LOOSEST, latest.start, thorough=False)
                )
            elif (column := self._oracle.ask(first * missing, _LOOSEST)).rates[missing].any():
                pool.columns.append(column)
            else:
                break
        return goal.without(missing)

    def _generate(self, goal: Goal, is_done: Verdict) -> Mix:
        pool, oracle, slots = self._pool, self._oracle, most_slots(goal)
        asked: list[Plane] = []
        earlier: Mix | None = None
        latest, gap, narrowest, idle, confirming = pool.columns[-1], 1.0, math.inf, 0, 0
        powers = _OTHER_POWERS if goal.minimised and not oracle.exact else (1.0,)
        while True:
            centre = self._centre(goal, asked)
            mix = self._mixed(goal, gap, latest, centre, earlier)
            rates, power = mix.shares @ pool.rates, float(mix.shares @ pool.powers)
            value, bound = goal.value(rates, power), goal.loosest
            bound = bound if centre is None else goal.bound(centre).value
            gap = max(goal.gap(value, bound), _FINEST)
            self._rounds.count(latest, rates, gap if oracle.exact else None)
            idle = 0 if gap < (1 - _PROGRESS) * narrowest else idle + 1
            narrowest = narrowest if idle else gap
            # Without a proof, a search at the mix's own weights must confirm that it is done.
            done = is_done(value, bound)
            if done and (oracle.exact or confirming >= len(powers) or is_done(value, goal.loosest)):
                return mix
            if idle > _PATIENCE + slots or not self._rounds.may_go_on():
                return mix
            earlier, confirming = pool.prune(goal, mix), done * (confirming + 1)

            mix_share = 1.0 if done else min(1.0, _MIX_SHARE * slots**-0.5 * (1 + idle // 2))
            plane, budget = _between(centre, mix, rates, mix_share, oracle.ceiling), math.inf
            if goal.minimised:
                budget = math.sqrt(power * min(power, max(bound, power / _DEEPEST_CUT)))
                budget *= powers[(confirming or idle) % len(powers)]
            tolerance = min(_LOOSEST, _PER_GAP * gap * _leverage(goal, plane, rates, power))
            if not oracle.precoding.dirty_paper:
                latest = pool.columns[int(pool.heights(plane).argmax())]
            latest = oracle.ask(
                plane.weights,
                max(_FINEST, tolerance / (1 + idle)),
                latest.start,
                budget,
                thorough=idle > 1 or not oracle.precoding.dirty_paper,
            )
            pool.columns += [latest] if latest.rates.any() else []
            asked = [plane] if centre is None else [centre, plane]

    def _centre(self, goal: Goal, asked: list[Plane]) -> Plane | None:
        """The best bound's plane. Without proofs, planes laid on the known slots stand in."""
        if self._oracle.exact:
            return (evidence := self._oracle.evidence.best(goal)) and evidence.plane
        laid = [x._replace(free=max(float(self._pool.heights(x).max()), 0.0)) for x in asked]
        return min(laid, key=goal.looseness, default=None)

    def _mixed(
        self, goal: Goal, gap: float, latest: Column, centre: Plane | None, earlier: Mix | None
    ) -> Mix:
        """With the latest slot in other encoding orders too, as long as they add to it."""
        pool, accuracy = self._pool, min(gap, _LOOSEST)
        mix = pool.mix(goal, accuracy, earlier)
        for _ in range(_REORDERINGS):
            rates, power = mix.shares @ pool.rates, mix.shares @ pool.powers
            other = self._oracle.reordered(latest, _between(centre, mix, rates, 0.5, 0).weights)
            if other is None:
                break
            if mix.weights @ (other.rates - rates) <= mix.power_multiplier * (other.power - power):
                break
            pool.columns.append(other)
            mix = pool.mix(goal, accuracy, mix)
        return mix


def _between(
    centre: Plane | None, mix: Mix, rates: FloatArray, mix_share: float, ceiling: float
) -> Plane:
    """Without a height. Both are first scaled so that `rates` are worth 1."""
    unit = (mix_share if centre else 1) / (float(mix.weights @ rates) + TINY**0.5)
    weights, slope = unit * mix.weights, unit * mix.power_multiplier
    if centre is not None:
        unit = (1 - mix_share) / (float(centre.weights @ rates) + TINY**0.5)
        weights, slope = weights + unit * centre.weights, slope + unit * centre.slope * bool(slope)
    return Plane(weights, 0.0, slope, ceiling if slope else 0.0)


def _leverage(goal: Goal, plane: Plane, rates: FloatArray, power: float) -> float:
    """The share of the weighted rate that changes the goal's value by all of itself, at most 1."""
    if goal.minimised:
        return min(1.0, plane.slope * power)
    worth = goal.bound(plane._replace(free=1.0)).gain
    return min(1.0, goal.value(rates, power) / worth) if worth > 0 else 1.0
