"""Seeded properties, and one small case of each hard kind."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.cases import stored
from tests.support.hard_problems import hard_problem, with_many_shapes
from tests.support.judge import assert_sound
from tests.support.problems import example_three, gaussian, rayleigh, with_solver, with_widths
from underlay import PrimaryUser, Problem, User, solve, verify


def solve_optimally(problem):
    solution = solve(problem)
    assert solution.status == "optimal"
    assert_sound(problem, solution)
    return solution


@pytest.mark.usefixtures("either_kernels")
@pytest.mark.parametrize("seed", range(150))
def test_hard_problems_are_solved_and_proven(seed):
    solve_optimally(hard_problem(seed))


@pytest.mark.usefixtures("either_kernels")
@stored("proof")
def test_a_case_that_once_stalled_is_proven(problem):
    solve_optimally(problem)


@pytest.mark.parametrize("seed", range(16))
def test_users_and_primary_users_of_very_different_sizes(seed):
    problem = with_many_shapes(hard_problem(seed), seed)
    optimum = solve_optimally(problem).weighted_sum_rate
    for precoding in ("linear", "zero_forcing", "rzf"):
        solution = solve(linear := replace(problem, precoding=precoding))
        assert_sound(linear, solution)
        assert (solution.status != "stopped", solution.weighted_sum_rate > 0.3 * optimum) == (
            True,
            optimum > 0,
        )
        assert verify(linear, solution) == []


def test_sipa_with_users_of_very_different_sizes():
    problem = with_solver(with_widths(rayleigh(0, 1, 1, 4), [1] * 12 + [4]), method="sipa")
    solve_optimally(problem)


@pytest.mark.parametrize("precoding", ["linear", "zero_forcing", "rzf"])
def test_every_user_has_all_its_columns_even_if_none_uses_them(precoding):
    solution = solve(rayleigh(0, 6, 3, 4, total_power=0.01, precoding=precoding))
    assert {user.beamformers.shape for user in solution.users} == {(4, 3)}


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("method", ["newton", "sipa"])
def test_an_unfinished_answer_keeps_every_limit(seed, method):
    problem = with_solver(hard_problem(1000 + seed), method=method, max_iterations=1 + seed % 5)
    assert_sound(problem, solve(problem))


@pytest.mark.parametrize("seed", range(8))
def test_units_do_not_matter(seed):
    plain = rayleigh(seed, per_antenna_power=3)
    gain, power, worth = 10.0 ** np.random.default_rng(seed).uniform(-15, 15, 3)
    rescaled = Problem(
        [User(user.channel * gain, user.weight * worth) for user in plain.users],
        primary_users=[
            PrimaryUser(h_o=p.h_o * gain, interference_limit=gain**2 * power)
            for p in plain.primary_users
        ],
        noise_power=gain**2 * power,
        total_power=10 * power,
        per_antenna_power=3 * power,
    )
    assert_allclose(
        [u.rate for u in solve_optimally(rescaled).users],
        [u.rate for u in solve(plain).users],
        1e-7,
    )


@pytest.mark.parametrize("decibels", [-200, -120, *range(-50, 61, 10)])
def test_any_snr(decibels):
    solve_optimally(replace(example_three(1), total_power=f"{decibels} dB"))


def test_what_adds_nothing_changes_nothing():
    plain = rayleigh(0, rx=1)
    rng = np.random.default_rng(1)
    cluttered = replace(
        plain,
        users=[*plain.users, plain.users[0], User(np.zeros((2, 4))), User(gaussian(rng, 6, 4), 0)],
        primary_users=[
            *plain.primary_users * 2,
            PrimaryUser(h_o=np.zeros(4), interference_limit=0),
            PrimaryUser(h_o=np.ones(4), interference_limit=1e9),
        ],
        per_antenna_power=10,
    )
    solution = solve_optimally(cluttered)
    assert_allclose(solution.weighted_sum_rate, solve(plain).weighted_sum_rate, 2e-6)
    assert [user.power for user in solution.users[-2:]] == [0, 0]


def test_the_three_forms_of_a_primary_user_agree():
    plain = rayleigh()
    vector = plain.primary_users[0].h_o
    for form in ({"channel": vector.conj()}, {"covariance": np.outer(vector, vector.conj())}):
        other = replace(plain, primary_users=[PrimaryUser(interference_limit=1, **form)])
        assert_allclose(solve(other).weighted_sum_rate, solve(plain).weighted_sum_rate, 1e-9)


def test_a_flat_band_is_its_one_subcarrier():
    narrow = rayleigh()
    first, *rest = narrow.users
    wide = replace(
        narrow,
        users=[replace(first, channel=np.tile(first.channel, (5, 1, 1))), *rest],
        primary_users=[replace(narrow.primary_users[0], scope="subcarrier")],
        total_power=50,
    )
    solution = solve_optimally(wide)
    assert_allclose(solution.weighted_sum_rate, solve(narrow).weighted_sum_rate, 2e-6)
    assert solution.users[1].covariance.shape == (5, 4, 4)


def test_nulls_may_differ_by_subcarrier_and_subcarriers_may_be_dead():
    rng = np.random.default_rng(0)
    channel, null = gaussian(rng, 4, 2, 3), gaussian(rng, 4, 3, 3)
    channel[3], null[0, 1:], null[1] = 0, 0, 0
    solution = solve_optimally(
        Problem(
            [User(channel)],
            primary_users=[PrimaryUser(channel=null, interference_limit=0)],
            total_power=100,
        )
    )
    assert (solution.users[0].stream_powers > 0).sum(axis=1).tolist() == [2, 2, 0, 0]
    assert solution.constraints.primary_users[0].shadow_price is None


def test_an_antenna_with_no_power_gets_exactly_none():
    solution = solve_optimally(rayleigh(per_antenna_power=[3, 0, 3, 3]))
    assert solution.constraints.per_antenna_power[1].used == 0


@pytest.mark.parametrize(
    "shape",
    [
        {"users": 2, "rx": 6, "tx": 2},
        {"primaries": 9},
        {"users": 150, "tx": 8},
        {"users": 60, "rx": 1, "tx": 24},
        {"users": 4, "rx": 16, "tx": 24},
        {"users": 30, "band": (4,)},
        {"users": 12, "rx": 4, "tx": 48, "band": (3,), "per_antenna_power": 0.22},
    ],
)
def test_shapes_that_take_their_own_path(shape):
    solve_optimally(rayleigh(**shape))


def test_unused_streams_get_exactly_nothing():
    powers = np.array([user.stream_powers for user in solve(rayleigh(0, 20, 4, 4)).users])
    assert (powers == 0).sum() > 60
    assert powers[powers > 0].min() > 1e-3


def test_a_certificate_with_slack_power_limits_can_still_be_factored():
    row = gaussian(np.random.default_rng(0), 16)
    primaries = [PrimaryUser(channel=row, interference_limit=1e-7)]
    solve_optimally(
        with_solver(
            Problem([User(row)], primary_users=primaries, per_antenna_power=1), tolerance=1e-5
        )
    )


ROW = [1, 2j, 0.5]


@pytest.mark.parametrize(
    ("users", "fields", "why"),
    [
        ([User(ROW, 0)], {}, "weight is 0"),
        ([User([0, 0, 0]), User(ROW, 0)], {}, "is zero"),
        ([User(ROW)], {"total_power": 0}, "allow no power"),
        ([User(ROW)], {"per_antenna_power": 0}, "allow no power"),
        (
            [User(ROW)],
            {"primary_users": [PrimaryUser(channel=ROW, interference_limit=0)]},
            "no direction",
        ),
        (
            [User(ROW)],
            {"primary_users": [PrimaryUser(h_o=ROW, error_variance=1e-3, interference_limit=0)]},
            "no direction",
        ),
        ([User([1e-50, 0, 0])], {}, "too weak"),
    ],
)
def test_when_nothing_can_be_sent_the_answer_is_an_optimal_zero(users, fields, why):
    solution = solve_optimally(Problem(users, **{"total_power": 1} | fields))
    assert (solution.weighted_sum_rate, solution.upper_bound, solution.relative_gap) == (0, 0, 0)
    assert why in solution.warnings[0]
