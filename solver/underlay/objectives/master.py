"""The best shares of time for given slots.

    maximise the goal over shares x >= 0 and levels z >= 0, with  sum x <= 1,
    rates x >= steps z,   rates x >= least,   z <= most

The rates' multipliers are the weights to ask about next.
"""

from typing import NamedTuple

import numpy as np

from underlay.linalg import TINY, BoolArray, FloatArray
from underlay.objectives.goals import Goal, MaxMin, ProportionalFair, WeightedSum
from underlay.objectives.linear_program import PrimalDual, minimise

# Slots that differ by less, as a share of the mean rates, are one.
_ALIKE = 1e-11


class Mix(NamedTuple):
    shares: FloatArray
    weights: FloatArray  # the goal's slope in each user's rate, at any scale
    power_multiplier: float  # and in the total power, at that scale
    point: PrimalDual  # for the next mix to start from


def _lumped(goal: Goal) -> BoolArray:
    """Whose rates only add to a sum, and so need no row of their own."""
    return goal.counted & np.isinf(goal.most) & isinstance(goal, WeightedSum)


def most_slots(goal: Goal) -> int:
    """Caratheodory's: one more than there are users with a row."""
    return 1 + int(((goal.counted & ~_lumped(goal)) | (goal.least > 0)).sum())


def best_mix(
    goal: Goal, rates: FloatArray, powers: FloatArray, accuracy: float, earlier: Mix | None
) -> Mix:
    """`rates` is [slot, user]. The weights are the more central, the looser the accuracy.

    `powers` are about 1 at the optimum. The guarantees must be within reach.
    """
    slots, lumped, best = len(rates), _lumped(goal), rates.max(axis=0)
    counted, guaranteed = np.flatnonzero(goal.counted & ~lumped), np.flatnonzero(goal.least > 0)
    worth = float((rates.clip(max=goal.most) @ goal.weights).max()) or 1.0
    best = np.where(best > 0, best, worth / (goal.weights + TINY**0.25))
    weights, sizes = goal.weights[counted], np.minimum(best, goal.most)[counted]
    steps, gains = np.diag(sizes / best[counted]), weights * sizes / worth
    if isinstance(goal, MaxMin):
        steps, gains = (weights / sizes / (weights / sizes).sum())[:, None], np.ones(1)
    capped, users = (
        np.flatnonzero(goal.most[counted] < np.inf),
        np.concatenate([counted, guaranteed]),
    )

    rows, levels = len(users) + len(capped) + 1, slice(slots, slots + len(gains))
    matrix, side = np.zeros((rows, levels.stop)), np.zeros(rows)
    matrix[: len(users), :slots], matrix[: len(counted), levels] = (
        -(rates / best)[:, users].T,
        steps,
    )
    side[len(counted) : len(users)] = -(goal.least / best)[guaranteed]
    matrix[len(users) + np.arange(len(capped)), slots + capped] = (sizes / goal.most[counted])[
        capped
    ]
    matrix[-1, :slots], side[len(users) :] = 1, 1

    own = goal.weights * lumped / worth
    costs, logs = (
        np.concatenate([powers * goal.minimised - rates @ own, -gains]),
        np.zeros(levels.stop),
    )
    if isinstance(goal, ProportionalFair):
        costs[levels], logs[levels] = 0, weights / weights.sum()
    guess = PrimalDual(np.repeat([1 / slots, 1.0], [slots, len(gains)]), np.full(rows, 1 / rows))
    if earlier is not None:
        known, (values, multipliers) = len(earlier.shares), earlier.point
        guess = PrimalDual(
            np.concatenate([values[:known], np.zeros(slots - known), values[known:]]),
            multipliers,
        )
    primal, dual = point = minimise(costs, logs, matrix, side, guess, accuracy)
    shares = primal[:slots] / max(1.0, float(primal[:slots].sum()))
    weights = own + np.bincount(users, dual[: len(users)], len(best)) / best
    return Mix(shares, weights, float(goal.minimised), point)


def fewest(goal: Goal, rates: FloatArray, powers: FloatArray, shares: FloatArray) -> FloatArray:
    """Shares that are as good, with at most `most_slots` above zero."""
    lumped, shares = _lumped(goal), shares.copy()
    kept = rates[:, (goal.counted & ~lumped) | (goal.least > 0)]
    costs = powers * goal.minimised - rates @ (goal.weights * lumped)
    while len(used := np.flatnonzero(shares)) > 1:
        rows = np.vstack([kept[used].T, np.ones(len(used))])
        _, sizes, axes = np.linalg.svd(rows / (rows @ shares[used] + TINY)[:, None])
        if len(sizes) == len(used) and sizes[-1] > _ALIKE:
            break
        falls = (axes[-1] if costs[used] @ axes[-1] >= 0 else -axes[-1]) / shares[used]
        shares[used] *= np.maximum(1 - falls / falls.max(), 0)
    return shares
