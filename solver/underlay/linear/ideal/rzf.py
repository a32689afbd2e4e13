"""`precoding: rzf`: beams (R + sum_s p_s h_s^H h_s)^-1 h^H on the users' eigenmodes.

The regulariser R = sum mu_l A_l holds the limits, so the beams steer away from primary users.
"""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.dispatch import has_kernel
from underlay.duality.dual_bound import proof_at_zero
from underlay.duality.iterate import Effort, Iterate
from underlay.duality.linear_uplink import Uplink
from underlay.duality.multipliers import deepened, first_multipliers, stepped
from underlay.duality.start import Start
from underlay.duality.streams import StreamList, as_precoder, rows, water_fill
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    diagonal,
    eigh,
    gather,
    joined,
    row_power,
    squared,
    widened,
)
from underlay.linear.ideal.ascent import Ascended, StoppingRule, ascend
from underlay.model.scaled import ScaledProblem

# A pass is good enough if, once it fits the limits, it keeps these shares of its own uplink's
# rate and of the first pass's.
_KEPT_OF_OWN, _KEPT_OF_FIRST = 0.85, 0.7
_MOST_QUICK_PASSES = 4
# After those, streams are chosen again for as long as that gains this much.
_MOST_SELECTIONS, _WORTH_SELECTING = 3, 1.05
_SETTLING, _SETTLING_AGAIN = (
    StoppingRule(most_steps=30, accuracy=0.03),
    StoppingRule(most_steps=8, accuracy=0.005),
)
# Water-filling ignores the other limits, so a subcarrier that it gives up gets this share back.
_SECOND_CHANCE = 0.1
# Of twins, exactly one must look worse; and a stream that only breaks even stays.
TIE_BREAK, BENEFIT_OF_DOUBT = 1e-6, 1e-5
# Streams that overlap by this share of the strongest overlap are not dropped together.
RELATED = 0.25
# Keeps the logarithm finite for streams that overlap fully.
LEAST_APART = 1e-30


class _Selection(NamedTuple):
    users: IndexArray
    vectors: ComplexArray  # v, [subcarrier, stream, rx]
    powers: FloatArray
    modes: ComplexArray  # v^H H, [subcarrier, stream, tx]
    uplink: Uplink
    best_gain: float  # the largest of any mode, times its weight


