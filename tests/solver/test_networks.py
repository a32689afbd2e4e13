"""Users who are served by their own stations, under limits that all share."""

import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import hard_problems as hard
from tests.support.judge import Stated, assert_sendable, assert_sound, sound
from tests.support.moving import PERIOD_S, trackable, turned
from tests.support.problems import as_request, gaussian, network, protected, with_rates
from tests.support.textbook import network_wmmse
from underlay import (
    PowerGroup,
    Problem,
    ProblemError,
    Radio,
    Tracker,
    User,
    evaluate,
    load_problem,
    solve,
    study,
)
from underlay.hosting import checked, estimate_bytes


def test_cells_that_do_not_hear_each_other_are_each_alone():
    stations = [PowerGroup([0], 2, id="a"), PowerGroup([1, 2], 5, id="b")]
    users = [User([3, 4, 0], served_by=["a"]), User([0, 0, 1], 2, served_by=["b"])]
    solution = sound(Problem(users, power_groups=stations, precoding="linear"))
    assert_allclose(solution.rates, np.log2([19, 6]), 1e-3)
    limits = solution.constraints.power_groups
    assert_allclose([x.used for x in limits], [2, 5], 2e-3)
    assert_allclose([x.shadow_price for x in limits], np.array([9 / 19, 2 / 6]) / np.log(2), 0.02)


@pytest.mark.parametrize("cluster", [1, 2])
def test_it_reaches_a_long_wmmse(cluster):
    problem = replace(network(1, 3, 3, 5, 2, cluster), noise_power="-75 dBm")
    assert sound(problem).weighted_sum_rate > 0.99 * max(islice(network_wmmse(problem), 400))


@pytest.mark.parametrize("seed", [0, 2, 9])
def test_max_min_is_the_cone_programs_optimum(seed):
    problem = replace(network(seed), objective="max_min")
    stated, value = Stated(problem), sound(problem).objective.value
    channels = np.vstack([channel[0] for channel in stated.channels])
    beams, load = cp.Variable(channels.T.shape, complex=True), cp.Variable()
    heard, sinr = channels @ beams, 2 ** (1.001 * value) - 1
    rules = [cp.multiply(beams, ~stated.serving.T) == 0]
    rules += [cp.norm(x.rows[0] @ beams / x.value**0.5, "fro") <= load for x in stated.limits]
    for at in range(len(channels)):
        others = cp.hstack([heard[at, np.arange(len(channels)) != at], np.ones(1)])
        rules.append(sinr**0.5 * cp.norm(others) <= cp.real(heard[at, at]))
    assert cp.Problem(cp.Minimize(load), rules).solve(cp.CLARABEL) > 1


def test_zero_forcing_nulls_other_cells_as_far_as_it_can():
    for antennas, cells in ((6, np.zeros(6)), (3, None)):
        problem = replace(network(0, 2, antennas, 6), precoding="zero_forcing", primary_users=[])
        beams = sound(problem).precoding_matrix
        heard = abs(np.vstack([user.channel for user in problem.users]) @ beams) ** 2
        cells = [user.served_by[0] for user in problem.users] if cells is None else cells
        nulled = np.equal.outer(cells, cells) & ~np.eye(6, dtype=bool) & beams.any(axis=0)[:, None]
        assert heard[nulled].max() < 1e-16 * heard.max()


@pytest.mark.parametrize("precoding", ["linear", "zero_forcing", "rzf"])
def test_max_streams_counts_for_each_station(precoding):
    problem = replace(network(0, users=10), precoding=precoding, radio=Radio(max_streams=1))
    assert np.count_nonzero(sound(problem).rates) in (3, 4)
    beams = list(1.0 * Stated(problem).serving)
    assert "at one station" in evaluate(problem, beams).radio_faults[0]
    assert "outside its served_by" in evaluate(problem, [np.ones(16)] * 10).radio_faults[1]


def in_a_network(problem, seed):
    """With stations that overlap, and some users who name none."""
    rng, antennas = np.random.default_rng(seed), problem.users[0].channel.shape[-1]
    power, names = checked(problem).available_power, np.array(["a", "b", "c"])
    stations = [
        PowerGroup(rng.permutation(antennas)[: rng.integers(antennas) + 1], power / 2, id=name)
        for name in names
    ]
    users = [
        replace(x, served_by=rng.permutation(names)[: rng.integers(not at, 3)].tolist() or None)
        for at, x in enumerate(problem.users)
    ]
    return replace(problem, users=users, power_groups=stations)


def hard_network(seed):
    problem = hard.hard_problem(seed, precoding=("linear", "zero_forcing", "rzf")[seed % 3])
    for bit, more in enumerate((hard.with_protections, hard.with_radio)):
        problem = more(problem, seed) if seed >> bit & 1 else problem
    return in_a_network(problem, seed)


@pytest.mark.parametrize("seed", range(24))
def test_hard_problems(seed):
    assert sound(hard_network(seed)).status == "converged"


