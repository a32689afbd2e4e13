"""Limits on time and iterations, the hooks, and the history."""

import numpy as np
import pytest

from tests.support.judge import assert_sound
from tests.support.problems import example_three, with_solver
from underlay import solve


@pytest.mark.parametrize("method", ["newton", "sipa"])
def test_a_deadline_that_has_passed_still_gets_a_feasible_answer(method):
    problem = with_solver(example_three(), method=method, time_limit_s=1e-9)
    solution = solve(problem)
    assert (solution.status, solution.iterations) == ("stopped", 1)
    assert "time_limit_s" in solution.warnings[0]
    assert solution.weighted_sum_rate > 0
    assert_sound(problem, solution)


def test_more_iterations_never_give_less():
    solutions = [solve(with_solver(example_three(), max_iterations=count)) for count in range(1, 7)]
    assert (np.diff([s.weighted_sum_rate for s in solutions]) >= 0).all()
    assert (np.diff([s.upper_bound for s in solutions]) <= 0).all()
    assert "max_iterations" in solutions[0].warnings[0]


def test_a_tolerance_below_rounding_is_not_claimed():
    solution = solve(with_solver(example_three(), tolerance=1e-16))
    assert solution.status == "stopped"
    assert "rounding" in solution.warnings[0]
    assert solution.relative_gap < 1e-10


def test_the_caller_sees_progress_and_can_stop():
    seen = []
    solution = solve(example_three(), on_progress=seen.append, should_stop=lambda: len(seen) == 3)
    assert solution.status == "stopped"
    assert [progress.iteration for progress in seen] == [1, 2, 3]
    assert seen[1].relative_gap > seen[2].relative_gap >= solution.relative_gap


def test_the_history_closes_on_the_answer():
    solution = solve(example_three(history=True))
    assert [entry.iteration for entry in solution.history] == list(
        range(1, solution.iterations + 1)
    )
    assert all(entry.weighted_sum_rate <= entry.upper_bound for entry in solution.history)
    assert solution.history[-1].weighted_sum_rate == solution.weighted_sum_rate
    assert solve(example_three()).history is None
