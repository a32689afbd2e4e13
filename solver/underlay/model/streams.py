"""Lists of streams (layers) on PRGs: the state that the linear precoder keeps between steps."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray, gather

# A stream that carries this share of the best one's rate, or of a nat, is not worth its pilots.
_FAINT = 1e-3


class Streams(NamedTuple):
    """Each array begins with [list, stream]. There is a list for each PRG, or several to compare.

    A stream with no power is an empty place in its list. A power is the cost w^H R w, where
    R = sum mu_l A_l joins all limits into one, so the powers add up to at most 1 over the band.
    """

    users: IndexArray
    powers: FloatArray
    beams: ComplexArray  # w, [tx], with the power in it; zero before a stream's first step
    receivers: ComplexArray  # v, [subcarrier, rx], of unit length
    amplitudes: ComplexArray  # v^H H w, [subcarrier]
    sinrs: FloatArray  # [subcarrier]
    uplink_powers: FloatArray  # in the dual uplink, [subcarrier]
    held: BoolArray  # whether its SINR is held, as at the ceiling, while interference changes

    def of(self, lists: IndexArray | slice) -> "Streams":
        """Some of the lists."""
        return _streams(each[lists] for each in self)

    def padded(self, size: int) -> "Streams":
        """A copy with empty places, up to so many streams."""
        more = size - self.users.shape[1]
        return _streams(
            np.concatenate([x, np.zeros_like(x, shape=(len(x), more, *x.shape[2:]))], axis=1)
            for x in map(np.asarray, self)
        )

    def only(self, kept: BoolArray) -> "Streams":
        """With the other streams' places empty."""
        return self._replace(
            powers=self.powers * kept,
            beams=self.beams * kept[..., None],
            uplink_powers=self.uplink_powers * kept[..., None],
        )

    def without_faint(self) -> "Streams":
        """Without the streams that have faded."""
        carried = np.log1p(self.sinrs.max(axis=2))
        return self.only(carried > _FAINT * min(carried.max(), 1))

    def compact(self) -> "Streams":
        """With as few empty places as the longest list allows, and in the same order."""
        live = self.powers > 0
        order = (~live).argsort(axis=1, kind="stable")[:, : max(1, live.sum(axis=1).max())]
        return self.in_order(order)

    def in_order(self, places: IndexArray) -> "Streams":
        """Those at these places, [list, stream]."""
        return _streams(gather(np.asarray(each), places) for each in self)


def _streams(fields: Iterable[Any]) -> Streams:
    return Streams(*fields)


def side_by_side(candidates: list[Streams], prgs: int) -> Streams:
    """All their lists, with each PRG's in a row."""
    size = max(each.users.shape[1] for each in candidates)
    fields = zip(*(each.padded(size) for each in candidates), strict=True)
    joined = (np.hstack([x.reshape(prgs, -1, *x.shape[1:]) for x in field]) for field in fields)
    return _streams(each.reshape(-1, *each.shape[2:]) for each in joined)
