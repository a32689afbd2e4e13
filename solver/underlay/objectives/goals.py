"""What rates are worth under each objective, and the most that any rates could be worth.

Rates are in bit/s/Hz, and users in the caller's order.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from underlay.linalg import TINY, BoolArray, FloatArray
from underlay.model.checked import CheckedProblem
from underlay.objectives.water_filling import WaterFilling

# A guarantee counts as met up to this rounding; the solver itself keeps to a tenth of it.
MET = 1 - 1e-9
SURELY_MET = 1 - 1e-10


class Plane(NamedTuple):
    """Every transmitter that spends a total power p has weights . rates <= free + slope p."""

    weights: FloatArray
    free: float
    slope: float
    ceiling: float  # of p

    @property
    def height(self) -> float:
        return self.free + self.slope * self.ceiling


class Bound(NamedTuple):
    value: float
    gain: float  # of that value, for each unit that the plane is raised


@dataclass(frozen=True)
class Goal(ABC):
    weights: FloatArray
    least: FloatArray
    most: FloatArray
    name: ClassVar[str]
    minimised: ClassVar[bool] = False

    @abstractmethod
    def value(self, rates: FloatArray, power: float) -> float: ...

    @abstractmethod
    def bound(self, plane: Plane) -> Bound:
        """Over all rates under the plane that meet the guarantees."""

    @abstractmethod
    def levels(self, water_filling: WaterFilling, nats: float, wealth: float) -> FloatArray:
        """The best for some budget, which grows with `wealth`; guarantees and demands aside.

        A bit/s/Hz is so many `nats` of the water-filling's.
        """

    @property
    def counted(self) -> BoolArray:
        """Whose rate adds to the value."""
        return (self.weights > 0) & (self.most > 0)

    @property
    def served(self) -> BoolArray:
        return self.counted | (self.least > 0)

    @property
    def needy(self) -> BoolArray:
        """Who may not be left with nothing."""
        return self.served

    @property
    def guarantees(self) -> "MaxMin":
        """The goal whose value is the share of the guarantees that is met, without a top."""
        return MaxMin(self.least, np.zeros_like(self.least), np.full_like(self.most, math.inf))

    def first_weights(self, alone: FloatArray) -> FloatArray:
        """A guess at the slopes, from about each user's rate with the array to itself."""
        return self.served / alone

    def met_share(self, rates: FloatArray) -> float:
        guaranteed = self.least > 0
        return float((rates[guaranteed] / self.least[guaranteed]).min(initial=1))

    def gap(self, value: float, bound: float) -> float:
        small, large = (bound, value) if self.minimised else (value, bound)
        return 1 - small / large if large > 0 else 0.0

    @property
    def loosest(self) -> float:
        """The bound that says nothing."""
        return 0.0 if self.minimised else math.inf

    def looseness(self, plane: Plane) -> float:
        return -self.bound(plane).value if self.minimised else self.bound(plane).value

    def rank(self, rates: FloatArray, power: float) -> tuple[float, float]:
        """Sorts answers from worse to better: the guarantees come first."""
        value, met = self.value(rates, power), self.met_share(rates)
        return 1.0 if met >= SURELY_MET else met, -value if self.minimised else value

    def demanding(self, share: float) -> Self:
        """With the guarantees at this share of what they are."""
        return replace(self, least=share * self.least)

    def without(self, users: BoolArray) -> "Goal":
        rest = replace(self, weights=self.weights * ~users, least=self.least * ~users)
        if self.minimised or rest.counted.any():
            return rest
        return WeightedSum(rest.weights, rest.least, rest.most)


class WeightedSum(Goal):
    name = "weighted_sum_rate"

    def value(self, rates: FloatArray, power: float) -> float:
        return float(self.weights @ np.minimum(rates, self.most))

    def levels(self, water_filling: WaterFilling, nats: float, wealth: float) -> FloatArray:
        return np.asarray(wealth + np.log(self.weights + TINY) - water_filling.bases)

    @property
    def needy(self) -> BoolArray:
        return self.least > 0

    def first_weights(self, alone: FloatArray) -> FloatArray:
        usual = float(self.weights.max(where=self.counted, initial=0)) or 1.0
        return np.where(self.counted, self.weights, usual * self.needy)

    def bound(self, plane: Plane) -> Bound:
        """What the guarantees leave is spent on the cheapest rate first."""
        value, spare = self.value(self.least, 0), plane.height - plane.weights @ self.least
        counted = np.flatnonzero(self.counted)
        for user in counted[(plane.weights[counted] / self.weights[counted]).argsort()]:
            multiplier, room = (
                max(float(plane.weights[user]), TINY),
                self.most[user] - self.least[user],
            )
            if multiplier * room > spare:
                gain = float(self.weights[user]) / multiplier
                return Bound(float(value + gain * max(float(spare), 0)), gain)
            value, spare = value + self.weights[user] * room, spare - multiplier * room
        return Bound(float(value), 0.0)


