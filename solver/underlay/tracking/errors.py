"""A predictor's errors, learnt from how far it has missed the soundings that came next.

All arrays are powers by eigenbeam, [tx]. A horizon is in intervals between soundings.
"""

from typing import NamedTuple

import numpy as np

from underlay.kernels.misses import summarise
from underlay.linalg import TINY, FloatArray

# So many soundings' misses are averaged.
_WINDOW = 20
# Of the channel's power: no error is smaller, so that it grows even for a channel that was still.
_LEAST_MISS = 1e-6


class Horizon(NamedTuple):
    """How far ahead a prediction is, and what the predictor's model says of that."""

    intervals: float
    growth: float  # the expected miss over that of one interval, for a horizon past one
    interpolation: float = 0.0  # the error that uneven times add, over the channel's power


class Errors:
    """Args:
    noise: of one sounding.
    powers: of the channel.
    rows: in one sounding: subcarriers times receive antennas.
    """

    def __init__(self, noise: FloatArray, powers: FloatArray, rows: int) -> None:
        self._window, self._rows, self.count = np.zeros((_WINDOW, len(noise))), rows, 0
        # The noise, the channel, the usual miss and the error at one interval, and their sums.
        self._terms, self._totals = np.zeros((4, len(noise))), [0.0] * 4
        self.turn(np.eye(len(noise)), noise, powers)

    def turn(self, shares: FloatArray, noise: FloatArray, powers: FloatArray) -> None:
        """To other eigenbeams, which have these `shares` of the old ones' power, [old, new]."""
        self._window = self._window @ shares
        self._terms[0], self._terms[1] = noise, powers
        self._totals[:2] = float(noise.sum()), float(powers.sum())
        if self.count:
            self._summarise()

    def record(self, miss: FloatArray, total: float, horizon: Horizon) -> None:
        """Takes a miss at that horizon, whose sum is `total`, for what it tells of one interval."""
        noise, power, usual, _ = self._totals
        factor, early = 1 / max(horizon.intervals, horizon.growth), 1 - horizon.intervals
        if self.count:
            # No miss grows past that between two unrelated channels.
            expected = min(usual * horizon.growth, max(usual, 2 * power))
            if early > 0:
                expected = min(2 * noise, usual) * early + usual * (1 - early)
            own = max(total - horizon.interpolation * power, min(total, expected))
            factor = usual * own / (expected * total + TINY)
        np.multiply(miss, factor, self._window[self.count % _WINDOW])
        self.count += 1
        self._summarise()

    def _summarise(self) -> None:
        window, last = self._window[: self.count], (self.count - 1) % _WINDOW
        self._totals[2:] = summarise(window, last, self._rows, self._terms)

    def _mixture(self, horizon: Horizon) -> tuple[float, float, float, float]:
        early = max(1 - horizon.intervals, 0.0)
        interpolation = horizon.interpolation + _LEAST_MISS * horizon.growth
        return early, interpolation, horizon.growth - 1, 1 - early

    def total(self, horizon: Horizon) -> float:
        """Of the error at that horizon; infinite until a miss has been seen."""
        (a, b, c, d), totals = self._mixture(horizon), self._totals
        total = a * totals[0] + b * totals[1] + c * totals[2] + d * totals[3]
        return total if self.count else np.inf

    def at(self, horizon: Horizon) -> FloatArray:
        """The error: the sounding's noise at once, the learnt one at one interval, and then more."""
        return np.asarray(np.dot(self._mixture(horizon), self._terms))
