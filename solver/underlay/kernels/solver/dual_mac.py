"""`duality.dual_mac` for one group of users, on the subcarriers from `low` to `high`."""

import math

import numpy as np

from underlay.kernels.compiling import (
    Complex2,
    Complex3,
    Complex4,
    Real1,
    Real2,
    Real3,
    kernel,
    part,
)
from underlay.kernels.dense import squared
from underlay.kernels.solver import blas, whitener
from underlay.kernels.solver.blas import ADJOINT, PLAIN
from underlay.kernels.solver.matrices import whiten
from underlay.linalg import TINY


@part
def _measure(beams: Complex2, weights: Real1, rows: Complex2, powers: Real1) -> None:
    """`Terms.measure`, of conjugate beams with these powers."""
    antennas, heard = beams.shape[1], np.empty((len(beams), len(rows)), np.complex128)
    blas.multiply(beams, PLAIN, rows, ADJOINT, heard, 1.0, 0.0)
    powers.fill(0)
    for s in range(len(beams)):
        for n in range(antennas):
            powers[n] += weights[s] * squared(beams[s, n])
        for k in range(len(rows)):
            powers[antennas + k] += weights[s] * squared(heard[s, k])


@kernel
def whiteners(multipliers: Real2, rows: Complex3) -> tuple[bool, Complex3, Complex3]:
    """For [subcarrier, term]: whether it could, W, and its parts."""
    count, _, antennas = rows.shape
    dense, done = np.empty((count, antennas, antennas), np.complex128), True
    parts = np.empty((count, 1 + 2 * rows.shape[1], antennas), np.complex128)
    for f in range(count):
        done = done and whitener.find(multipliers[f], rows[f], dense[f], parts[f])
    return done, dense, parts


@kernel
def receive(
    low: int,
    high: int,
    channels: Complex4,
    factors: Complex4,
    weights: Real2,
    rows: Complex3,
    gains: Real2,
    dense: Complex3,
    parts: Complex3,
    canceller: Complex3,
    filters: Complex3,
    figures: Real3,
    table: Real2,
) -> bool:
    """Writes the last four. `figures` has the own gains, the interference and the SINRs."""
    _, members, width, antennas = channels.shape
    sent = np.empty((members * width, antennas), np.complex128)
    streams, powers = np.empty_like(sent), np.empty(len(gains))
    for f in range(low, high):
        sent.fill(0)
        for s in range(len(sent)):
            for r in range(width):
                factor, row = (
                    factors[f, s // width, r, s % width].conjugate(),
                    channels[f, s // width, r],
                )
                for n in range(antennas):
                    sent[s, n] += factor * row[n]
        whitener.apply(sent, dense[f], parts[f], ADJOINT, streams)
        if not whiten(streams, canceller[f], filters[f]):
            return False
        for s in range(len(sent)):
            own = 0.0
            for n in range(antennas):
                own += (filters[f, s, n].conjugate() * streams[s, n]).real
            figures[0, f, s], figures[1, f, s] = max(own, 0.0), 0
            figures[2, f, s] = figures[0, f, s] / canceller[f, s, s].real
            for t in range(s):
                figures[1, f, t] += weights[f, s] * squared(canceller[f, s, t])
        whitener.apply(filters[f], dense[f], parts[f], PLAIN, sent)
        _measure(sent, weights[f], rows[f], powers)
        table[f].fill(0)
        blas.add_product(gains, ADJOINT, powers, table[f], 1.0)
    return True


@kernel
def totals(
    weights: Real2, sinrs: Real2, table: Real2, shared: int, multipliers: Real1
) -> tuple[Real1, float, float, float]:
    """The flat uses, the value, the budget and what is spent of it."""
    use, local = np.zeros_like(multipliers), table.shape[1] - shared
    value = budget = spent = 0.0
    for f in range(len(table)):
        for s in range(sinrs.shape[1]):
            value += weights[f, s] * math.log1p(sinrs[f, s])
        for limit in range(table.shape[1]):
            use[limit + f * local * (limit >= shared)] += table[f, limit]
    for limit in range(len(use)):
        budget, spent = budget + multipliers[limit], spent + multipliers[limit] * use[limit]
    return use, value, budget, spent


@kernel
def assured_rate(
    factors: Complex4, weights: Real2, own_gains: Real2, interference: Real2, overloads: Real1
) -> float:
    """`overloads` has one for each subcarrier, or one for all."""
    rate, width = 0.0, factors.shape[2]
    for f in range(len(weights)):
        for s in range(weights.shape[1]):
            noise = 0.0
            for r in range(width):
                noise += squared(factors[f, s // width, r, s % width])
            floor = interference[f, s] + noise * overloads[f % len(overloads)] + TINY
            rate += weights[f, s] * math.log1p(weights[f, s] * own_gains[f, s] ** 2 / floor)
    return rate


@kernel
def gradients(
    low: int,
    high: int,
    channels: Complex4,
    weights: Real2,
    stream_weights: Real2,
    dense: Complex3,
    parts: Complex3,
    filters: Complex3,
    canceller: Complex3,
    out: Complex4,
) -> bool:
    """As sums of squares. Returns whether they are finite."""
    (_, users, width, antennas), streams, trace = channels.shape, filters.shape[1], 0.0
    rows = np.empty((users * width, antennas), np.complex128)
    heard = np.empty((len(rows), streams), np.complex128)
    for f in range(low, high):
        whitener.apply(channels[f].reshape(rows.shape), dense[f], parts[f], ADJOINT, rows)
        blas.multiply(rows, PLAIN, filters[f], ADJOINT, heard, 1.0, 0.0)
        blas.multiply(heard, PLAIN, filters[f], PLAIN, rows, -1.0, 1.0)
        for user in range(users):
            for a in range(width):
                for b in range(a + 1):
                    i, j, total = user * width + a, user * width + b, 0j
                    for s in range(streams):
                        lead = max(weights[f, user] - stream_weights[f, s], 0.0)
                        product = heard[i, s] * heard[j, s].conjugate()
                        total += complex(product.real * lead, product.imag * lead)
                    out[f, user, a, b] = total
        blas.times_lower(heard, canceller[f])
        for user in range(users):
            for a in range(width):
                for b in range(a + 1):
                    i, j, total = user * width + a, user * width + b, 0j
                    for n in range(antennas):
                        total += rows[i, n] * rows[j, n].conjugate()
                    for s in range(streams):
                        total += heard[i, s] * heard[j, s].conjugate()
                    total = out[f, user, a, b] + weights[f, user] * total
                    out[f, user, a, b], out[f, user, b, a] = total, total.conjugate()
                trace += out[f, user, a, a].real
    return math.isfinite(trace)
