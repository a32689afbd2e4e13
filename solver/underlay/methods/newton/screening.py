"""Cheap multiplicative steps that find a start, and a working set, for Newton's method.

At the saddle point G T = multiplier T and use = multiplier, so each is pushed by its own ratio.
"""

from collections.abc import Generator

import numpy as np

from underlay.dispatch import has_kernel
from underlay.duality.dual_bound import DualBound, without_bound
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort, Iterate
from underlay.duality.multipliers import (
    exponents_near_optimum,
    extrapolated,
    momentum_after,
    stepped,
)
from underlay.duality.working_set import Matrices, WorkingSet, count_by_group
from underlay.linalg import TINY, ComplexArray, FloatArray, adjoint, eigh, joined, row_power
from underlay.methods.newton.first_point import first_point
from underlay.methods.newton.memory import NewtonMemory, newton_operations, step_operations
from underlay.model.scaled import ScaledProblem

# The first steps are large and say little about the direction of those to come; nor do
# the next few from a warm start, while streams come and go.
_PLAIN_STEPS, _PLAIN_WARM_STEPS = 3, 5
# So many proven points in a row may fail to drop their negligible streams before one is taken.
_PATIENCE_UNPRUNED = 10
# While users come and go the gap stalls for a step or two, so progress is judged over more.
_WINDOW_WITH_OUTSIDERS = 3
# A newcomer gets half of an even share of power, and less once the gap is below this.
_ENTRY_SHARE, _GENTLE_ENTRY_GAP = 0.5, 0.1
# What an even share of power adds to a member's score, beside a marginal rate of about 1.
INCUMBENCY = 0.3
# An outsider's marginal rate is for its first trace of power, so its excess counts for little.
_OUTSIDERS_CREDIT = 0.2
# The set grows by at most this share at a time: many who look worth it are rivals for one place.
GROWTH_PER_STEP = 0.25
# Of a water-filling step: the others give way, so a little more than a whole one is right. What
# outlasts the first steps is a tie between rivals, which takes much more to break.
_FILLING, _LATE_FILLING, _EARLY_STEPS = 1.1, 2.0, 2


def screen(
    problem: ScaledProblem, effort: Effort, ascent: "MultiplicativeAscent"
) -> Generator[Iterate, None, DualBound]:
    """Step for as long as that closes the gap faster than Newton's method would."""
    best = dual_bound = DualBound(first_point(problem, effort))
    ascent.warm = effort.start is not None
    gaps, times_proven = [np.inf], 0
    yield (
        without_bound(dual_bound.point)
        if effort.start is None
        else dual_bound.iterate(effort.tolerance)
    )
    while ascent.is_worth_another_step(gaps, dual_bound):
        effort.checkpoint()
        try:
            dual_bound = DualBound(ascent.step(dual_bound))
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        times_proven += dual_bound.gap <= effort.tolerance
        yield dual_bound.iterate(effort.tolerance, insist=times_proven > _PATIENCE_UNPRUNED)
        best = dual_bound if dual_bound.gap < gaps[-1] else best
        gaps.append(max(best.gap, 0))
    return best


