"""What the solves have proven: planes that no transmitter's rates lie above."""

import math
from collections.abc import Callable
from typing import NamedTuple

from underlay.duality.iterate import Proof
from underlay.objectives.goals import Goal, Plane


class Evidence(NamedTuple):
    plane: Plane
    proof: Callable[[], Proof]


def plane_of(proof: Proof, ceiling: float) -> Plane:
    """The certificate's bound is linear in the limit on total power, whatever that was."""
    dual, problem = proof.dual, proof.dual.problem
    weights = problem.weights[problem.callers.argsort()] * problem.weight_unit
    if not 0 < ceiling < math.inf:
        return Plane(weights, problem.bits(proof.bound), 0.0, 0.0)
    marginal = max(proof.bound - dual.value + dual.spent, 0.0) / dual.budget
    own = float(dual.multipliers[0]) * marginal
    slope = problem.bits(own) / float(problem.limits.units[0])
    return Plane(weights, problem.bits(proof.bound - own), slope, ceiling)


class BestBounds:
    """Keeps only the tightest evidence on a goal, and on its guarantees."""

    def __init__(self, goal: Goal) -> None:
        self._goals = [goal, goal.guarantees] if goal.least.any() else [goal]
        self._kept: list[tuple[float, Evidence] | None] = [None] * len(self._goals)

    @property
    def empty(self) -> bool:
        return self._kept[0] is None

    def add(self, evidence: Evidence) -> None:
        for at, (goal, kept) in enumerate(zip(self._goals, self._kept, strict=True)):
            looseness = goal.looseness(evidence.plane)
            if kept is None or looseness < kept[0]:
                self._kept[at] = looseness, evidence

    def best(self, goal: Goal) -> Evidence | None:
        kept = [each[1] for each in self._kept if each is not None]
        if len(kept) == 1:
            return kept[0]
        return min(kept, key=lambda each: goal.looseness(each.plane), default=None)
