"""The limits' multipliers mu: a first guess, and a cheap step toward an even use of the limits."""

import numpy as np

from underlay.linalg import FloatArray
from underlay.model.scaled import ScaledProblem
from underlay.model.scaled_limits import ScaledLimits

# A use falls as 1 / mu for a power limit and as 1 / mu^2 for a deep null: this suits both.
_EXPONENT = 0.6
# Near the optimum each kind does better with its own.
_NULL_EXPONENT, _POWER_EXPONENT = 0.5, 0.7
# An unused limit's multiplier falls no faster than if it had this share of the mean use.
_LEAST_USE = 1e-2
# Of the budget: less would be lost in R's rounding.
_SMALLEST = 1e-14
# How much higher the tighter of two kinds of power limit starts.
_LEAD = 8
# By this power of a limit's depth, up to this factor.
_DEEPENING, _MOST_DEEPENING = 0.15, 8
# Nesterov's schedule would reach 1, where nothing damps an overshoot.
_MOST_MOMENTUM = 0.95


def first_multipliers(problem: ScaledProblem) -> FloatArray:
    """A deep null's multiplier falls as its depth's root; a power limit's goes by its antennas."""
    limits, table, antennas = problem.limits, problem.limits.table, problem.antennas
    multipliers = np.maximum(limits.reach, 1) ** -0.5
    if np.count_nonzero(table.is_power) > 1:
        covered = np.where(table.is_power, table.traces[0] / antennas, 1)
        if covered[0] == 1:
            # Against what would fill the other power limits, if they cover the array at all.
            layers = table.traces[0, table.is_power][1:].sum() / antennas
            filling = table.values[table.is_power][1:].sum() / layers
            tighter = table.values[0] < filling or layers < 1
            covered[0] = _LEAD if tighter else 1 / _LEAD
        multipliers[: limits.shared] *= covered[limits.columns[: limits.shared]]
    multipliers[limits.shared :] /= problem.subcarriers
    return multipliers / float(multipliers.sum())


def deepened(multipliers: FloatArray, limits: ScaledLimits) -> FloatArray:
    """Raised for the deep nulls: one that is too deep costs little, and too shallow much."""
    return multipliers * np.minimum(np.maximum(limits.reach, 1) ** _DEEPENING, _MOST_DEEPENING)


def stepped(
    multipliers: FloatArray, use: FloatArray, exponents: FloatArray | float = _EXPONENT
) -> FloatArray:
    """Higher where the use is above the mean, lower where it is below."""
    ratios = np.maximum(use * (multipliers.sum() / (multipliers @ use)), _LEAST_USE)
    return on_budget(multipliers * ratios**exponents)


def exponents_near_optimum(problem: ScaledProblem) -> FloatArray:
    """Of each limit's multiplicative step, mu <- mu use^exponent: [limit]."""
    depths = np.maximum(problem.limits.reach, 1)
    return _NULL_EXPONENT + (_POWER_EXPONENT - _NULL_EXPONENT) / depths


def extrapolated(multipliers: FloatArray, previous: FloatArray, momentum: float) -> FloatArray:
    """mu (mu / previous)^momentum, adding up to 1: momentum in the logarithms."""
    return on_budget(multipliers * (multipliers / previous) ** momentum)


def momentum_after(steps_uphill: int) -> float:
    """Nesterov's schedule."""
    return min(_MOST_MOMENTUM, steps_uphill / (steps_uphill + 3))


def on_budget(multipliers: FloatArray) -> FloatArray:
    """Scaled to add up to 1, with none quite 0."""
    shares: FloatArray = np.maximum(multipliers / multipliers.sum(), _SMALLEST)
    return shares
