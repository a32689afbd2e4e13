"""A local search over which streams are sent: drop one, add one, or swap one.

At high SNR a stream cannot fade out or in by small steps, so the ascent never does these itself.
All is judged by the Lagrangian at fixed multipliers, which separates the PRGs.
"""

import numpy as np

from underlay.duality.iterate import Checkpoint
from underlay.duality.selection import strongest_modes
from underlay.linalg import (
    TINY,
    BoolArray,
    ComplexArray,
    FloatArray,
    IndexArray,
    chunks,
    diagonal,
    joined,
    quadratic_forms,
    squared,
)
from underlay.linear.ascent import StreamAscent
from underlay.linear.band import Band
from underlay.linear.power import WeightedSumRate
from underlay.linear.selection import new_streams, water_filled
from underlay.model.streams import Streams, side_by_side

# A new stream's power is tried at these shares of what it would take alone.
_TRIED_SHARES = np.geomspace(1, 1e-3, 5)
# Of what its other subcarriers and its errors hear of the present beams, this share will stay.
_UNAVOIDABLE = 0.5
# Of the harm that a stream seems to do, this share is believed: receivers will yet turn from it.
_BELIEVED = 0.7
# Streams that overlap by this share of their strongest overlap are not dropped together.
_RELATED = 0.25
# Entries in the table of new streams for one PRG, past which fewer are tried for removal.
LARGEST_TABLE = 150_000


def harmful(ascent: StreamAscent, multiplier: float) -> BoolArray:
    """The streams that cost the others more than they carry; of related ones, only the worst."""
    powers, costs = ascent.streams.powers, ascent.allocation.costs + TINY**0.5
    # The others' beams need no longer steer around it, nor pay for what they could not avoid.
    heard = costs[..., None] * ascent.interference.coupling() / costs[:, None]
    overlaps = np.zeros_like(heard)
    for uplink, _ in ascent.uplinks:
        places = uplink.part.places
        overlaps[..., places] += uplink.overlaps() * uplink.part.own[:, None, places]
    kept = ((1 - overlaps).clip(0) * (1 - heard)).clip(TINY**0.04, 1)
    diagonal(kept).fill(1)
    won = _worth_of_scaling(ascent, multiplier, 1 / kept).sum(axis=2)
    earned = ascent.links.weights * ascent.interference.rates()
    harm = (_BELIEVED * won + multiplier * powers - earned) * (powers > 0)
    # The best stream stays: in a crowd it hurts the others most, yet is worth them all.
    harm[np.arange(len(harm)), earned.argmax(axis=1)] = 0
    taken = 2 - kept - kept.mT
    related = taken > _RELATED * taken.max(axis=2, keepdims=True)
    ranks = harm.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.asarray((harm > 0) & (ranks >= (related * ranks[:, None]).max(axis=2)))


def _worth_of_scaling(ascent: StreamAscent, multiplier: float, factors: FloatArray) -> FloatArray:
    """To each stream, on the last axis, of such factors in its SINR: as rate, or as power saved."""
    links, shape = ascent.links, (len(factors), *[1] * (factors.ndim - 2), -1)
    radio, sizes = links.band.radio, links.band.prgs.sizes[links.prgs, None]
    sinrs = (radio.snr_gap * np.expm1(ascent.interference.rates() / sizes)).reshape(shape)
    rates = radio.rates(sinrs * factors) - radio.rates(sinrs)
    saved = multiplier * ascent.allocation.costs.reshape(shape) * (1 - 1 / factors)
    return np.asarray(np.maximum((links.weights * sizes).reshape(shape) * rates, saved))


