"""A warm start, and more threads, affect speed only."""

import base64
import json
import pickle
import threading
import zlib
from dataclasses import replace

import numpy as np
import pytest

from tests.support.hard_problems import hard_problem, with_protections, with_radio
from tests.support.judge import assert_sound
from tests.support.problems import gaussian, protected, rayleigh, toward, with_solver
from underlay import ProblemError, Radio, User, solve, threads
from underlay.hosting import checked, warm_start_bytes


def aged(problem, by=0.02, seed=9):
    rng = np.random.default_rng(seed)
    return replace(
        problem,
        users=[
            replace(u, channel=u.channel * (1 + by * gaussian(rng, *u.channel.shape)))
            for u in problem.users
        ],
    )


def named(problem):
    return replace(problem, users=[replace(u, id=f"ue{at}") for at, u in enumerate(problem.users)])


CELL = {"users": 6, "tx": 8, "total_power": 100, "per_antenna_power": 15}
KINDS = {
    "dpc": with_solver(rayleigh(**CELL), tolerance=1e-4),
    "dpc band": rayleigh(**CELL, band=(5,), scope="subcarrier"),
    "crowd": rayleigh(1, 60, 2, 4),
    "linear": rayleigh(**CELL, precoding="linear"),
    "linear band": rayleigh(**CELL, band=(5,), precoding="linear"),
    "one user": rayleigh(users=1, precoding="linear"),
    "rzf": rayleigh(**CELL, precoding="rzf"),
    "zero forcing": rayleigh(**CELL, precoding="zero_forcing"),
    "radius": protected(rayleigh(), error_radius=0.1),
    "sector": toward(rayleigh(tx=8, precoding="linear"), [20, 30]),
    "live": protected(
        rayleigh(**CELL, band=(4,), precoding="linear", radio="5g_nr"),
        error_variance=0.01,
        outage_probability=0.01,
    ),
    "fair": rayleigh(objective="max_min", time_sharing=True),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_answer_is_as_good_and_as_well_proven_as_a_cold_one(kind):
    earlier, problem = solve(KINDS[kind]), aged(KINDS[kind])
    cold, warm = solve(problem), solve(problem, start=earlier.warm_start)
    assert_sound(problem, warm)
    assert (warm.status, warm.warnings) == (cold.status, [])
    assert (warm.certificate is None) == (cold.certificate is None)
    value = (lambda x: x.objective.value) if cold.objective else (lambda x: x.weighted_sum_rate)
    assert value(warm) >= (1 - 2e-4 if cold.status == "optimal" else 0.97) * value(cold)
    if kind in ("linear", "linear band", "live"):
        assert warm.iterations < cold.iterations / 2
    assert len(earlier.warm_start) <= warm_start_bytes(checked(problem))


@pytest.mark.parametrize("precoding", ["dpc", "linear"])
def test_users_are_matched_by_id(precoding):
    problem = with_solver(named(rayleigh(**CELL, precoding=precoding)), tolerance=1e-4)
    earlier = pickle.loads(pickle.dumps(solve(problem)))
    shuffled = replace(problem, users=problem.users[::-1])
    warm = solve(shuffled, start=earlier)
    assert warm.iterations <= earlier.iterations / 2
    assert warm.weighted_sum_rate == pytest.approx(earlier.weighted_sum_rate, 1e-3)
    newcomer = User(3 * gaussian(np.random.default_rng(5), 2, 8), 2, id="new")
    changed = replace(problem, users=[newcomer, *problem.users[1:]])
    warm = solve(changed, start=earlier)
    assert_sound(changed, warm)
    assert warm.users[0].rate > 0
    assert warm.weighted_sum_rate > 0.97 * solve(changed).weighted_sum_rate


@pytest.mark.parametrize("kind", ["linear", "live"])
def test_streams_for_other_channels_are_not_kept(kind):
    problem = aged(KINDS[kind], by=10)
    assert solve(problem, start=solve(KINDS[kind])).sum_rate == solve(problem).sum_rate


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (rayleigh(tx=5), "transmit antennas"),
        (rayleigh(band=(2,)), "subcarriers"),
        (rayleigh(precoding="linear"), "precoding"),
        (rayleigh(rx=1), "none of these users"),
    ],
)
def test_a_start_that_does_not_fit_is_ignored_with_a_warning(other, said):
    warm = solve(rayleigh(), start=solve(other))
    assert warm.sum_rate == solve(rayleigh()).sum_rate
    assert said in warm.warnings[0]


def test_a_damaged_start_is_ignored_with_a_warning():
    text = (cold := solve(rayleigh())).warm_start
    flipped = text[:200] + ("A" if text[200] != "A" else "B") + text[201:]
    for damaged in ("", "\u00e9", text[:-9], flipped, "w2." + text[3:]):
        warm = solve(rayleigh(), start=damaged)
        assert (warm.sum_rate, "damaged" in warm.warnings[0]) == (cold.sum_rate, True)
    with pytest.raises(ProblemError, match="warm_start"):
        solve(rayleigh(), start=5)


@pytest.mark.parametrize("seed", range(30))
def test_a_made_up_start_with_a_true_checksum_breaks_no_limit(seed):
    rng, radio = np.random.default_rng(seed), Radio(max_streams=2)
    problem = [rayleigh(), rayleigh(precoding="linear"), rayleigh(precoding="linear", radio=radio)][
        seed % 3
    ]
    head, _, data = base64.b64decode(solve(problem).warm_start[3:])[4:].partition(b"\n")
    (facts, layout), data = json.loads(head), np.frombuffer(data, np.uint8).copy()
    data[rng.integers(len(data), size=rng.choice([1, 8]))] = rng.integers(256)
    if seed % 5 == 0:
        layout[rng.integers(len(layout))][2].reverse()
    body = json.dumps([facts, layout]).encode() + b"\n" + data.tobytes()
    warm = solve(
        problem, start="w1." + base64.b64encode(zlib.crc32(body).to_bytes(4) + body).decode()
    )
    assert_sound(problem, warm)
    assert warm.status in ("optimal", "converged")


@pytest.mark.parametrize("seed", range(40))
def test_hard_problems_from_a_warm_start(seed):
    problem = hard_problem(seed, precoding="linear" if seed % 2 else "dpc")
    if seed % 8 == 2:
        problem = with_protections(problem, seed, ("radius", "errors"))
    if seed % 8 == 3:
        problem = with_radio(problem, seed)
    earlier, later = solve(problem), aged(problem)
    warm = solve(later, start=earlier.warm_start)
    assert_sound(later, warm)
    assert warm.status == "optimal" or problem.precoding != "dpc"
    assert len(earlier.warm_start) <= warm_start_bytes(checked(problem))


def test_threads_give_the_same_answer_and_call_hooks_only_from_the_callers():
    problem, callers = rayleigh(0, 8, 4, 48, 2, band=(70,)), set()
    one = solve(problem)
    two = solve(problem, threads=2, should_stop=lambda: callers.add(threading.get_ident()))
    assert all(
        np.array_equal(a.beamformers, b.beamformers)
        for a, b in zip(one.users, two.users, strict=True)
    )
    assert (one.upper_bound, callers) == (two.upper_bound, {threading.get_ident()})
    assert_sound(problem, two)


def test_pieces_are_shared_out_in_order_and_an_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=30)
    with threads.using(2):
        assert threads.each(lambda x: x + 0 * both.wait(), range(8)) == list(range(8))
        with pytest.raises(ZeroDivisionError):
            threads.each(lambda x: 1 / (x - 5), range(8))
