"""The compiled kernels, against the numpy that states their mathematics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.moving import Rays, cell, sound
from tests.support.problems import gaussian
from underlay import Radio, Tracker, evaluate
from underlay.inputs.alignment import aligned
from underlay.kernels.tracker import loading, misses, prediction


def single(rng, *shape):
    return gaussian(rng, *shape).astype(np.complex64)


def close(found, expected, share=1e-4):
    assert_allclose(found, expected, atol=share * np.abs(expected).max())


@pytest.mark.parametrize(("order", "count"), [(1, 3), (4, 70), (8, 130)])
def test_taps_solve_forward_backward_least_squares(order, count):
    series, taps = single(np.random.default_rng(0), 30, count), np.empty((order, count), "c8")
    prediction.fit_taps(series, np.array([0.5]), taps)
    for x, found in zip(series.T.astype(complex), taps.T, strict=True):
        windows = np.lib.stride_tricks.sliding_window_view(x, order + 1)
        rows = np.vstack([windows, windows[:, ::-1].conj(), 0.5**0.5 * np.eye(order + 1)[1:]])
        close(found, np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0], 1e-3)


@pytest.mark.parametrize("horizon", [0, 0.4, 1, 2.5, 7])
def test_a_doppler_line_is_carried_on(horizon):
    turns = np.array([0.1, -0.3, 0.2])
    lags = np.exp(-1j * turns * np.arange(3)[:, None]).astype("c8")
    taps = np.exp(1j * turns)[None].astype("c8")
    close(prediction.extrapolate(lags, taps, float(horizon)), np.exp(1j * turns * horizon), 1e-3)


def test_sensitivity_is_the_impulse_responses_power():
    taps, recent = np.full((1, 2), 0.9j, "c8"), np.ones((3, 2), "c8")
    powers, tap_powers, rough = prediction.sensitivity(recent, taps, 4)
    close(powers, 0.81 ** np.arange(1, 5))
    close([*tap_powers, rough], [0.81, 0])


def test_a_missed_sounding_is_the_wiener_estimate():
    series, times = single(np.random.default_rng(0), 4, 5), np.array([3.0, 0, 4, 1])
    out, ages = np.empty((5, 5), "c8"), 4 - times
    unknown = prediction.resample(series, times, 1.0, 0.8, 0.01, out)
    between = np.sinc(0.8 / np.pi * (ages - ages[:, None])) + 0.01 * np.eye(4)
    wanted = np.sinc(0.8 / np.pi * (ages - 2))
    weights = np.linalg.solve(between, wanted)
    close(out, np.insert(series[ages.argsort()], 2, weights @ series, axis=0), 1e-3)
    close(unknown, [0, 0, 1 - weights @ wanted, 0, 0], 1e-2)


def test_the_delay_transform_and_its_inverse():
    rng, delays = np.random.default_rng(0), np.empty((8 * 2, 3), "c8")
    channel, forward = single(rng, 7, 2, 3), np.fft.ifft(np.eye(4), norm="ortho").astype("c8")
    prediction.to_delay(channel, forward, delays)
    bands = np.concatenate([channel, 0 * channel[:1]]).reshape(2, 4, 6)
    close(delays, np.fft.ifft(bands, axis=1, norm="ortho").reshape(-1, 3))
    beams = single(rng, 3, 5)
    close(prediction.to_channel(delays.ravel(), forward.conj(), beams, 7, 2), channel @ beams)


def test_a_miss_is_aligned_as_ageing_error_does_it():
    rng, miss = np.random.default_rng(0), np.empty(4)
    predicted, basis = single(rng, 12, 2, 4), np.linalg.qr(single(rng, 4, 4))[0]
    moved = predicted + 0.1 * gaussian(rng, 12, 2, 4)
    sounding = misses.rotated(moved, 1.0, 2.0, -0.3)
    close(sounding, moved * np.exp(-1j * (2 - 0.3 * np.arange(12)))[:, None, None])
    total, plain, *_ = misses.aligned_miss(sounding, predicted, basis[:, :2].copy(), miss)
    by_beam = np.mean(np.abs((aligned(sounding, predicted) - predicted) @ basis) ** 2, axis=(0, 1))
    close([*miss, total], [*by_beam[:2], *[by_beam[2:].mean()] * 2, by_beam.sum()], 1e-3)
    close(plain, 4 * np.mean(np.abs(sounding - predicted) ** 2))


def test_an_error_is_the_mean_miss_less_the_noise_plus_its_standard_error():
    window, terms = np.array([[5.0], [100.0], [3.0]]), np.array([[1.0], [0], [0], [0]])
    assert misses.summarise(window, 4, 2, 8, terms) == pytest.approx((4, 4 - 1 + 4 / 16**0.5))


def test_a_forecasts_errors_are_loaded_as_their_covariance():
    beams = np.linalg.qr(single(np.random.default_rng(0), 4, 4))[0]
    errors, roots, whole = (
        np.array([5.0, 2, 1, 1]),
        np.empty((4, 4), complex),
        np.empty((4, 4), complex),
    )
    white = loading.load_covariance(beams[:2].copy(), errors, 3.0, roots, roots.astype("c8"), whole)
    close(whole, 3 * beams.conj().T * errors @ beams)
    close(roots[:2].conj().T @ roots[:2] + white * np.eye(4), whole)


@pytest.mark.parametrize("seed", range(6))
def test_uses_and_rates_are_those_of_the_numpy_model(seed):
    """The outage level is a bound, and near; the rates leave a small margin."""
    rays, radio = Rays(seed, 4, turn=0.1), Radio(bundle=1 + seed % 3, weight_bits=9, snr_gap=2)
    tracker = Tracker(cell(rays.sounded(0), radio=radio, per_antenna_power=60))
    for at in range(12):
        sound(tracker, rays, at)
    beams = tracker.precode(0.06)
    judged = evaluate(tracker.problem(0.06), beams.precoding_matrix, owners=beams.column_owners)
    limits = judged.constraints
    every = [limits.total_power, *limits.per_antenna_power, *limits.primary_users]
    assert 0.98 < max(x.used / x.limit for x in every) <= 1
    assert (beams.rates <= judged.rates).all()
    assert_allclose(beams.rates, judged.rates, atol=0.05)