class ProportionalFair(Goal):
    name = "proportional_fair"

    def value(self, rates: FloatArray, power: float) -> float:
        weights = self.weights[self.weights > 0]
        useful = np.minimum(rates, self.most)[self.weights > 0]
        return float(np.exp(weights @ np.log(useful) / weights.sum())) if useful.all() else 0.0

    def levels(self, water_filling: WaterFilling, nats: float, wealth: float) -> FloatArray:
        return water_filling.level_spending(wealth + np.log(self.weights + TINY))

    def first_weights(self, alone: FloatArray) -> FloatArray:
        return np.where(self.counted, self.weights, self.weights.mean() * self.served) / alone

    def bound(self, plane: Plane) -> Bound:
        """Each user spends level * weight, as far as its least and most rates allow."""
        paying = (self.weights > 0) & (plane.weights > 0)
        multipliers, weights = plane.weights[paying], self.weights[paying]
        low, high = multipliers * self.least[paying], multipliers * self.most[paying]
        budget = plane.height - plane.weights[~paying] @ self.least[~paying]
        rates = self.most.copy()
        if high.sum() <= budget:
            return Bound(self.value(rates, 0), 0.0)
        if budget <= 0:
            return Bound(0.0, 0.0)
        high = np.minimum(high, 2 * budget)
        levels = np.sort(np.concatenate([low / weights, high / weights]))
        spent = np.clip(levels[:, None] * weights, low, high).sum(axis=1)
        level = float(np.interp(budget, spent, levels))
        rates[paying] = np.clip(level * weights, low, high) / multipliers
        value = self.value(rates, 0)
        return Bound(value, value / max(level * float(self.weights.sum()), TINY))


class MaxMin(Goal):
    name = "max_min"

    def value(self, rates: FloatArray, power: float) -> float:
        counted = self.weights > 0
        return float((rates[counted] / self.weights[counted]).min(initial=math.inf))

    def levels(self, water_filling: WaterFilling, nats: float, wealth: float) -> FloatArray:
        return water_filling.level_for(math.exp(wealth) * nats * self.weights)

    def bound(self, plane: Plane) -> Bound:
        """As the level rises, users leave their guarantees in turn. Each prefix bounds it."""
        counted = np.flatnonzero(self.weights > 0)
        order = counted[(self.least[counted] / self.weights[counted]).argsort()]
        multipliers = plane.weights[order]
        slopes = np.maximum((multipliers * self.weights[order]).cumsum(), TINY)
        spare = (
            plane.height - plane.weights @ self.least + (multipliers * self.least[order]).cumsum()
        )
        with np.errstate(over="ignore"):
            levels = spare / slopes
        return Bound(max(float(levels.min()), 0.0), 1 / float(slopes[levels.argmin()]))


class MinPower(Goal):
    name, minimised = "min_power", True

    def value(self, rates: FloatArray, power: float) -> float:
        return power

    def levels(self, water_filling: WaterFilling, nats: float, wealth: float) -> FloatArray:
        return np.zeros(len(self.weights))

    def bound(self, plane: Plane) -> Bound:
        if plane.slope <= 0:
            return Bound(0.0, 0.0)
        needed = float(plane.weights @ self.least) - plane.free
        return Bound(max(0.0, needed / plane.slope), 1 / plane.slope)

    @property
    def counted(self) -> BoolArray:
        return np.zeros(len(self.weights), bool)


_GOALS = {goal.name: goal for goal in (WeightedSum, ProportionalFair, MaxMin, MinPower)}


def goal_of(problem: CheckedProblem) -> Goal:
    """The problem's objective, with its weights, guarantees and demands."""
    stated = problem.objective
    return _GOALS[stated.name](problem.weights, stated.min_rates, stated.max_rates)
