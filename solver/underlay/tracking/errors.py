"""A predictor's errors, learnt from how far it has missed the soundings that came next.

All arrays are powers by eigenbeam, [tx]. A horizon is in intervals between soundings.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from underlay.kernels.tracker.misses import summarise
from underlay.linalg import TINY, FloatArray

# So many soundings' misses are averaged.
_WINDOW = 20
# Misses that are this many times the usual ones, or that part of them, are no chance: the older
# ones are forgotten. One large miss is enough; small ones must last so many soundings and rows.
_CHANGE, _FEWEST_SOUNDINGS, _FEWEST_ROWS = 2.0, 3, 32
# Of the channel's power: no error is smaller, so that it grows even for a channel that was still.
_LEAST_MISS = 1e-6


class Horizon(NamedTuple):
    """How far ahead a prediction is, and what the predictor's model says of that."""

    intervals: float
    growth: float  # the expected miss over that of one interval, for a horizon past one
    interpolation: float = 0.0  # the error that uneven times add, over the channel's power


class Errors:
    """Of one predictor.

    Args:
        noise: of one sounding.
        powers: of the channel.
        rows: in one sounding: subcarriers times receive antennas.

    Attributes:
        count: of the misses so far.
        surged: whether the last was far above the usual ones.
    """

    def __init__(self, noise: FloatArray, powers: FloatArray, rows: int) -> None:
        self._window, self._rows, self.count = np.zeros((_WINDOW, len(noise))), rows, 0
        self._recent = deque[float](maxlen=max(_FEWEST_SOUNDINGS, _FEWEST_ROWS // rows))
        self._length, self.surged = 0, False
        # The noise, the channel, the usual miss and the error at one interval, and their sums.
        self._terms, self._totals = np.zeros((4, len(noise))), [0.0] * 4
        self.follow(noise, powers)

    @property
    def usual(self) -> float:
        """The total miss at one interval."""
        return self._totals[2]

    def follow(self, noise: FloatArray, powers: FloatArray) -> None:
        """To new eigenbeams. The misses stay by rank: turning them again and again blurs them."""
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
        self._window[self.count % _WINDOW] = miss if abs(factor - 1) < 1e-9 else miss * factor
        self._recent.append(total * factor)
        self.count, self._length = self.count + 1, min(self._length + 1, _WINDOW)
        self.surged = self.count > 1 and self._recent[-1] > _CHANGE * usual
        if self.surged:
            self._length = 1
        elif _CHANGE * sum(self._recent) < usual * len(self._recent):
            self._length = min(self._length, len(self._recent))
        self._summarise()

    def _summarise(self) -> None:
        self._totals[2:] = summarise(
            self._window, self.count, self._length, self._rows, self._terms
        )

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
        """The sounding's noise at once, the learnt error at one interval, and then more."""
        return np.asarray(np.dot(self._mixture(horizon), self._terms))
