"""The one iteration behind every linear precoder: receivers, beams, powers and multipliers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from underlay.duality.iterate import Checkpoint, unhurried
from underlay.duality.multipliers import on_budget
from underlay.linalg import TINY, ComplexArray, FloatArray, IndexArray, row_power
from underlay.linear.band import Band, Links
from underlay.linear.downlink import Downlink
from underlay.linear.dual_update import DualUpdate, StepLength, multiplier_curvature
from underlay.linear.power import Allocation, Interference, Utility, downlink_powers
from underlay.linear.uplink import DualUplink, uplinks
from underlay.model.streams import Streams
from underlay.model.whitened import WhitenedTerms

# Powers take another step, up to so many, while they change by more than this on average.
_MOST_POWER_STEPS, _LARGE_CHANGE = 3, 0.15
# A PRG's subcarriers compete for its beam. Their shares follow by this much, or they would swing.
_FOLLOWING = 0.4
# A deep null's multiplier may grow by up to so many of Newton's steps at once.
_MOST_GROWTH = 20


class StreamAscent:
    """Block coordinate ascent of a utility under the one limit w^H R w <= 1.

    Args:
        band: the problem.
        streams: where to begin: new ones, or those that an earlier step left.
        utility: what their rates are worth.
        nulling: whether the beams are those of zero forcing.
        by_duality: whether each step's powers start from the uplink's, and not from their last
            costs. Where SINRs are balanced, that keeps them so while the multipliers move.
        prgs: the PRG of each list. By default there is one list for each.

    After a step, `streams` is all that the next one needs.
    """

    interference: Interference
    allocation: Allocation

    def __init__(
        self,
        band: Band,
        streams: Streams,
        utility: Utility,
        *,
        nulling: bool = False,
        by_duality: bool = False,
        prgs: IndexArray | None = None,
    ) -> None:
        self.links, self.streams = Links(band, streams.users, prgs), streams
        self.utility, self._nulling, self._by_duality = utility, nulling, by_duality
        # For each set of antennas: its uplink, and its streams' directions after that's whitener.
        self.uplinks: list[tuple[DualUplink, ComplexArray]] = []

    def step(self, whiteners: list[ComplexArray]) -> None:
        """`whiteners` has W with W^H W = R^-1, [list, direction, antenna], for each set."""
        streams = self.streams
        if self.uplinks and streams.receivers.shape[3] > 1:
            self.streams = streams = streams._replace(receivers=self._turned_receivers())
        self.uplinks, self.directions = [], np.zeros_like(streams.beams)
        for uplink in uplinks(self.links, streams, whiteners):
            directions, white = uplink.directions(nulling=self._nulling)
            self.directions[uplink.part.cells] += directions
            self.uplinks.append((uplink, white))
        self.downlink = Downlink(self.links, self.directions)
        self._allocate(streams.powers)

    def power_step(self, beams: ComplexArray, costs: FloatArray) -> None:
        """Along given `beams`, whose w^H R w are `costs`, and at their MMSE receivers."""
        self.directions = beams / np.sqrt(costs + TINY)[..., None]
        self.downlink = Downlink(self.links, self.directions)
        powers = costs * row_power(self.streams.beams) / (row_power(beams) + TINY)
        self.streams = self.streams._replace(receivers=self.downlink.mmse_receivers(powers))
        self._allocate(powers)

    def _turned_receivers(self) -> ComplexArray:
        mse = self.uplinks[0][0].mse
        if len(self.uplinks) > 1:
            # Each set of antennas counts by what the stream's antennas hear of its beams.
            heard = self.downlink.exposure(self.streams.powers) + TINY**0.5
            shares = heard @ (1.0 * (self.links.sets[..., None] == np.arange(len(self.uplinks))))
            shares /= heard.sum(axis=2, keepdims=True)
            mse = np.einsum("lsk,klsab->lsab", shares, [uplink.mse for uplink, _ in self.uplinks])
        roots = np.sqrt(self.streams.uplink_powers + TINY**0.25)
        mse = mse * roots[:, :, None] / roots[..., None]
        return self.downlink.turned_receivers(self.streams.receivers, self.streams.powers, mse)

    def _allocate(self, powers: FloatArray) -> None:
        links, streams = self.links, self.streams
        gains, held = self.downlink.gains(streams.receivers), streams.held
        new = bool((~streams.beams.any(axis=2) & (powers > 0)).any())
        if new or (self._by_duality and self.uplinks):
            powers = downlink_powers(gains, streams.uplink_powers) * (powers > 0)
        now = Interference(links, gains, powers)
        for _ in range(_MOST_POWER_STEPS if streams.beams.any() else 1):
            self.allocation = self.utility.allocate(now, held)
            before, (powers, costs, held, _) = now.powers, self.allocation
            self.interference = now = Interference(links, gains, powers)
            change = np.abs(powers - before) / (powers + before + TINY)
            if np.vdot(costs, change) < _LARGE_CHANGE * costs.sum():
                break
        uplink_powers = costs[..., None] * now.shares / now.disturbances
        if uplink_powers.shape[2] > 1 and not new:
            split = uplink_powers**_FOLLOWING * (streams.uplink_powers + TINY) ** (1 - _FOLLOWING)
            uplink_powers = (
                split * (uplink_powers.sum(axis=2) / (split.sum(axis=2) + TINY))[..., None]
            )
        roots = np.sqrt(powers)[..., None]
        self.streams = streams._replace(
            powers=powers,
            beams=self.directions * roots,
            amplitudes=gains.amplitudes * roots,
            sinrs=now.sinrs,
            uplink_powers=uplink_powers,
            held=held,
        )


class Point(NamedTuple):
    """Where the ascent stands after a step."""

    streams: Streams
    multipliers: FloatArray
    use: FloatArray  # of each limit, as a share of it
    value: float  # of the utility, under the one limit that the multipliers make of all
    feasible_value: float  # a floor on it once the beams are scaled to keep every limit


class Ascent:
    """The same over a whole band, with a Newton step on the limits' multipliers between steps.

    Args:
        inner: the streams' ascent, with one list for each PRG.
        multipliers: to begin with, adding up to 1.
        fixed_beams: if given, such as rounded ones, only their powers move.

    Zhang, Xin and Liang (2008) show that the limits can be joined in this way.
    """

    def __init__(
        self, inner: StreamAscent, multipliers: FloatArray, fixed_beams: ComplexArray | None = None
    ) -> None:
        self.inner, self._fixed_beams = inner, fixed_beams
        self.restart(inner.links.band, multipliers)

    def restart(self, band: Band, multipliers: FloatArray) -> None:
        """Goes on under other limits."""
        self.band, self.multipliers, self._length = band, multipliers, StepLength()
        self._table: FloatArray | None = None
        streams = self.inner.streams.users.shape[1]
        self._update = DualUpdate(band.limits, band.first_multipliers, streams, _MOST_GROWTH)

    def step(self, checkpoint: Checkpoint = unhurried) -> Point:
        """`checkpoint` is called within a long step too."""
        inner, limits = self.inner, self.band.limits
        if self._table is not None:
            spent = float(self.multipliers @ limits.collect(self._table))
            move = self._update.move(self.multipliers, spent, self._models(self._table, checkpoint))
            move *= self._length.after(move / np.sqrt(self.multipliers))
            self.multipliers = on_budget(self.multipliers + move)
        if (beams := self._fixed_beams) is None:
            inner.step(self.band.whiteners(self.multipliers))
        else:
            inner.power_step(beams, np.vecdot(beams, limits.applied(self.multipliers, beams)).real)
        self._table = table = limits.use(inner.streams.beams)
        # Under a ceiling beams are never scaled up, since that might buy nothing.
        overload = np.maximum(limits.overload(table), float(self.band.radio.ceiling < np.inf))
        values = (
            inner.utility.value(inner.links, inner.interference.rates(x)) for x in (1, overload)
        )
        return Point(inner.streams, self.multipliers, limits.collect(table), *values)

    def _models(
        self, table: FloatArray, checkpoint: Checkpoint
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The limits' use, and how their multipliers move it, on a few PRGs at a time."""
        limits, inner = self.band.limits, self.inner
        roots, stiffness = np.sqrt(inner.streams.powers)[..., None], inner.allocation.stiffness
        for chunk in self._update.chunks:
            checkpoint()
            curvature = np.zeros((*table[chunk].shape, table.shape[1]))
            for own, (uplink, white) in zip(self.band.limits_by_set, inner.uplinks, strict=False):
                places, reached = uplink.part.places, np.flatnonzero(own.gains.any(axis=0))
                beams = white[chunk] * roots[chunk, places]
                seen = WhitenedTerms(own.terms[chunk], uplink.whitener[chunk], beams)
                held = None if uplink.held is None else uplink.held[chunk]
                curvature[:, reached[:, None], reached] += multiplier_curvature(
                    own.gains[:, reached], seen, held, stiffness[chunk, places]
                )
            if not inner.uplinks:
                beams = inner.streams.beams[chunk]
                sent = WhitenedTerms(limits.terms[chunk], beams[:, :0], beams, whitened=False)
                uses = sent.stream_uses() @ limits.gains
                curvature = uses.mT @ (uses * stiffness[chunk, :, None])
            yield table[chunk], curvature
