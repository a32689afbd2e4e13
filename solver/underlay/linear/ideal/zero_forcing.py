"""`precoding: zero_forcing`: no chosen stream is heard by another's receiver.

For given streams and multipliers, the beams are the pseudo-inverse weighted by R and the powers
are water-filling. That dual is convex in the multipliers, and its value bounds what zero forcing
can reach on these streams, which tells when to stop.
"""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.duality.iterate import Checkpoint, Effort, Iterate
from underlay.duality.multipliers import first_multipliers, on_budget
from underlay.duality.selection import greedy_streams
from underlay.duality.start import Start
from underlay.duality.streams import StreamList, as_precoder, rows, water_fill
from underlay.linalg import (
    TINY,
    BoolArray,
    ComplexArray,
    FloatArray,
    adjoint,
    gather,
    joined,
    row_power,
)
from underlay.linear.dual_update import DualUpdate, multiplier_curvature
from underlay.model.channels import Channels
from underlay.model.scaled import ScaledProblem
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.whitened import WhitenedTerms

# The powers are optimised to this gap, which is far less than the choice of streams can lose.
_GAP, _MOST_STEPS = 1e-3, 60
# Streams are chosen again if the limits took this much of the rate that they were chosen for,
# until a choice gives the same rate as an earlier one.
_DISAPPOINTING, _SAME_RATE, _MOST_SELECTIONS = 0.9, 0.01, 4
# At low SNR water-filling flips between streams. A barrier of this share of the gap smooths it,
# and the bound may rise by as much before a step counts as too long.
_BARRIER_SHARE, _LEAST_BARRIER = 0.3, 1e-9
# A stream with this share of its part of the gap is only kept alive by the barrier.
_NEGLIGIBLE_SHARE = 0.01
_SHRINKING, _RECOVERY = 0.5, 1.3
# The smoothed water level is found when the powers are this near their sum.
_LEVEL_ACCURACY, _MOST_LEVEL_STEPS = 1e-3, 50


class Design(NamedTuple):
    rate: float
    streams: StreamList  # with their uplink powers
    multipliers: FloatArray


def zero_forcing(problem: ScaledProblem, effort: Effort) -> Generator[Iterate, None, Design]:
    """Streams are chosen again if the multipliers end far from those they were chosen at."""
    designs: list[Design] = []
    start, checkpoint = effort.start, effort.checkpoint
    multipliers = first_multipliers(problem) if start is None else start.multipliers_in(problem)
    if (
        start is not None
        and not effort.thorough
        and (kept := start.streams_in(problem)) is not None
    ):
        lengths = np.sqrt(row_power(kept.vectors))[..., None]
        streams = StreamList(kept.users, kept.vectors / (lengths + TINY))
        return (yield from _optimise_powers(problem, streams, multipliers, checkpoint))[0]
    while len(designs) < _MOST_SELECTIONS:
        if designs:
            checkpoint()
        channels = problem.channels.whitened(problem.limits.whitener(multipliers))
        streams = greedy_streams(
            channels, problem.weights, _multiplier_guess(problem, channels), checkpoint
        )
        design, promised = yield from _optimise_powers(problem, streams, multipliers, checkpoint)
        repeated = any(abs(design.rate - old.rate) <= _SAME_RATE * old.rate for old in designs)
        designs.append(design)
        if repeated or design.rate >= _DISAPPOINTING * promised:
            break
        # Half way, since streams chosen at the new multipliers would swing to the other extreme.
        multipliers = on_budget(multipliers / len(designs) + design.multipliers)
    return max(designs, key=lambda design: design.rate)


def _multiplier_guess(problem: ScaledProblem, channels: Channels) -> float:
    """The water level if the best users, one for each antenna, did not interfere."""
    gains = joined([row_power(group).max(axis=2) for group in channels.groups])
    best = np.argsort(-problem.weights * np.log1p(gains / len(gains)), axis=1)[
        :, : problem.antennas
    ]
    return water_fill(gather(gains, best), problem.weights[best])[1]


