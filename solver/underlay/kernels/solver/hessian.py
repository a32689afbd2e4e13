"""`newton.hessian` on one subcarrier, for one group of users and limits that are all probes."""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Real1, Real2, Real3, part
from underlay.kernels.dense import squared, times
from underlay.kernels.solver import blas, whitener
from underlay.kernels.solver.blas import ADJOINT, PLAIN
from underlay.kernels.solver.matrices import copy


@part
def turning(
    filters: Complex2,
    weights: Real1,
    dense: Complex2,
    parts: Complex2,
    rows: Complex2,
    probed: Complex2,
    out: Real2,
) -> None:
    """Writes U c^H into `probed`'s first columns, and 2 Re tr(A Q A') into a lower triangle."""
    (streams, antennas), count = filters.shape, len(out)
    beams = np.empty((streams, antennas), np.complex128)
    whitener.apply(filters, dense, parts, PLAIN, beams)
    copy(beams, probed[:, :antennas])
    blas.multiply(beams, PLAIN, rows, ADJOINT, probed[:, antennas:count], 1.0, 0.0)
    probes, weighted = (
        np.empty((antennas, count), np.complex128),
        np.empty((streams, count), np.complex128),
    )
    copy(dense, probes[:, :antennas])
    blas.multiply(dense, PLAIN, rows, ADJOINT, probes[:, antennas:count], 1.0, 0.0)
    for s in range(streams):
        root = math.sqrt(weights[s])
        for p in range(count):
            weighted[s, p] = times(probed[s, p], root)
    inverse, sent = np.empty((count, count), np.complex128), np.empty((count, count), np.complex128)
    blas.gram(probes, ADJOINT, inverse, 0.0)
    blas.gram(weighted, ADJOINT, sent, 0.0)
    for p in range(count):
        for q in range(p + 1):
            out[p, q] = 2 * (inverse[p, q] * sent[p, q].conjugate()).real


@part
def _add_mixed(sums: Complex2, members: int, width: int, step: float, mixed: Real2) -> None:
    probes = mixed.shape[1]
    for i in range(members):
        for a in range(width):
            first, own = sums[probes + i * width + a], mixed[(i * width + a) * width + a]
            for p in range(probes):
                own[p] += step * squared(first[p])
            for b in range(a):
                second = sums[probes + i * width + b]
                below, above = (
                    mixed[(i * width + a) * width + b],
                    mixed[(i * width + b) * width + a],
                )
                for p in range(probes):
                    product = first[p] * second[p].conjugate()
                    below[p] += step * (product.real + product.imag)
                    above[p] += step * (product.real - product.imag)


@part
def _add_pairs(
    sums: Complex2, probes: int, members: int, width: int, step: float, planes: Real3, pairs: Real3
) -> None:
    """To K of `pair_products`, for all pairs of members side by side: [a and c, b and d, pair].

    K is Hermitian in its first two axes: the lower triangle has Re K, and the upper Im K's mirror.
    """
    count = members * (members + 1) // 2
    for a in range(width):
        for c in range(width):
            real, imag, pair = planes[0, a * width + c], planes[1, a * width + c], 0
            for i in range(members):
                row = sums[probes + i * width + a, probes + c :]
                for j in range(i):
                    real[pair + j], imag[pair + j] = row[j * width].real, row[j * width].imag
                own = sums[probes + i * width + max(a, c), probes + i * width + min(a, c)]
                real[pair + i], imag[pair + i] = own.real, own.imag if a >= c else -own.imag
                pair += i + 1
    for x in range(width * width):
        for y in range(x + 1):
            for pair in range(count):
                pairs[x, y, pair] += step * (
                    planes[0, x, pair] * planes[0, y, pair]
                    + planes[1, x, pair] * planes[1, y, pair]
                )
            for pair in range(count * (y < x)):
                pairs[y, x, pair] += step * (
                    planes[1, x, pair] * planes[0, y, pair]
                    - planes[0, x, pair] * planes[1, y, pair]
                )


@part
def level_sums(
    rows: Complex2, weights: Real1, width: int, covariances: Real2, mixed: Real2, multipliers: Real2
) -> None:
    """From Z: the covariances' upper triangle, the mixed block, and what the multipliers' loses."""
    streams, probes, members = len(rows), len(multipliers), len(rows) // width
    sums = np.zeros((probes + streams, probes + streams), np.complex128)
    planes = np.empty((2, width**2, members * (members + 1) // 2))
    pairs, begin = np.zeros((width**2, width**2, planes.shape[2])), 0
    mixed.fill(0)
    for end in range(width, streams + 1, width):
        step = weights[end - 1] - (weights[end] if end < streams else 0.0)
        if step == 0:
            continue
        blas.gram(rows[begin:end, : probes + end], ADJOINT, sums, 1.0)
        for s in range(probes + begin, probes + end):
            sums[s, s] -= 1
        for p in range(probes):
            for q in range(p + 1):
                multipliers[p, q] -= step * squared(sums[p, q])
        _add_mixed(sums, end // width, width, step, mixed)
        _add_pairs(sums, probes, end // width, width, step, planes, pairs)
        begin = end
    for a in range(width):
        for b in range(width):
            for c in range(width):
                for d in range(width):
                    x, y = a * width + c, b * width + d
                    real = pairs[max(x, y), min(x, y)]
                    x, y = a * width + d, b * width + c
                    imag, sign, pair = pairs[min(x, y), max(x, y)], 1.0 * (x > y) - 1.0 * (x < y), 0
                    for i in range(members):
                        column = (i * width + a) * width + b
                        for j in range(i + 1):
                            row = (j * width + c) * width + d
                            covariances[row, column] = real[pair + j] + sign * imag[pair + j]
                        pair += i + 1
