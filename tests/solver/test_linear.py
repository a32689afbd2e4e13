"""The three precoders that need no dirty-paper coding."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests.support import textbook
from tests.support.cases import stored
from tests.support.hard_problems import hard_problem
from tests.support.judge import assert_sound
from tests.support.problems import example_three, gaussian, rayleigh, with_solver
from underlay import PrimaryUser, Problem, User, evaluate, solve

LINEAR = ("linear", "zero_forcing", "rzf")


def all_three(problem):
    solutions = []
    for precoding in LINEAR:
        stated = replace(problem, precoding=precoding)
        solutions.append(solve(stated))
        assert_sound(stated, solutions[-1])
    return solutions


@pytest.mark.parametrize("seed", range(60))
def test_hard_problems_keep_the_order_of_the_precoders(seed):
    assert_in_order(hard_problem(seed))


@stored("order")
def test_a_stored_corner_keeps_the_order_of_the_precoders(problem):
    assert_in_order(problem)


def assert_in_order(problem):
    best, *simple = all_three(problem)
    assert best.status in ("optimal", "converged")
    assert best.upper_bound >= solve(problem).weighted_sum_rate * (1 - 1e-9)
    for solution in simple:
        assert (solution.status, solution.upper_bound, solution.encoding_order) == (
            "converged",
            None,
            None,
        )
        assert (
            0.3 * best.weighted_sum_rate
            <= solution.weighted_sum_rate
            <= best.weighted_sum_rate * (1 + 1e-12)
        )


@pytest.mark.parametrize(
    "problem",
    [
        example_three(0),
        example_three(1),
        rayleigh(0, 12, 2, 4),
        rayleigh(1, 4, 2, 6, 2, total_power=1e4, per_antenna_power=2e3),
    ],
)
def test_linear_matches_or_beats_a_long_wmmse_run(problem):
    *_, beams = islice(textbook.wmmse(problem), 400)
    reference = evaluate(problem, beams)
    assert reference.feasible
    best, *simple = all_three(problem)
    assert best.weighted_sum_rate >= 0.9999 * reference.weighted_sum_rate
    assert all(
        solution.weighted_sum_rate >= 0.8 * reference.weighted_sum_rate for solution in simple
    )


def test_one_user_needs_no_dirty_paper_coding():
    problem = rayleigh(0, 1, 3, 4, 2, per_antenna_power=3, precoding="linear")
    assert solve(problem).status == "optimal"


def test_orthogonal_users_get_weighted_water_filling():
    problem = Problem([User([2, 0, 0], 2), User([0, 1j, 0], 1)], total_power=4.75)
    # Levels of 4 and 2, over floors of 1/4 and 1.
    for solution in all_three(problem):
        assert_allclose(solution.weighted_sum_rate, 2 * np.log2(16) + np.log2(2), 1e-6)


def test_zero_forcing_nulls_the_other_users_and_optimises_what_is_left():
    problem = rayleigh(
        3,
        2,
        1,
        3,
        1,
        weights=[1, 1.5],
        total_power=100,
        per_antenna_power=40,
        precoding="zero_forcing",
    )
    solution = solve(problem)
    channels = np.vstack([user.channel for user in problem.users])
    heard = np.abs(channels @ np.hstack([user.beamformers for user in solution.users]))
    assert heard[0, 1] + heard[1, 0] < 1e-12

    # Every zero-forcing precoder is the pseudo-inverse, scaled, plus a part that no user hears.
    unheard = np.linalg.svd(channels)[2][2].conj()

    def beams(x):
        return np.linalg.pinv(channels) * x[:2] + np.outer(unheard, x[2:4] + 1j * x[4:])

    def room(x):
        antennas = (np.abs(beams(x)) ** 2).sum(axis=1)
        leak = (np.abs(problem.primary_users[0].h_o.conj() @ beams(x)) ** 2).sum()
        return [100 - antennas.sum(), *(40 - antennas), 1 - leak]

    best = minimize(
        lambda x: -np.log2(1 + x[:2] ** 2) @ [1, 1.5],
        np.full(6, 0.1),
        constraints={"type": "ineq", "fun": room},
        method="SLSQP",
    )
    assert best.success
    assert_allclose(solution.weighted_sum_rate, -best.fun, 1e-3)


def test_twins_dead_users_and_a_crowd():
    rng = np.random.default_rng(0)
    twin = gaussian(rng, 3)
    users = [
        User(twin * 10),
        User(twin * 10),
        User(np.zeros(3)),
        *(User(gaussian(rng, 3)) for _ in range(8)),
    ]
    for solution in all_three(Problem(users, total_power=1e4)):
        assert sorted(user.power > 0 for user in solution.users[:3]) == [False, False, True]
        assert sum(user.power > 0 for user in solution.users) == 3


def test_rzf_steers_around_a_primary_user():
    rng = np.random.default_rng(0)
    problem = rayleigh(
        0,
        3,
        1,
        6,
        total_power=1e4,
        primary_users=[PrimaryUser(h_o=gaussian(rng, 6), interference_limit=1)],
        precoding="rzf",
    )
    solution = solve(problem)
    assert solution.constraints.total_power.used > 0.5e4
    assert (
        solution.weighted_sum_rate > 3 * evaluate(problem, textbook.rzf(problem)).weighted_sum_rate
    )


@pytest.mark.parametrize("precoding", LINEAR)
def test_every_user_in_the_working_set_but_idle_on_some_subcarriers(precoding):
    problem = rayleigh(0, 3, 1, 3, band=(12,), precoding=precoding)
    assert_sound(problem, solve(problem))


def test_linear_is_deterministic():
    first, second = (solve(rayleigh(2, 10, 2, 4, precoding="linear")) for _ in range(2))
    assert all(
        np.array_equal(a.beamformers, b.beamformers)
        for a, b in zip(first.users, second.users, strict=True)
    )


@pytest.mark.parametrize(
    "options", [{"time_limit_s": 1e-9}, {"max_iterations": 8}, {"max_iterations": 16}]
)
def test_linear_returns_its_best_so_far_with_a_bound(options):
    problem = with_solver(example_three(precoding="linear", history=True), **options)
    solution = solve(problem)
    assert solution.status == "stopped"
    assert (
        solution.weighted_sum_rate == max(entry.weighted_sum_rate for entry in solution.history) > 0
    )
    assert solution.upper_bound > solution.weighted_sum_rate
    assert_sound(problem, solution)
