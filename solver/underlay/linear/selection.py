"""User selection: first lists of streams, on the users' eigenmodes over each PRG."""

import numpy as np

from underlay.duality.iterate import Checkpoint
from underlay.duality.selection import greedy_streams
from underlay.duality.streams import NO_GAIN, water_fill
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    eigh,
    gather,
    joined,
    row_power,
    times,
    unit,
    widened,
)
from underlay.linear.band import Band
from underlay.model.channels import Channels
from underlay.model.streams import Streams

# What is left of a mode's gain once it shares the array with the others.
_CROWDING = 0.3
# A new stream that is not worth its power still gets this share of what its weight would buy.
_LEAST_POWER = 1e-3


def new_streams(
    band: Band, users: IndexArray, modes: ComplexArray, gains: FloatArray, powers: FloatArray
) -> Streams:
    """Streams that have no beams yet.

    Args:
        band: the problem.
        users: [list, stream].
        modes: unit vectors over each user's antennas and subcarriers, [list, stream, any].
        gains: of each mode, summed over the subcarriers.
        powers: in the dual uplink; 0 for an empty place.
    """
    receivers = modes.reshape(*users.shape, -1, band.prgs.size).swapaxes(2, 3)
    shares = row_power(receivers)
    sinrs = shares * (powers * gains)[..., None]
    return Streams(
        users,
        powers,
        beams=np.zeros((*users.shape, band.problem.antennas), complex),
        receivers=unit(receivers),
        amplitudes=np.sqrt(sinrs) + 0j,
        sinrs=sinrs,
        uplink_powers=shares * powers[..., None],
        held=np.zeros(users.shape, bool),
    )


def water_filled(
    band: Band, levels: FloatArray, gains: FloatArray, sizes: np.ndarray
) -> FloatArray:
    """Powers for streams that hear no other, at these water levels on so many subcarriers."""
    floors = sizes / np.maximum(gains, NO_GAIN)
    wanted = np.maximum(levels * sizes - band.radio.snr_gap * floors, _LEAST_POWER * levels * sizes)
    return np.asarray(np.minimum(wanted, band.radio.top_sinr * floors) * (gains > NO_GAIN))


def _whitened(band: Band, multipliers: FloatArray) -> Channels:
    """Each user's channel from its own antennas, in their frame, with zeros up to the widest."""
    whiteners, channels = band.whiteners(multipliers), band.channels
    widest = max(whitener.shape[1] for whitener in whiteners)
    groups = [np.zeros((*group.shape[:3], widest), complex) for group in channels.groups]
    for at, (antennas, whitener) in enumerate(zip(band.sets.members, whiteners, strict=True)):
        for white, group, span in zip(groups, channels.groups, channels.spans, strict=True):
            if (served := band.problem.set_of_user[span] == at).any():
                own = times(group[:, served][..., antennas], adjoint(whitener))
                white[:, served, :, : whitener.shape[1]] = own
    return Channels(groups)


class Modes:
    """Each user's strongest directions over a PRG, as many as it has antennas.

    Args:
        band: the problem.
        multipliers: of its limits.

    Attributes:
        gains: [PRG, user, mode], the strongest first.
        multiplier: of the total cost, if the best modes did not interfere.
    """

    def __init__(self, band: Band, multipliers: FloatArray) -> None:
        self._band, receivers = band, []
        rows: list[ComplexArray] = []
        channels, size = _whitened(band, multipliers), band.prgs.size
        self._width = width = min(channels.width // size, channels.antennas)
        for group in channels.groups:
            if group.shape[2] <= group.shape[3]:
                left = eigh(group @ adjoint(group))[1][..., ::-1]
            else:
                left = np.linalg.svd(group, full_matrices=False)[0]
            left = left[..., : min(group.shape[2] // size, group.shape[3])]
            receivers.append(widened(left, width))
            rows.append(adjoint(left) @ group)
        self._receivers, self._rows = Channels(receivers), Channels(rows)
        self.gains = joined([widened(row_power(each), width) for each in rows])
        self._sizes, flat = band.prgs.sizes[:, None], (band.prgs.count, -1)
        weights = band.problem.weights[:, None] * (np.arange(width) < band.most_per_user[:, None])
        even = _CROWDING / (band.problem.subcarriers * band.most_streams)
        self._worth = (weights * band.radio.rates(even * self.gains)).reshape(flat)
        self._best = (-self._worth).argsort()
        if len(band.sets) > 1:
            kept = band.admitted(self._best // width, gather(self._worth, self._best) > 0)
            np.put_along_axis(self._worth, self._best, gather(self._worth, self._best) * kept, 1)
            self._best = (-self._worth).argsort()
        self._best = self._best[:, : band.most_streams]
        gains = gather(self.gains.reshape(flat), self._best) / (self._sizes * band.radio.snr_gap)
        # Any will do if the nulls over each PRG leave no one a gain.
        self.multiplier = water_fill(gains, weights.ravel()[self._best] * self._sizes)[1] or 1.0

    def best_of(self, users: IndexArray) -> ComplexArray:
        """Each one's strongest mode, [PRG, user, rx and subcarrier]."""
        return self._receivers.of(users[None].repeat(len(self.gains), axis=0))[..., 0]

    def _streams(self, users: IndexArray, mixes: ComplexArray, multiplier: float) -> Streams:
        """On mixtures of the users' modes, [PRG, stream, mode]; zero for an empty place."""
        band = self._band
        gains = row_power((mixes.conj()[:, :, None] @ self._rows.of(users))[:, :, 0])
        powers = water_filled(band, band.problem.weights[users] / multiplier, gains, self._sizes)
        modes = (self._receivers.of(users) @ mixes[..., None])[..., 0]
        return new_streams(band, users, modes, gains, powers / max(1, powers.sum()))

    def strongest(self) -> Streams:
        """As many as can be sent, whatever they do to each other."""
        users, ranks = np.divmod(self._best, self._width)
        wanted = gather(self._worth, self._best)[..., None] > 0
        return self._streams(users, np.eye(self._width)[ranks] * wanted + 0j, self.multiplier)

    def greedy(self, multiplier: float, checkpoint: Checkpoint) -> Streams:
        """Those that zero forcing gains by, at this multiplier: the higher, the fewer."""
        band, users, mixes = self._band, [], []
        for at in range(len(band.sets)):
            served = band.problem.set_of_user == at
            rows, weights = self._rows.among(served, slice(None)), band.problem.weights[served]
            chosen = greedy_streams(rows, weights, multiplier, checkpoint, band.radio)
            users.append(np.flatnonzero(served)[chosen.users])
            mixes.append(widened(chosen.vectors, self._width))
        streams = self._streams(joined(users), joined(mixes), multiplier)
        if len(band.sets) == 1:
            return streams
        # Clusters share stations, so the best streams take their room first.
        streams = streams.in_order((-streams.sinrs.sum(axis=2)).argsort())
        return streams.only(band.admitted(streams.users, streams.powers > 0)).compact()
