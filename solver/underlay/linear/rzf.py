"""`precoding: rzf`: beams (R + sum_s p_s h_s^H h_s)^-1 h^H on the users' eigenmodes.

The regulariser R = sum mu_l A_l holds the limits, so the beams steer away from primary users.
"""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import noise_whitener
from underlay.finish import scaled_use
from underlay.iterate import Iterate
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    diagonal,
    eigh,
    row_power,
    squared,
    whiten,
)
from underlay.linear.polish import polish
from underlay.linear.streams import StreamList, as_precoder, gather, water_fill
from underlay.linear.uplink import Uplink
from underlay.multipliers import first_multipliers, stepped
from underlay.scaling import ScaledProblem

_MOST_QUICK_PASSES = 4
_MOST_SELECTIONS = 3


class _Selection(NamedTuple):
    users: IndexArray
    modes: ComplexArray  # v^H H, [subcarrier, stream, tx]
    powers: FloatArray
    uplink: Uplink


def rzf(problem: ScaledProblem) -> Generator[Iterate, None, None]:
    """One pass, unless turning its beams down to fit the limits costs much of the rate."""
    # A null that is too deep costs little, and one that is too shallow costs much.
    multipliers = first_multipliers(problem) * np.minimum(np.maximum(problem.reach, 1) ** 0.15, 8)
    whitener = noise_whitener(problem, multipliers)
    users, modes, powers, uplink = _select(problem, whitener)
    promised = float(uplink.values.sum())
    for _ in range(_MOST_QUICK_PASSES):
        beams = (uplink.beams @ whitener).conj()
        table = scaled_use(problem, beams)
        rate = uplink.downlink_rate(powers * problem.overload(table))
        yield Iterate(rate, partial(as_precoder, problem, users, beams))
        if rate >= max(0.85 * float(uplink.values.sum()), 0.7 * promised):
            return
        multipliers = stepped(multipliers, problem.collect(table))
        whitener = noise_whitener(problem, multipliers)
        uplink = Uplink(modes @ adjoint(whitener) * np.sqrt(powers)[..., None], uplink.weights)
    yield from _with_settled_multipliers(problem, multipliers)


def _with_settled_multipliers(
    problem: ScaledProblem, multipliers: FloatArray
) -> Generator[Iterate, None, None]:
    """Iterate the powers and the multipliers, and choose the streams again at the new prices."""
    rate = 0.0
    for _ in range(_MOST_SELECTIONS):
        users, modes, powers, _ = _select(problem, noise_whitener(problem, multipliers))
        # Water-filling ignores the other limits, so no subcarrier is given up on its word.
        powers[:, 0] += 0.1 / len(powers) * ~powers.any(axis=1)
        streams = StreamList(users, np.sqrt(powers)[..., None].astype(complex))
        settled = yield from polish(problem, streams, multipliers, 30, 0.03, modes[:, :, None])
        if settled.rate < 1.05 * rate:
            return
        rate, multipliers = settled.rate, settled.multipliers


def _select(problem: ScaledProblem, whitener: ComplexArray) -> _Selection:
    """The strongest modes, a few more than there are antennas; then less those that hurt."""
    subcarriers, _, width, antennas = problem.channels.shape
    whitened = whiten(problem.channels, whitener)
    gains, vectors = eigh(whitened @ adjoint(whitened))
    promise = problem.weights[:, None] * np.log1p(np.abs(gains) / (subcarriers * antennas))
    chosen = (-promise).reshape(subcarriers, -1).argsort()[:, : antennas + 2 + antennas // 8]
    modes = gather((adjoint(vectors) @ problem.channels).reshape(subcarriers, -1, antennas), chosen)
    owners = chosen // width
    return _Selection(
        owners, modes, *_drop_harmful(modes @ adjoint(whitener), problem.weights[owners])
    )


def _drop_harmful(rows: ComplexArray, weights: FloatArray) -> tuple[FloatArray, Uplink]:
    """Drop streams that cost the others more than they carry, several unrelated ones at a time."""
    powers, _ = water_fill(row_power(rows), weights)
    # Of twins, exactly one must look worse.
    tilt = 1 + 1e-6 * np.arange(powers.shape[1])
    # The most promising stream stays: in a crowd it hurts the others most, yet is worth them all.
    tilt[0] = 0
    while True:
        uplink = Uplink(rows * np.sqrt(powers)[..., None], weights)
        price = np.vdot(uplink.beams, uplink.beams).real
        overlaps = squared(uplink.errors) / (
            uplink.own_errors[:, None] * uplink.own_errors[..., None]
        )
        diagonal(overlaps).fill(0)
        cost = (
            price * powers - (np.log(np.maximum(1 - overlaps, 1e-30)) @ weights[..., None])[..., 0]
        )
        harm = (cost * (1 - 1e-5) - weights * np.log1p(uplink.sinrs)) * tilt
        if harm.max() <= 0:
            return powers, uplink
        related = overlaps > 0.25 * overlaps.max(axis=2, keepdims=True)
        kept = powers * (harm <= (related * harm[:, None]).max(axis=2))
        share = float(kept.sum())
        if share == 0 or np.count_nonzero(kept) == np.count_nonzero(powers):
            return powers, uplink
        powers = kept / share
