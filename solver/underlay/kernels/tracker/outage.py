"""The level that an outage limit measures: `protection.quantile`, on a coarser path.

The path passes near the level's saddle point. One Newton step on the logarithm of the tail
follows. That logarithm is concave, so the step never ends below the level.
"""

import cmath
import math

import numpy as np

from underlay.kernels.compiling import Complex2, Real1, part
from underlay.kernels.dense import diagonalise, squared, times
from underlay.protection.quantile import hyperbola

_PATH, _WEIGHTS = hyperbola(spacing=0.25, points=20)
# Well above the error of that rule, and the margin of the finer one.
_SAFETY = 2e-3
_MOST_SADDLE_STEPS, _NEAR, _OFF_DIAGONAL = 30, 0.1, 5e-5


@part
def _saddle(
    gains: Real1, means: Real1, rows: int, probability: float
) -> tuple[float, float, float]:
    """The s, level and width at which Laplace's method gives that probability."""
    tried = math.sqrt(-2 * math.log(probability))
    s = level = width = 0.0
    for _ in range(_MOST_SADDLE_STEPS):
        s = tried / (1 + tried * gains.max())
        value, slope, bend, product = 0.0, -1 / s, s**-2, 1.0
        for j in range(len(gains)):
            inverse, noncentral = 1 / (1 - s * gains[j]), gains[j] * means[j]
            value, product = value + s * s * noncentral * inverse, product * inverse
            slope += (s * noncentral * (1 + inverse) + rows * gains[j]) * inverse
            bend += (2 * noncentral * inverse + rows * gains[j] ** 2) * inverse**2
        level, width = slope, bend**-0.5
        excess = value + rows * math.log(product) - s * level
        excess += math.log(width / (s * math.sqrt(math.tau) * probability))
        if abs(excess) < _NEAR:
            break
        tried *= min(max(1 + excess * tried / (s**3 * bend), 0.5), 2.0)
    return s, level, width


@part
def added_power(gains: Real1, means: Real1, rows: int, probability: float) -> tuple[float, float]:
    """What errors add to the known power with that probability, and its part due to the means.

    `gains` and `means` are l and b of `protection.quantile`, in any order.
    """
    top, variance = gains.max(), 0.0
    if not top > 1e-100:
        return 0.0, 0.0
    for j in range(len(gains)):
        variance += gains[j] / top * (rows * gains[j] + 2 * means[j]) / top
    deviation = top * math.sqrt(variance)
    gains, means = gains / deviation, means / deviation
    saddle, level, width = _saddle(gains, means, rows, probability)
    tail = height = crossed = 0.0
    for at in range(len(_PATH)):
        s = saddle + times(_PATH[at], width)
        total, product = 0j, 1 + 0j
        for j in range(len(gains)):
            factor = 1 - times(s, gains[j])
            inverse = times(factor.conjugate(), 1 / squared(factor))
            total, product = total + times(inverse, gains[j] * means[j]), product * inverse
        density = cmath.exp(s * (s * total - level)) * times(_WEIGHTS[at], width)
        for _ in range(rows):
            density *= product
        tail += (density * s.conjugate()).real / squared(s)
        height, crossed = height + density.real, crossed + (density * s * total).real
    level += math.log(tail / probability) * tail / height
    return level * deviation, crossed / height * deviation


@part
def levels(spread: Complex2, heard: Complex2, rows: int, probability: float) -> np.ndarray:
    """For each subcarrier of a PRG: the level, its part that grows with |G W|^2, and that.

    Args:
        spread: W^H C W, for one row's error covariance C. It is overwritten.
        heard: G W, [subcarrier and row, beam]. It is overwritten.
        rows: on each subcarrier.
        probability: of passing the level.
    """
    gains = np.empty(len(spread))
    diagonalise(spread, heard, gains, _OFF_DIAGONAL)
    for j in range(len(gains)):
        gains[j] = max(gains[j], 0.0)
    result, means = np.empty((len(heard) // rows, 3)), np.empty(len(gains))
    for place in range(len(result)):
        means.fill(0)
        for row in range(place * rows, (place + 1) * rows):
            for j in range(len(gains)):
                means[j] += squared(heard[row, j])
        added, crossed = added_power(gains, means, rows, probability)
        result[place, 0] = (means.sum() + added) * (1 + _SAFETY)
        result[place, 1], result[place, 2] = means.sum() + crossed, means.sum()
    return result
