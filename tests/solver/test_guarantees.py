"""The objectives' corners, their warnings, and what they do with every other feature."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.cases import stored
from tests.support.hard_problems import hard_problem, with_objective, with_protections, with_radio
from tests.support.judge import assert_sound, sound
from tests.support.problems import (
    example_three,
    protected,
    rayleigh,
    toward,
    with_errors,
    with_rates,
    with_solver,
)
from underlay import Problem, ProblemError, Radio, User, evaluate, slot_sequence, solve, verify

PRECODINGS = ("dpc", "linear", "zero_forcing", "rzf")
both_ways = pytest.mark.parametrize("time_sharing", [False, True])


def with_user(problem, index, **fields):
    users = list(problem.users)
    users[index] = replace(users[index], **fields)
    return replace(problem, users=users)


@both_ways
@pytest.mark.parametrize("precoding", PRECODINGS)
def test_guarantees_out_of_reach_are_named_with_the_limits_in_the_way(precoding, time_sharing):
    problem = with_rates(rayleigh(precoding=precoding, time_sharing=time_sharing), [20, 0, 1])
    solution = sound(with_user(protected(problem, id="radar"), 0, id="tram"))
    (warning,) = [each for each in solution.warnings if "No transmitter" in each]
    assert solution.status == "infeasible"
    for name in ("users[0] ('tram') gets", "users[2] gets", "total_power", "('radar')"):
        assert name in warning
    assert "users[1]" not in warning
    assert solution.objective.met_share > 0.2


@both_ways
def test_a_slack_limit_is_not_said_to_be_in_the_way(time_sharing):
    problem = protected(with_rates(rayleigh(time_sharing=time_sharing), [20, 0, 1]))
    loose = replace(problem.primary_users[0], interference_limit=100)
    solution = sound(replace(problem, primary_users=[loose]))
    assert solution.warnings[0].endswith("In the way: total_power.")


def test_a_guarantee_that_only_the_coding_could_meet_is_unmet():
    twins = Problem([User([1], min_rate=1.2)] * 2, total_power=100)
    assert sound(twins).status == "optimal"
    solution = sound(replace(twins, precoding="linear"))
    assert solution.status == "unmet"
    assert solution.objective.met_share == pytest.approx(np.log2(1 + 50 / 51) / 1.2, 1e-4)
    assert "Sharing time would meet 100%" in solution.warnings[-1]
    assert sound(replace(twins, precoding="linear", time_sharing=True)).objective.met_share == 1


def test_twins_take_turns_and_without_time_sharing_are_told_so():
    twins = Problem([User([1, 1])] * 2, total_power=50, objective="max_min", precoding="linear")
    single, shared = sound(twins), sound(replace(twins, time_sharing=True))
    assert single.objective.value == pytest.approx(np.log2(1 + 50 / 51), 1e-4)
    assert "Set time_sharing to true" in single.warnings[0]
    assert [slot.share for slot in shared.slots] == pytest.approx([0.5, 0.5], 1e-4)
    assert shared.objective.value == pytest.approx(np.log2(101) / 2, 1e-4)
    apart = replace(twins, users=[User([1, 0]), User([0, 1])])
    assert sound(apart).warnings == shared.warnings == []


@both_ways
@pytest.mark.parametrize("precoding", ["dpc", "rzf"])
@pytest.mark.parametrize("objective", ["weighted_sum_rate", "proportional_fair", "max_min"])
def test_a_dead_user_does_not_starve_the_others(objective, precoding, time_sharing):
    problem = rayleigh(objective=objective, precoding=precoding, time_sharing=time_sharing)
    problem = with_rates(with_user(problem, 0, channel=np.zeros((2, 4))), 0.5)
    rest = sound(replace(problem, users=problem.users[1:]))
    solution = sound(problem)
    assert (solution.status, solution.objective.met_share) == ("infeasible", 0)
    assert "No beam can reach users[0]" in solution.warnings[0]
    rates = [user.rate for user in solution.users[1:]]
    assert rates == pytest.approx([user.rate for user in rest.users], 0.05)
    assert sound(with_user(problem, 0, min_rate=0)).objective.met_share == 1


@both_ways
def test_a_user_of_no_weight_gets_its_guarantee_and_no_more(time_sharing):
    problem = rayleigh(weights=[0, 1, 0], objective="max_min", time_sharing=time_sharing)
    solution = sound(with_rates(problem, [1, 0, 0]))
    assert [user.rate for user in solution.users[::2]] == pytest.approx([1, 0], abs=1e-3)
    nobody = sound(with_rates(rayleigh(weights=[0, 0], time_sharing=time_sharing), 1))
    assert (nobody.status, nobody.objective.value) == ("optimal", 0)


@both_ways
@pytest.mark.parametrize("precoding", ["dpc", "linear"])
@pytest.mark.parametrize("objective", ["weighted_sum_rate", "proportional_fair"])
def test_demands_that_are_all_met(objective, precoding, time_sharing):
    problem = rayleigh(weights=[1, 1, 1], objective=objective, precoding=precoding)
    solution = sound(with_rates(problem, most=0.5, time_sharing=time_sharing))
    assert solution.status == "optimal"
    assert solution.objective.value == pytest.approx(1.5 if objective[0] == "w" else 0.5, 1e-4)


@both_ways
def test_a_guarantee_at_the_radios_very_top_is_met(time_sharing):
    problem = rayleigh(
        rx=1, total_power=1e3, primaries=0, precoding="linear", radio=Radio(max_stream_rate=2)
    )
    solution = sound(with_rates(problem, 2, objective="min_power", time_sharing=time_sharing))
    assert solution.status == "converged"
    assert solution.objective.value < 100


FEATURES = {
    "radius": lambda p: protected(p, error_radius=0.2),
    "outage": lambda p: protected(p, error_variance=0.02, outage_probability=0.05),
    "sector": lambda p: toward(p, [20, 30]),
    "radio": lambda p: replace(p, radio=Radio(max_stream_rate=4, bundle=2, weight_bits=8)),
    "errors": lambda p: with_errors(p, error_variance=0.02),
}


@both_ways
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("precoding", PRECODINGS)
def test_every_protection_and_radio_keeps_its_guarantees(precoding, feature, time_sharing):
    if precoding == "dpc" and feature in ("radio", "errors"):
        precoding = "linear"
        objective = "min_power"
    else:
        objective = "max_min" if precoding != "rzf" else "min_power"
    band = (3,) if feature == "radio" else ()
    problem = FEATURES[feature](
        rayleigh(
            tx=8 if feature == "sector" else 4, band=band, weights=[1, 1, 3], precoding=precoding
        )
    )
    problem = with_rates(problem, [0.5, 0.2, 0], objective=objective, time_sharing=time_sharing)
    solution = sound(with_solver(problem, tolerance=2e-3))
    assert solution.objective.met_share == pytest.approx(1, abs=1e-9)
    proven = precoding == "dpc" and time_sharing and feature != "outage"
    assert solution.status in (("optimal",) if proven else ("optimal", "converged"))
    if objective == "max_min":
        assert solution.objective.value > 0.3
    else:
        assert solution.objective.value < 5


@stored("objectives")
def test_a_stored_corner_is_proven_infeasible(problem):
    assert sound(problem).status == "infeasible"


@pytest.mark.parametrize("seed", range(48))
def test_hard_problems(seed):
    precoding = PRECODINGS[seed // 2 % 4 * (seed % 2)]
    problem = hard_problem(seed, precoding=precoding)
    problem = replace(problem, users=problem.users[:5])
    if seed % 6 == 1:
        problem = with_protections(problem, seed)
    if seed % 3 == 0 and precoding != "dpc":
        problem = with_radio(problem, seed)
    solution = sound(with_solver(with_objective(problem, seed), max_iterations=60))
    if precoding == "dpc" and solution.slots:
        assert solution.status in ("optimal", "infeasible") or "can reach" in solution.warnings[0]


@both_ways
@pytest.mark.parametrize("precoding", ["dpc", "linear"])
@pytest.mark.parametrize("limit", [{"time_limit_s": 1e-9}, {"max_iterations": 1}])
def test_an_early_stop_gives_the_best_so_far(precoding, time_sharing, limit):
    problem = example_three(objective="max_min", precoding=precoding, time_sharing=time_sharing)
    solution = sound(with_solver(problem, **limit))
    assert solution.status == "stopped"
    assert any(next(iter(limit)) in warning for warning in solution.warnings)
    assert solution.sum_rate > 0


def test_the_hooks_and_the_history_follow_the_rounds():
    problem, seen = example_three(objective="max_min", time_sharing=True, history=True), []
    solution = solve(problem, on_progress=seen.append, should_stop=lambda: len(seen) == 6)
    assert_sound(problem, solution)
    assert (solution.status, solution.iterations, len(solution.history)) == ("stopped", 6, 6)
    assert 0 < solution.relative_gap <= seen[-1].relative_gap + 1e-9
    assert solution.objective.value < solve(problem).objective.value


def test_time_sharing_alone_is_the_plain_answer_in_one_slot():
    plain, shared = solve(example_three()), sound(example_three(time_sharing=True))
    assert (shared.objective, shared.upper_bound) == (None, plain.upper_bound)
    assert [(x.share, x.encoding_order) for x in shared.slots] == [(1, plain.encoding_order)]


def test_verify_finds_what_is_untrue_of_an_objective():
    problem = with_rates(example_three(objective="max_min", time_sharing=True), 0.5)
    true = solve(problem)
    objective, certificate, (first, *others) = true.objective, true.certificate, true.slots
    for said, changes in {
        "objective.value": {"objective": replace(objective, value=objective.value * 1.01)},
        "objective.bound": {"objective": replace(objective, bound=objective.bound * 0.99)},
        "proven gap": {"certificate": replace(certificate, weights=certificate.weights[::-1])},
        "The rate of": {"slots": [replace(first, share=first.share / 2), *others]},
        "add up to at most 1": {"slots": [replace(first, share=1), *others]},
        "does not prove it": {"status": "infeasible"},
    }.items():
        assert said in " ".join(verify(problem, replace(true, **changes)))
    assert "guarantees met" in " ".join(verify(with_rates(problem, 4), true))
    assert "slots[0]: total_power is broken" in verify(replace(problem, total_power=5), true)[0]


def test_evaluate_tells_what_arrives_of_an_objective():
    problem = with_rates(example_three(time_sharing=True), 1, objective="min_power")
    solution = solve(problem)
    faded = evaluate(replace(problem, noise_power=2), solution)
    assert 0.5 < faded.objective.met_share < 0.9
    assert faded.objective.value == pytest.approx(solution.objective.value)
    assert faded.slots[0].sum_rate < evaluate(problem, solution.slots[0]).sum_rate


@pytest.mark.parametrize(
    ("user", "fields", "pointer", "mend"),
    [
        ({"max_rate": 2}, {"objective": "max_min"}, "/users/0/max_rate", "leave it out"),
        ({"min_rate": 2, "max_rate": 1}, {}, "/users/0/max_rate", "below min_rate"),
        ({"min_rate": 2e6}, {}, "/users/0/min_rate", "divide bit/s by the bandwidth"),
        ({"min_rate": -1}, {}, "/users/0/min_rate", "must be from 0"),
        ({"min_rate": None}, {}, "/users/0/min_rate", "expected a number"),
        ({}, {"objective": "min_power"}, "/objective", "give some user a min_rate"),
        ({"weight": 0}, {"objective": "max_min"}, "/objective", "give some user a weight"),
        ({}, {"objective": "fair"}, "/objective", "proportional_fair"),
        ({}, {"time_sharing": "maybe"}, "/time_sharing", "true or false"),
        ({"min_rate": 1}, {"solver": {"method": "sipa"}}, "/solver/method", "leave method out"),
        (
            {"min_rate": 1},
            {"objective": "min_power", "total_power": None, "per_antenna_power": 1},
            "/total_power",
            "required for min_power",
        ),
    ],
)
def test_a_wrong_objective_is_refused_with_its_mend(user, fields, pointer, mend):
    with pytest.raises(ProblemError) as refused:
        Problem([User([1, 2], **user)], **{"total_power": 1} | fields)
    (fault,) = refused.value.faults
    assert fault.pointer == pointer
    assert mend in fault.detail


@pytest.mark.parametrize("seed", range(20))
def test_a_sequence_of_slots_is_never_a_whole_turn_off(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(rng.integers(1, 12), 0.4)) * rng.choice([1, 0.6])
    sequence = slot_sequence(shares, 200)
    sent = np.cumsum([[slot == at for at in range(len(shares))] for slot in sequence], axis=0)
    assert np.abs(sent - np.outer(np.arange(1, 201), shares)).max() < 1
    assert (None in sequence) == (shares.sum() < 0.9)


def test_a_sequence_of_a_solution_and_of_wrong_shares():
    assert slot_sequence([0.5, 0.25, 0.25], 4) in ([0, 1, 0, 2], [0, 1, 2, 0])
    assert slot_sequence(solve(rayleigh()), 2) == [0, 0]
    for shares, length in (([0.7, 0.7], 3), ([np.nan], 3), ([1], 2.5), ("half", 2)):
        with pytest.raises(ProblemError):
            slot_sequence(shares, length)
