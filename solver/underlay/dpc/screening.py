"""Cheap multiplicative steps that find a start, and a working set, for Newton's method.

At the saddle point G T = price T and use = price, so each is pushed by its own ratio.
"""

from collections.abc import Generator

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.pricing import Priced, unpriced
from underlay.iterate import Iterate
from underlay.linalg import ComplexArray, FloatArray, row_power
from underlay.memory import newton_fits
from underlay.multipliers import extrapolated, first_multipliers, momentum_after, stepped
from underlay.scaling import ScaledProblem
from underlay.working_set import WorkingSet, first_size, largest_size

# The first steps are large and say little about the direction of those to come.
_PLAIN_STEPS = 3


def first_point(problem: ScaledProblem) -> DualMac:
    """Powers that follow the weights, as at high SNR, for the most promising users."""
    subcarriers, users, width, antennas = problem.channels.shape
    size, audible = first_size(users, width, antennas), problem.audible
    if size < users:
        gains = row_power(problem.channels.reshape(subcarriers, users, -1)) * audible
        promise = problem.weights * np.log1p(gains / (subcarriers * antennas))
        members = WorkingSet.best(problem, promise, size)
        audible = audible[members.index]
    else:
        members = WorkingSet.everyone(problem)
    # Where streams outnumber antennas, the heavier users crowd out the others.
    emphasis = 2 if size * width > 2 * antennas else 1
    powers = members.channels.any(axis=3) * (audible * members.weights**emphasis)[..., None]
    factors = np.sqrt(powers / powers.sum())[..., None] * np.eye(width, dtype=complex)
    return DualMac(problem, members, first_multipliers(problem), factors)


def screen(problem: ScaledProblem, tolerance: float) -> Generator[Iterate, None, Priced]:
    """Step for as long as that closes the gap faster than Newton's method would."""
    best = priced = Priced(first_point(problem))
    ascent, gaps, times_proven = _Ascent(), [np.inf], 0
    yield unpriced(priced.point)
    while _worth_another_step(gaps, priced):
        try:
            priced = Priced(ascent.step(priced))
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        times_proven += priced.gap <= tolerance
        yield priced.iterate(tolerance, insist=times_proven > 10)
        best = priced if priced.gap < gaps[-1] else best
        gaps.append(max(best.gap, 0))
    return best


def _worth_another_step(gaps: list[float], priced: Priced) -> bool:
    """A Newton step gains about a digit; operation counts say how many of these it costs."""
    subcarriers, members, width, antennas = priced.point.members.channels.shape
    if not newton_fits(subcarriers, members, width):
        return True
    streams = members * width
    newton = (streams * width) ** 3 / 3 + 200 * members * streams**2
    this = 40 * streams**2 * antennas + 12 * streams**3 + 4e6 / subcarriers
    steps_per_digit = 2 + 2 * newton / this
    window = int(max(3 if priced.has_outsiders else 1, steps_per_digit * 0.5))
    wanted = float(0.1 ** (window / steps_per_digit))
    return len(gaps) <= window + 1 or gaps[-1] < wanted * gaps[-1 - window]


class _Ascent:
    """The steps, with Nesterov's momentum, which is dropped whenever it points downhill."""

    def __init__(self) -> None:
        self._steps = self._run = 0
        self._previous: tuple[ComplexArray, FloatArray] | None = None

    def step(self, priced: Priced) -> DualMac:
        point, members = priced.point, priced.point.members
        # Half way to G T is Heron's rule at high SNR, where all the way would oscillate.
        push = priced.gradients @ point.factors * (0.5 / point.price) - 0.5 * point.factors
        factors = plain_factors = point.factors + push
        multipliers = plain_multipliers = stepped(point.multipliers, point.use)
        self._steps += 1
        if self._previous is not None and self._steps > _PLAIN_STEPS:
            velocity = plain_factors - self._previous[0]
            self._run = self._run + 1 if np.vdot(velocity, push).real > 0 else 0
            momentum = momentum_after(self._run)
            factors = plain_factors + momentum * velocity
            multipliers = extrapolated(multipliers, self._previous[1], momentum)
        factors = factors / np.sqrt(np.vdot(factors, factors).real)
        if priced.has_outsiders:
            members = _next_members(priced, factors, may_grow=self._steps >= _PLAIN_STEPS)
            entry_power = 0.5 * min(1, 10 * priced.gap) / point.sinrs.size
            factors = members.carry_over(factors, point.members, entry_power)
            plain_factors = members.carry_over(plain_factors, point.members, entry_power)
        self._previous = plain_factors, plain_multipliers
        return DualMac(point.problem, members, multipliers, factors)


def _next_members(priced: Priced, factors: ComplexArray, *, may_grow: bool) -> WorkingSet:
    """Outsiders replace only members with little power, or the set would go round in circles."""
    members, marginals = priced.point.members, priced.relative_marginals()
    powers = row_power(factors.reshape(*members.users.shape, -1))
    scores = np.minimum(marginals, 1 + 0.2 * np.log(np.maximum(marginals, 1)))
    scores[members.index] = marginals[members.index] + 0.3 * powers.size * powers
    size = powers.shape[1]
    if may_grow:
        size = min(max(size, int((scores > 1).sum(axis=1).max())), int(1.25 * size) + 1)
        size = min(size, largest_size(*priced.point.problem.channels.shape[1:]))
    return WorkingSet.best(priced.point.problem, scores, size)
