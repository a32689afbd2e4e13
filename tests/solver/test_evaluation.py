"""`evaluate` and `verify`."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.hard_problems import hard_problem
from tests.support.problems import example_three, rayleigh, with_solver
from underlay import PrimaryUser, Problem, ProblemError, Status, User, evaluate, solve, verify

TWO_USERS = Problem(
    [User([1, 1], 2), User([0, 2])],
    primary_users=[PrimaryUser(channel=[1, 0], interference_limit=2, id="radar")],
    total_power=4,
)


@pytest.mark.parametrize(
    ("order", "sinrs"), [(None, [3 / 2, 4]), ([0, 1], [3 / 2, 4]), ([1, 0], [3, 4])]
)
def test_by_hand(order, sinrs):
    evaluation = evaluate(TWO_USERS, [[1, 0], [0, 1]], [[3], [1]], encoding_order=order)
    assert_allclose([user.stream_sinrs[0] for user in evaluation.users], sinrs)
    assert_allclose(evaluation.weighted_sum_rate, np.log2(1 + np.array(sinrs)) @ [2, 1])
    (radar,) = evaluation.constraints.primary_users
    assert (radar.id, radar.used, radar.broken) == ("radar", pytest.approx(3), True)
    assert (evaluation.feasible, evaluation.constraints.total_power.broken) == (False, False)


def test_a_users_own_streams_disturb_each_other_unless_coded():
    problem, beams = Problem([User([1])], total_power=3), [np.sqrt([[2, 1]])]
    (user,) = evaluate(problem, beams).users
    assert_allclose(
        [*user.stream_sinrs, user.stream_rate, user.rate], [1, 1 / 3, np.log2(8 / 3), 2]
    )
    assert_allclose(evaluate(problem, beams, encoding_order=[0]).users[0].stream_sinrs, [1, 1])


@pytest.mark.parametrize("precoding", ["dpc", "linear", "rzf"])
@pytest.mark.parametrize("seed", range(25))
def test_a_solution_evaluates_to_itself_and_verifies(seed, precoding):
    problem = hard_problem(200 + seed, precoding=precoding)
    solution = solve(problem)
    evaluation = evaluate(problem, solution)
    assert evaluation.feasible
    for again, user in zip(evaluation.users, solution.users, strict=True):
        assert_allclose(again.stream_sinrs, user.stream_sinrs, 1e-6, 1e-9 * user.stream_sinrs.max())
    assert verify(problem, solution) == []


def test_dirty_paper_beams_lose_rate_without_the_coding():
    solution = solve(example_three())
    uncoded = evaluate(example_three(precoding="linear"), solution)
    assert uncoded.encoding_order is None
    assert uncoded.weighted_sum_rate < 0.99 * solution.weighted_sum_rate


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        (([[1, 0]],), "/users"),
        (([[1, 0], [[0, 1]]],), "/users/1/beamformers"),
        (([[1, 0], [0, np.nan]],), "/users/1/beamformers"),
        (([[1, 0], [0, 1]], [[1], [-1]]), "/users/1/stream_powers"),
        (([[1, 0], [0, 1]], [[1, 1], [1]]), "/users/0/stream_powers"),
        (([[1e50, 0], [0, 1]],), "/users/0"),
    ],
)
def test_wrong_beams_are_named(arguments, pointer):
    with pytest.raises(ProblemError) as refused:
        evaluate(TWO_USERS, *arguments)
    assert refused.value.faults[0].pointer == pointer


def test_verify_finds_each_kind_of_false_claim():
    problem = example_three()
    solution, early = solve(problem), solve(with_solver(problem, max_iterations=2))
    first, *rest = solution.users
    without_bound = replace(solution.certificate.multipliers, total_power=0.0)
    forgeries = {
        "total_power is broken": replace(
            solution, users=[replace(first, stream_powers=first.stream_powers * 1.001), *rest]
        ),
        "rate of users[0]": replace(
            solution, users=[replace(first, rate=first.rate + 0.01), *rest]
        ),
        "weighted_sum_rate": replace(solution, encoding_order=solution.encoding_order[::-1]),
        "upper_bound": replace(solution, upper_bound=solution.upper_bound * 0.99),
        "proven gap": replace(early, status=Status.OPTIMAL),
        "no certificate": replace(solution, certificate=None),
        "gives no bound": replace(
            solution, certificate=replace(solution.certificate, multipliers=without_bound)
        ),
        "do not fit": replace(solution, users=rest),
    }
    for finding, forged in forgeries.items():
        assert finding in " ".join(verify(problem, forged))
    assert verify(problem, early) == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radio", [None, "5g_nr", {"weight_bits": 12, "weight_format": "oran_bfp"}])
def test_beams_are_judged_to_the_precision_that_they_come_in(seed, radio):
    problem = rayleigh(seed, 3, 2, 8, band=(4,), precoding="rzf", total_power=1e4, radio=radio)
    solution = solve(problem)
    single, owners = solution.precoding_matrix.astype(np.complex64), solution.column_owners
    assert evaluate(problem, single, owners=owners).feasible
    if radio is None:
        assert not evaluate(problem, single * np.float32(1.001), owners=owners).feasible
    else:
        assert not evaluate(problem, single.astype(complex), owners=owners).feasible


def test_verify_makes_no_such_allowance():
    solution = solve(problem := Problem([User([1, 0])], total_power=1))
    beams = np.array([[1 + 2**-23], [0]], np.complex64)
    assert evaluate(problem, [beams]).feasible
    rounded = replace(solution, users=[replace(solution.users[0], beamformers=beams)])
    assert "total_power is broken" in verify(problem, rounded)[0]


def test_a_transposed_matrix_is_told_the_expected_shape():
    matrix = solve(problem := rayleigh(0, 3, 2, 8, band=(4,))).precoding_matrix
    with pytest.raises(ProblemError, match=r"\[4, 6, 8\].* has \[4, 8\] .*transposed"):
        evaluate(problem, matrix.mT)
