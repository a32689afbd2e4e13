"""A local search over which streams are sent, at fixed multipliers, on every subcarrier at once.

At high SNR a stream cannot fade out or in by small steps: it has to be dropped, added or swapped.
"""

from collections.abc import Iterator

import numpy as np

from underlay.duality.iterate import Checkpoint
from underlay.duality.linear_uplink import Slope, Uplink
from underlay.duality.multipliers import momentum_after
from underlay.duality.selection import strongest_modes, through
from underlay.duality.streams import NO_GAIN, StreamList, rows
from underlay.linalg import ComplexArray, FloatArray, adjoint, chunks, row_power, squared
from underlay.model.channels import Channels

# Entries in the table of offers for one subcarrier, past which only weak streams are swapped.
LARGEST_TABLE = 400_000
# The relative gain for which a move is made.
WORTHWHILE = 3e-4
# Enough for the other streams to make room for a newcomer, so that rivals can be ranked.
_RANKING_STEPS = 5
# A stream too weak to earn its power is still offered this share of the water level.
_LEAST_OFFER = 1e-3


class SwapSearch:
    """The Lagrangian, value - multiplier |t|^2, of stream lists. channels is whitened."""

    def __init__(
        self, channels: Channels, weights: FloatArray, multiplier: float, checkpoint: Checkpoint
    ) -> None:
        self._channels, self._weights, self._multiplier = channels, weights, multiplier
        self._checkpoint = checkpoint

    def _lagrangians(self, uplink: Uplink, vectors: ComplexArray) -> FloatArray:
        return uplink.values - self._multiplier * row_power(vectors.reshape(len(vectors), -1))

    def nominees(self, incumbent: StreamList, rivals: StreamList) -> Iterator[StreamList]:
        """The incumbent with each subcarrier's best rival where that is better; then its second."""
        to_beat = self._ascent(incumbent, 0)[1]
        vectors, lagrangians = self._ascent(rivals, _RANKING_STEPS)
        ranking = (-lagrangians.reshape(len(to_beat), -1)).argsort(axis=1)
        ranking += ranking.shape[1] * np.arange(len(to_beat))[:, None]
        seen = set()
        for ranked in ranking.T:
            better = lagrangians[ranked] > to_beat + WORTHWHILE * np.abs(to_beat)
            if not better.any():
                return
            nominee = incumbent.replaced(better, StreamList(rivals.users[ranked], vectors[ranked]))
            if (served := np.sort(nominee.users).tobytes()) not in seen:
                seen.add(served)
                yield nominee

    def _ascent(self, rivals: StreamList, steps: int) -> tuple[ComplexArray, FloatArray]:
        """`rivals` has the same number of lists for each subcarrier, in a row."""
        subcarriers = self._channels.subcarriers
        each = len(rivals.users) // subcarriers
        channels = self._channels.of(rivals.users, np.arange(subcarriers).repeat(each))
        weights = self._weights[rivals.users]
        vectors = previous = rivals.vectors
        best, lagrangians = vectors.copy(), np.full(len(vectors), -np.inf)
        for step in range(steps + 1):
            self._checkpoint()
            uplink = Uplink(rows(vectors, channels), weights)
            reached = self._lagrangians(uplink, vectors)
            better = reached > lagrangians
            best[better], lagrangians[better] = vectors[better], reached[better]
            if step < steps:
                plain = vectors + Slope(uplink, channels, vectors, self._multiplier).push()
                momentum = momentum_after(step) * better[:, None, None]
                vectors, previous = plain + momentum * (plain - previous), plain
        return best, lagrangians

    def neighbours(self, streams: StreamList, count: int) -> StreamList:
        """For each subcarrier, the `count` most promising lists that are one move away."""
        table = self._channels.rows * (self._channels.antennas + streams.users.shape[1])
        removals = min(streams.users.shape[1], max(1, LARGEST_TABLE // table))
        parts = [
            self._neighbours(
                self._channels[chunk],
                StreamList(streams.users[chunk], streams.vectors[chunk]),
                removals,
                count,
            )
            for chunk in chunks(self._channels.subcarriers, table * (removals + 1))
        ]
        return StreamList(*map(np.concatenate, zip(*parts, strict=True)))

    def _neighbours(
        self, channels: Channels, streams: StreamList, removals: int, count: int
    ) -> StreamList:
        self._checkpoint()
        subcarriers, users = channels.subcarriers, channels.users
        # Row 0 removes nothing: its newcomer takes a spare place at the end.
        size = streams.users.shape[1] + 1
        weakest = row_power(streams.vectors).argsort(axis=1)[:, :removals]
        places = np.concatenate([np.full((subcarriers, 1), size - 1), weakest], axis=1).ravel()
        roomy = streams.padded(size)
        owners, vectors = roomy.users.repeat(removals + 1, 0), roomy.vectors.repeat(removals + 1, 0)
        row = np.arange(len(places))
        removed = vectors[row, places].any(axis=1)
        vectors[row, places] = 0
        subcarrier = row // (removals + 1)
        uplink = Uplink(rows(vectors, channels.of(owners, subcarrier)), self._weights[owners])
        offers, gains = self._offers(channels[subcarrier], uplink)
        gains[row[removed], owners[row, places][removed]] = -np.inf
        # The last column is to add no one. A row that freed no place only repeats row 0.
        gains = np.concatenate([gains, np.where(removed, 0, -np.inf)[:, None]], axis=1)
        gains[~removed & (places < size - 1)] = -np.inf
        scores = (gains + self._lagrangians(uplink, vectors)[:, None]).reshape(subcarriers, -1)
        picks = (-scores).argsort(axis=1)[:, :count] + scores.shape[1] * np.arange(subcarriers)[
            :, None
        ]
        row, newcomer = np.divmod(picks.ravel(), users + 1)
        owners, vectors, (adding,) = owners[row], vectors[row], (newcomer < users).nonzero()
        owners[adding, places[row[adding]]] = newcomer[adding]
        vectors[adding, places[row[adding]]] = offers[row[adding], newcomer[adding]]
        return StreamList(owners, vectors)

    def _offers(self, channels: Channels, uplink: Uplink) -> tuple[ComplexArray, FloatArray]:
        """Each user's best new stream, and what it would add to the Lagrangian."""
        pairs = zip(channels.groups, channels.whitened(uplink.half_filtered).groups, strict=True)
        grams = [whole @ adjoint(whole) - taken @ adjoint(taken) for whole, taken in pairs]
        gains, directions = strongest_modes(grams, channels.width)
        gains = np.maximum(gains, NO_GAIN)
        powers = np.maximum(
            self._weights / self._multiplier - 1 / gains,
            _LEAST_OFFER * self._weights / self._multiplier,
        )
        overlaps = (
            squared(through(directions, channels) @ adjoint(uplink.filters))
            / uplink.own_errors[:, None]
        )
        harm = (
            np.log1p(overlaps * (powers / (1 + powers * gains))[..., None])
            @ uplink.weights[..., None]
        )
        added = self._weights * np.log1p(powers * gains) - self._multiplier * powers - harm[..., 0]
        # A new stream too weak to earn its power would otherwise look as good as doing nothing.
        added[self._weights * gains <= self._multiplier] = -np.inf
        return directions * np.sqrt(powers)[..., None], added
