"""Ascends a stream list to a stationary point, while the multipliers settle on the limits."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.duality.iterate import Checkpoint, Iterate
from underlay.duality.linear_uplink import Slope, Uplink
from underlay.duality.multipliers import first_multipliers, momentum_after, on_budget
from underlay.duality.start import Start
from underlay.duality.streams import StreamList, as_precoder, rows
from underlay.linalg import (
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    on_subcarriers,
    row_power,
    times,
)
from underlay.linear.dual_update import DualUpdate, multiplier_curvature
from underlay.model.scaled import ScaledProblem
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.whitened import WhitenedTerms

# A stream is dropped once it carries this share of an even rate, and its power is worth this
# share less than it costs. Left alone, it would take hundreds of steps to fade.
_FAINT_SHARE, _CLEAR_LOSS = 1e-4, 0.02
# The step's length falls after an overshoot and recovers otherwise, but never stops the ascent.
_SHRINKING, _RECOVERY, _SHORTEST = 0.6, 1.2, 0.05


class StoppingRule(NamedTuple):
    most_steps: int
    accuracy: float  # the relative gain that may be left


class Ascended(NamedTuple):
    rate: float
    streams: StreamList
    multipliers: FloatArray
    multiplier: float
    steps: int = 0  # one more than were allowed, if it did not settle


def ascend(
    problem: ScaledProblem,
    streams: StreamList,
    multipliers: FloatArray,
    rule: StoppingRule,
    checkpoint: Checkpoint,
    *,
    powers_only: bool = False,
) -> Generator[Iterate, None, Ascended]:
    """Ends when the gradient and the limits promise no more, however slow the way there."""
    (users, vectors), limits = streams, problem.limits
    unwhitened, directions = problem.channels.of(users), None
    if powers_only:
        # Each stream's fixed mode then stands for its user's channel.
        lengths = np.sqrt(row_power(vectors))[..., None]
        directions, vectors = vectors / (lengths + TINY), lengths.astype(complex)
        unwhitened = rows(directions, unwhitened)[:, :, None]
    weights = problem.weights[users]
    best, dual_update = (
        Ascended(-np.inf, streams, multipliers, 1.0),
        DualUpdate(limits, first_multipliers(problem), vectors[0].size),
    )
    step = 0
    velocity, uphill, length, last_merit = np.zeros_like(vectors), 0, 1.0, -np.inf
    while (step := step + 1) <= rule.most_steps:
        checkpoint()
        vectors = vectors / np.sqrt(np.vdot(vectors, vectors).real)
        whitener = limits.whitener(multipliers)
        channels = times(unwhitened, adjoint(whitener))
        uplink, powers = Uplink(rows(vectors, channels), weights), row_power(vectors)
        beams = (uplink.beams @ whitener).conj()
        table = limits.use(beams)
        use, value = limits.collect(table), float(uplink.values.sum())
        multiplier = float(multipliers @ use)
        rate = uplink.downlink_rate(powers * limits.overload(table))
        here = StreamList(users, vectors if directions is None else directions * vectors)
        start = partial(Start, problem, multipliers, streams=here)
        yield Iterate(rate, partial(as_precoder, problem, users, beams), start)
        if rate > best.rate:
            best = Ascended(rate, here, multipliers, multiplier)

        slope = Slope(uplink, channels, vectors, multiplier)
        push, live = slope.push(), (powers > 0)[..., None]
        promised = 2 * np.vdot(slope.gradient, push).real + max(0, value - best.rate)
        if promised <= rule.accuracy * value:
            break
        faint = weights * np.log1p(uplink.sinrs) < _FAINT_SHARE * value / powers.size
        dying = faint & (
            np.vecdot(vectors, slope.gradient).real < -_CLEAR_LOSS * multiplier * powers
        )
        along = float(np.vdot(velocity, slope.gradient).real)
        uphill = uphill + 1 if along > 0 else 0
        merit = value - float(multipliers @ np.abs(use - multiplier))
        overshot = merit < last_merit and along < 0
        length = max(_SHORTEST, _SHRINKING * length) if overshot else min(1.0, _RECOVERY * length)
        planned = length * push + momentum_after(uphill) * velocity

        # The multipliers move so that the limits hold after the streams have answered them.
        response = np.empty((len(users), vectors[0].size, table.shape[1]), complex)
        coupling = _Coupling(limits, whitener, uplink, slope, length, planned, table, response)
        move = dual_update.move(
            multipliers, multiplier, coupling.models(dual_update.chunks, checkpoint)
        )
        answer = (response @ limits.spread(move)[..., None]).reshape(vectors.shape)
        velocity = (planned + answer) * live
        vectors = (vectors + velocity) * ~dying[..., None]
        multipliers, last_merit = on_budget(multipliers + move), merit
    return best._replace(steps=step)


class _Coupling(NamedTuple):
    """How the multipliers move the limits' use, both directly and through the streams."""

    limits: ScaledLimits
    whitener: ComplexArray
    uplink: Uplink
    slope: Slope
    length: float
    planned: ComplexArray  # the streams' step at fixed multipliers
    use: FloatArray
    response: ComplexArray  # is filled with d streams / d mu, [subcarrier, stream and rx, limit]

    def models(
        self, chunks: list[slice], checkpoint: Checkpoint
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        limits, gains = self.limits, self.limits.gains
        for chunk in chunks:
            checkpoint()
            uplink = on_subcarriers(self.uplink, chunk, limits.subcarriers)
            slope = on_subcarriers(self.slope, chunk, limits.subcarriers)
            terms = WhitenedTerms(limits.terms[chunk], self.whitener[chunk], uplink.beams)
            sensitivity, response = slope.sensitivity(uplink, terms, gains), self.response[chunk]
            response[:] = (self.length * slope.compliance @ sensitivity).reshape(response.shape)
            back = 2 * adjoint(sensitivity.reshape(response.shape))
            shift = (back @ self.planned[chunk].reshape(len(back), -1, 1))[..., 0].real
            direct = multiplier_curvature(gains, terms, uplink.half_filtered, uplink.stiffness)
            yield self.use[chunk] - shift, direct + (back @ response).real
