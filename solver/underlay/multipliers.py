"""The limits' prices mu: a first guess, and a cheap step toward use = price for every limit."""

import numpy as np

from underlay.linalg import FloatArray
from underlay.scaling import ScaledProblem

# A use falls as 1 / mu for a power limit and as 1 / mu^2 for a deep null: this suits both.
_EXPONENT = 0.6
_SMALLEST = 1e-14


def first_multipliers(problem: ScaledProblem) -> FloatArray:
    """A deep null's price falls as the root of its depth; the tighter power limit leads."""
    multipliers = np.maximum(problem.reach, 1) ** -0.5
    total, each = problem.source.total_power, problem.source.per_antenna_power
    if each is not None:
        first = int(total is not None)
        multipliers[first : first + np.count_nonzero(each)] /= problem.antennas
        if total is not None:
            multipliers[0] *= 8 if total < each.sum() else 1 / 8
    multipliers[problem.shared :] /= problem.subcarriers
    return multipliers / float(multipliers.sum())


def stepped(multipliers: FloatArray, use: FloatArray) -> FloatArray:
    """Dearer where the use is above the mean, cheaper where it is below."""
    ratios = np.maximum(use * (multipliers.sum() / (multipliers @ use)), 1e-2)
    return on_budget(multipliers * ratios**_EXPONENT)


def extrapolated(multipliers: FloatArray, previous: FloatArray, momentum: float) -> FloatArray:
    return on_budget(multipliers * (multipliers / previous) ** momentum)


def momentum_after(steps_uphill: int) -> float:
    """Nesterov's schedule."""
    return min(0.95, steps_uphill / (steps_uphill + 3))


def on_budget(multipliers: FloatArray) -> FloatArray:
    shares: FloatArray = np.maximum(multipliers / multipliers.sum(), _SMALLEST)
    return shares
