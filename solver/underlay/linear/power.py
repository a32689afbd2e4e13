"""Power control for fixed beams and receivers, by interference pricing."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from underlay.linalg import TINY, BoolArray, FloatArray, diagonal, squared
from underlay.linear.band import Links
from underlay.linear.downlink import Gains

# Smoothing of the ceiling: within a PRG, a subcarrier's say fades over about 1 / this many nats.
_SHARPNESS = 2.0
# In one step an SINR rises by at most so many nats. It falls by half as many: a stream that looks
# worthless may only have a poor beam so far.
LONGEST_STEP = 2.5
# A stream that is not worth its power keeps this share of the best SINR, so that it can return.
TRACE = 1e-9
NO_SINR = 1e-100
# Where every stream is at the ceiling, power still has this share of its usual multiplier.
_LEAST_MULTIPLIER = 1e-4
_MOST_ROOT_STEPS, _FARTHEST_ROOT = 60, 300.0


def beyond_ceiling(links: Links, sinrs: FloatArray) -> FloatArray:
    """How far each rate is above the ceiling, in units of the smoothing."""
    radio = links.band.radio
    return np.asarray(_SHARPNESS * (np.log1p(sinrs / radio.snr_gap) - min(radio.ceiling, 1e3)))


class Interference:
    """The SINRs that given powers achieve, and how each depends on the others' powers.

    Args:
        links: the streams' channels.
        gains: of their beams at their receivers.
        powers: [list, stream].

    Attributes:
        sinrs: [list, stream, subcarrier]; `weakest` is each stream's least.
        counted: how much more rate on each subcarrier still counts, beside the stream's weakest.
        shares: of the stream's marginal rate, by subcarrier.
        elasticity: how fast that marginal rate falls with the log power, through the ceiling.
    """

    def __init__(self, links: Links, gains: Gains, powers: FloatArray) -> None:
        self.links, self.gains, self.powers = links, gains, powers
        self.disturbances = 1 + (gains.leaks @ powers[:, None, :, None])[..., 0]
        self.sinrs = powers[..., None] * squared(gains.amplitudes) / self.disturbances + NO_SINR
        self.weakest, self.counted, self.shares = self.sinrs[..., 0], np.ones(1), np.ones(1)
        self.elasticity: FloatArray | float = 0.0
        if self.sinrs.shape[2] > 1:
            self.weakest = self.sinrs.min(axis=2, where=links.exists, initial=np.inf)
            each, least = (beyond_ceiling(links, x) for x in (self.sinrs, self.weakest[..., None]))
            fading = np.minimum(np.logaddexp(0, least) - np.logaddexp(0, each), 0)
            self.counted = np.exp(fading) * links.exists
            slopes = self.counted * self.sinrs / (links.band.radio.snr_gap + self.sinrs)
            self.shares = slopes / slopes.sum(axis=2, keepdims=True)
            self.elasticity = _SHARPNESS * np.vecdot(
                self.shares, scipy.special.expit(each) - scipy.special.expit(least)
            )

    def rates(self, overload: FloatArray | float = 1.0) -> FloatArray:
        """Of each stream in nats, summed over its subcarriers, with all powers divided by that."""
        lowered = self.disturbances / (self.disturbances - 1 + np.asarray(overload)[..., None])
        return np.asarray(self.links.band.radio.rates(self.sinrs * lowered).sum(axis=2))

    def coupling(self) -> FloatArray:
        """Phi[s, t], the share of s's disturbance that is t's: d log SINR = (I - Phi) d log p."""
        heard = ((self.shares / self.disturbances)[:, :, None] @ self.gains.leaks)[:, :, 0]
        return np.asarray(heard * self.powers[:, None])


def identity_less(coupling: FloatArray) -> FloatArray:
    """I - Phi, for a Phi with nothing on its diagonal."""
    matrix = -coupling
    diagonal(matrix)[:] = 1
    return matrix


def downlink_powers(gains: Gains, uplink_powers: FloatArray) -> FloatArray:
    """Those that give the uplink's SINRs at the same total cost; over a PRG, only about."""
    heard = (uplink_powers[:, :, None] @ gains.leaks)[:, :, 0]
    disturbances = 1 + heard.sum(axis=1)[..., None]
    wanted = uplink_powers.sum(axis=2, keepdims=True) / disturbances
    powers = np.linalg.solve(identity_less(heard / disturbances), wanted)[..., 0]
    return np.asarray(np.maximum(powers, 0))


def moved(powers: FloatArray, matrix: FloatArray | None, change: FloatArray) -> FloatArray:
    """The powers after a Newton step that changes the log SINRs by so much.

    `matrix` is I - Phi, or None for the identity.
    """
    move = change.clip(-LONGEST_STEP, LONGEST_STEP)
    move = move if matrix is None else np.linalg.solve(matrix, move[..., None])[..., 0]
    longest = np.abs(move).max(axis=1, keepdims=True, initial=2 * LONGEST_STEP)
    return np.asarray(powers * np.exp(move * (2 * LONGEST_STEP / longest)))


