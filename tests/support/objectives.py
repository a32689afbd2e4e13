"""The objectives' values and bounds from their definitions, by bisection."""

import numpy as np
from numpy.testing import assert_allclose

from underlay.inputs.units import parse_power


def _largest(holds):
    low, high = -300.0, 300.0
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(np.exp(middle)) else (low, middle)
    return np.exp(high)


class Objective:
    def __init__(self, problem):
        self.problem, self.name, users = problem, problem.objective, problem.users
        self.weights = np.array([user.weight for user in users], float)
        self.least = np.array([user.min_rate for user in users], float)
        self.most = np.array([np.inf if u.max_rate is None else u.max_rate for u in users], float)
        demands = self.least.any() or np.isfinite(self.most).any()
        self.plain = self.name == "weighted_sum_rate" and not demands

    def value(self, rates, power):
        weights, useful = (x[self.weights > 0] for x in (self.weights, rates.clip(max=self.most)))
        if self.name == "min_power":
            return power
        if self.name == "max_min":
            return min(useful / weights)
        if self.name == "proportional_fair":
            return np.prod(useful ** (weights / weights.sum()))
        return weights @ useful

    def bound(self, prices, height, slope):
        if self.name == "min_power":
            spare = height - prices @ self.least
            return max(0, parse_power(self.problem.total_power) - spare / slope) if slope else 0
        if self.name == "weighted_sum_rate":
            # By duality: the least, over the prices' scales, of what each user could then earn.
            def earned(scale):
                margins = self.weights - scale * prices
                wanted = np.where(margins > 1e-12 * self.weights, self.most, self.least)
                return scale * height + margins @ wanted

            scales = (self.weights[prices > 0] / prices[prices > 0]).tolist()
            return min(map(earned, [0, *scales]))
        shape = self.weights / (1 if self.name == "max_min" else np.maximum(prices, 1e-100))
        level = _largest(lambda x: prices @ np.clip(x * shape, self.least, self.most) <= height)
        return (
            level
            if self.name == "max_min"
            else self.value(np.maximum(level * shape, self.least), 0)
        )

    def assert_sound(self, solution, rates, power, plane):
        stated, wanted = solution.objective, self.least > 0
        value, met = self.value(rates, power), min([1, *(rates[wanted] / self.least[wanted])])
        assert (stated.name, solution.upper_bound) == (self.name, None)
        assert_allclose([stated.value, stated.met_share], [value, met], 1e-6, 1e-18)
        assert (stated.met_share < 1 - 1e-9) == (solution.status in ("infeasible", "unmet"))
        assert met >= 1 - 1e-8 or solution.status in ("infeasible", "unmet")
        if solution.status == "infeasible":
            assert plane[1] < plane[0] @ self.least
        if plane is None or solution.status in ("infeasible", "unmet"):
            assert (stated.bound, solution.relative_gap) == (None, None)
            assert solution.status != "optimal"
            return
        bound = self.bound(*plane)
        assert_allclose(stated.bound, bound, 1e-5, 1e-18)
        low, high = (bound, value) if self.name == "min_power" else (value, bound)
        assert low <= high * (1 + 1e-5) + 1e-18
        if solution.status == "optimal":
            assert high - low <= 1.05 * (self.problem.solver.tolerance or 1e-4) * high + 1e-18
