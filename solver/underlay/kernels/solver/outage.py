"""`protection.quantile.added_power`."""

import cmath
import math

import numpy as np

from underlay.kernels.compiling import Complex1, Complex2, Real1, Real2, kernel
from underlay.kernels.dense import times
from underlay.kernels.quantile import deviation_of, saddle_point, tilted


@kernel
def added_power(
    gains: Real2,
    means: Real2,
    rows: int,
    probability: float,
    path: Complex1,
    rule: Complex1,
    steps: int,
) -> tuple[Real1, Complex2, Complex2]:
    """On that path, by that rule, with so many Newton steps. With no error it has no weights."""
    levels = np.zeros(len(gains))
    points = np.zeros((len(gains), len(path)), np.complex128)
    weights, exponents, factors = np.zeros_like(points), np.empty_like(path), np.empty_like(path)
    for f in range(len(gains)):
        deviation = deviation_of(gains[f], means[f], rows)
        if deviation == 0:
            continue
        own_gains, own_means = gains[f] / deviation, means[f] / deviation
        saddle, level, width = saddle_point(own_gains, own_means, rows, probability)
        for at in range(len(path)):
            s = saddle + times(path[at], width)
            points[f, at] = s
            total, power = tilted(s, own_gains, own_means, rows)
            exponents[at], factors[at] = s * s * total, power * times(rule[at], width)
        tail = height = 1.0
        for _ in range(steps):
            tail = height = 0.0
            for at in range(len(path)):
                density = cmath.exp(exponents[at] - times(points[f, at], level)) * factors[at]
                tail, height = tail + (density / points[f, at]).real, height + density.real
                weights[f, at] = density
            level += math.log(tail / probability) * tail / height
        levels[f] = level * deviation
        for at in range(len(path)):
            points[f, at] = times(points[f, at], 1 / deviation)
            weights[f, at] = times(weights[f, at], 1 / height)
    return levels, points, weights