def _optimise_powers(
    problem: ScaledProblem, streams: StreamList, multipliers: FloatArray, checkpoint: Checkpoint
) -> Generator[Iterate, None, tuple[Design, float]]:
    """The best design found, and the bound at the first multipliers."""
    limits, modes = problem.limits, rows(streams.vectors, problem.channels.of(streams.users))
    live = row_power(streams.vectors) > 0
    weights = problem.weights[streams.users] * live
    best, dual_update = (
        Design(-np.inf, streams, multipliers),
        DualUpdate(limits, first_multipliers(problem), live.shape[1]),
    )
    bounds: list[float] = []
    length = 1.0
    for _ in range(_MOST_STEPS):
        whitener = limits.whitener(multipliers)
        directions, span = _pseudo_inverse(modes @ adjoint(whitener), live)
        gains = live / np.maximum(row_power(directions), TINY)
        exact, multiplier = water_fill(gains, weights)
        bounds.append(float(np.vdot(weights, np.log1p(gains * exact))))
        gap = max(0.0, min(bounds) - best.rate) if len(bounds) > 1 else 0.0
        barrier = _BARRIER_SHARE * max(gap, _LEAST_BARRIER * bounds[-1]) / live.sum()
        powers, multiplier = _smoothed_water_fill(gains, weights, multiplier, barrier)
        sinrs = gains * powers
        whitened = directions * np.sqrt(sinrs)[..., None]
        table = limits.use(beams := (whitened @ whitener).conj())
        sent = weights * np.log1p(sinrs) > _NEGLIGIBLE_SHARE * _GAP * bounds[-1] / live.sum()
        rate = float(np.vdot(weights * sent, np.log1p(sinrs / limits.overload(table))))
        precoder = partial(as_precoder, problem, streams.users, beams * sent[..., None])
        yield Iterate(rate, precoder, partial(Start, problem, multipliers, streams=streams))
        if rate > best.rate:
            vectors = streams.vectors * np.sqrt(powers)[..., None]
            best = Design(rate, StreamList(streams.users, vectors), multipliers)
        if best.rate >= (1 - _GAP) * min(bounds):
            break

        rose = len(bounds) > 1 and bounds[-1] > bounds[-2] + _BARRIER_SHARE * gap
        length = _SHRINKING * length if rose else min(1.0, _RECOVERY * length)
        stiffness = 1 / (weights * (sinrs / (1 + sinrs)) ** 2 + barrier)
        parts = whitener, np.sqrt(multiplier) * whitened, span, stiffness, multiplier * table
        models = (_model(limits, chunk, checkpoint, *parts) for chunk in dual_update.chunks)
        move = dual_update.move(multipliers, multiplier, models)
        multipliers = on_budget(multipliers + length * move)
    return best, bounds[0]


def _model(
    limits: ScaledLimits, chunk: slice, checkpoint: Checkpoint, *whole_band: np.ndarray
) -> tuple[FloatArray, FloatArray]:
    """The limits' use and its curvature on some subcarriers."""
    checkpoint()
    whitener, beams, span, stiffness, use = (each[chunk] for each in whole_band)
    terms = WhitenedTerms(limits.terms[chunk], whitener, beams)
    return use, multiplier_curvature(limits.gains, terms, span, stiffness)


def _smoothed_water_fill(
    gains: FloatArray, weights: FloatArray, multiplier: float, barrier: float
) -> tuple[FloatArray, float]:
    """Powers that add up to 1 and maximise sum w log(1 + g p) + barrier log p.

    `multiplier` is that without the barrier, and so too low: Newton's method ascends from there.
    """
    live = gains > 0
    for _ in range(_MOST_LEVEL_STEPS):
        # The positive root of multiplier g p^2 + (multiplier - (w + barrier) g) p - barrier.
        middle = multiplier - (weights + barrier) * gains
        root = np.sqrt(middle**2 + 4 * multiplier * barrier * gains)
        above = (root - middle) / np.maximum(2 * multiplier * gains, TINY)
        powers = live * np.where(middle < 0, above, 2 * barrier / (np.abs(middle) + root))
        total = float(powers.sum())
        if total < 1 + _LEVEL_ACCURACY:
            break
        multiplier += (total - 1) * total / float((powers * (1 + gains * powers) / root).sum())
    return powers / total, multiplier


def _pseudo_inverse(modes: ComplexArray, live: BoolArray) -> tuple[ComplexArray, ComplexArray]:
    """Rows u_s with mode_k u_s^H = 1 if k = s and else 0, and orthonormal rows for their span."""
    padding = np.eye(live.shape[1]) * ~live[:, None]
    basis, triangle = np.linalg.qr(np.concatenate([adjoint(modes), padding], axis=1))
    span = adjoint(basis[:, : modes.shape[2]])
    return np.linalg.solve(triangle, span), span
