"""The objectives against closed forms, cone programs and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial import ConvexHull

from tests.support import convex
from tests.support.judge import sound
from tests.support.problems import example_three, gaussian, rayleigh, with_rates, with_solver
from underlay import Problem, User, solve


def scalar(gains, weights=None, **fields):
    weights = weights or [1] * len(gains)
    return Problem([User([g**0.5], w) for g, w in zip(gains, weights, strict=True)], **fields)


def superposition_power(gains, rates):
    """Cover's region of the scalar broadcast channel: each user hears the stronger ones."""
    power = 0.0
    for gain, rate in sorted(zip(gains, rates, strict=True), reverse=True):
        power += (2**rate - 1) * (power + 1 / gain)
    return power


@pytest.mark.parametrize("time_sharing", [False, True])
@pytest.mark.parametrize("gains", [[10, 1, 0.2], [1e4, 1e-4], [2, 2, 2]], ids=str)
class TestScalarChannel:
    def test_max_min(self, gains, time_sharing):
        weights = [1, 2, 0.5][: len(gains)]
        problem = scalar(
            gains, weights, total_power=50, objective="max_min", time_sharing=time_sharing
        )
        best = brentq(lambda t: superposition_power(gains, t * np.array(weights)) - 50, 0, 9)
        solution = sound(problem)
        assert (solution.status, solution.objective.value) == ("optimal", pytest.approx(best, 1e-4))

    def test_min_power(self, gains, time_sharing):
        rates = [1.5, 0.2, 0.7][: len(gains)]
        problem = with_rates(scalar(gains, total_power=1e5), rates, objective="min_power")
        solution = sound(replace(problem, time_sharing=time_sharing))
        best = superposition_power(gains, rates)
        assert (solution.status, solution.objective.value) == ("optimal", pytest.approx(best, 1e-4))

    @pytest.mark.parametrize(("room", "status"), [(1e-4, "optimal"), (-1e-4, "infeasible")])
    def test_guarantees_on_the_edge(self, gains, time_sharing, room, status):
        rates = [1.5, 0.2, 0.7][: len(gains)]
        power = superposition_power(gains, rates) * (1 + room)
        problem = with_rates(scalar(gains, total_power=power, time_sharing=time_sharing), rates)
        solution = sound(problem)
        assert solution.status == status
        assert solution.objective.met_share > 1 - 3e-4


@pytest.mark.parametrize("time_sharing", [False, True])
def test_two_scalar_users_fairly_and_with_a_guarantee(time_sharing):
    def rates(strong):
        return np.log2([1 + 8 * strong, (1 + 10) / (1 + strong)])

    problem = scalar([8, 1], [1, 2], total_power=10, time_sharing=time_sharing)
    search = minimize_scalar(lambda p: -np.log(rates(p)) @ [1, 2], bounds=(1e-6, 9.9))
    fair = sound(replace(problem, objective="proportional_fair"))
    assert fair.objective.value == pytest.approx(np.exp(-search.fun / 3), 1e-4)
    guaranteed = sound(with_rates(problem, [5, 0]))
    assert guaranteed.objective.value == pytest.approx(rates(31 / 8) @ [1, 2], 1e-4)
    capped = sound(with_rates(problem, most=[None, 1]))
    assert capped.objective.value == pytest.approx(rates(4.5) @ [1, 2], 1e-4)
    assert fair.status == guaranteed.status == capped.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_a_two_user_region_by_brute_force(seed):
    """Under a total power it is that of the dual MAC: all splits of power, in both orders."""
    rows = gaussian(np.random.default_rng(seed), 2, 2)
    split = np.linspace(0, 10, 2001)
    first, second = (np.outer(row.conj(), row) for row in rows)
    both = np.log2(
        np.linalg.det(
            np.eye(2) + np.multiply.outer(split, first) + np.multiply.outer(10 - split, second)
        ).real
    )
    one, two = (
        np.log2(1 + split * first.trace().real),
        np.log2(1 + (10 - split) * second.trace().real),
    )
    corners = np.r_[np.c_[one, both - one], np.c_[both - two, two], [[0, 0]]]
    hull = corners[ConvexHull(corners).vertices]
    mixes = np.linspace(0, 1, 301)[:, None, None]
    region = (mixes * hull + (1 - mixes) * np.roll(hull, 1, axis=0)).reshape(-1, 2).clip(0)
    problem = Problem([User(rows[0], 1), User(rows[1], 1.2)], total_power=10, time_sharing=True)
    for objective, values in (
        ("max_min", (region / [1, 1.2]).min(axis=1)),
        ("proportional_fair", (region ** (np.array([1, 1.2]) / 2.2)).prod(axis=1)),
    ):
        solution = sound(replace(problem, objective=objective))
        assert solution.status == "optimal"
        assert solution.objective.value == pytest.approx(values.max(), 2e-4)


ONE_ANTENNA_EACH = {
    "primary users": rayleigh(0, 6, 1, 8, 2, total_power=100),
    "antenna limits": rayleigh(1, 4, 1, 6, 2, total_power=100, per_antenna_power=17),
    "more users than antennas": rayleigh(2, 5, 1, 3, 1),
    "high SNR": rayleigh(3, 3, 1, 5, 1, total_power=1e4),
    "low SNR": rayleigh(4, 4, 1, 4, 1, total_power=0.1, per_antenna_power=0.026),
}


@pytest.mark.parametrize("name", ONE_ANTENNA_EACH)
def test_one_antenna_each_reaches_the_cone_programs_optimum(name):
    problem = replace(ONE_ANTENNA_EACH[name], precoding="linear")
    level = convex.balanced_rate(problem)
    assert sound(replace(problem, objective="max_min")).objective.value == pytest.approx(
        level, 1e-4
    )
    for share in (0.5, 0.98):
        rates = [share * level * user.weight for user in problem.users]
        frugal = with_rates(problem, rates, objective="min_power")
        assert sound(frugal).objective.value == pytest.approx(convex.least_power(frugal), 1e-4)
    beyond = sound(with_rates(problem, [1.25 * level * user.weight for user in problem.users]))
    assert beyond.objective.met_share == pytest.approx(0.8, 1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        example_three(objective="max_min"),
        rayleigh(0, 12, 4, 4, objective="proportional_fair"),
        with_rates(example_three(), 1.2, 6),
        with_rates(example_three(), 1, objective="min_power"),
        with_rates(
            rayleigh(1, 4, 2, 4, band=(3,), scope="subcarrier"), [1, 0, 2, 0], objective="max_min"
        ),
        with_rates(rayleigh(2, 40, 1, 4), [0.3] * 2 + [0] * 38),
    ],
)
def test_time_sharing_under_dpc_is_proven(problem):
    solution = sound(replace(problem, time_sharing=True))
    assert solution.status == "optimal"
    assert solution.relative_gap <= 1e-4
    assert solution.users[0].beamformers is solution.users[0].covariance is None


def test_a_shadow_price_is_the_objectives_slope():
    problem = with_solver(example_three(objective="max_min", time_sharing=True), tolerance=1e-7)
    low, middle, high = (solve(replace(problem, total_power=power)) for power in (19, 20, 21))
    slope = (high.objective.value - low.objective.value) / 2
    assert middle.constraints.total_power.shadow_price == pytest.approx(slope, 0.01)
