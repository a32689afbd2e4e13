"""The pieces of `protection.quantile`, for gains l and mean powers b in any order."""

import math

from underlay.kernels.compiling import Real1, inlined, part
from underlay.kernels.dense import squared, times

_MOST_SADDLE_STEPS, _NEAR = 30, 0.1


@part
def deviation_of(gains: Real1, means: Real1, rows: int) -> float:
    """The added power's standard deviation; 0 if there is next to no error."""
    top, variance = gains.max(), 0.0
    if not top > 1e-100:
        return 0.0
    for j in range(len(gains)):
        variance += gains[j] / top * (rows * gains[j] + 2 * means[j]) / top
    return float(top * math.sqrt(variance))


@part
def saddle_point(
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


@inlined
def tilted(s: complex, gains: Real1, means: Real1, rows: int) -> tuple[complex, complex]:
    """a and b, such that exp K(s) = b exp(s^2 a)."""
    total, product, power = 0j, 1 + 0j, 1 + 0j
    for j in range(len(gains)):
        factor = 1 - times(s, gains[j])
        inverse = times(factor.conjugate(), 1 / squared(factor))
        total, product = total + times(inverse, gains[j] * means[j]), product * inverse
    for _ in range(rows):
        power *= product
    return total, power
