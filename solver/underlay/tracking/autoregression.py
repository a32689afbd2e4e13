"""A linear predictor for each of a channel's coefficients, fitted to evenly spaced soundings."""

import math
from itertools import accumulate

import numpy as np

from underlay.kernels.compiling import Single2
from underlay.kernels.tracker import prediction
from underlay.lazy import lazy
from underlay.linalg import TINY, FloatArray
from underlay.tracking.errors import Horizon

# Taps of each predictor, at most, and the soundings that each tap needs.
ORDER, SOUNDINGS_PER_TAP = 8, 3
# It is not asked to look further ahead than this, in intervals.
REACH = 12
# The ridge, in a sounding's noise for each equation: weak coefficients would fit their noise.
_RIDGE = 0.5
# The power of a difference of this order, times the second, covers a cubic's error up to aliasing.
_DIFFERENCE, _ROUGHNESS = 6, 6.0


class Autoregression:
    """Fitted once, and then given the latest soundings.

    Args:
        series: [age, coefficient].
        noise: of a sounding, in each of the eigenbeams that the coefficients run through.
        power: of a coefficient, on average.
    """

    def __init__(self, series: Single2, noise: FloatArray, power: float) -> None:
        self.order = min(ORDER, len(series) // SOUNDINGS_PER_TAP)
        self.taps = np.empty((self.order, series.shape[1]), np.complex64)
        prediction.fit_taps(series, _RIDGE * (len(series) - self.order) * noise, self.taps)
        self._recent, self._noise, self._power = series[: _DIFFERENCE + 1].copy(), noise, power

    @lazy
    def _sensitivity(self) -> tuple[list[float], FloatArray, float]:
        """The misses' growth at each whole horizon, the taps' powers, and a cubic's error."""
        powers, taps, rough = prediction.sensitivity(self._recent, self.taps, REACH)
        order = len(self._recent) - 1
        noise = (
            math.comb(2 * order, order) / 4**order * sum(self._noise.tolist()) / len(self._noise)
        )
        growth = [1.0, *accumulate(powers.tolist(), initial=1.0)]
        return growth, taps, _ROUGHNESS * max(rough - noise, 0) / (self._power + TINY)

    def horizon(self, intervals: float, unknown: FloatArray | None) -> Horizon:
        """`unknown` is the share of each lag's power that its interpolation missed, if any."""
        if intervals == 1 and unknown is None:
            return Horizon(1.0, 1.0)
        (growths, tap_powers, roughness), whole = self._sensitivity, int(intervals)
        growth = growths[whole] + (growths[whole + 1] - growths[whole]) * (intervals - whole)
        interpolation = roughness * math.sin(math.pi * intervals) ** 2
        if unknown is not None:
            interpolation += float(tap_powers.dot(unknown[: self.order])) * growth
        return Horizon(intervals, growth, interpolation)
