"""An objective as the linear precoder's utility.

Every stream's SINR is held, so one more nat of it costs c = (I - Phi)^-T p, where Phi[s, t] is the
share of s's disturbance that comes from t. At those costs the objective's best SINRs are
water-filling, and the powers take a Newton step toward them.
"""

import math

import numpy as np

from underlay.linalg import TINY, BoolArray, FloatArray
from underlay.linear.band import Links
from underlay.linear.dual_update import StepLength
from underlay.linear.power import (
    NO_SINR,
    TRACE,
    Allocation,
    Interference,
    identity_less,
    moved,
    rising_root,
)
from underlay.objectives.goals import Goal
from underlay.objectives.water_filling import WaterFilling

_ROOT_ACCURACY = 1e-13


def user_rates(links: Links, rates: FloatArray) -> FloatArray:
    """In bit/s/Hz and in the caller's order, from the streams' rates in nats."""
    problem = links.band.problem
    summed = np.bincount(problem.callers[links.users].ravel(), rates.ravel(), len(problem.callers))
    return np.asarray(summed / (problem.subcarriers * math.log(2)))


class SinrCosts:
    """What the streams' SINRs cost at given powers. Flat arrays are those of the live streams."""

    def __init__(self, interference: Interference) -> None:
        links, self.powers = interference.links, interference.powers
        band, radio = links.band, links.band.radio
        self.live = live = (self.powers > 0) & (interference.sinrs.max(axis=2) > NO_SINR)
        self.owners, self.users = band.problem.callers[links.users[live]], len(band.problem.callers)
        self.nats = band.problem.subcarriers * math.log(2)
        sizes = np.broadcast_to(band.prgs.sizes[:, None], live.shape)[live].astype(float)
        self.sinrs = interference.weakest[live]
        if band.prgs.size > 1:
            # A PRG counts as so many subcarriers with the one SINR that gives its rate.
            even = radio.snr_gap * np.expm1(interference.rates()[live] / sizes)
            self.sinrs = np.maximum(even, self.sinrs)
        self._matrix = identity_less(interference.coupling())
        spending = np.linalg.solve(self._matrix.mT, self.powers[..., None])[..., 0]
        self.by_place: FloatArray = np.maximum(spending, self.powers)
        self.costs = self.by_place[live]
        self.water_filling = WaterFilling(
            self.owners, self.users, self.costs / self.sinrs, sizes, radio
        )

    def needed(self, rates: FloatArray) -> float:
        """What these rates would cost, over what the streams cost now."""
        sinrs = self.water_filling.sinrs(self.water_filling.level_for(self.nats * rates))
        return float(self.costs @ (sinrs / self.sinrs) / self.costs.sum())

    def change_to(self, sinrs: FloatArray) -> FloatArray:
        """In each log SINR. A stream that is not wanted keeps a trace of its user's best."""
        best = np.zeros(self.users)
        np.maximum.at(best, self.owners, sinrs)
        traces = TRACE * np.where(best > 0, np.minimum(best, 1), min(1.0, float(best.max())))
        return np.asarray(np.log((np.maximum(sinrs, traces[self.owners]) + NO_SINR) / self.sinrs))

    def powers_after(self, change: FloatArray) -> FloatArray:
        side = np.zeros(self.powers.shape)
        side[self.live] = change
        return moved(self.powers, self._matrix, side)


class ObjectiveUtility:
    """A `Utility` for any objective that is maximised, with its guarantees and demands.

    Attributes, of the last allocation:
        costs: of the SINRs, before it.
        wanted: the SINRs that it aims at.
        marginal_costs: the logarithm of each user's, in the caller's order.
        spent: false if the objective wants less power than there is.
        change: how much it moves the SINRs, where they cost most.
    """

    def __init__(self, goal: Goal) -> None:
        self.goal, self._length = goal, StepLength()
        self._budgets = [0.0, 0.0]  # where the last roots were: of the goal, and of its guarantees

    def value(self, links: Links, rates: FloatArray) -> float:
        return self.goal.value(user_rates(links, rates), 0)

    def allocate(self, interference: Interference, held: BoolArray) -> Allocation:
        self.costs = costs = SinrCosts(interference)
        change = costs.change_to(self.best_sinrs(costs, -math.log(float(costs.powers.sum()))))
        emphasis, bounded = costs.costs / costs.costs.sum(), change.clip(-1, 1)
        self.change = float(emphasis @ bounded**2)
        powers = costs.powers_after(self._length.after(bounded * np.sqrt(emphasis)) * change)
        powers /= powers.sum() if self.spent else max(powers.sum(), 1.0)
        after = costs.by_place * powers / (costs.powers + TINY)
        return Allocation(powers, after, costs.live, np.zeros(powers.shape))

    def best_sinrs(
        self, costs: SinrCosts, growth: float, water_filling: WaterFilling | None = None
    ) -> FloatArray:
        """Where the total cost may grow by `growth`, in its logarithm, at given marginal costs."""
        goal, nats, water_filling = self.goal, costs.nats, water_filling or costs.water_filling
        unit_costs, now = costs.costs / costs.sinrs, float(costs.costs.sum())
        allowance = now * math.exp(growth * float(costs.powers.sum()) / now)
        low = water_filling.level_for(nats * goal.least)
        if short := float(unit_costs @ water_filling.sinrs(low)) > allowance:
            goal, low = goal.guarantees, np.zeros(len(low))
        best = high = np.where(goal.counted, water_filling.level_for(nats * goal.most), low)

        def levels(budget: float) -> FloatArray:
            return np.minimum(np.maximum(goal.levels(water_filling, nats, budget), low), high)

        def excess(budget: float) -> float:
            return math.log(
                float(unit_costs @ water_filling.sinrs(levels(budget))) / allowance + TINY
            )

        self.spent = float(unit_costs @ water_filling.sinrs(high)) > allowance
        if self.spent:
            self._budgets[short] = rising_root(excess, self._budgets[short], _ROOT_ACCURACY)
            best = levels(self._budgets[short])
        self.wanted, self.marginal_costs = water_filling.sinrs(best), water_filling.bases + best
        return self.wanted
