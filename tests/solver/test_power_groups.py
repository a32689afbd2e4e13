from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import convex
from tests.support.hard_problems import hard_problem, with_power_groups
from tests.support.judge import assert_sound
from tests.support.problems import as_request, rayleigh, with_solver
from underlay import PowerGroup, Problem, ProblemError, User, evaluate, solve, verify
from underlay_service.client import Client

STATIONS = [PowerGroup([0, 1], 2, id="north"), PowerGroup(range(2, 4), "7 dB")]


def test_two_stations_add_their_amplitudes():
    problem = Problem([User([3, 4j, 1, 0])], power_groups=STATIONS)
    solution = solve(problem)
    assert_allclose(solution.sum_rate, np.log2(1 + (5 * 2**0.5 + 10**0.35) ** 2), 1e-6)
    north, south = solution.constraints.power_groups
    assert (north.id, north.active, south.id, south.active) == ("north", True, None, True)
    assert len(solution.certificate.multipliers.power_groups) == 2
    assert verify(problem, solution) == []


def test_overlapping_groups_against_a_convex_solver():
    groups = [*STATIONS, PowerGroup(np.array([1, 2]), 1.5)]
    problem = rayleigh(0, 1, 3, 4, 1, band=(2,), power_groups=groups, total_power=6)
    assert_allclose(solve(problem).weighted_sum_rate, convex.single_user_rate(problem), 1e-5)


def test_groups_of_one_are_per_antenna_limits():
    singles = rayleigh(power_groups=[{"antennas": n, "limit": 2} for n in range(4)])
    expected = solve(rayleigh(per_antenna_power=2)).weighted_sum_rate
    assert_allclose(solve(singles).weighted_sum_rate, expected, 1e-9)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("precoding", ["dpc", "linear", "zero_forcing", "rzf"])
def test_hard_problems(seed, precoding):
    problem = with_power_groups(hard_problem(seed, precoding=precoding), seed)
    solution = solve(problem)
    assert solution.status in ("optimal", "optimal" if precoding == "dpc" else "converged")
    assert_sound(problem, solution)


def test_sipa_takes_them():
    problem = with_solver(rayleigh(power_groups=STATIONS, total_power=None), method="sipa")
    solution = solve(problem)
    assert solution.status == "optimal"
    assert_sound(problem, solution)


def test_a_broken_group_is_named():
    loose = rayleigh()
    tight = replace(loose, power_groups=[PowerGroup([0, 1], 0.01)])
    assert evaluate(tight, solve(loose)).constraints.power_groups[0].broken
    assert any("power_groups[0] is broken" in line for line in verify(tight, solve(loose)))


@pytest.mark.parametrize(
    ("group", "pointer", "mend"),
    [
        ({"antennas": [1, 2, 3, 4], "limit": 1}, "/0/antennas", "counted from 0"),
        ({"antennas": [-1], "limit": 1}, "/0/antennas", "counted from 0"),
        ({"antennas": [], "limit": 1}, "/0/antennas", "list some"),
        ({"antennas": [1, 1, 0, 0], "limit": 1}, "/0/antennas", "twice"),
        ({"antennas": np.arange(4) < 2, "limit": 1}, "/0/antennas", "mask"),
        ({"antennas": [0.5], "limit": 1}, "/0/antennas", "whole number"),
        ({"antennas": [0], "limit": -3}, "/0/limit", "-3 dB"),
        ({"antennas": [0]}, "/0/limit", "required"),
        ({"antenna": [0], "limit": 1}, "/0/antenna", "'antennas'"),
        ({"antennas": [0, 2], "limit": 1}, "", r"\(1, 3\).*total_power"),
    ],
)
def test_a_mistake_names_its_field_and_mend(group, pointer, mend):
    with pytest.raises(ProblemError, match=mend) as refused:
        rayleigh(power_groups=[group], total_power=None)
    assert [fault.pointer for fault in refused.value.faults] == ["/power_groups" + pointer]


def test_through_the_service_and_the_client(service):
    problem = rayleigh(power_groups=STATIONS, total_power=None)
    with Client(service.url) as client:
        solution = client.solve(problem)
    assert_sound(problem, solution)
    assert solution.weighted_sum_rate == pytest.approx(solve(problem).weighted_sum_rate, 1e-9)
    assert as_request(problem)["power_groups"][1] == {"antennas": [2, 3], "limit": "7 dB"}