class Neighbourhood:
    """Lists of streams near given ones, and their Lagrangians.

    Args:
        band: the problem.
        multipliers: of its limits.
        multiplier: of the total cost.
        checkpoint: is called before each step.
    """

    def __init__(
        self, band: Band, multipliers: FloatArray, multiplier: float, checkpoint: Checkpoint
    ) -> None:
        self._band, self._multiplier, self._checkpoint = band, multiplier, checkpoint
        self._whiteners = band.whiteners(multipliers)

    def ranked(self, given: list[Streams], count: int, steps: int) -> tuple[Streams, FloatArray]:
        """For each PRG, the lists `given`, and the `count` most promising one move from the first.

        Returns:
            Those lists after so many steps, each PRG's in a row; and their values, [PRG, list].
        """
        band, size, antennas = self._band, given[0].users.shape[1], self._band.problem.antennas
        table = band.channels.rows + antennas * (1 + size * (band.errors is not None))
        table *= antennas + size
        removals, parts = min(size, 2 * count, max(2, LARGEST_TABLE // table)), []
        for chunk in chunks(band.prgs.count, table * (removals + 1) // 16):
            prgs, own = np.arange(band.prgs.count)[chunk], [each.of(chunk) for each in given]
            lists = side_by_side([*own, self._moves(own[0], prgs, removals, count)], len(prgs))
            ascent = self._ascended(lists, prgs, steps)
            parts.append((*ascent.streams, self._lagrangians(ascent)))
        *fields, values = map(np.concatenate, zip(*parts, strict=True))
        return Streams(*fields), values.reshape(band.prgs.count, -1)

    def _ascended(self, lists: Streams, prgs: IndexArray, steps: int) -> StreamAscent:
        prgs = prgs.repeat(len(lists.users) // len(prgs))
        utility = WeightedSumRate(self._multiplier, fixed=True)
        ascent = StreamAscent(self._band, lists, utility, prgs=prgs)
        whiteners = [each[prgs] for each in self._whiteners]
        for _ in range(steps):
            self._checkpoint()
            ascent.step(whiteners)
        return ascent

    def _lagrangians(self, ascent: StreamAscent) -> FloatArray:
        earned = np.vecdot(ascent.links.weights, ascent.interference.rates())
        return np.asarray(earned - self._multiplier * ascent.streams.powers.sum(axis=1))

    def _moves(self, streams: Streams, prgs: IndexArray, removals: int, count: int) -> Streams:
        band, size, users = self._band, streams.users.shape[1], self._band.channels.users
        worth = band.problem.weights[streams.users] * band.radio.rates(streams.sinrs).sum(axis=2)
        worth = np.where(streams.powers > 0, worth - self._multiplier * streams.powers, np.inf)
        # Each PRG's first list removes nothing: its new stream takes a spare place at the end.
        places = np.hstack([np.full((len(prgs), 1), size), worth.argsort()[:, :removals]]).ravel()
        roomy = streams.padded(size + 1).of(np.arange(len(prgs)).repeat(removals + 1))
        at = np.arange(len(places))
        removed = roomy.powers[at, places] > 0
        reduced = self._ascended(roomy.only(np.arange(size + 1) != places[:, None]), prgs, 1)

        modes, gains, powers, added = self._best_additions(reduced)
        # The last column is to add no one. A list that freed no place only repeats the first.
        added = np.hstack([added, np.where(removed, 0, -np.inf)[:, None]])
        added[~removed & (places < size)] = -np.inf
        added[at[removed], roomy.users[at, places][removed]] = -np.inf
        scores = (added + self._lagrangians(reduced)[:, None]).reshape(len(prgs), -1)
        picks = (-scores).argsort(axis=1)[:, np.arange(count) % scores.shape[1]]
        picks = (picks + scores.shape[1] * np.arange(len(prgs))[:, None]).ravel()
        lists, newcomers = np.divmod(picks, users + 1)
        chosen = reduced.streams.of(lists)
        (adding,) = ((newcomers < users) & (scores.ravel()[picks] > -np.inf)).nonzero()
        if len(adding):
            pick = lists[adding, None], newcomers[adding, None]
            new = new_streams(band, pick[1], modes[pick], gains[pick], powers[pick])
            for field, values in zip(chosen, new, strict=True):
                field[adding, places[lists[adding]]] = values[:, 0]
        return chosen

    def _best_additions(
        self, ascent: StreamAscent
    ) -> tuple[ComplexArray, FloatArray, FloatArray, FloatArray]:
        """Each user's best new stream: its mode, gain and power, and what the Lagrangian gains."""
        band, prgs, streams = self._band, ascent.links.prgs, ascent.streams
        channels, sizes = band.channels[prgs], band.prgs.sizes[prgs, None]
        gains = np.empty((len(prgs), channels.users))
        modes = np.empty((*gains.shape, channels.width), complex)
        for at, (uplink, _) in enumerate(ascent.uplinks):
            served = band.problem.set_of_user == at
            grams = uplink.grams(channels.among(served, uplink.part.antennas))
            gains[:, served], modes[:, served] = strongest_modes(grams, channels.width)
        gains, weights = np.maximum(gains, 0), band.problem.weights
        # What each beam would put into it: into its mode, which the beam can steer around, and
        # into the rest of its subcarriers and its errors, which it cannot.
        heard = channels.times(ascent.directions.mT)
        on_each = joined(
            [
                (modes[:, span, : group.shape[2], None].conj() * group)
                .reshape(*group.shape[:2], -1, band.prgs.size, group.shape[3])
                .sum(axis=2)
                for group, span in zip(heard.groups, heard.spans, strict=True)
            ]
        )
        in_mode = squared(on_each.sum(axis=2)) / sizes[..., None]
        in_rest = np.maximum(squared(on_each).sum(axis=2) - in_mode, 0)
        own = np.arange(channels.users)[:, None] == streams.users[:, None]
        if band.errors is not None:
            errors = band.errors[prgs * (len(band.errors) > 1)].mean(axis=2)
            in_rest += quadratic_forms(errors, ascent.directions).clip(0) * ~own / sizes[..., None]

        powers = water_filled(band, weights / self._multiplier, gains, sizes)[..., None]
        powers = powers * _TRIED_SHARES
        sinrs = powers * (gains / sizes)[..., None]
        raised = (powers / (1 + sinrs))[..., None] * in_mode[:, :, None]
        raised += _UNAVOIDABLE * powers[..., None] * in_rest[:, :, None]
        raised *= (streams.powers / (ascent.allocation.costs + TINY))[:, None, None]
        added = (weights * sizes)[..., None] * band.radio.rates(sinrs) - self._multiplier * powers
        added += _worth_of_scaling(ascent, self._multiplier, 1 / (1 + raised)).sum(axis=3)
        best = added.argmax(axis=2)[..., None]
        added, powers = (np.take_along_axis(each, best, 2)[..., 0] for each in (added, powers))
        full = ~band.has_room(streams)
        added[full | (weights * gains <= self._multiplier * band.radio.snr_gap)] = -np.inf
        return modes, gains, powers, added
