"""What each user's rate costs, where each stream's SINR has a fixed multiplier: water-filling.

A user's level y is the logarithm of its marginal cost, counted from that of its first trace of
rate. Rates are in nats, summed over subcarriers.
"""

import numpy as np
import scipy

from underlay.linalg import TINY, FloatArray, IndexArray
from underlay.model.radio import CheckedRadio

# Stands in for no ceiling, in nats, and for the floor of a place that no stream has.
_NO_CEILING, _NO_STREAM = 100.0, 400.0


class WaterFilling:
    """Streams are flat here, each with its owner."""

    def __init__(
        self,
        owners: IndexArray,
        users: int,
        unit_costs: FloatArray,
        sizes: FloatArray,
        radio: CheckedRadio,
    ) -> None:
        """A unit of SINR costs `unit_costs`, and holds on `sizes` subcarriers."""
        self._owners, self._gap = owners, radio.snr_gap
        self._ceiling = min(radio.ceiling, _NO_CEILING)
        order, places = owners.argsort(kind="stable"), np.empty_like(owners)
        places[order] = np.arange(len(order)) - owners[order].searchsorted(owners[order])
        floors, counts = (
            np.full((users, places.max() + 1), _NO_STREAM),
            np.zeros((users, places.max() + 1)),
        )
        floors[owners, places], counts[owners, places] = (
            np.log(unit_costs * self._gap / sizes),
            sizes,
        )
        self.bases: FloatArray = floors.min(axis=1)
        floors -= self.bases[:, None]
        self._floors, self._at = floors[owners, places], np.arange(users)
        # The rate is linear in the level between these corners.
        corners = np.concatenate([floors, floors + self._ceiling], axis=1)
        rising = self._at[:, None], corners.argsort(axis=1)
        self._corners = corners[rising]
        self._slopes = np.concatenate([counts, -counts], axis=1)[rising].cumsum(axis=1)
        self._rates = np.zeros_like(corners)
        self._rates[:, 1:] = (np.diff(self._corners) * self._slopes[:, :-1]).cumsum(axis=1)

    def _piece(self, passed: np.ndarray) -> tuple[FloatArray, FloatArray, FloatArray]:
        at = self._at, passed[:, 1:].sum(axis=1)
        return self._corners[at], self._rates[at], self._slopes[at]

    def level_for(self, rates: FloatArray) -> FloatArray:
        """The least that gives these rates, or else the most that there are."""
        rates = np.minimum(rates, self._rates[:, -1])
        level, reached, slope = self._piece(self._rates < rates[:, None])
        return np.asarray(level + (rates - reached) / np.maximum(slope, 1))

    def level_spending(self, logs: FloatArray) -> FloatArray:
        """Where the logarithm of marginal cost times rate is `logs`."""
        logs = logs - self.bases
        passed = self._corners + np.log(self._rates + TINY) < logs[:, None]
        level, reached, slope = self._piece(passed)
        slope = np.maximum(slope, 1)
        rates = slope * scipy.special.wrightomega(logs - level - np.log(slope) + reached / slope)
        return np.asarray(level + (rates - reached) / slope)

    def sinrs(self, levels: FloatArray) -> FloatArray:
        above = np.minimum(np.maximum(levels[self._owners] - self._floors, 0), self._ceiling)
        return np.asarray(self._gap * np.expm1(above))
