"""Linear precoders as lists of streams, and what the three methods do alike with them.

All work on the dual uplink, with channels whitened by R = sum mu_l A_l: there a stream is a
user and a vector t at its antennas, and the downlink beam is the base station's filter for it.
"""

from typing import NamedTuple

import numpy as np

from underlay.linalg import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    gather,
    row_power,
)
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem

# A stream with this share of the strongest's power is not worth a place in a list.
_NEXT_TO_NO_POWER = 1e-6
# Below this SNR a rate is linear in power, to the digits that water-filling's sums keep.
_LINEAR_SNR = 1e-9
# Stands in for a gain of zero, and can still be multiplied by a multiplier or a weight.
NO_GAIN = 1e-200


class StreamList(NamedTuple):
    """The streams of an ideal radio, as senders t in the dual uplink, with power |t|^2."""

    users: IndexArray  # [subcarrier, stream]
    vectors: ComplexArray  # t, [subcarrier, stream, rx]; zero for an empty place

    def padded(self, size: int) -> "StreamList":
        users = np.zeros((len(self.users), size), np.intp)
        vectors = np.zeros((*users.shape, self.vectors.shape[2]), complex)
        users[:, : self.users.shape[1]], vectors[:, : self.users.shape[1]] = self
        return StreamList(users, vectors)

    def strongest(self, most: int) -> "StreamList":
        """At most so many streams, and none with next to no power."""
        powers = row_power(self.vectors)
        live = powers > _NEXT_TO_NO_POWER * powers.max()
        order = (-powers).argsort(axis=1)[:, : min(most, max(1, live.sum(axis=1).max()))]
        return StreamList(gather(self.users, order), gather(self.vectors * live[..., None], order))

    def alongside(self, other: "StreamList", subcarriers: int) -> "StreamList":
        """Both sets of lists, with each subcarrier's in a row."""
        size = max(self.users.shape[1], other.users.shape[1])
        first, second, width = self.padded(size), other.padded(size), self.vectors.shape[2]
        users = np.hstack([part.users.reshape(subcarriers, -1) for part in (first, second)])
        vectors = np.hstack([part.vectors.reshape(subcarriers, -1) for part in (first, second)])
        return StreamList(users.reshape(-1, size), vectors.reshape(-1, size, width))

    def replaced(self, where: BoolArray, other: "StreamList") -> "StreamList":
        """With `other`'s streams on the subcarriers that `where` marks."""
        size = max(self.users.shape[1], other.users.shape[1])
        merged, other = self.padded(size), other.padded(size)
        merged.users[where], merged.vectors[where] = other.users[where], other.vectors[where]
        return merged.strongest(size)


def rows(vectors: ComplexArray, channels: ComplexArray) -> ComplexArray:
    """t^H H for each stream, [subcarrier, stream, tx]."""
    return (vectors.conj()[..., None, :] @ channels)[..., 0, :]


def water_fill(gains: FloatArray, weights: FloatArray) -> tuple[FloatArray, float]:
    """Powers that add up to 1 and maximise sum w log(1 + g p), and their multiplier."""
    worth = (weights * gains).ravel()
    best = float(worth.max())
    if best < _LINEAR_SNR * float(weights.ravel()[worth.argmax()]):
        powers = np.zeros(len(worth))
        powers[worth.argmax()] = 1
        return powers.reshape(gains.shape), best
    floors = 1 / np.maximum(gains, NO_GAIN)
    order = (-worth).argsort()
    # Each prefix of the order gives a multiplier that is too low, except the right one.
    multiplier = float(
        (weights.ravel()[order].cumsum() / (1 + floors.ravel()[order].cumsum())).max()
    )
    return np.maximum(weights / multiplier - floors, 0), multiplier


def as_precoder(problem: ScaledProblem, users: IndexArray, beams: ComplexArray) -> Precoder:
    """Beams [subcarrier, stream, tx], grouped by user."""
    live = row_power(beams) > 0
    earlier = np.tri(users.shape[1], k=-1, dtype=bool) & (users[:, :, None] == users[:, None])
    places = (earlier & live[:, None]).sum(axis=2)
    precoder = Precoder([], [])
    for group, span in zip(problem.channels.groups, problem.channels.spans, strict=True):
        (subcarriers, count, width), antennas = group.shape[:3], beams.shape[2]
        at = (live & (users >= span.start) & (users < span.stop)).nonzero()
        served = np.zeros((subcarriers, count), bool)
        served[owners := (at[0], users[at] - span.start)] = True
        members = np.sort((~served).argsort(kind="stable")[:, : max(1, served.sum(axis=1).max())])
        positions = np.zeros(served.shape, np.intp)
        positions[np.arange(subcarriers)[:, None], members] = np.arange(members.shape[1])
        grouped = np.zeros((*members.shape, places[at].max(initial=0) + 1, antennas), complex)
        grouped[at[0], positions[owners], places[at]] = beams[at]
        if grouped.shape[2] > width:
            # More streams than the user can separate: keep its covariance's strongest directions.
            mixes = np.linalg.svd(grouped, full_matrices=False)[0][..., :width]
            grouped = adjoint(mixes) @ grouped
        precoder.users.append(members + span.start)
        precoder.beams.append(grouped)
    return precoder
