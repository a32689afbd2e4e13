from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests.support.cases import stored
from tests.support.hard_problems import hard_problem, with_protections, with_radio
from tests.support.judge import assert_sound
from tests.support.problems import gaussian, protected, rayleigh, with_errors, with_solver
from underlay import PrimaryUser, Problem, ProblemError, Radio, User, evaluate, solve, verify

PRECODINGS = ["linear", "zero_forcing", "rzf"]


def sound(problem):
    solution = solve(problem)
    assert_sound(problem, solution)
    assert verify(problem, solution) == []
    return solution


def parallel(gains, power, precoding="linear", **radio):
    channel = np.diag(np.sqrt(gains))
    return Problem([User(channel)], total_power=power, precoding=precoding, radio=Radio(**radio))


def test_power_that_the_ceiling_cannot_use_goes_to_weaker_streams():
    # The first needs 2 * 15 / 100 to reach 4 bit; the other two fill the rest to one level.
    level = (5 - 0.3 + 2 / 2 + 2 / 1) / 2
    solution = sound(parallel([100, 2, 1], 5, snr_gap=2, max_stream_rate=4))
    assert solution.sum_rate == pytest.approx(4 + np.log2(level) + np.log2(level / 2), 1e-3)


@pytest.mark.parametrize("precoding", PRECODINGS)
def test_power_with_nothing_to_buy_is_not_sent(precoding):
    solution = sound(parallel([100, 10], 1000, precoding, snr_gap=2, max_stream_rate=4))
    assert solution.sum_rate == pytest.approx(8, 1e-3)
    assert solution.users[0].power == pytest.approx(30 / 100 + 30 / 10, 5e-3)


@pytest.mark.parametrize("precoding", PRECODINGS)
def test_far_below_the_ceiling_all_the_power_is_sent(precoding):
    solution = sound(parallel([1e-6, 1e-7], 1, precoding, max_stream_rate=4))
    assert solution.users[0].power == pytest.approx(1)


@pytest.mark.parametrize("limit", ["max_streams", "max_streams_per_user"])
def test_the_strongest_streams_are_kept(limit):
    solution = sound(parallel([1, 9, 4], 100, **{limit: 2}))
    level = (100 + 1 / 9 + 1 / 4) / 2
    assert solution.sum_rate == pytest.approx(np.log2(9 * level) + np.log2(4 * level), 1e-3)


def test_a_bundles_beam_lies_between_its_subcarriers_channels():
    channel = np.array([[[1, 0.5]], [[1, -0.5]]])
    problem = Problem([User(channel)], total_power=20, precoding="linear", radio=Radio(bundle=2))
    assert sound(problem).sum_rate == pytest.approx(np.log2(11), 1e-3)


def test_users_errors_are_optimised_for_as_well_as_by_a_general_optimiser():
    rng = np.random.default_rng(0)
    channels, paths = gaussian(rng, 2, 3), 0.3 * gaussian(rng, 2, 2, 3)

    def loss(parts):
        beams = parts.view(complex).reshape(2, 3) * 10 / np.linalg.norm(parts)
        heard = np.abs(channels @ beams.T) ** 2
        leaked = (np.abs(paths @ beams[::-1, :, None]) ** 2).sum(axis=(1, 2))
        return -np.log2(1 + heard.diagonal() / (1 + heard[:, ::-1].diagonal() + leaked)).sum()

    best = -min(minimize(loss, rng.normal(size=12)).fun for _ in range(6))
    users = [User(h, error_covariance=p.conj().T @ p) for h, p in zip(channels, paths, strict=True)]
    found = sound(Problem(users, total_power=100, precoding="linear"))
    assert found.sum_rate == pytest.approx(best, 2e-3)


def test_rounded_weights_keep_a_deep_limit_and_most_of_the_rate():
    plain = rayleigh(0, 3, 1, 16, 2, total_power=1e4, precoding="linear")
    rounded = sound(replace(plain, radio=Radio(weight_bits=8)))
    assert rounded.weighted_sum_rate > 0.97 * solve(plain).weighted_sum_rate


def test_an_exact_null_with_integer_weights_holds_and_says_what_it_cost():
    problem = protected(rayleigh(precoding="linear", radio="5g_nr"), interference_limit=0)
    assert "Give a limit above 0" in sound(problem).warnings[-1]


@pytest.mark.parametrize("precoding", PRECODINGS)
@pytest.mark.parametrize("seed", range(16))
def test_hard_problems_give_sound_answers(seed, precoding):
    problem = hard_problem(seed, precoding=precoding)
    problem = with_protections(problem, seed, ["radius", "outage"]) if seed % 4 == 3 else problem
    assert sound(with_radio(problem, seed)).status != "stopped"


@pytest.mark.parametrize("precoding", PRECODINGS)
@stored("radio")
def test_a_stored_corner_gives_a_sound_answer(problem, precoding):
    assert sound(replace(problem, precoding=precoding)).status != "stopped"


