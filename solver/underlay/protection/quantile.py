"""The level that sum_rows |g W + x E W|^2 passes with a given probability, for Gaussian x.

Along the beams' axes, with gains l_j, mean powers b_j and m rows, what the errors add to |G W|^2
has the cumulant generating function

    K(s) = sum_j s^2 l_j b_j / (1 - s l_j) - m log(1 - s l_j),

and passes y with probability 1 / (2 pi j) times the integral of exp(K(s) - s y) / s along any
upward path that crosses the real axis between 0 and 1 / l_1. On a hyperbola through the saddle
point the integrand falls so fast and so smoothly that a few dozen points give eight digits.
"""

from typing import NamedTuple

import numpy as np

from underlay.dispatch import has_kernel
from underlay.linalg import TINY, ComplexArray, FloatArray

# Where the saddle point is looked for, in inverse standard deviations. These span every
# probability that is allowed.
_CANDIDATES = np.geomspace(0.5, 20, 24)
# The hyperbola leans by half of the 45 degrees within which a Gaussian falls off.
_LEAN = np.pi / 8
NEWTON_STEPS = 4


def hyperbola(spacing: float, points: int) -> tuple[ComplexArray, ComplexArray]:
    """The path's upper half, in widths from the saddle point, and the weights of its points.

    Those are the trapezoid rule's times ds / (2 pi j), doubled for the lower half.
    """
    steps, sine, cosine = spacing * np.arange(points), np.sin(_LEAN), np.cos(_LEAN)
    weights = (cosine * np.cosh(steps) - 1j * sine * np.sinh(steps)) * np.where(steps, 1, 0.5)
    return sine * (np.cosh(steps) - 1) + 1j * cosine * np.sinh(steps), weights * spacing / np.pi


PATH, WEIGHTS = hyperbola(spacing=0.125, points=48)


class Quantile(NamedTuple):
    """By subcarrier. The real part of `weights` . f(`points`) is f's mean, given that level."""

    level: FloatArray
    points: ComplexArray  # s, [subcarrier, point]
    weights: ComplexArray


@has_kernel
def added_power(gains: FloatArray, means: FloatArray, rows: int, probability: float) -> Quantile:
    """`gains` and `means` are l and b, [subcarrier, axis], with the largest gain first."""
    # In units of the standard deviation, which is taken by parts lest a square underflow.
    top = gains[:, :1] + TINY
    deviation = top * np.sqrt(np.vecdot(gains / top, (rows * gains + 2 * means) / top))[:, None]
    silent = deviation == 0
    unit = np.where(silent, 1, deviation)
    gains, noncentral = (gains / unit)[:, None], ((gains / unit) * (means / unit))[:, None]
    gains[..., 0] += silent

    def cumulants(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverses = 1 / (1 - points[..., None] * gains)
        terms = points[..., None] ** 2 * noncentral * inverses + rows * np.log(inverses)
        return terms.sum(axis=2), inverses

    # Each candidate is the saddle point of some level, whose probability Laplace's method gives.
    saddles = _CANDIDATES / (1 + _CANDIDATES * gains[..., 0])
    values, inverses = cumulants(saddles)
    slopes = saddles[..., None] * noncentral * inverses * (1 + inverses) + rows * gains * inverses
    bends = (2 * noncentral * inverses + rows * gains**2) * inverses**2
    levels, widths = slopes.sum(axis=2) - 1 / saddles, (bends.sum(axis=2) + saddles**-2) ** -0.5
    guesses = values - saddles * levels + np.log(widths / saddles / np.sqrt(2 * np.pi))
    nearest = np.arange(len(top)), np.abs(guesses - np.log(probability)).argmin(axis=1)

    level, width = levels[nearest][:, None], widths[nearest][:, None]
    points = saddles[nearest][:, None] + width * PATH
    exponents = cumulants(points)[0]
    for _ in range(NEWTON_STEPS):
        density = np.exp(exponents - points * level) * (width * WEIGHTS)
        tail, height = (density / points).real.sum(axis=1), density.real.sum(axis=1)
        level += (np.log(tail / probability) * tail / height)[:, None]
    return Quantile((level * deviation)[:, 0], points / unit, density / height[:, None])
