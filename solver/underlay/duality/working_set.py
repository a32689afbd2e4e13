"""The few users that a method works on at a time, chosen for each subcarrier."""

import math
from copy import copy

import numpy as np
from numpy.typing import NDArray

from underlay.lazy import lazy
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    IndexArray,
    Scalar,
    gather,
    identity,
    joined,
    spans,
)
from underlay.model.scaled import ScaledProblem

# A matrix for each member: one [subcarrier, member, rx, rx] for each group of users.
Matrices = list[ComplexArray]


class WorkingSet:
    """The users that may send on each subcarrier. Lists have an entry for each group of users.

    Each member has a stream for each of its group's antennas. `join` puts all streams in the
    encoding order, and `split` hands them back to their groups.
    """

    def __init__(self, problem: ScaledProblem, users: list[IndexArray]) -> None:
        self.problem, self.users = problem, users  # [subcarrier, member], ascending
        self._at = at = np.arange(problem.subcarriers)[:, None]
        self.channels = [
            group if chosen.shape[1] == group.shape[1] else group[at, chosen - span.start]
            for group, span, chosen in zip(
                problem.channels.groups, problem.channels.spans, users, strict=True
            )
        ]
        self.weights = [problem.weights[chosen] for chosen in users]
        self.shapes = [group.shape[:3] for group in self.channels]  # subcarrier, member, rx
        self.count = sum([members for _, members, _ in self.shapes])
        self.places: IndexArray | None = None  # in the encoding order, of the groups' streams
        if len(users) > 1:
            self._order = self._repeated([problem.ranks[u] for u in users]).argsort(kind="stable")
            self.places = self._order.argsort()
        self.stream_weights = self._encoded(self._repeated(self.weights))

    @classmethod
    def everyone(cls, problem: ScaledProblem) -> "WorkingSet":
        users = np.arange(problem.channels.users)[None].repeat(problem.subcarriers, axis=0)
        return cls(problem, [users[:, span] for span in problem.channels.spans])

    @classmethod
    def best(cls, problem: ScaledProblem, scores: FloatArray, sizes: list[int]) -> "WorkingSet":
        """So many of each group's users, by their scores, [subcarrier, user]."""
        users = [
            np.sort(np.argpartition(-scores[:, span], size - 1)[:, :size]) + span.start
            for span, size in zip(problem.channels.spans, sizes, strict=True)
        ]
        return cls(problem, users)

    def under(self, problem: ScaledProblem) -> "WorkingSet":
        """The same set, in a problem that differs only in its limits."""
        moved = copy(self)
        moved.problem = problem
        return moved

    @lazy
    def index(self) -> tuple[IndexArray, IndexArray]:
        """Picks the members, group after group, out of a [subcarrier, user] array."""
        return self._at, joined(self.users)

    @lazy
    def stream_spans(self) -> list[slice]:
        return spans([members * width for _, members, width in self.shapes])

    @property
    def sizes(self) -> list[int]:
        return [members for _, members, _ in self.shapes]

    @lazy
    def unknowns(self) -> int:
        """Real numbers in one subcarrier's covariances."""
        return sum([members * width**2 for _, members, width in self.shapes])

    def pick(self, everyones: list[NDArray[Scalar]]) -> list[NDArray[Scalar]]:
        """The members' entries in each group's [subcarrier, user, ...]."""
        groups = zip(everyones, self.users, self.problem.channels.spans, strict=True)
        return [values[self._at, users - span.start] for values, users, span in groups]

    def _repeated(self, parts: list[NDArray[Scalar]]) -> NDArray[Scalar]:
        pairs = zip(parts, self.shapes, strict=True)
        return joined([part.repeat(shape[2], axis=1) for part, shape in pairs])

    def _encoded(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return values if self.places is None else gather(values, self._order)

    def join(self, parts: list[NDArray[Scalar]]) -> NDArray[Scalar]:
        """Each group's [subcarrier, member, rx, ...] as one [subcarrier, stream, ...]."""
        flat = [part.reshape(len(part), -1, *part.shape[3:]) for part in parts]
        return flat[0] if self.places is None else self._encoded(joined(flat))

    def split(self, values: NDArray[Scalar]) -> list[NDArray[Scalar]]:
        """The inverse of `join`."""
        if self.places is None:
            return [values.reshape(*self.shapes[0], *values.shape[2:])]
        return [
            gather(values, self.places[:, span]).reshape(*shape, *values.shape[2:])
            for span, shape in zip(self.stream_spans, self.shapes, strict=True)
        ]

    def earliest(self, stream: int, subcarriers: slice) -> int:
        """The first place that a stream has in the encoding order, on any of these subcarriers."""
        return stream if self.places is None else int(self.places[subcarriers, stream].min())

    @lazy
    def slab(self) -> int:
        """In the encoding order, so many streams in a row always have one owner."""
        return math.gcd(*[width for _, _, width in self.shapes])

    @lazy
    def levels(self) -> tuple[IndexArray, FloatArray]:
        """The slabs k with Delta_k > 0; for each, a row of sqrt(Delta_k) over the slabs up to k."""
        weights = self.stream_weights[:, :: self.slab]
        steps = weights.copy()
        steps[:, :-1] -= weights[:, 1:]
        levels = np.flatnonzero(steps.any(axis=0))
        reached = np.arange(steps.shape[1]) <= levels[:, None]
        return levels, np.sqrt(steps[:, levels, None]) * reached

    @lazy
    def in_slab(self) -> NDArray[np.bool_]:
        """Whether a stream lies in a slab: [subcarrier, slab, stream], group after group."""
        subcarriers, streams = self.stream_weights.shape
        places = np.arange(streams)[None] if self.places is None else self.places
        inside: NDArray[np.bool_] = (
            places[:, None] // self.slab == np.arange(streams // self.slab)[:, None]
        )
        return inside.repeat(subcarriers // len(inside), axis=0)

    def carry_over(self, factors: Matrices, old: "WorkingSet", entry_power: float) -> Matrices:
        """`old`'s factors for this set: newcomers get `entry_power` on each stream."""
        place = np.full((len(self._at), self.problem.channels.users), -1)
        carried = []
        for before, now, own in zip(old.users, self.users, factors, strict=True):
            place[self._at, before] = np.arange(before.shape[1])
            found = place[self._at, now]
            carried.append(own[self._at, found])
            carried[-1][found < 0] = math.sqrt(entry_power) * identity(own.shape[-1])
        return carried


def count_by_group(problem: ScaledProblem, wanted: NDArray[np.bool_]) -> list[int]:
    """For each group, the most users that `wanted`, [subcarrier, user], marks on one subcarrier."""
    return [max(1, int(wanted[:, span].sum(axis=1).max())) for span in problem.channels.spans]
