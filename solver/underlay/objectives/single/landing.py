"""The last powers of one set of beams: the best for the goal within the true limits."""

import math

import numpy as np

from underlay.linalg import ComplexArray, FloatArray
from underlay.model.finish import safe_overload
from underlay.model.scaled import ScaledProblem
from underlay.objectives.goals import Goal
from underlay.objectives.single.beams import Air
from underlay.objectives.single.powers import Allocator, Load, Roster

# They settle in so many steps, to this accuracy, with this much over the guarantees.
_MOST_STEPS, _SETTLED, _SPARE = 24, 1e-10, 3e-9


def landed(
    problem: ScaledProblem,
    goal: Goal,
    air: Air,
    roster: Roster,
    directions: ComplexArray,
    powers: FloatArray,
) -> ComplexArray:
    """The beams. Every step is measured within the limits, so none can make them worse."""
    aim, supply, allocator = goal.demanding(1 + _SPARE), None, Allocator()
    best, rank = powers, (-math.inf, 0.0)
    for _ in range(_MOST_STEPS):
        beams = directions * np.sqrt(powers)[..., None]
        overload = float(np.max(safe_overload(problem, problem.bundles.sent(beams))))
        gains = (air := air.listening(beams)).gains(directions)
        load = Load(roster, gains, powers)
        safe = load if overload <= 1 else Load(roster, gains, powers / overload)
        reached = goal.rank(safe.rates, float(np.vdot(beams, beams).real) / max(overload, 1))
        if reached > rank:
            best, rank = safe.powers, reached
        # With its prices frozen, an allocation has only its wealth left to settle.
        supply = supply or load.supply()
        powers, change = load.toward(
            allocator.allocate(aim, load, supply, -math.log(overload)).sinrs
        )
        if load.costs @ np.abs(change) <= _SETTLED * load.costs.sum() and rank[0] == reached[0]:
            break
    return np.asarray(directions * np.sqrt(best)[..., None])
