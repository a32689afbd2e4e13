"""The users' channels, in groups of about equally many receive antennas.

One array for all would make every user cost as much as the largest.
"""

from collections.abc import Sequence

import numpy as np

from underlay.linalg import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    joined,
    row_power,
    spans,
    times,
)

# A group takes in narrower users while zero rows stay under this share, plus a few: another
# group would cost more in calls than they do in arithmetic.
_PADDING_SHARE, _FREE_PADDING = 0.25, 16


def group_by_width(widths: Sequence[int]) -> list[list[int]]:
    """Indexes into `widths`, the widest group first."""
    groups: list[list[int]] = []
    for width in sorted(set(widths), reverse=True):
        users = [index for index, own in enumerate(widths) if own == width]
        if groups:
            merged = groups[-1] + users
            rows = sum(widths[index] for index in merged)
            if len(merged) * widths[merged[0]] <= (1 + _PADDING_SHARE) * rows + _FREE_PADDING:
                groups[-1] = merged
                continue
        groups.append(users)
    return [sorted(group) for group in groups]


class Channels:
    """Each group is [subcarrier, user, rx, tx], padded with zero rows.

    Users are numbered through the groups in turn. Indexing picks subcarriers.
    """

    def __init__(self, groups: list[ComplexArray]) -> None:
        self.groups = groups
        self.spans = spans([group.shape[1] for group in groups])
        self.users = self.spans[-1].stop
        self.subcarriers, _, self.width, self.antennas = groups[0].shape
        self.rows = sum([group.shape[1] * group.shape[2] for group in groups])

    def __getitem__(self, subcarriers: slice | IndexArray) -> "Channels":
        return Channels([group[subcarriers] for group in self.groups])

    def among(self, users: BoolArray, antennas: IndexArray | slice) -> "Channels":
        """Those of the users that the mask marks, from these antennas."""
        if users.all():
            return Channels([group[..., antennas] for group in self.groups])
        pairs = zip(self.groups, self.spans, strict=True)
        return Channels(
            [x[:, users[span]][..., antennas] for x, span in pairs if users[span].any()]
        )

    def times(self, matrices: ComplexArray) -> "Channels":
        """H M, with one M for each subcarrier."""
        return Channels([times(group, matrices) for group in self.groups])

    def whitened(self, whitener: ComplexArray) -> "Channels":
        """H R^-1/2."""
        return self.times(adjoint(whitener))

    def gains(self) -> FloatArray:
        """|H|^2, [subcarrier, user]."""
        return joined([row_power(group.reshape(*group.shape[:2], -1)) for group in self.groups])

    def of(self, users: IndexArray, subcarriers: IndexArray | None = None) -> ComplexArray:
        """[list, place, rx, tx] for lists of users, padded to the widest group.

        There is a list for each subcarrier, or for each entry of `subcarriers`.
        """
        if subcarriers is None:
            subcarriers = np.arange(len(users))
        if len(self.groups) == 1:
            return self.groups[0][subcarriers[:, None], users]
        picked = np.zeros((*users.shape, self.width, self.antennas), complex)
        for group, span in zip(self.groups, self.spans, strict=True):
            at = ((users >= span.start) & (users < span.stop)).nonzero()
            picked[(*at, slice(group.shape[2]))] = group[subcarriers[at[0]], users[at] - span.start]
        return picked
