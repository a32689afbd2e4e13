"""`precoding: zero_forcing`: no chosen stream is heard by another's receiver.

For given streams and multipliers, the beams are the pseudo-inverse weighted by R and the powers
are water-filling. That dual is convex in the multipliers, and its value bounds what zero forcing
can reach on these streams, which tells when to stop.
"""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import noise_whitener
from underlay.finish import scaled_use
from underlay.iterate import Iterate
from underlay.linalg import BoolArray, ComplexArray, FloatArray, adjoint, row_power, whiten
from underlay.linear.repricing import Repricer, multiplier_curvature, whitened_probes
from underlay.linear.selection import greedy_streams
from underlay.linear.streams import StreamList, as_precoder, gather, rows, water_fill
from underlay.multipliers import first_multipliers, on_budget
from underlay.scaling import ScaledProblem

_GAP = 1e-3
_MOST_STEPS = 60
_MOST_SELECTIONS = 4


class Design(NamedTuple):
    rate: float
    streams: StreamList  # with their uplink powers
    multipliers: FloatArray


def zero_forcing(problem: ScaledProblem) -> Generator[Iterate, None, Design]:
    """Streams are chosen again if the limits' prices end far from those they were chosen at."""
    designs: list[Design] = []
    multipliers = first_multipliers(problem)
    while len(designs) < _MOST_SELECTIONS:
        channels = whiten(problem.channels, noise_whitener(problem, multipliers))
        streams = greedy_streams(channels, problem.weights, _price_guess(problem, channels))
        design, promised = yield from _optimise_powers(problem, streams, multipliers)
        repeated = any(abs(design.rate - old.rate) <= 0.01 * old.rate for old in designs)
        designs.append(design)
        if repeated or design.rate >= 0.9 * promised:
            break
        # Half way, since streams chosen at the new prices would swing to the other extreme.
        multipliers = on_budget(multipliers / len(designs) + design.multipliers)
    return max(designs, key=lambda design: design.rate)


def _price_guess(problem: ScaledProblem, channels: ComplexArray) -> float:
    """The water level if the best users, one for each antenna, did not interfere."""
    gains = row_power(channels).max(axis=2)
    best = np.argsort(-problem.weights * np.log1p(gains / len(gains)), axis=1)[
        :, : problem.antennas
    ]
    return water_fill(gather(gains, best), problem.weights[best])[1]


def _optimise_powers(
    problem: ScaledProblem, streams: StreamList, multipliers: FloatArray
) -> Generator[Iterate, None, tuple[Design, float]]:
    """The best design found, and the bound at the first multipliers."""
    modes = rows(streams.vectors, gather(problem.channels, streams.users))
    live = row_power(streams.vectors) > 0
    weights = problem.weights[streams.users] * live
    best, repricer = Design(-np.inf, streams, multipliers), Repricer(problem)
    bounds: list[float] = []
    length = 1.0
    for _ in range(_MOST_STEPS):
        whitener = noise_whitener(problem, multipliers)
        directions, span = _pseudo_inverse(modes @ adjoint(whitener), live)
        gains = live / np.maximum(row_power(directions), 1e-300)
        exact, price = water_fill(gains, weights)
        bounds.append(float(np.vdot(weights, np.log1p(gains * exact))))
        # At low SNR water-filling flips between streams. A barrier, as wide as the gap, smooths it.
        gap = max(0.0, min(bounds) - best.rate) if len(bounds) > 1 else 0.0
        barrier = 0.3 * max(gap, 1e-9 * bounds[-1]) / live.sum()
        powers, price = _smoothed_water_fill(gains, weights, price, barrier)
        sinrs = gains * powers
        whitened = directions * np.sqrt(sinrs)[..., None]
        table = scaled_use(problem, beams := (whitened @ whitener).conj())
        # A stream that only the barrier keeps alive is not sent.
        sent = weights * np.log1p(sinrs) > 0.01 * _GAP * bounds[-1] / live.sum()
        rate = float(np.vdot(weights * sent, np.log1p(sinrs / problem.overload(table))))
        yield Iterate(rate, partial(as_precoder, problem, streams.users, beams * sent[..., None]))
        if rate > best.rate:
            vectors = streams.vectors * np.sqrt(powers)[..., None]
            best = Design(rate, StreamList(streams.users, vectors), multipliers)
        if best.rate >= (1 - _GAP) * min(bounds):
            break

        rose = len(bounds) > 1 and bounds[-1] > bounds[-2] + 0.3 * gap
        length = 0.5 * length if rose else min(1.0, 1.3 * length)
        stiffness = 1 / (weights * (sinrs / (1 + sinrs)) ** 2 + barrier)
        probes = whitened_probes(problem, whitener)
        curvature = multiplier_curvature(
            problem, probes, span, np.sqrt(price) * whitened, stiffness
        )
        move = repricer.move(multipliers, price * (problem.collect(table) - 1), price, curvature)
        multipliers = on_budget(multipliers + length * move)
    return best, bounds[0]


def _smoothed_water_fill(
    gains: FloatArray, weights: FloatArray, price: float, barrier: float
) -> tuple[FloatArray, float]:
    """Powers that add up to 1 and maximise sum w log(1 + g p) + barrier log p.

    `price` is that without the barrier, and so too low: Newton's method climbs from there.
    """
    live = gains > 0
    for _ in range(50):
        # The positive root of price g p^2 + (price - (w + barrier) g) p - barrier.
        middle = price - (weights + barrier) * gains
        root = np.sqrt(middle**2 + 4 * price * barrier * gains)
        above = (root - middle) / np.maximum(2 * price * gains, 1e-300)
        powers = live * np.where(middle < 0, above, 2 * barrier / (np.abs(middle) + root))
        total = float(powers.sum())
        if total < 1.001:
            break
        price += (total - 1) * total / float((powers * (1 + gains * powers) / root).sum())
    return powers / total, price


def _pseudo_inverse(modes: ComplexArray, live: BoolArray) -> tuple[ComplexArray, ComplexArray]:
    """Rows u_s with mode_k u_s^H = 1 if k = s and else 0, and orthonormal rows for their span."""
    padding = np.eye(live.shape[1]) * ~live[:, None]
    basis, triangle = np.linalg.qr(np.concatenate([adjoint(modes), padding], axis=1))
    span = adjoint(basis[:, : modes.shape[2]])
    return np.linalg.solve(triangle, span), span
