"""Primary users whose channel is not known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma, ncx2

from tests.support import convex
from tests.support.hard_problems import hard_problem, with_protections
from tests.support.judge import Stated, assert_sound
from tests.support.problems import (
    example_three,
    gaussian,
    panel,
    protected,
    rayleigh,
    toward,
    with_solver,
)
from underlay import Direction, PrimaryUser, Problem, User, ageing_error, evaluate, solve, verify
from underlay.protection import ball_newton
from underlay_service.client import Client

PRECODINGS = ("dpc", "linear", "zero_forcing", "rzf")
OUTAGE = {"error_variance": 0.02, "outage_probability": 0.01}
EACH_KIND = {
    "radius": protected(rayleigh(0, tx=8, band=(2,)), error_radius=0.3),
    "outage": protected(rayleigh(0, tx=8, band=(2,)), **OUTAGE),
    "sector": toward(rayleigh(0, tx=8, band=(2,)), [20, 40], [0, 10], scope="subcarrier"),
}


def solve_soundly(problem, status="optimal"):
    solution = solve(problem)
    assert solution.status == status
    assert_sound(problem, solution)
    assert verify(problem, solution) == []
    return solution


def beams_of(solution):
    return np.concatenate([u.beamformers * np.sqrt(u.stream_powers) for u in solution.users], -1)


def used_by(beams, **fields):
    primary = PrimaryUser(interference_limit=1, **fields)
    problem = Problem([User(np.ones(len(beams)))], primary_users=[primary], total_power=1)
    return evaluate(problem, [beams]).constraints.primary_users[0].used


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("precoding", PRECODINGS)
def test_hard_problems(seed, precoding):
    problem = with_protections(hard_problem(100 + seed, precoding=precoding), seed)
    solution = solve(problem)
    provable = precoding == "dpc" and not any(p.outage_probability for p in problem.primary_users)
    assert solution.status in ("optimal", "optimal" if provable else "converged")
    assert_sound(problem, solution)
    assert verify(problem, solution) == []


@pytest.mark.parametrize("kind", EACH_KIND)
@pytest.mark.parametrize("precoding", PRECODINGS)
@pytest.mark.parametrize(
    "limit", [{"time_limit_s": 1e-9}, {"max_iterations": 1}, {"max_iterations": 7}]
)
def test_an_unfinished_answer_keeps_the_protected_limit(kind, precoding, limit):
    problem = with_solver(replace(EACH_KIND[kind], precoding=precoding, history=True), **limit)
    solution = solve(problem)
    assert_sound(problem, solution)
    floor = solve(replace(EACH_KIND[kind], precoding="rzf")).weighted_sum_rate
    # Only the clock cuts the quick beams short.
    share = 1 - 1e-12 if "max_iterations" in limit else 0.7
    assert solution.weighted_sum_rate > floor * share * (precoding in ("dpc", "linear"))


@pytest.mark.parametrize("kind", EACH_KIND)
def test_the_linear_precoders_lose_little_more_than_without_it(kind):
    dpc, *others = (
        solve(replace(EACH_KIND[kind], precoding=p)).weighted_sum_rate for p in PRECODINGS
    )
    assert (np.array(others) > dpc * np.array([0.85, 0.75, 0.7])).all()


@pytest.mark.parametrize("kind", EACH_KIND)
def test_through_the_service_and_the_client(kind, service):
    with Client(service.url) as client:
        solution = client.solve(EACH_KIND[kind])
    assert_sound(EACH_KIND[kind], solution)
    assert verify(EACH_KIND[kind], solution) == []
    assert_allclose(solution.weighted_sum_rate, solve(EACH_KIND[kind]).weighted_sum_rate, 1e-4)


@pytest.mark.parametrize("kind", EACH_KIND)
def test_beams_that_keep_only_the_plain_limit_are_called_broken(kind):
    problem = EACH_KIND[kind]
    plain = protected(
        problem, error_radius=None, outage_probability=None, direction=None, h_o=np.ones(8)
    )
    assert not evaluate(problem, solve(plain)).feasible
    assert any("is broken" in line for line in verify(problem, solve(plain)))


# Errors alone


def test_ageing_error_is_the_mean_outer_product_of_the_change():
    earlier = np.zeros((2, 1, 2))
    assert_allclose(ageing_error(earlier, [[[1, 1j]], [[0, 2]]]), [[0.5, 0.5j], [-0.5j, 2.5]])


def test_an_error_covariance_limits_the_mean():
    rng = np.random.default_rng(0)
    channel, root = gaussian(rng, 2, 4), 0.2 * gaussian(rng, 2, 4)
    errors = {"error_covariance": root.conj().T @ root, "error_variance": 0.01}
    problem = rayleigh(
        primary_users=[PrimaryUser(channel=channel, interference_limit=0.5, **errors)]
    )
    true = channel + gaussian(rng, 200_000, 2, 2) @ root + 0.1 * gaussian(rng, 200_000, 2, 4)
    heard = (np.abs(true @ beams_of(solve_soundly(problem))) ** 2).sum(axis=(1, 2))
    assert heard.mean() == pytest.approx(0.5, 0.01)


# A radius


@pytest.mark.parametrize(
    ("rows", "radius", "band", "scope"),
    [(1, 0.1, (), "band"), (1, 3, (), "band"), (2, 0.4, (2,), "band"), (3, 1, (2,), "subcarrier")],
)
def test_one_user_under_a_radius_against_the_s_procedure(rows, radius, band, scope):
    channel = gaussian(np.random.default_rng(1), *band, rows, 4)
    primary = PrimaryUser(channel=channel, error_radius=radius, interference_limit=1, scope=scope)
    problem = rayleigh(0, 1, 3, 4, band=band, primary_users=[primary], per_antenna_power=3)
    solution = solve_soundly(with_solver(problem, tolerance=1e-6))
    assert_allclose(solution.weighted_sum_rate, convex.single_user_rate(problem), 1e-5)


def test_a_ball_around_nothing_caps_every_direction():
    primary = PrimaryUser(channel=np.zeros(3), error_radius=2, interference_limit=12)
    problem = Problem([User(np.diag([1, 2, 3]))], primary_users=[primary], total_power=100)
    assert_allclose(solve_soundly(problem).sum_rate, np.log2(4 * 13 * 28), 1e-4)


@pytest.mark.parametrize("radius", [1e-30, 1e-9, 1e-3, 0.1, 3, 1e4])
def test_any_radius(radius):
    solution = solve_soundly(protected(example_three(), error_radius=radius))
    if radius < 1e-6:
        assert_allclose(solution.weighted_sum_rate, solve(example_three()).weighted_sum_rate, 1e-4)


def test_no_error_in_the_ball_passes_the_limit():
    problem, rng = protected(example_three(), error_radius=0.5), np.random.default_rng(0)
    beams, channel = beams_of(solve(problem)), problem.primary_users[0].h_o.conj()
    errors = gaussian(rng, 200, 5)
    for _ in range(200):
        errors *= 0.5 / np.linalg.norm(errors, axis=1, keepdims=True)
        heard = (channel + errors) @ beams
        errors = heard @ beams.conj().T
    assert 0.99 < (np.abs(heard) ** 2).sum(axis=1).max() <= 1


def test_an_array_too_large_for_newton_steps_is_still_proven(monkeypatch):
    monkeypatch.setattr(ball_newton, "_MOST_ANTENNAS", 0)
    solve_soundly(protected(example_three(), error_radius=3))


def test_a_certificate_outside_the_radius_is_refused():
    problem = protected(example_three(), error_radius=0.1)
    (finding,) = verify(problem, solve(protected(problem, error_radius=0.11)))[-1:]
    assert "outside its error_radius" in finding


# An outage


@pytest.mark.parametrize("probability", [1e-4, 0.01, 0.5])
@pytest.mark.parametrize("mean", [0, 1e-3, 1, 30, 1e3])
@pytest.mark.parametrize(("rows", "streams"), [(1, 1), (2, 1), (3, 8)])
def test_the_quantile_against_the_noncentral_chi_square(probability, mean, rows, streams):
    channel, count = np.full((rows, streams), mean), rows * streams
    used = used_by(
        np.eye(streams), channel=channel, error_variance=1, outage_probability=probability
    )
    true = (
        ncx2.isf(probability, 2 * count, 2 * count * mean**2) / 2
        if mean
        else gamma.isf(probability, count)
    )
    assert true <= used <= true * (1 + 2e-5)


@pytest.mark.parametrize("probability", [1e-3, 0.05, 0.5])
def test_a_million_errors_pass_the_limit_as_often_as_stated(probability):
    rng = np.random.default_rng(0)
    channel, root = gaussian(rng, 2, 4), 0.2 * gaussian(rng, 3, 4) * [[1], [0.3], [0.01]]
    primary = PrimaryUser(
        channel=channel,
        error_covariance=root.conj().T @ root,
        outage_probability=probability,
        interference_limit=0.2,
    )
    solution = solve_soundly(rayleigh(primary_users=[primary]), "converged")
    assert (solution.upper_bound, solution.certificate, solution.warnings) == (None, None, [])
    beams = beams_of(solution)
    heard = channel @ beams + gaussian(rng, 10**6, 2, 3) @ (root @ beams)
    used = solution.constraints.primary_users[0].used
    assert 0.98 * 0.2 < used <= 0.2
    passed = ((np.abs(heard) ** 2).sum(axis=(1, 2)) > used).mean()
    assert passed == pytest.approx(probability, abs=4 * (probability / 1e6) ** 0.5)


def test_an_outage_limit_beats_backing_the_mean_off():
    problem = protected(example_three(), **OUTAGE)
    backed_off = (
        solve(protected(problem, outage_probability=None, interference_limit=limit))
        for limit in np.geomspace(1, 0.1, 40)
    )
    first = next(each for each in backed_off if evaluate(problem, each).feasible)
    assert solve(problem).weighted_sum_rate > first.weighted_sum_rate


def test_a_limit_of_zero_nulls_the_channel_and_its_errors():
    errors = {"error_covariance": np.diag([1.0, 0, 0, 0]), "outage_probability": 0.1}
    solution = solve_soundly(protected(rayleigh(), interference_limit=0, **errors), "converged")
    assert solution.sum_rate > 1


# A sector


@pytest.mark.parametrize(
    ("azimuth", "elevation"),
    [
        (30, 0),
        ([28, 34], [-1, 1]),
        ([-180, 180], 0),
        ([170, 190], 5),
        (0, [-90, 90]),
        ([-60, 60], [0, 20]),
    ],
)
def test_a_dense_sweep_finds_no_direction_over_the_limit(azimuth, elevation):
    problem = toward(rayleigh(0, tx=16, primaries=0, total_power=100), azimuth, elevation)
    solution = solve_soundly(problem)
    beams, sector = beams_of(solution), Stated(problem).limits[-1].protection
    counts = np.where(
        np.ptp(sector.box, axis=1) > 0, 400 if np.ptp(sector.box, axis=1).all() else 10**5, 1
    )
    rows = sector.rows(*np.meshgrid(*map(np.linspace, *sector.box.T, counts)))
    used = solution.constraints.primary_users[0].used
    assert 0.999 * used < (np.abs(rows @ beams) ** 2).sum(axis=(-1, -2)).max() <= used * (1 + 1e-12)
    assert used <= 0.1


def test_a_peak_between_any_samples_is_found_to_seven_digits():
    line, angle = np.arange(64), 17.123456
    beam = np.exp(-1j * np.pi * line * np.sin(np.radians(angle)))
    primary = PrimaryUser(direction=Direction([-90, 90], gain="-10 dB"), interference_limit=1)
    problem = Problem([User(beam)], primary_users=[primary], array={"columns": 64}, total_power=1)
    assert 1 <= evaluate(problem, [beam]).constraints.primary_users[0].used / 409.6 <= 1 + 1e-7


def test_one_direction_is_the_channel_of_its_steering_vectors():
    array, azimuth, elevation = panel(2, 2), np.radians(25), np.radians(-10)
    unit = [
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    ]
    rows = 0.5 * np.exp(2j * np.pi * array.positions @ unit) * np.eye(2).repeat(4, axis=1)
    for limit in (0, 0.1):
        plain = rayleigh(
            0, tx=8, primary_users=[PrimaryUser(channel=rows, interference_limit=limit)]
        )
        aimed = toward(rayleigh(0, tx=8, primaries=0), 25, -10, limit, gain=0.25)
        assert_allclose(solve_soundly(aimed).sum_rate, solve(plain).sum_rate, 1e-3)


def test_the_shorthand_is_the_panel_that_it_describes():
    problem = toward(rayleigh(0, tx=16), [10, 20], [5, 15])
    short = replace(problem, array={"columns": 4, "rows": 2, "cross_polarised": True})
    used = [
        evaluate(each, solve(problem)).constraints.primary_users[1].used
        for each in (problem, short)
    ]
    assert_allclose(*used, 1e-9)


def test_more_sectors_than_the_antennas_can_null():
    problem = rayleigh(0, tx=4, primaries=0, array=panel(4, 1, 1), total_power=100)
    for start in range(-80, 80, 14):
        problem = toward(problem, [start, start + 8])
    assert solve_soundly(problem).constraints.total_power.used < 1


def test_a_certificate_outside_the_sector_is_refused():
    wide, narrow = (toward(rayleigh(0, tx=8), [20, end]) for end in (40, 30))
    assert "outside its sector" in verify(narrow, solve(wide))[-1]


def test_when_nothing_can_be_sent_every_protection_has_its_case():
    problem = toward(protected(rayleigh(0, tx=8, total_power=0), error_radius=1), [0, 10])
    assert len(solve_soundly(problem).certificate.worst_cases) == 2
