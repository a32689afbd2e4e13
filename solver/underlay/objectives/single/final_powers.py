"""The last powers of one set of beams: the best for the objective within the true limits."""

import math

import numpy as np

from underlay.linalg import TINY, ComplexArray, FloatArray
from underlay.linear.band import Links
from underlay.linear.downlink import Downlink
from underlay.linear.power import Interference
from underlay.model.finish import safe_overload
from underlay.model.scaled import ScaledProblem
from underlay.objectives.goals import Goal
from underlay.objectives.single.utility import ObjectiveUtility, SinrCosts, user_rates

# They settle in so many steps, to this accuracy, with this much over the guarantees.
_MOST_STEPS, _SETTLED, _SPARE = 24, 1e-10, 3e-9


def with_final_powers(
    problem: ScaledProblem, goal: Goal, links: Links, given: ComplexArray, powers: FloatArray
) -> ComplexArray:
    """The `given` beams, whose costs are `powers`, each scaled anew.

    Every step is measured within the limits, so none can make them worse.
    """
    directions = given / np.sqrt(powers + TINY)[..., None]
    utility, downlink = ObjectiveUtility(goal.demanding(1 + _SPARE)), Downlink(links, directions)
    best, rank, water_filling = powers, (-math.inf, 0.0), None
    for _ in range(_MOST_STEPS):
        beams = directions * np.sqrt(powers)[..., None]
        overload = float(np.max(safe_overload(problem, problem.bundles.sent(beams))))
        now = Interference(links, downlink.gains(downlink.mmse_receivers(powers)), powers)
        divisor = max(overload, 1)
        rates = user_rates(links, now.rates(divisor))
        if (reached := goal.rank(rates, float(np.vdot(beams, beams).real) / divisor)) > rank:
            best, rank = powers / divisor, reached
        # With its multipliers frozen, an allocation has only its budget left to settle.
        costs = SinrCosts(now)
        water_filling = water_filling or costs.water_filling
        change = costs.change_to(utility.best_sinrs(costs, -math.log(overload), water_filling))
        if costs.costs @ np.abs(change) <= _SETTLED * costs.costs.sum() and rank[0] == reached[0]:
            break
        powers = costs.powers_after(change)
    return np.asarray(directions * np.sqrt(best)[..., None])