def rzf(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """One pass, unless turning its beams down to fit the limits costs much of the rate."""
    limits, start = problem.limits, effort.start
    if start is None:
        multipliers = deepened(first_multipliers(problem), limits)
    else:
        multipliers = start.multipliers_in(problem)
        if not effort.thorough and (streams := start.streams_in(problem)) is not None:
            yield from _settle(problem, streams, multipliers, effort, _SETTLING_AGAIN)
            return
    whitener = limits.whitener(multipliers)
    users, vectors, powers, modes, uplink, best_gain = _select(problem, whitener)
    streams = StreamList(users, vectors * np.sqrt(powers)[..., None])
    proof = partial(proof_at_zero, problem, multipliers, whitener, best_gain)
    promised = float(uplink.values.sum())
    for _ in range(_MOST_QUICK_PASSES):
        beams = (uplink.beams @ whitener).conj()
        table = limits.use(beams)
        rate = uplink.downlink_rate(powers * limits.overload(table))
        here = partial(Start, problem, multipliers / multipliers.sum(), streams=streams)
        yield Iterate(rate, partial(as_precoder, problem, users, beams), here, late_proof=proof)
        if rate >= max(_KEPT_OF_OWN * float(uplink.values.sum()), _KEPT_OF_FIRST * promised):
            return
        effort.checkpoint()
        multipliers = stepped(multipliers, limits.collect(table))
        whitener = limits.whitener(multipliers)
        uplink = Uplink(modes @ adjoint(whitener) * np.sqrt(powers)[..., None], uplink.weights)
    yield from _with_settled_multipliers(problem, multipliers, effort)


def _with_settled_multipliers(
    problem: ScaledProblem, multipliers: FloatArray, effort: Effort
) -> Iterator[Iterate]:
    """Iterate the powers and the multipliers, and then choose the streams again."""
    rate = 0.0
    for _ in range(_MOST_SELECTIONS):
        effort.checkpoint()
        users, vectors, powers, *_ = _select(problem, problem.limits.whitener(multipliers))
        powers[:, 0] += _SECOND_CHANCE / len(powers) * ~powers.any(axis=1)
        streams = StreamList(users, vectors * np.sqrt(powers)[..., None])
        settled = yield from _settle(problem, streams, multipliers, effort, _SETTLING)
        if settled.rate < _WORTH_SELECTING * rate:
            return
        rate, multipliers = settled.rate, settled.multipliers


def _settle(
    problem: ScaledProblem,
    streams: StreamList,
    multipliers: FloatArray,
    effort: Effort,
    rule: StoppingRule,
) -> Generator[Iterate, None, Ascended]:
    return ascend(problem, streams, multipliers, rule, effort.checkpoint, powers_only=True)


def _select(problem: ScaledProblem, whitener: ComplexArray) -> _Selection:
    """The strongest modes, a few more than there are antennas; then less those that hurt."""
    channels, subcarriers, antennas = problem.channels, problem.subcarriers, problem.antennas
    gains, vectors, owners = [], [], []
    for whitened, span in zip(channels.whitened(whitener).groups, channels.spans, strict=True):
        values, axes = eigh(whitened @ adjoint(whitened))
        gains.append(np.abs(values).reshape(subcarriers, -1))
        vectors.append(widened(axes.mT.reshape(subcarriers, -1, axes.shape[2]), channels.width))
        owners.append(np.arange(span.start, span.stop).repeat(axes.shape[2]))
    weights = problem.weights[joined(owners, 0)]
    promise = weights * np.log1p(joined(gains) / (subcarriers * antennas))
    chosen = (-promise).argsort()[:, : rzf_candidates(antennas)]
    users, picked = joined(owners, 0)[chosen], gather(joined(vectors), chosen)
    modes = rows(picked, channels.of(users))
    powers, uplink = _drop_harmful(modes @ adjoint(whitener), weights[chosen])
    return _Selection(users, picked, powers, modes, uplink, float((weights * joined(gains)).max()))


def rzf_candidates(antennas: int) -> int:
    """Some of the strongest modes will be dropped, so a few spare ones are looked at."""
    return antennas + 2 + antennas // 8


def _drop_harmful(modes: ComplexArray, weights: FloatArray) -> tuple[FloatArray, Uplink]:
    """Drop streams that cost the others more than they carry, several unrelated ones at a time."""
    powers, _ = water_fill(row_power(modes), weights)
    while True:
        kept, uplink = harmless(modes, weights, powers)
        if np.count_nonzero(kept) in (0, np.count_nonzero(powers)):
            return powers, uplink or Uplink(modes * np.sqrt(powers)[..., None], weights)
        powers = kept / kept.sum()


@has_kernel
def harmless(
    modes: ComplexArray, weights: FloatArray, powers: FloatArray
) -> tuple[FloatArray, Uplink | None]:
    """The powers, less the most harmful among related streams; and their uplink, if at hand."""
    uplink = Uplink(modes * np.sqrt(powers)[..., None], weights)
    multiplier, own = np.vdot(uplink.beams, uplink.beams).real, uplink.own_errors
    overlaps = squared(uplink.errors) / (own[:, None] * own[..., None])
    diagonal(overlaps).fill(0)
    apart = np.log(np.maximum(1 - overlaps, LEAST_APART))
    cost = multiplier * powers - (apart @ weights[..., None])[..., 0]
    harm = cost * (1 - BENEFIT_OF_DOUBT) - weights * np.log1p(uplink.sinrs)
    harm *= 1 + TIE_BREAK * np.arange(powers.shape[1])
    # The most promising stream stays: in a crowd it hurts the others most, yet is worth them all.
    harm[:, 0] = 0
    related = overlaps > RELATED * overlaps.max(axis=2, keepdims=True)
    return powers * (harm <= (related * harm[:, None]).max(axis=2)), uplink
