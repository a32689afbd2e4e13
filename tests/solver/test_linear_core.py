"""The ascent behind the linear precoders, as other rooms use it."""

from dataclasses import replace

import pytest

from tests.support.problems import rayleigh
from underlay import Radio, solve
from underlay.hosting import checked
from underlay.linear.ascent import Ascent, StreamAscent
from underlay.linear.band import Band
from underlay.linear.power import WeightedSumRate
from underlay.linear.selection import Modes
from underlay.model.scaled import scale


def ascent_of(problem):
    band = Band(scale(checked(replace(problem, precoding="linear"))))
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


@pytest.mark.parametrize("seed", range(4))
def test_a_radio_that_never_binds_gets_the_rate_of_the_ideal_path(seed):
    problem = rayleigh(seed, 4, 2, 8, precoding="linear")
    general = solve(replace(problem, radio=Radio(max_stream_rate=40)))
    assert general.weighted_sum_rate == pytest.approx(solve(problem).weighted_sum_rate, 0.01)
