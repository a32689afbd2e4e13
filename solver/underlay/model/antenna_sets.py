"""Which antennas may send to each user: its cell's, its cluster's, or all."""

from collections.abc import Sequence

import numpy as np

from underlay.lazy import lazy
from underlay.linalg import BoolArray, IndexArray


class AntennaSets:
    """The distinct sets of antennas that serve the users.

    Args:
        served_by: each user's mask, [tx], in the caller's order; or None for all antennas.
        antennas: how many there are.

    Attributes:
        is_network: whether any user names its stations.
        masks: [set, tx].
        of_user: each one's set, in the caller's order.
    """

    def __init__(self, served_by: Sequence[BoolArray | None], antennas: int) -> None:
        self.is_network, everything = any(x is not None for x in served_by), b"\1" * antennas
        keys = [everything if mask is None else mask.tobytes() for mask in served_by]
        places = {key: at for at, key in enumerate(dict.fromkeys(keys))}
        self.masks: BoolArray = np.frombuffer(b"".join(places), bool).reshape(-1, antennas)
        self.of_user: IndexArray = np.array([places[key] for key in keys])

    def __len__(self) -> int:
        return len(self.masks)

    @lazy
    def members(self) -> list[IndexArray | slice]:
        """Each set's antennas; a slice where they are in a row, so that arrays need no copy."""
        listed = [np.flatnonzero(mask) for mask in self.masks]
        return [slice(x[0], x[-1] + 1) if x[-1] - x[0] < len(x) else x for x in listed]

    @lazy
    def sizes(self) -> IndexArray:
        """[set]."""
        return np.asarray(self.masks.sum(axis=1))

    @lazy
    def _stations(self) -> BoolArray:
        """[set, station], where a station is antennas that are in the same sets."""
        distinct = dict.fromkeys(column.tobytes() for column in self.masks.T)
        return np.frombuffer(b"".join(distinct), bool).reshape(-1, len(self)).T

    @lazy
    def meeting(self) -> BoolArray:
        """[set, set]: whether they share an antenna."""
        return np.asarray(self._stations @ self._stations.T)

    def loads(self, sets: IndexArray, counts: np.ndarray) -> np.ndarray:
        """[list, station]: the sum of `counts`, whose senders have these `sets`, [list, any]."""
        return np.asarray((counts[..., None, :] @ (1.0 * self._stations[sets]))[..., 0, :])

    def has_room(self, sets: IndexArray, live: BoolArray, most: float) -> BoolArray:
        """Whether each set could send one more, [list, set], beside these streams [list, stream].

        No antenna sends more than `most`, and no set more than it has antennas.
        """
        full = (self.loads(sets, 1.0 * live) >= most) @ self._stations.T
        own = ((sets[..., None] == np.arange(len(self))) & live[..., None]).sum(axis=1)
        return np.asarray(~full & (own < self.sizes))

    def admitted(self, sets: IndexArray, wanted: BoolArray, most: float) -> BoolArray:
        """Of the `wanted` streams [list, stream], in turn, those that there is such room for."""
        kept, at = wanted.copy(), np.arange(len(sets))
        loads, own = (
            np.zeros((len(sets), self._stations.shape[1])),
            np.zeros((len(sets), len(self))),
        )
        for place, its in enumerate(sets.T):
            stations = self._stations[its]
            kept[:, place] &= (own[at, its] < self.sizes[its]) & ~(stations & (loads >= most)).any(
                1
            )
            loads += stations * kept[:, place, None]
            own[at, its] += kept[:, place]
        return kept

    def most_streams(self, ranks: IndexArray, most: float) -> int:
        """A ceiling on a PRG's, for users that take so many each, in the caller's order."""
        each = np.minimum(np.bincount(self.of_user, ranks), np.minimum(self.sizes, most))
        return int(min(each.sum(), self.masks.shape[1]))
