"""What a tracker delivers on channels that it has not seen."""

import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.moving import PERIOD_S, Rays, cell, loop, sent, sound
from underlay import Tracker, User, solve


def opened(seed=0, period_s=PERIOD_S, fields=(), **channel):
    rays = Rays(seed, 4, **channel)
    return Tracker(cell(rays.sounded(0), **dict(fields)), period_s), rays


def assert_kept(steps, settled=40):
    assert np.mean(steps.level > 1) <= 0.03
    assert steps.delivered[settled:].sum() >= 0.95 * steps.promised[settled:].sum() > 0


@pytest.mark.parametrize("seed", range(3))
def test_it_is_near_a_full_solve_and_far_above_holding_the_last_sounding(seed):
    tracker, rays = opened(seed)
    steps = loop(tracker, rays, range(100))
    assert_kept(steps)
    assert steps.promised[-1] > 0.9 * solve(tracker.problem(100 * PERIOD_S)).sum_rate
    held = tracker.precode(99 * PERIOD_S).precoding_matrix
    assert np.sum(np.abs(rays.true(100)[-1] @ held) ** 2) / 4 > 3


def test_new_phases_and_timing_cost_little():
    still, jumping = (loop(*opened(turn=0.3), range(100), jumping=x) for x in (False, True))
    assert_kept(jumping)
    assert jumping.delivered[40:].mean() > 0.85 * still.delivered[40:].mean()


@pytest.mark.parametrize("spacing", ["missed", "uneven"])
def test_soundings_that_are_not_evenly_spaced(spacing):
    rng, times = np.random.default_rng(0), np.arange(140.0)
    times = (
        times[rng.random(140) > 0.2] if spacing == "missed" else times + rng.uniform(0, 0.4, 140)
    )
    steps, even = (loop(*opened(turn=0.3), x) for x in (times, range(100)))
    assert_kept(steps)
    assert steps.delivered[40:].mean() > 0.8 * even.delivered[40:].mean()


@pytest.mark.parametrize("ahead", [0, 1, 2, 3])
def test_beams_between_soundings_that_are_20_ms_apart(ahead):
    assert_kept(loop(*opened(period_s=0.02, turn=0.15), range(0, 320, 4), ahead))


def test_when_soundings_stop_the_beams_stay_safe():
    tracker, rays = opened()
    loop(tracker, rays, range(60))
    later = [sent(tracker, rays, 59 + x) for x in (1, 2, 4, 8, 16, 100, 1e6)]
    errors = [
        np.trace(tracker.problem((59 + x) * PERIOD_S).primary_users[0].error_covariance).real
        for x in (1, 4, 100)
    ]
    assert max(x.level for x in later) < 1
    assert errors[0] < errors[1] < errors[2] > np.mean(np.abs(rays.true(0)[-1]) ** 2) * 8 * 0.7


def test_receivers_that_were_never_sounded():
    tracker, rays = opened()
    assert not tracker.precode(0).precoding_matrix.any()
    channels = rays.sounded(0)
    for at in range(5):
        tracker.observe(at * PERIOD_S, [channels[0], None, channels[2]], [None])
    beams, believed = tracker.precode(0.025), tracker.problem(0.025).primary_users[0]
    assert list(beams.rates > 0) == [True, False, True]
    assert not beams.precoding_matrix[..., beams.column_owners == 1].any()
    assert_allclose(believed.channel, channels[3], atol=0.2)
    assert np.trace(believed.error_covariance).real >= np.sum(np.abs(believed.channel) ** 2) / 8


def test_users_keep_what_was_learnt_of_them_as_others_come_and_go():
    rays = Rays(0, 4)
    problem = cell(rays.sounded(0))
    users = [replace(user, id=name) for user, name in zip(problem.users, "abc", strict=True)]
    tracker = Tracker(replace(problem, users=users))
    loop(tracker, rays, range(30))
    before = tracker.problem(0.15)
    tracker.update(replace(problem, users=[users[2], User(users[1].channel, id="d"), users[0]]))
    after = tracker.problem(0.15)
    for new, old in ((0, 2), (2, 0)):
        assert_allclose(after.users[new].channel, before.users[old].channel)
    assert list(tracker.precode(0.15).rates > 0) == [True, False, True]


def test_weights_hold_for_one_call():
    tracker, rays = opened()
    loop(tracker, rays, range(30))
    assert list(tracker.precode(0.15, [0, 1, 0]).rates > 0) == [False, True, False]
    assert np.count_nonzero(tracker.precode(0.15).rates) > 1


def test_proportional_fairness_shares_one_antenna_equally_in_time():
    channels = np.array([[[3.0]], [[30.0]]])
    problem = replace(
        cell(np.ones((3, 1, 1))), primary_users=[], total_power=1, objective="proportional_fair"
    )
    tracker, rates = Tracker(problem), []
    for at in range(300):
        tracker.observe(at * PERIOD_S, channels)
        rates.append(tracker.precode((at + 1) * PERIOD_S).rates)
    assert_allclose(np.mean(rates[100:], axis=0), np.log2([10, 901]) / 2, rtol=0.1)


def test_memory_does_not_grow():
    tracker, rays = opened()
    sizes = []
    tracemalloc.start()
    for first in (0, 200):
        for at in range(first, first + 200):
            sound(tracker, rays, at)
            tracker.precode((at + 1.5) * PERIOD_S)
        gc.collect()
        sys._clear_type_cache()  # it keeps up to 4,096 of the names that numba looks up
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < 1.05 * sizes[0]