@pytest.mark.parametrize("seed", range(12))
def test_a_tracker_on_hard_problems(seed):
    tracker = Tracker(problem := trackable(hard_network(seed)))
    for at in range(4):
        tracker.observe(at * PERIOD_S, *turned(problem, 0.01 * at))
        beams = tracker.precode(at * PERIOD_S)
    assert_sendable(believed := tracker.problem(at * PERIOD_S), beams)
    judged = evaluate(believed, beams.precoding_matrix, owners=beams.column_owners)
    assert judged.feasible
    assert (beams.rates <= judged.rates * (1 + 1e-9) + 1e-12).all()


@pytest.mark.parametrize("cluster", [1, 2])
def test_a_tracker_comes_near_a_solve(cluster):
    problem = replace(network(0, users=8, cluster=cluster, band=(2,)), radio="5g_nr")
    tracker, sounded = (
        Tracker(problem),
        [[x.channel for x in each] for each in (problem.users, problem.primary_users)],
    )
    for at in range(60):
        tracker.observe(at * PERIOD_S, *sounded)
        beams = tracker.precode(at * PERIOD_S)
    assert beams.rates.sum() > 0.7 * solve(problem).sum_rate


@pytest.mark.parametrize("objective", ["proportional_fair", "min_power", "weighted_sum_rate"])
@pytest.mark.parametrize("time_sharing", [False, True])
def test_objectives(objective, time_sharing):
    problem = replace(
        network(0, 2, 3, 3, band=(2,)), precoding="rzf", total_power=40, radio=Radio(max_streams=3)
    )
    problem = with_rates(problem, 0.5, objective=objective, time_sharing=time_sharing)
    assert sound(problem).status == "converged"


def test_a_user_whom_only_other_stations_reach_is_unmet_and_not_proven_infeasible():
    stations = [PowerGroup([0], 1, id="a"), PowerGroup([1], 1, id="b")]
    users = [User([0, 3], min_rate=1, served_by=["a"]), User([1, 1], served_by=["b"])]
    assert sound(Problem(users, power_groups=stations, precoding="linear")).status == "unmet"


def test_an_exact_null_is_kept_by_each_station():
    problem = protected(network(0, cluster=2), interference_limit=0)
    assert sound(problem).sum_rate > 10


def test_a_warm_start_survives_a_handover():
    problem = network(0, users=8)
    first = solve(problem)
    assert solve(problem, start=first.warm_start).iterations < first.iterations / 3
    moved = replace(problem, users=[replace(x, served_by=["s0", "s3"]) for x in problem.users])
    assert_sound(moved, solve(moved, start=first.warm_start))


def test_a_large_network_factors_no_matrix_of_all_antennas_and_keeps_its_estimate(monkeypatch):
    problem, sizes = network(0, 25, 16, 100, 2, primaries=4), []

    def watched(original, matrix, *more, **options):
        sizes.append(min(matrix.shape[-2:]))
        return original(matrix, *more, **options)

    for name in ("solve", "inv", "cholesky", "eigh", "svd", "qr", "pinv"):
        monkeypatch.setattr(np.linalg, name, partial(watched, getattr(np.linalg, name)))
    monkeypatch.setenv("UNDERLAY_KERNELS", "numpy")
    tracemalloc.start()
    try:
        solution, peak = (
            solve(replace(problem, precoding="rzf")),
            tracemalloc.get_traced_memory()[1],
        )
    finally:
        tracemalloc.stop()
    assert solution.sum_rate > 600
    assert max(sizes) <= 200
    assert peak < estimate_bytes(checked(problem)) < 4 * peak


def test_from_an_array_each_user_has_its_strongest_stations():
    gains = np.array([[1, 3, 2], [5, 0.1, 1]])[..., None]
    fields = {"stations": "bs", "station_power": 1, "served_by": 2, "precoding": "rzf"}
    problem = Problem.from_array(gains * np.ones(2), "user,bs,tx", **fields)
    assert [x.served_by for x in problem.users] == [
        ["station 1", "station 2"],
        ["station 0", "station 2"],
    ]
    draws = gains * gaussian(np.random.default_rng(0), 2, 2, 3, 2)
    assert study(draws, "draw,user,bs,tx", workers=1, **fields).mean.min() > 0
    with pytest.raises(ProblemError, match="/served_by: must be from 1 to 3"):
        Problem.from_array(gains * np.ones(2), "user,bs,tx", **fields | {"served_by": 4})


@pytest.mark.parametrize(
    ("served_by", "precoding", "message"),
    [
        (["s9"], "linear", "has 's9', which is the id of none .*s0, s1"),
        ([], "linear", "is empty: name a station, or leave it out"),
        (["s0"], "dpc", 'cannot go with dpc.*"linear"'),
    ],
)
def test_refusals(served_by, precoding, message):
    request = as_request(network()) | {"precoding": precoding}
    request["users"][0]["served_by"] = served_by
    with pytest.raises(ProblemError, match=f"/users/0/served_by: {message}"):
        load_problem(request)
