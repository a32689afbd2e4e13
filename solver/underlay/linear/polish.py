"""Climbs a stream list to a stationary point, while the multipliers settle on the limits."""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import noise_whitener
from underlay.finish import scaled_use
from underlay.iterate import Iterate
from underlay.linalg import ComplexArray, FloatArray, adjoint, row_power, whiten
from underlay.linear.repricing import Repricer, multiplier_curvature, whitened_probes
from underlay.linear.streams import StreamList, as_precoder, gather, rows
from underlay.linear.uplink import Slope, Uplink
from underlay.multipliers import momentum_after, on_budget
from underlay.scaling import ScaledProblem


class Polished(NamedTuple):
    rate: float
    streams: StreamList
    multipliers: FloatArray
    price: float
    steps: int = 0  # one more than were allowed, if it did not settle


def polish(
    problem: ScaledProblem,
    streams: StreamList,
    multipliers: FloatArray,
    most_steps: int,
    accuracy: float,
    modes: ComplexArray | None = None,
) -> Generator[Iterate, None, Polished]:
    """Ends when the gradient and the limits promise no more, however slow the way there.

    With `modes`, [subcarrier, stream, 1, tx], those stand for the channels: only powers change.
    """
    users, vectors = streams
    unwhitened = gather(problem.channels, users) if modes is None else modes
    weights = problem.weights[users]
    best, repricer = Polished(-np.inf, streams, multipliers, 1.0), Repricer(problem)
    step = 0
    velocity, uphill, length, last_merit = np.zeros_like(vectors), 0, 1.0, -np.inf
    while (step := step + 1) <= most_steps:
        vectors = vectors / np.sqrt(np.vdot(vectors, vectors).real)
        whitener = noise_whitener(problem, multipliers)
        channels = whiten(unwhitened, whitener)
        uplink, powers = Uplink(rows(vectors, channels), weights), row_power(vectors)
        beams = (uplink.beams @ whitener).conj()
        table = scaled_use(problem, beams)
        use, value = problem.collect(table), float(uplink.values.sum())
        price = float(multipliers @ use)
        rate = uplink.downlink_rate(powers * problem.overload(table))
        yield Iterate(rate, partial(as_precoder, problem, users, beams))
        if rate > best.rate:
            best = Polished(rate, StreamList(users, vectors), multipliers, price)

        slope = Slope(uplink, channels, vectors, price)
        push, live = slope.push(), (powers > 0)[..., None]
        if 2 * np.vdot(slope.gradient, push).real + max(0, value - best.rate) <= accuracy * value:
            break
        faint = weights * np.log1p(uplink.sinrs) < 1e-4 * value / powers.size
        dying = faint & (np.vecdot(vectors, slope.gradient).real < -0.02 * price * powers)
        along = float(np.vdot(velocity, slope.gradient).real)
        uphill = uphill + 1 if along > 0 else 0
        merit = value - float(multipliers @ np.abs(use - price))
        overshot = merit < last_merit and along < 0
        length = max(0.05, 0.6 * length) if overshot else min(1.0, 1.2 * length)
        planned = length * push + momentum_after(uphill) * velocity

        curvature, sensitivity = _coupling(problem, whitener, uplink, slope)
        # The multipliers move so that the limits hold after the streams have answered them.
        response = (length * slope.compliance @ sensitivity).reshape(len(users), -1, table.shape[1])
        back = 2 * adjoint(sensitivity.reshape(response.shape))
        expected = use - problem.collect((back @ planned.reshape(len(users), -1, 1))[..., 0].real)
        curvature += (back @ response).real
        move = repricer.move(multipliers, expected - price, price, curvature)
        answer = (response @ problem.spread(move)[..., None]).reshape(vectors.shape)
        velocity = (planned + answer) * live
        vectors = (vectors + velocity) * ~dying[..., None]
        multipliers, last_merit = on_budget(multipliers + move), merit
    return best._replace(steps=step)


def _coupling(
    problem: ScaledProblem, whitener: ComplexArray, uplink: Uplink, slope: Slope
) -> tuple[FloatArray, ComplexArray]:
    """How each multiplier moves the limits' use, and the streams' gradient."""
    probes, stiffness = whitened_probes(problem, whitener), 1 / np.maximum(uplink.weights, 1e-100)
    curvature = multiplier_curvature(problem, probes, uplink.half_filtered, uplink.beams, stiffness)
    return curvature, slope.sensitivity(probes) @ problem.gains
