"""Weights that make the rates fair over time, and hold each user's mean to its demands."""

import math

import numpy as np

from underlay.linalg import FloatArray
from underlay.model.checked import CheckedObjective

# Mean rates forget over so many periods.
_MEMORY = 100
# Of the largest mean rate: a user who has had nothing counts as having had this.
_LEAST_MEAN = 1e-3
# In each period, a weight changes by this share of its user's relative shortfall; and in all by
# no more than the last factor, since a guarantee may be out of reach.
_DEMAND_STEP, _MOST_FACTOR = 0.05, 1e3


class Fairness:
    """Proportional fair scheduling (Viswanath, Tse and Laroia 2002), and multipliers on demands."""

    def __init__(self, objective: CheckedObjective, period_s: float) -> None:
        self._objective, self._period_s = objective, period_s
        # Each user's mean rate, and the logarithm of the factor that its demands put on its weight.
        self._state = np.zeros((2, len(objective.min_rates)))
        self._last_s, self._periods = -math.inf, 0.0

    def resume(self, earlier: "Fairness", users: list[tuple[int, int]]) -> None:
        """`users` pairs positions here with those there. A newcomer starts from the mean."""
        self._last_s, self._periods = earlier._last_s, earlier._periods
        self._state[0] = earlier._state[0].mean()
        for new, old in users:
            self._state[:, new] = earlier._state[:, old]
        self._state[1] *= (self._state[1] < 0) | (self._objective.min_rates > 0)

    def weights(self, given: FloatArray) -> FloatArray:
        """For the next beams, from the caller's."""
        if self._objective.plain:
            return given
        (means, logs), weights = self._state, given
        if self._objective.name == "proportional_fair" and means.any():
            weights = given / np.maximum(means, _LEAST_MEAN * means.max())
        # A guarantee's multiplier adds to a weight, which may be 0. A full buffer's takes from it.
        added = (weights.max() or 1.0) * np.expm1(np.maximum(logs, 0))
        return np.asarray(weights * np.exp(np.minimum(logs, 0)) + added)

    def record(self, time_s: float, rates: FloatArray) -> None:
        """Rates count for the time since the last ones, and at most for one period."""
        if self._objective.plain or time_s <= self._last_s:
            return
        periods, self._last_s = min((time_s - self._last_s) / self._period_s, 1.0), time_s
        self._periods = min(self._periods + periods, _MEMORY)
        (means, logs), least, most = (
            self._state,
            self._objective.min_rates,
            self._objective.max_rates,
        )
        means += (np.minimum(rates, most) - means) * (periods / self._periods)
        below, above = (
            _DEMAND_STEP * periods * (1 - rates / np.maximum(x, 1e-9)).clip(-10, 1)
            for x in (least, most)
        )
        bound = math.log(_MOST_FACTOR)
        raised = (np.maximum(logs, 0) + below * (least > 0)).clip(0, bound)
        logs[:] = raised + (np.minimum(logs, 0) + above).clip(-bound, 0)