class MultiplicativeAscent:
    """The steps, with Nesterov's momentum, which is dropped whenever it points downhill."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._steps = self._run = 0
        self.warm = False  # then only the weak streams are far from their powers
        self._previous: tuple[Matrices, FloatArray] | None = None

    def is_worth_another_step(self, gaps: list[float], dual_bound: DualBound) -> bool:
        """A Newton step gains about a digit; operation counts say how many of these it costs."""
        members = dual_bound.point.members
        steps_per_digit = 2 + 2 * self._newton_cost(members)
        window = int(
            max(_WINDOW_WITH_OUTSIDERS if dual_bound.has_outsiders else 1, steps_per_digit / 2)
        )
        wanted = float(0.1 ** (window / steps_per_digit))
        if len(gaps) <= window + 1 + self.warm or gaps[-1] < wanted * gaps[-1 - window]:
            return True
        return not self._newton_fits(members)

    def _newton_cost(self, members: WorkingSet) -> float:
        """In steps of this kind."""
        shapes = [shape[1:] for shape in members.shapes]
        return newton_operations(shapes, members.slab) / step_operations(members)

    def _newton_fits(self, members: WorkingSet) -> bool:
        return NewtonMemory(members.problem.size).fits(members.sizes, newton=True)

    def _arrive(self, dual_bound: DualBound, members: WorkingSet) -> WorkingSet:
        """Where a subclass moves the limits too."""
        return members

    def step(self, dual_bound: DualBound) -> DualMac:
        point, members = dual_bound.point, dual_bound.point.members
        filling = (_FILLING if self._steps < _EARLY_STEPS else _LATE_FILLING) * self.warm
        groups = zip(point.factors, dual_bound.gradients, members.weights, strict=True)
        pushes = [push(*group, point.multiplier, filling) for group in groups]
        if self.warm:
            exponents = exponents_near_optimum(point.problem)
            multipliers = plain_multipliers = stepped(point.multipliers, point.use, exponents)
        else:
            multipliers = plain_multipliers = stepped(point.multipliers, point.use)
        factors = plain_factors = list(map(np.add, point.factors, pushes))
        self._steps += 1
        plain_steps = _PLAIN_WARM_STEPS if self.warm else _PLAIN_STEPS
        if self._previous is not None and self._steps > plain_steps:
            velocities = list(map(np.subtract, plain_factors, self._previous[0]))
            self._run = self._run + 1 if sum(map(np.vdot, velocities, pushes)).real > 0 else 0
            momentum = momentum_after(self._run)
            factors = [t + momentum * v for t, v in zip(plain_factors, velocities, strict=True)]
            multipliers = extrapolated(multipliers, self._previous[1], momentum)
        size = sum(map(np.vdot, factors, factors)).real ** 0.5
        factors = [each / size for each in factors]
        if dual_bound.has_outsiders:
            members = _next_members(dual_bound, factors, may_grow=self._steps >= _PLAIN_STEPS)
            entry_power = (
                _ENTRY_SHARE * min(1, dual_bound.gap / _GENTLE_ENTRY_GAP) / point.sinrs.size
            )
            factors = members.carry_over(factors, point.members, max(entry_power, 0))
            plain_factors = members.carry_over(plain_factors, point.members, max(entry_power, 0))
        self._previous = plain_factors, plain_multipliers
        return DualMac(self._arrive(dual_bound, members), multipliers, factors)


@has_kernel
def push(
    factors: ComplexArray,
    gradients: ComplexArray,
    weights: FloatArray,
    multiplier: float,
    filling: float,
) -> ComplexArray:
    """The step of one group's T. A weak stream that earns more than the multiplier also gets that
    share, `filling`, of what water-filling would add."""
    # Half way to G T is Heron's rule at high SNR, where all the way would oscillate.
    step = gradients @ factors * (0.5 / multiplier) - 0.5 * factors
    if not filling:
        return step
    marginals, axes = eigh(gradients)
    own, excess = adjoint(axes) @ factors, 1 - multiplier / np.maximum(marginals, multiplier)
    powers = row_power(own)
    added = excess * np.maximum(filling * weights[..., None] / multiplier - powers, 0)
    growth = np.sqrt(1 + added / (powers + TINY**0.25)) - 1
    return np.asarray(step + axes @ (own * growth[..., None]))


def member_powers(factors: Matrices) -> FloatArray:
    """[subcarrier, member], group after group."""
    return joined([row_power(each.reshape(*each.shape[:2], -1)) for each in factors])


def _next_members(dual_bound: DualBound, factors: Matrices, *, may_grow: bool) -> WorkingSet:
    """Outsiders replace only members with little power, or the set would go round in circles."""
    members, problem = dual_bound.point.members, dual_bound.point.problem
    marginals, powers = dual_bound.relative_marginals(), member_powers(factors)
    scores = np.minimum(marginals, 1 + _OUTSIDERS_CREDIT * np.log(np.maximum(marginals, 1)))
    scores[members.index] = marginals[members.index] + INCUMBENCY * powers.size * powers
    counts = members.sizes
    if may_grow:
        wanted = [
            min(max(now, worthy), int((1 + GROWTH_PER_STEP) * now) + 1)
            for now, worthy in zip(counts, count_by_group(problem, scores > 1), strict=True)
        ]
        counts = NewtonMemory(problem.size).toward(wanted, counts, newton=False)
    return WorkingSet.best(problem, scores, counts)
