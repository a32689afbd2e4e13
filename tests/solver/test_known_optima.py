"""Rates and prices against closed forms and an independent solver."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from tests.support import convex
from tests.support.judge import assert_sound, leaves
from tests.support.problems import example_three, gaussian, rayleigh, with_solver
from underlay import PrimaryUser, Problem, User, solve


def water_filling(gains, power):
    level = brentq(
        lambda x: np.maximum(x - 1 / gains, 0).sum() - power,
        0,
        2 * power + 2 / gains.max(),
        xtol=1e-300,
    )
    return np.maximum(level - 1 / gains, 0)


@pytest.mark.parametrize("method", ["newton", "sipa"])
@pytest.mark.parametrize("decibels", [-50, -10, 10, 60])
def test_one_user_gets_water_filling(method, decibels):
    """At 10 dB this is the paper's Example 1."""
    problem = with_solver(
        rayleigh(1, 1, 4, 4, 0, weights=[1], total_power=f"{decibels} dB"),
        method=method,
        tolerance=1e-8,
    )
    gains = np.linalg.svd(problem.users[0].channel, compute_uv=False) ** 2
    powers = water_filling(gains, 10 ** (decibels / 10))
    solution = solve(problem)
    assert solution.status == "optimal"
    assert_allclose(solution.sum_rate, np.log2(1 + gains * powers).sum(), 2e-8)
    assert_allclose(solution.users[0].stream_powers, powers, 1e-3)


def test_power_is_poured_across_subcarriers():
    problem = rayleigh(2, 1, 2, 3, 0, band=(6,), weights=[1], total_power=2)
    gains = np.linalg.svd(problem.users[0].channel, compute_uv=False) ** 2
    powers = water_filling(gains, 2)
    solution = solve(with_solver(problem, tolerance=1e-9))
    assert_allclose(solution.sum_rate, np.log2(1 + gains * powers).sum() / 6, 2e-9)
    assert np.array_equal(solution.users[0].stream_powers == 0, powers == 0)


@pytest.mark.parametrize("decibels", [0, 100, 200])
def test_per_antenna_limits_give_equal_gain_transmission(decibels):
    channel, each = np.array([1, 0.5j, -0.2]), np.array([1, 2, 3]) * 10.0 ** (decibels / 10)
    solution = solve(Problem([User(channel)], per_antenna_power=each))
    assert solution.status == "optimal"
    assert_allclose(solution.sum_rate, np.log2(1 + (np.abs(channel) @ np.sqrt(each)) ** 2), 1e-6)


@pytest.mark.parametrize("limit", [0, 1e-40, 1e-18, 1e-12, 1e-3, 1])
def test_one_user_and_one_primary_user(limit):
    """The best beam spends the limit along the primary's channel, and the rest beside it."""
    problem = Problem(
        [User([3, 4j])],
        primary_users=[PrimaryUser(channel=[1, 0], interference_limit=limit)],
        total_power=10,
    )
    solution = solve(problem)
    assert solution.status == "optimal"
    assert_allclose(
        solution.sum_rate, np.log2(1 + (3 * limit**0.5 + 4 * (10 - limit) ** 0.5) ** 2), 1e-6
    )
    assert solution.constraints.primary_users[0].used <= limit


@pytest.mark.parametrize(("band", "scope"), [((), "band"), ((3,), "band"), ((3,), "subcarrier")])
def test_one_user_under_every_kind_of_limit_matches_cvxpy(band, scope):
    rng = np.random.default_rng(3)
    spread = gaussian(rng, 2, 4)
    problem = Problem(
        [User(gaussian(rng, *band, 3, 4), 2, noise_power=0.5)],
        primary_users=[
            PrimaryUser(h_o=gaussian(rng, *band, 4), interference_limit=0.3, scope=scope),
            PrimaryUser(
                channel=gaussian(rng, *band, 2, 4),
                error_variance=0.02,
                interference_limit=2,
                scope=scope,
            ),
            PrimaryUser(covariance=spread.conj().T @ spread, interference_limit=4),
        ],
        total_power=8,
        per_antenna_power=[3, 2, 1.5, 4],
    )
    solution = solve(problem)
    assert_sound(problem, solution)
    assert_allclose(solution.weighted_sum_rate, convex.single_user_rate(problem), 2e-6)


@pytest.mark.parametrize(
    "problem", [example_three(), rayleigh(4, 4, 2, 3, 2, per_antenna_power=3.5)]
)
def test_the_dual_mac_matches_cvxpy(problem):
    solution = solve(problem)
    assert_allclose(
        solution.weighted_sum_rate, convex.dual_mac(problem, solution.certificate)[0], 2e-6
    )


@pytest.mark.parametrize(("band", "scope"), [((), "band"), ((3,), "subcarrier")])
def test_shadow_prices_are_the_slopes(band, scope):
    base = with_solver(rayleigh(5, 3, 2, 3, 2, band=band, scope=scope), tolerance=1e-11)

    def solve_at(values):
        primaries = [
            replace(p, interference_limit=v)
            for p, v in zip(base.primary_users, values[4:], strict=True)
        ]
        return solve(
            replace(
                base, total_power=values[0], per_antenna_power=values[1:4], primary_users=primaries
            )
        )

    values = np.array([6, 1, 5, 50, 1, 0.8])
    constraints = leaves(solve_at(values).constraints)
    steps = 1e-4 * np.diag(values)
    slopes = [
        (solve_at(values + step).weighted_sum_rate - solve_at(values - step).weighted_sum_rate)
        / (2 * step.sum())
        for step in steps
    ]
    assert_allclose([c.shadow_price for c in constraints], slopes, 1e-3, 1e-5)
    assert [c.active for c in constraints] == [slope > 1e-4 for slope in slopes]
    assert (constraints[3].active, constraints[3].shadow_price) == (False, 0)
