"""`model.rates`: each user's streams, separated by an SVD, on the subcarriers `low` to `high`."""

import math

import numpy as np

from underlay.kernels.compiling import (
    Complex2,
    Complex3,
    Complex4,
    Index2,
    Real1,
    Real3,
    kernel,
    part,
)
from underlay.kernels.dense import cholesky, rotate, rotation, squared, times
from underlay.kernels.solver import blas
from underlay.kernels.solver.matrices import ACCURACY, ascending
from underlay.linalg import GRAM_CONDITION_LIMIT, TINY

_MOST_SWEEPS = 30


@part
def _orthogonalise(columns: Complex2, rows: int, powers: Real1) -> None:
    """One-sided Jacobi on the first `rows`; the others are turned along. Writes -|column|^2."""
    for _ in range(_MOST_SWEEPS):
        turned = False
        for p in range(len(powers)):
            for q in range(p + 1, len(powers)):
                first, last, corner = 0.0, 0.0, 0j
                for r in range(rows):
                    first, last = first + squared(columns[r, p]), last + squared(columns[r, q])
                    corner += columns[r, p].conjugate() * columns[r, q]
                unit = 1 / (first + last + TINY)
                first, last, corner = first * unit, last * unit, times(corner, unit)
                if squared(corner) > (8 * ACCURACY) ** 2 * max(first * last, ACCURACY**2):
                    cosine, sine, _ = rotation(first, last, corner)
                    rotate(columns, p, q, cosine, sine)
                    turned = True
        if not turned:
            break
    for p in range(len(powers)):
        powers[p] = 0
        for r in range(rows):
            powers[p] -= squared(columns[r, p])


@kernel
def separate(
    low: int,
    high: int,
    channels: Complex4,
    sent: Complex3,
    ranks: Index2,
    dirty_paper: bool,
    beams: Complex4,
    receivers: Complex4,
    sinrs: Real3,
) -> bool:
    """Writes the last three. Returns False where the interference is too strong for Cholesky."""
    (_, members, width, antennas), own = channels.shape, beams.shape[2]
    heard = np.empty((members * width, sent.shape[1]), np.complex128)
    root, powers = np.empty((width, width), np.complex128), np.empty(own)
    columns, turned = np.empty((width + own, own), np.complex128), np.empty_like(sent[0])
    for f in range(low, high):
        for s in range(len(turned)):
            for n in range(antennas):
                turned[s, n] = sent[f, s, n].conjugate()
        blas.multiply(
            channels[f].reshape(-1, antennas), blas.PLAIN, turned, blas.ADJOINT, heard, 1.0, 0.0
        )
        for i in range(members):
            mine = heard[i * width : (i + 1) * width]
            columns.fill(0)
            for j in range(members):
                hears = ranks[f, i] < ranks[f, j] if dirty_paper else i != j
                for s in range(own * (not hears)):
                    columns[width + s, s] = 1
                    for a in range(width):
                        if i == j:
                            columns[a, s] = mine[a, j * own + s]
                        mine[a, j * own + s] = 0
            for a in range(width):
                for b in range(a + 1):
                    total = 1.0 * (a == b) + 0j
                    for s in range(mine.shape[1]):
                        total += mine[a, s] * mine[b, s].conjugate()
                    root[a, b] = total
                if not root[a, a].real < GRAM_CONDITION_LIMIT:
                    return False
            if not cholesky(root, width):
                return False
            for s in range(own):
                for a in range(width):
                    for b in range(a):
                        columns[a, s] -= root[a, b] * columns[b, s]
                    columns[a, s] = times(columns[a, s], 1 / root[a, a].real)
            _orthogonalise(columns, width, powers)
            ascending(powers, columns)
            for s in range(own):
                if not math.isfinite(powers[s]):
                    return False
                sinrs[f, i, s], receiver, beam = abs(powers[s]), receivers[f, i, s], beams[f, i, s]
                for a in range(width - 1, -1, -1):
                    total = times(columns[a, s], 1 / math.sqrt(TINY - powers[s]))
                    for b in range(a + 1, width):
                        total -= root[b, a].conjugate() * receiver[b]
                    receiver[a] = times(total, 1 / root[a, a].real)
                beam.fill(0)
                for t in range(own):
                    factor, old = columns[width + t, s], sent[f, i * own + t]
                    for n in range(antennas):
                        beam[n] += factor * old[n]
    return True
