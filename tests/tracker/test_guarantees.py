"""A tracker's beams hold in its own problem; what it refuses; and how it is installed."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support import hard_problems as hard
from tests.support.judge import assert_sendable
from tests.support.moving import PERIOD_S, Rays, cell, loop, trackable, turned
from tests.support.problems import example_three
from tests.support.service import environment
from underlay import ProblemError, Tracker, evaluate


@pytest.mark.parametrize("seed", range(40))
def test_on_hard_problems_no_limit_is_broken_and_no_promise_missed(seed):
    problem = hard.hard_problem(seed, precoding="linear")
    for bit, more in enumerate((hard.with_protections, hard.with_power_groups, hard.with_radio)):
        problem = more(problem, seed) if seed >> bit & 1 else problem
    problem = trackable(problem)
    tracker, turns = Tracker(problem), np.linspace(-0.1, 0.1, problem.users[0].channel.shape[-1])
    for at in range(8):
        tracker.observe(at * PERIOD_S, *turned(problem, at * turns))
        beams = tracker.precode(time_s := (at + 0.7) * PERIOD_S)
        if at in (0, 7):
            assert_sendable(believed := tracker.problem(time_s), beams)
            judged = evaluate(believed, beams.precoding_matrix, owners=beams.column_owners)
            assert judged.feasible
            assert (beams.rates <= judged.rates * (1 + 1e-9) + 1e-12).all()


GOOD = Rays(0, 4).sounded(10)


@pytest.mark.parametrize(
    ("time_s", "users", "message"),
    [
        (0.05, [GOOD[0], GOOD[1] * np.nan, GOOD[2]], "/users/1: its sounding .*(finite|NaN)"),
        (0.05, [GOOD[0], GOOD[1], GOOD[2, :3]], r"/users/2: .*expected \[4, 2, 8\]"),
        (0.05, GOOD[:2], "/users: has 2 soundings, but there are 3"),
        (0.04, [None, GOOD[1], None], "/users/1: .*times must rise"),
        (np.nan, GOOD[:3], "/time_s: "),
    ],
)
def test_a_refused_sounding_changes_nothing(time_s, users, message):
    trackers = [Tracker(cell(GOOD)) for _ in range(2)]
    for tracker in trackers:
        loop(tracker, Rays(0, 4), range(10))
    with pytest.raises(ProblemError, match=message):
        trackers[0].observe(time_s, users, GOOD[3:])
    assert_array_equal(*(loop(x, Rays(0, 4), range(10, 14)) for x in trackers))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Tracker(example_three()), "/precoding: .*linear"),
        (lambda _: Tracker(cell(GOOD, objective="max_min")), "/objective: .*proportional_fair"),
        (lambda _: Tracker(cell(GOOD), period_s=0), "/period_s: "),
        (lambda x: x.precode(-1), "/time_s: .*before the last sounding"),
        (lambda x: x.precode(1, [1, -1, 1]), "/weights: must be 3 numbers"),
        (lambda x: x.update(example_three()), "/precoding: "),
    ],
)
def test_refusals_name_the_field(call, message):
    (tracker := Tracker(cell(GOOD))).observe(0, GOOD[:3])
    with pytest.raises(ProblemError, match=message):
        call(tracker)


def python(code, *arguments, **variables):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, env=environment() | variables, text=True)


def test_without_numba_it_says_what_to_install_and_all_else_works():
    code = """
import sys; sys.modules["numba"] = None
import underlay as u
problem = u.Problem([u.User([1])], total_power=3, precoding="linear")
print(round(u.solve(problem).sum_rate, 3))
try: u.Tracker(problem)
except ImportError as error: print(error)"""
    assert python(code).startswith("2.0\nunderlay.Tracker needs numba: pip install numba")


def test_a_later_start_compiles_nothing_and_solving_loads_no_tracker():
    Tracker(cell(GOOD))
    code = """
import sys, underlay as u
u.solve(problem := u.Problem([u.User([1])], total_power=3, precoding="linear"))
print("underlay.kernels.tracker.precoding" in sys.modules)
u.Tracker(problem)
from underlay.kernels.tracker.precoding import ascend
print(len(ascend.stats.cache_hits), len(ascend.stats.cache_misses))"""
    assert python(code).split() == ["False", "1", "0"]


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (blocked := tmp_path / "a file").touch()
    code = """
import numpy as np
from underlay.kernels.tracker.loading import load_rows
load_rows(np.ones((1, 1, 1), "c8"), 2.0, rows := np.zeros((1, 1, 1), complex), 0)
print(rows.item(), load_rows.stats.cache_path)"""
    only = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert python(code, NUMBA_CACHE_DIR=str(blocked / "cache"), **only) == "(2+0j) None\n"
