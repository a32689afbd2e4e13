"""A quick solve near an earlier optimum, with each user cut down to the directions that it may use.

A Newton step costs the sixth power of the users' antennas. The directions are those of the
earlier point, so the gap that is left is of the second order in how far the optimum has moved.
"""

from dataclasses import replace

import numpy as np

from underlay.duality.dual_bound import DualBound, proof_at, start_at
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort, Proof
from underlay.duality.start import Start
from underlay.duality.working_set import Matrices, WorkingSet
from underlay.linalg import ComplexArray, adjoint, eigh, widened
from underlay.methods.newton.first_point import first_point
from underlay.methods.newton.interior_point import InteriorPoint
from underlay.methods.newton.memory import NewtonMemory
from underlay.methods.newton.screening import MultiplicativeAscent
from underlay.model.channels import Channels
from underlay.model.scaled import ScaledProblem
from underlay.model.size import unknowns_of

# A direction whose marginal rate is below this share of its user's best, and of lambda, goes.
_HOPELESS, _LEAST_WIDTH = 0.6, 2
# Below so many unknowns, or if more than this share of them would stay, nothing is saved.
_FEW_UNKNOWNS, _MOST_KEPT = 100, 0.6
# The barrier overstates what the rates still lack by about this factor.
_OVERSTATED, _MOST_STEPS = 3, 8


class Narrowed:
    """A point of the dual MAC of `whole`, or with `bases` of that problem cut down to them."""

    def __init__(
        self, whole: ScaledProblem, point: DualMac, bases: list[ComplexArray] | None = None
    ) -> None:
        self.whole, self.point, self.start = whole, point, start_at(point)
        if bases is not None and self.start.senders is not None:
            users, factors = self.start.senders
            pairs = zip(point.members.pick(bases), factors, strict=True)
            lifted: list[ComplexArray] = [widened(v @ t, v.shape[2]) for v, t in pairs]
            self.start = Start(whole, self.start.multipliers, (users, lifted))
        self._axes: list[ComplexArray] = []
        best, weights = 0.0, whole.weights[None].repeat(whole.subcarriers, axis=0)
        for group, span in zip(whole.channels.groups, whole.channels.spans, strict=True):
            marginals, axes = eigh(point.gradients(group, weights[:, span]))
            wanted = marginals > _HOPELESS * marginals[..., -1:].clip(min=point.multiplier)
            self._axes.append(axes[..., -max(_LEAST_WIDTH, int(wanted.sum(axis=2).max())) :])
            best = max(best, float(marginals.max()))
        self.bound = point.bound(best)

    @staticmethod
    def may_pay(problem: ScaledProblem) -> bool:
        size = problem.size
        return size.width > _LEAST_WIDTH and unknowns_of(size.groups) >= _FEW_UNKNOWNS

    @property
    def pays(self) -> bool:
        sizes = [group.shape[1] for group in self.whole.channels.groups]
        kept = np.dot(sizes, [axes.shape[3] ** 2 for axes in self._axes])
        fewer = kept <= _MOST_KEPT * unknowns_of(self.whole.size.groups)
        return bool(fewer) and NewtonMemory(self.whole.size).fits(sizes, newton=True)

    def proof(self) -> Proof:
        senders = self.start.senders
        assert senders is not None
        return proof_at(
            DualMac(WorkingSet(self.whole, senders[0]), self.start.multipliers, senders[1])
        )

    def solve(self, problem: ScaledProblem, effort: Effort) -> "Narrowed":
        """`problem` is `whole` with other weights, or another limit on total power."""
        places = self.whole.callers.argsort()[problem.callers]
        spans, senders = problem.channels.spans, self.start.senders
        assert senders is not None
        bases = [axes[:, places[at] - at.start] for axes, at in zip(self._axes, spans, strict=True)]
        groups: Matrices = [
            adjoint(v) @ h for v, h in zip(bases, problem.channels.groups, strict=True)
        ]
        narrow = replace(problem, channels=Channels(groups))
        everyone = WorkingSet.everyone(self.whole)
        factors = everyone.carry_over(senders[1], WorkingSet(self.whole, senders[0]), 0.0)
        parts: Matrices = [adjoint(v) @ t for v, t in zip(self._axes, factors, strict=True)]
        start = replace(self.start, senders=(everyone.users, parts))
        dual_bound = DualBound(first_point(narrow, effort._replace(start=start)))
        dual_bound = DualBound(MultiplicativeAscent(effort.tolerance).step(dual_bound))
        method = InteriorPoint(dual_bound.point, dual_bound.gradients, effort)
        for _ in range(_MOST_STEPS):
            effort.checkpoint()
            method.step()
            point = method.point
            left = max(method.complementarity, point.value - point.assured_rate)
            if left < _OVERSTATED * effort.tolerance * point.value:
                break
        return Narrowed(problem, point, bases)
