"""A linear predictor for each of a channel's coefficients, fitted to evenly spaced soundings."""

import math

import numpy as np

from underlay.kernels import prediction
from underlay.kernels.compiling import Single2
from underlay.lazy import lazy
from underlay.linalg import TINY, FloatArray
from underlay.tracking.errors import Horizon

# Taps of each predictor, at most, and the soundings that each tap needs.
ORDER, SOUNDINGS_PER_TAP = 6, 3
# It is not asked to look further ahead than this, in intervals.
REACH = 12
# The ridge, in a sounding's noise for each equation: weak coefficients would fit their noise.
_RIDGE = 0.7
# A difference of the sixth order, times this, covers a cubic's error up to an aliased channel.
_ROUGHNESS = 6.0
_FAINT = 1e-30


class Autoregression:
    """Args:
    series: [age, coefficient].
    noise: of a sounding, in each of the eigenbeams that the coefficients run through.
    """

    def __init__(self, series: Single2, noise: FloatArray) -> None:
        self.order = min(ORDER, len(series) // SOUNDINGS_PER_TAP)
        self.taps = np.empty((self.order, series.shape[1]), np.complex64)
        prediction.fit_taps(series, _RIDGE * (len(series) - self.order) * noise, self.taps)
        self._recent, self._noise = series[: ORDER + 1].copy(), noise

    @lazy
    def _weights(self) -> FloatArray:
        """Each coefficient's share of the misses: a strong one's is larger, but not in proportion."""
        sizes = np.abs(self._recent).sum(axis=0) + _FAINT
        return np.asarray(sizes / sizes.sum())

    @lazy
    def _growth(self) -> list[float]:
        """At each whole horizon, from the impulse response: each miss is carried into the next."""
        impulse = np.zeros_like(self.taps)
        impulse[0] = 1
        response = prediction.recur(impulse, self.taps, REACH)[REACH::-1]
        return [1.0, *(np.abs(response) ** 2 @ self._weights).cumsum().tolist()]

    @lazy
    def _tap_powers(self) -> FloatArray:
        return np.asarray(np.abs(self.taps) ** 2 @ self._weights)

    @lazy
    def _roughness(self) -> float:
        """The error halfway between soundings, over the channel's power."""
        order = len(self._recent) - 1
        difference = (
            np.array([math.comb(order, k) * (-1) ** k for k in range(order + 1)]) / 2**order
        )
        rough = difference.astype(np.complex64) @ self._recent
        noise = float(difference @ difference * self._noise.mean()) * len(rough)
        power = float(np.vdot(self._recent, self._recent).real) / (order + 1)
        return _ROUGHNESS * max(float(np.vdot(rough, rough).real) - noise, 0) / (power + TINY)

    def horizon(self, intervals: float, unknown: FloatArray | None) -> Horizon:
        """`unknown` is the share of each lag's power that its interpolation missed, if any."""
        whole, growth, interpolation = int(intervals), 1.0, 0.0
        if intervals > 1:
            low, high = self._growth[whole : whole + 2]
            growth = low + (high - low) * (intervals - whole)
        if unknown is not None:
            interpolation = float(self._tap_powers @ unknown[: self.order]) * growth
        if intervals != whole:
            interpolation += self._roughness * math.sin(math.pi * intervals) ** 2
        return Horizon(intervals, growth, interpolation)