@pytest.mark.parametrize("precoding", PRECODINGS)
@pytest.mark.parametrize("stop", [{"time_limit_s": 1e-9}, {"max_iterations": 2}])
def test_an_answer_cut_short_can_still_be_sent(precoding, stop):
    problem = rayleigh(1, 4, 2, 8, band=(5,), total_power=1e3, precoding=precoding, radio="5g_nr")
    problem = protected(problem, error_variance=1e-3, outage_probability=0.01)
    assert sound(with_solver(with_errors(problem, error_variance=1e-3), **stop)).sum_rate > 0


def test_the_preset_is_its_documented_numbers_and_gives_way_to_fields():
    def rate(radio):
        return solve(rayleigh(band=(3,), total_power=1e4, precoding="rzf", radio=radio)).sum_rate

    numbers = {"snr_gap": "3 dB", "max_stream_rate": 7.4063, "bundle": 2, "weight_bits": 9}
    spelt = Radio(max_streams=12, max_streams_per_user=4, **numbers)
    assert rate("5g_nr") == rate(spelt)
    assert rate(Radio(preset="5g_nr", bundle=1)) == rate(replace(spelt, bundle=1)) != rate(spelt)


@pytest.mark.parametrize(
    ("radio", "fault"),
    [
        (Radio(max_streams=2), "max_streams is 2"),
        (Radio(max_streams_per_user=1), "max_streams_per_user is 1"),
        (Radio(bundle=2), "subcarrier 1"),
        (Radio(weight_bits=8), "+-127"),
    ],
)
def test_evaluate_says_why_a_radio_cannot_send_beams(radio, fault):
    problem = rayleigh(0, 2, 2, 8, band=(2,), total_power=100, precoding="rzf")
    nine_bits = solve(replace(problem, radio=Radio(weight_bits=9)))
    evaluation = evaluate(replace(problem, radio=radio), nine_bits)
    assert not evaluation.feasible
    assert fault in evaluation.radio_faults[0]
    assert evaluation.radio_faults[0] in verify(replace(problem, radio=radio), nine_bits)


def test_evaluate_counts_the_gap_the_ceiling_and_only_other_users_leaks():
    users = [User([10, 0], error_variance=0.5), User([0, 2], error_variance=0.25)]
    radio = Radio(snr_gap=2, max_stream_rate=3)
    problem = Problem(users, total_power=9, precoding="linear", radio=radio)
    first, second = evaluate(problem, [[2, 0], [0, 1]]).users
    assert_allclose([first.stream_sinrs[0], second.stream_sinrs[0]], [400 / 1.5, 4 / 2])
    assert_allclose([first.rate, second.rate], [3, 1])


@pytest.mark.parametrize("steps", [lambda x: None, lambda x: x * 1.01, lambda x: x / 2])
def test_verify_finds_wrong_steps(steps):
    problem = rayleigh(users=1, precoding="rzf", radio="5g_nr")
    solution = solve(problem)
    (user,) = solution.users
    forged = replace(solution, users=[replace(user, beam_steps=steps(user.beam_steps))])
    assert "beam_steps" in verify(problem, forged)[0]


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ("5g", "/radio: .*5g_nr"),
        (Radio(snr_gap=0.5), "/radio/snr_gap: .*1 or more"),
        (Radio(max_stream_rate=256), "/radio/max_stream_rate: .*bit/s/Hz"),
        (Radio(max_streams=0), "/radio/max_streams: .*leave it out"),
        (Radio(bundle=1.5), "/radio/bundle: "),
        (Radio(weight_bits=32), "/radio/weight_bits: .*6 to 16"),
    ],
)
def test_a_wrong_radio_is_refused_with_its_mend(radio, message):
    with pytest.raises(ProblemError, match=message):
        rayleigh(precoding="linear", radio=radio)


def test_dirty_paper_coding_goes_with_neither_a_radio_nor_users_errors():
    with pytest.raises(ProblemError, match=r"/radio: .*set precoding"):
        rayleigh(radio="5g_nr")
    with pytest.raises(ProblemError, match=r"/users/0/error_variance: .*set precoding"):
        with_errors(rayleigh(), error_variance=0.1)


@pytest.mark.parametrize("precoding", PRECODINGS)
@pytest.mark.parametrize("errors", [{}, {"error_radius": 0.1}])
@pytest.mark.parametrize("bits", [None, 8])
def test_nulls_that_leave_a_prg_no_direction_give_silence(precoding, errors, bits):
    primaries = [
        PrimaryUser(h_o=np.eye(2), interference_limit=0),
        PrimaryUser(h_o=[1, 1], interference_limit=1, **errors),
    ]
    radio = Radio(bundle=2, weight_bits=bits)
    problem = rayleigh(tx=2, band=(2,), primary_users=primaries, precoding=precoding, radio=radio)
    solution = sound(problem)
    assert (solution.status, solution.sum_rate) == ("converged", 0)
