"""Power control for fixed beams and receivers, by Newton's method on the powers' logarithms.

With Phi[s, t] the share of stream s's disturbance that comes from t, d log SINR =
(I - Phi) d log p. So a stream's SINR costs c = (I - Phi)^-T p in its logarithm, and c over its
disturbance is its power in the dual uplink.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from underlay.linalg import TINY, BoolArray, FloatArray, IndexArray, diagonal
from underlay.methods.radio.band import Band
from underlay.objectives.goals import Goal
from underlay.objectives.supply import Supply

# In one step an SINR changes by at most so many nats, and a power by twice that.
_LONGEST_STEP = 2.5
# A stream that is not wanted keeps this share of its user's best SINR, so that it can return.
_TRACE = 1e-9
_MOST_WEALTH, _ROOT_ACCURACY, _MOST_ROOT_STEPS = 300.0, 1e-13, 60
_NO_GAIN = 1e-100


class Gains(NamedTuple):
    """For beams of unit cost, at receivers of unit length."""

    signals: FloatArray  # [bundle, stream, place]
    leaks: FloatArray  # [bundle, stream, place, beam]


class Roster:
    """Whose the streams are. `owners` is [bundle, stream], in the caller's numbers."""

    def __init__(self, band: Band, owners: IndexArray, live: BoolArray) -> None:
        self.radio, self.live, self.users = band.radio, live, len(band.problem.callers)
        self.exists, self.owners = band.bundles.exists[:, None] & live[..., None], owners[live]
        self.nats = band.problem.subcarriers * math.log(2)
        self.sizes = self.exists.sum(axis=2)[live].astype(float)
        order = self.owners.argsort(kind="stable")
        self.seats = np.empty_like(order)
        self.seats[order] = np.arange(len(order)) - self.owners[order].searchsorted(
            self.owners[order]
        )


class Load:
    """What given powers, [bundle, stream], achieve and cost. Flat arrays are the live streams'."""

    def __init__(self, roster: Roster, gains: Gains, powers: FloatArray) -> None:
        self.roster, self.powers, radio, live = roster, powers, roster.radio, roster.live
        heard = gains.leaks * powers[:, None, None]
        self.disturbances = 1 + heard.sum(axis=3)
        self.place_sinrs = sinrs = powers[..., None] * gains.signals / self.disturbances + _NO_GAIN
        own = (radio.rates(sinrs) * roster.exists).sum(axis=2)[live]
        self.rates: FloatArray = np.bincount(roster.owners, own, roster.users) / roster.nats
        self.sinrs, self.shares = sinrs[live, 0], roster.exists * 1.0
        if sinrs.shape[2] > 1:
            # A bundle counts as so many subcarriers with the one SINR that gives its rate.
            sinrs = np.where(roster.exists, sinrs, 1 / _NO_GAIN)
            weakest = sinrs.min(axis=2, keepdims=True)
            self.sinrs = np.maximum(radio.snr_gap * np.expm1(own / roster.sizes), weakest[live, 0])
            self.shares *= (
                sinrs / (radio.snr_gap + sinrs) * (sinrs <= np.maximum(radio.top_sinr, weakest))
            )
            self.shares /= self.shares.sum(axis=2, keepdims=True) + TINY
        self._coupling = -((self.shares / self.disturbances)[:, :, None] @ heard)[:, :, 0]
        diagonal(self._coupling)[:] = 1
        self._spending = np.linalg.solve(self._coupling.mT, powers[..., None])
        self.costs: FloatArray = np.maximum(self._spending[..., 0], powers)[live]

    @property
    def uplink_powers(self) -> FloatArray:
        """[bundle, stream, place]."""
        return np.asarray(
            np.maximum(self._spending, self.powers[..., None]) * self.shares / self.disturbances
        )

    def supply(self) -> Supply:
        roster, prices = self.roster, self.costs / self.sinrs
        return Supply(roster.owners, roster.seats, roster.users, prices, roster.sizes, roster.radio)

    def needed(self, rates: FloatArray) -> float:
        """What these rates would cost, over what the streams cost now."""
        supply = self.supply()
        sinrs = supply.sinrs(supply.level_for(self.roster.nats * rates))
        return float(self.costs @ (sinrs / self.sinrs) / self.costs.sum())

    def toward(self, sinrs: FloatArray, length: float = 1.0) -> tuple[FloatArray, FloatArray]:
        """The powers after a step, and the change that it aims at in each SINR's logarithm."""
        best, owners = np.zeros(self.roster.users), self.roster.owners
        np.maximum.at(best, owners, sinrs)
        traces = _TRACE * np.where(best > 0, np.minimum(best, 1), min(1.0, float(best.max())))
        change = np.log((np.maximum(sinrs, traces[owners]) + _NO_GAIN) / self.sinrs)
        side = np.zeros(self.powers.shape)
        side[self.roster.live] = length * change.clip(-_LONGEST_STEP, _LONGEST_STEP)
        move = np.linalg.solve(self._coupling, side[..., None])[..., 0]
        move *= (
            2
            * _LONGEST_STEP
            / np.maximum(np.abs(move).max(axis=1, keepdims=True), 2 * _LONGEST_STEP)
        )
        return self.powers * np.exp(move), change


class Allocation(NamedTuple):
    sinrs: FloatArray
    prices: FloatArray  # the logarithm of each user's marginal cost
    spent: bool  # false if the goal wants less than there is


class Allocator:
    """The best SINRs for a goal within an allowance. It remembers where its last search ended."""

    def __init__(self) -> None:
        self._wealths = [0.0, 0.0]  # of the goal, and of its guarantees

    def allocate(self, goal: Goal, load: Load, supply: Supply, growth: float) -> Allocation:
        """The total cost may grow by `growth`, in its logarithm."""
        nats, prices = load.roster.nats, load.costs / load.sinrs
        now = float(load.costs.sum())
        allowance = now * math.exp(growth * float(load.powers.sum()) / now)
        low = supply.level_for(nats * goal.least)
        if short := float(prices @ supply.sinrs(low)) > allowance:
            goal, low = goal.guarantees, np.zeros(len(low))
        high = np.where(goal.counted, supply.level_for(nats * goal.most), low)

        def levels(wealth: float) -> FloatArray:
            return np.minimum(np.maximum(goal.levels(supply, nats, wealth), low), high)

        def excess(wealth: float) -> float:
            return math.log(float(prices @ supply.sinrs(levels(wealth))) / allowance + TINY)

        best = high
        if spent := float(prices @ supply.sinrs(high)) > allowance:
            self._wealths[short] = _root(excess, self._wealths[short])
            best = levels(self._wealths[short])
        return Allocation(supply.sinrs(best), supply.bases + best, spent)


def _root(rising: Callable[[float], float], guess: float) -> float:
    """By secants, kept inside what is known of its place."""
    low, high, here, slope, reach = -_MOST_WEALTH, _MOST_WEALTH, guess, 1.0, 1.0
    value = rising(here)
    for _ in range(_MOST_ROOT_STEPS):
        low, high = (here, high) if value < 0 else (low, here)
        if abs(value) <= _ROOT_ACCURACY or high - low <= _ROOT_ACCURACY:
            break
        there = here - math.copysign(min(abs(value) / max(slope, TINY**0.5), reach), value)
        there, reach = there if low < there < high else 0.5 * (low + high), 3 * reach
        if there == here:
            break
        moved = rising(there)
        here, value, slope = there, moved, (moved - value) / (there - here)
    return here
