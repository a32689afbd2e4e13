"""The few users that a method works on at a time, chosen for each subcarrier."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, IndexArray
from underlay.scaling import ScaledProblem


@dataclass(frozen=True)
class WorkingSet:
    """The users that may send on each subcarrier, in encoding order."""

    users: IndexArray  # [subcarrier, member]
    channels: ComplexArray  # [subcarrier, member, rx, tx]
    weights: FloatArray  # [subcarrier, member]

    @cached_property
    def index(self) -> tuple[IndexArray, IndexArray]:
        """Picks the members out of a [subcarrier, user] array."""
        return np.arange(len(self.users))[:, None], self.users

    @cached_property
    def stream_weights(self) -> FloatArray:
        return self.weights.repeat(self.channels.shape[2], axis=1)

    @cached_property
    def levels(self) -> tuple[IndexArray, FloatArray]:
        """The k with Delta_k > 0; for each, a row of sqrt(Delta_k) over the members up to k."""
        steps = self.weight_steps
        levels = np.flatnonzero(steps.any(axis=0))
        return levels, np.sqrt(steps[:, levels, None]) * (
            np.arange(steps.shape[1]) <= levels[:, None]
        )

    @cached_property
    def weight_steps(self) -> FloatArray:
        """Delta_k = w_k - w_{k+1}."""
        steps = self.weights.copy()
        steps[:, :-1] -= self.weights[:, 1:]
        return steps

    @classmethod
    def of(cls, problem: ScaledProblem, users: IndexArray) -> "WorkingSet":
        channels = problem.channels
        if users.shape[1] < channels.shape[1]:
            channels = channels[np.arange(len(users))[:, None], users]
        return cls(users, channels, problem.weights[users])

    @classmethod
    def everyone(cls, problem: ScaledProblem) -> "WorkingSet":
        subcarriers, users = problem.channels.shape[:2]
        return cls.of(problem, np.arange(users)[None].repeat(subcarriers, axis=0))

    @classmethod
    def best(cls, problem: ScaledProblem, scores: FloatArray, size: int) -> "WorkingSet":
        """The `size` users with the highest scores, [subcarrier, user]."""
        return cls.of(problem, np.sort(np.argpartition(-scores, size - 1)[:, :size]))

    def carry_over(
        self, factors: ComplexArray, old: "WorkingSet", entry_power: float
    ) -> ComplexArray:
        """`old`'s factors for this set: newcomers get `entry_power` on each stream."""
        place = np.full((len(factors), max(old.users.max(), self.users.max()) + 1), -1)
        place[old.index] = np.arange(factors.shape[1])
        place = place[self.index]
        carried = factors[self.index[0], place]
        carried[place < 0] = np.sqrt(entry_power) * np.eye(factors.shape[-1])
        return carried


def first_size(users: int, width: int, antennas: int) -> int:
    """The optimum seldom serves much more than twice as many users as there are antennas."""
    return min(users, max(6, min(5 * antennas // 2, 10 * antennas // width)))


def largest_size(users: int, width: int, antennas: int) -> int:
    """A ceiling on growth, so that the memory a problem needs is known before it is solved."""
    return min(users, 32 + 5 * first_size(users, width, antennas))
