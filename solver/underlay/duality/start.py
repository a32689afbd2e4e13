"""A point to go on from, in a problem whose weights or limits may have changed since."""

from dataclasses import dataclass

import numpy as np

from underlay.duality.multipliers import first_multipliers, on_budget
from underlay.duality.streams import StreamList
from underlay.duality.working_set import Matrices, WorkingSet
from underlay.linalg import FloatArray, IndexArray, gather
from underlay.model.scaled import ScaledProblem
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.streams import Streams

# A limit that was slack, or is new, starts at this share of its usual multiplier: far below it, a
# multiplier takes many steps to grow back.
_LEAST_MULTIPLIER = 1e-3
_NO_WEIGHT = 1e-30


@dataclass(frozen=True)
class Start:
    """The multipliers add up to 1, and so do the uplink powers."""

    problem: ScaledProblem  # in whose numbering the rest is
    multipliers: FloatArray
    senders: tuple[list[IndexArray], Matrices] | None = None  # a working set's users, and T
    streams: StreamList | None = None
    # Of the general linear precoder: its streams, and the multiplier of their total cost.
    prg_streams: tuple[Streams, float] | None = None
    bound: "Start | None" = None  # beside streams: a point of the dual MAC, for the certificate

    def multipliers_in(self, problem: ScaledProblem) -> FloatArray:
        """Limits are matched by name, and cuts by their number too."""
        old, new, usual = self.problem.limits, problem.limits, first_multipliers(problem)
        carried = self.multipliers
        if new is not old:
            known = {key: place for place, key in enumerate(_keys(old))}
            places = np.array([known.get(key, -1) for key in _keys(new)])
            carried = new.flatten(old.spread(carried)[:, places] * (places >= 0))
        return on_budget(np.maximum(carried, _LEAST_MULTIPLIER * usual))

    def _renumbered(self, users: IndexArray, problem: ScaledProblem) -> IndexArray:
        return problem.callers.argsort()[self.problem.callers[users]]

    def senders_in(
        self, problem: ScaledProblem, *, following: bool = True
    ) -> tuple[WorkingSet, Matrices] | None:
        """`following` lets each user's uplink power follow its weight, as it does at high SNR."""
        if self.senders is None:
            return None
        users = self.senders[0]
        if problem is not self.problem:
            users = [self._renumbered(group, problem) for group in users]
        orders = [group.argsort() for group in users]
        members = WorkingSet(problem, list(map(gather, users, orders)))
        factors = self.senders[1]
        if following and problem is not self.problem:
            factors = [
                own * self._amplitudes(old, new, problem)[..., None, None]
                for own, old, new in zip(factors, self.senders[0], users, strict=True)
            ]
            scale = sum([np.vdot(own, own).real for own in factors]) ** -0.5
            factors = [scale * own for own in factors]
        return members, list(map(gather, factors, orders))

    def _amplitudes(self, old: IndexArray, new: IndexArray, problem: ScaledProblem) -> FloatArray:
        before, now = self.problem.weights[old], problem.weights[new]
        return np.asarray(np.sqrt((now + _NO_WEIGHT) / (before + _NO_WEIGHT)))

    def prg_streams_in(self, problem: ScaledProblem) -> tuple[Streams, float] | None:
        """Without the streams of users who have no weight there; None if that leaves none."""
        if self.prg_streams is None:
            return None
        streams, multiplier = self.prg_streams
        users = self._renumbered(streams.users, problem)
        streams = streams._replace(users=users).only(problem.weights[users] > 0)
        return (streams, multiplier) if streams.powers.any() else None

    def streams_in(self, problem: ScaledProblem) -> StreamList | None:
        if self.streams is None:
            return None
        return self.streams._replace(users=self._renumbered(self.streams.users, problem))


def _keys(limits: ScaledLimits) -> list[tuple[str, int | None, int]]:
    listed = (limits.table.limits[column] for column in limits.columns.tolist())
    return [(limit.field, limit.index, limit.cut) for limit in listed]
