"""The ascent behind the linear precoders, as other rooms use it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.problems import gaussian, rayleigh
from underlay import PrimaryUser, Problem, Radio, User, solve
from underlay.hosting import checked
from underlay.linear.ascent import Ascent, StreamAscent
from underlay.linear.band import Band
from underlay.linear.power import WeightedSumRate
from underlay.linear.selection import Modes
from underlay.model.scaled import scale


def ascent_of(problem, antennas=None):
    band = Band(scale(checked(replace(problem, precoding="linear"))), antennas)
    modes = Modes(band, band.first_multipliers)
    inner = StreamAscent(band, modes.strongest(), WeightedSumRate(modes.multiplier))
    return Ascent(inner, band.first_multipliers)


def settled(ascent, steps=40):
    return [ascent.step() for _ in range(steps)][-1]


def test_one_step_at_a_time_from_the_kept_state_reaches_the_same_rate():
    problem = rayleigh(
        0, 3, 1, 6, band=(4,), precoding="linear", radio=Radio(bundle=2, max_stream_rate=4)
    )
    whole, ascent = settled(ascent_of(problem)), ascent_of(problem)
    for _ in range(40):
        ascent.step()
        # The second step is the first to move the multipliers.
        point, multiplier = ascent.step(), ascent.inner.utility.multiplier
        inner = StreamAscent(ascent.band, point.streams, WeightedSumRate(multiplier))
        ascent = Ascent(inner, point.multipliers)
    assert point.feasible_value == pytest.approx(whole.feasible_value, 1e-3)


def test_each_user_is_served_from_its_own_antennas():
    channels = np.array([[3, 4j, 0, 0], [0, 0, 1, 1]])
    own = np.array([[True, False, False, False], [False, False, True, True]])
    ascent = ascent_of(Problem([User(h) for h in channels], total_power=10), own)
    point = settled(ascent)
    assert not (point.streams.beams[0] * ~own[point.streams.users[0]]).any()
    # Water-filling on the gains 9 and 2.
    level = (10 + 1 / 9 + 1 / 2) / 2
    assert ascent.band.problem.bits(point.value) == pytest.approx(np.log2(18 * level**2), 1e-5)


def test_own_antennas_keep_an_exact_null_and_a_shared_limit():
    rng = np.random.default_rng(0)
    null, heard = gaussian(rng, 2, 6)
    primaries = [
        PrimaryUser(channel=row[None], interference_limit=limit)
        for row, limit in ((null, 0), (heard, 0.1))
    ]
    own = np.arange(6) // 3 == np.arange(2)[:, None]
    point = settled(ascent_of(rayleigh(0, 2, 1, 6, primary_users=primaries), own))
    beams = point.streams.beams[0]
    assert_allclose(beams * ~own[point.streams.users[0]], 0, atol=1e-12)
    assert_allclose(beams @ null, 0, atol=1e-9)
    assert point.feasible_value == pytest.approx(point.value, 1e-3)
    assert point.value > 1


@pytest.mark.parametrize("seed", range(4))
def test_a_radio_that_never_binds_gets_the_rate_of_the_ideal_path(seed):
    problem = rayleigh(seed, 4, 2, 8, precoding="linear")
    general = solve(replace(problem, radio=Radio(max_stream_rate=40)))
    assert general.weighted_sum_rate == pytest.approx(solve(problem).weighted_sum_rate, 0.01)
