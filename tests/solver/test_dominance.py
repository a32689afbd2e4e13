"""A request that allows more never gets less: `linear` against the quick precoders, and time
sharing against one set of beams."""

from dataclasses import replace

import pytest

from tests.support.hard_problems import with_objective, with_protections, with_radio
from tests.support.problems import rayleigh
from underlay import solve

# Only what the last, exact mix of the slots may lose to rounding.
ROUNDING = 1e-6


def drawn(seed):
    band = (3,) if seed % 4 == 1 else ()
    problem = rayleigh(
        seed, 2 + seed % 3, 1 + seed // 3 % 2, 4, band=band, precoding="linear", noise_power=1
    )
    problem = with_radio(problem, seed) if seed % 2 else problem
    return with_protections(problem, seed, ("radius", "outage")) if seed % 5 == 0 else problem


def merit(problem, **changes):
    """The share of the guarantees that is met; and, once that is all, the objective."""
    objective = solve(replace(problem, **changes)).objective
    if objective.met_share < 1 - ROUNDING:
        return objective.met_share, 0
    return 1, -objective.value if objective.name == "min_power" else objective.value


def assert_no_worse(better, worse):
    assert better[0] >= worse[0] - ROUNDING
    if worse[0] == 1:
        assert better[1] >= worse[1] - ROUNDING * abs(worse[1])


@pytest.mark.parametrize("seed", range(20))
def test_the_weighted_sum_rate(seed):
    problem = drawn(seed)
    best = solve(problem).weighted_sum_rate
    for quick in ("rzf", "zero_forcing"):
        assert best >= solve(replace(problem, precoding=quick)).weighted_sum_rate * (1 - ROUNDING)


@pytest.mark.parametrize("seed", range(12))
def test_any_objective(seed):
    problem = with_objective(drawn(seed), seed)
    single, shared = (merit(problem, time_sharing=each) for each in (False, True))
    assert_no_worse(shared, single)
    for quick in ("rzf", "zero_forcing"):
        alone, in_turns = (merit(problem, precoding=quick, time_sharing=x) for x in (False, True))
        assert_no_worse(single, alone)
        assert_no_worse(shared, in_turns)
        assert_no_worse(in_turns, alone)