class Allocation(NamedTuple):
    """A utility's choice of powers. Arrays are [list, stream]."""

    powers: FloatArray
    costs: FloatArray  # of each stream's log SINR at those powers: uplink power times disturbance
    held: BoolArray  # as in `Streams`
    stiffness: FloatArray  # -d log power / d log cost, over the power


class Utility(Protocol):
    """What the streams' rates are worth, and so how power is shared among them."""

    def value(self, links: Links, rates: FloatArray) -> float:
        """Of the streams' rates, [PRG, stream], in nats."""

    def allocate(self, interference: Interference, held: BoolArray) -> Allocation:
        """One step toward the best powers that add up to at most 1."""


class WeightedSumRate:
    """Modified water-filling: a stream pays for its power, and for its interference to others.

    Args:
        multiplier: lambda, that of the total cost. It is a first guess, unless `fixed`.
        fixed: maximise the Lagrangian at that multiplier, for each list alone.

    Yu (2007); Huang, Berry and Honig (2006).
    """

    def __init__(self, multiplier: float, *, fixed: bool = False) -> None:
        self.multiplier, self._fixed = multiplier, fixed

    def value(self, links: Links, rates: FloatArray) -> float:
        return float(np.vdot(links.weights, rates))

    def allocate(self, interference: Interference, held: BoolArray) -> Allocation:
        links, powers, sinrs = interference.links, interference.powers, interference.sinrs
        radio, live = links.band.radio, powers > 0
        # With its power scaled by x, a stream earns about earning (1 + floor) log(floor + x).
        parts = interference.counted / (radio.snr_gap + sinrs)
        earning = np.vecdot(parts, sinrs)
        floors = radio.snr_gap * parts.sum(axis=2) / earning
        earning *= links.weights * live
        # Streams that are held answer interference with more power, and the others lose rate.
        coupling = interference.coupling()
        paid, lost, matrix = powers, ((earning * ~held)[:, None] @ coupling)[:, 0], None
        if held.any():
            matrix = identity_less(coupling * held[..., None])
            paid, lost = np.linalg.solve(matrix.mT, np.stack([paid, lost], 2)).transpose(2, 0, 1)
        paid, lost = np.maximum(paid, powers), np.maximum(lost, 0) + TINY**0.5
        top = min(radio.top_sinr, 1 / NO_SINR) / interference.weakest
        trace = TRACE * min(1, sinrs.max()) / sinrs.max(axis=2)
        least, most = (
            trace.clip(math.exp(-LONGEST_STEP / 2), 1),
            top.clip(0, math.exp(LONGEST_STEP)),
        )
        slopes, damping = earning * (1 + floors), 1 / (1 + interference.elasticity)

        def wanted(multiplier: float) -> FloatArray:
            best = np.maximum(slopes / (multiplier * paid + lost) - floors, least)
            return np.asarray(best**damping)

        def spare(log: float) -> float:
            spending = float(np.vdot(paid, np.minimum(wanted(math.exp(log)), most)))
            return math.log(allowance / (spending + TINY))

        fills = False
        if not self._fixed:
            total = float(powers.sum())
            allowance = max(float(paid.sum()) + 1 - total, float(paid.sum()) / (2 * total))
            # Scaling all powers up gains the noise's share of what streams earn below the ceiling.
            gained = float(np.vdot(earning * (top > math.e), 1 - coupling.sum(axis=2)))
            lowest = max(gained / (2 * max(total, 1)), _LEAST_MULTIPLIER * float(earning.sum()))
            lowest = math.log(lowest + TINY**0.5)
            log = rising_root(spare, math.log(self.multiplier), 1e-3, lowest)
            self.multiplier, fills = math.exp(log), log > lowest or gained > 0
        best = wanted(self.multiplier)
        held, scales = best >= top, np.minimum(best, most)
        new = moved(powers, matrix, np.log(scales))
        if not self._fixed:
            new /= (
                new.sum() if fills and best.max() <= math.exp(LONGEST_STEP) else max(new.sum(), 1)
            )
        costs, free = (paid + lost / self.multiplier) * live, (best > least**damping) & ~held & live
        stiffness = free * damping * (1 + floors / scales) / (costs * scales + TINY**0.5)
        return Allocation(new, costs * new / (powers + TINY), held, stiffness)


def rising_root(
    rising: Callable[[float], float], guess: float, accuracy: float, lowest: float = -_FARTHEST_ROOT
) -> float:
    """By secants, kept inside what is known of its place; `lowest` if the root is below that."""
    low, high, here, slope, reach = lowest, _FARTHEST_ROOT, max(guess, lowest), 1.0, 1.0
    value = rising(here)
    for _ in range(_MOST_ROOT_STEPS):
        low, high = (here, high) if value < 0 else (low, here)
        if abs(value) <= accuracy or high - low <= accuracy:
            break
        there = here - math.copysign(min(abs(value) / max(slope, TINY**0.5), reach), value)
        there, reach = max(there, lowest), 3 * reach
        if not (low < there < high or there == low == lowest):
            there = 0.5 * (low + high)
        if there == here:
            break
        after = rising(there)
        here, value, slope = there, after, (after - value) / (there - here)
    return here
