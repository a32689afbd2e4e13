"""The level that an outage limit measures: `protection.quantile`, on a coarser path.

The path passes near the level's saddle point. One Newton step on the logarithm of the tail
follows. That logarithm is concave, so the step never ends below the level.
"""

import cmath
import math

import numpy as np

from underlay.kernels.compiling import Complex2, Real1, part
from underlay.kernels.dense import diagonalise, squared, times
from underlay.kernels.quantile import deviation_of, saddle_point, tilted
from underlay.protection.quantile import hyperbola

_PATH, _WEIGHTS = hyperbola(spacing=0.25, points=20)
# Well above the error of that rule, and the margin of the finer one.
_SAFETY = 2e-3
_OFF_DIAGONAL = 5e-5


@part
def added_power(gains: Real1, means: Real1, rows: int, probability: float) -> tuple[float, float]:
    """What errors add to the known power with that probability, and its part due to the means.

    `gains` and `means` are l and b of `protection.quantile`, in any order.
    """
    deviation = deviation_of(gains, means, rows)
    if deviation == 0:
        return 0.0, 0.0
    gains, means = gains / deviation, means / deviation
    saddle, level, width = saddle_point(gains, means, rows, probability)
    tail = height = crossed = 0.0
    for at in range(len(_PATH)):
        s = saddle + times(_PATH[at], width)
        total, power = tilted(s, gains, means, rows)
        density = cmath.exp(s * (s * total - level)) * times(_WEIGHTS[at], width) * power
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
