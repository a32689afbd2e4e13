"""`newton.newton_system`, on the subcarriers from `low` to `high`. Factors are upper triangles."""

import numpy as np

from underlay.kernels.compiling import Complex3, Real1, Real2, Real3, kernel, part
from underlay.kernels.solver import blas, hessian
from underlay.kernels.solver.blas import ADJOINT, PLAIN
from underlay.kernels.solver.matrices import copy


@kernel
def factor(
    low: int,
    high: int,
    canceller: Complex3,
    filters: Complex3,
    weights: Real2,
    dense: Complex3,
    parts: Complex3,
    rows: Complex3,
    gains: Real2,
    duals: Real3,
    barriers: Real1,
    shared: int,
    ridge: float,
    triangles: Real3,
    couplings: Real3,
    reduced: Real3,
) -> bool:
    """Writes the last three, which on each subcarrier are [n, n], [n, limit] and [limit, limit].

    `reduced` has what is left for the band's limits, and below it the local limits' coupling and
    factor. Returns whether all was definite.
    """
    (probes, limits), streams, width = gains.shape, filters.shape[1], duals.shape[2]
    both = np.empty((streams, probes + streams), np.complex128)
    mixed, second = np.empty((streams * width, probes)), np.empty((probes, probes))
    half = np.empty((probes, limits))
    for f in range(low, high):
        triangle, left = triangles[f], reduced[f]
        hessian.turning(filters[f], weights[f], dense[f], parts[f], rows[f], both, second)
        copy(canceller[f], both[:, probes:])
        hessian.level_sums(both, weights[f], width, triangle, mixed, second)
        for p in range(probes):
            for q in range(p):
                second[q, p] = second[p, q]
        for n in range(len(triangle)):
            own = duals[f, n // width**2]
            triangle[n, n] += ridge * triangle[n, n] + 0.5 * (
                own[n // width % width] + own[n % width]
            )
        blas.multiply_real(mixed, PLAIN, gains, couplings[f], 1.0, 0.0)
        if not blas.eliminate(triangle, couplings[f]):
            return False
        blas.multiply_real(second, PLAIN, gains, half, 1.0, 0.0)
        blas.multiply_real(gains, ADJOINT, half, left, 1.0, 0.0)
        blas.add_gram_real(couplings[f], left, 1.0)
        for p in range(limits):
            left[p, p] *= 1 + ridge
        for p in range(shared, limits):
            left[p, p] += barriers[p + f * (limits - shared)]
            for q in range(shared):
                left[p, q] = left[q, p]
        if not blas.eliminate(left[shared:, shared:], left[shared:, :shared]):
            return False
        blas.add_gram_real(left[shared:, :shared], left, -1.0)
    return True


@kernel
def factor_band(reduced: Real3, barriers: Real1, band: Real2) -> bool:
    """Adds up the subcarriers' parts in `band`, which is zero, and factors it."""
    for p in range(len(band)):
        band[p, p] = barriers[p]
        for f in range(len(reduced)):
            for q in range(p, len(band)):
                band[p, q] += reduced[f, p, q]
    return blas.eliminate(band, band[:, :0])


@part
def forward(
    triangle: Real2, coupling: Real2, left: Real2, shared: int, work: Real1, pushed: Real1
) -> None:
    """Overwrites one subcarrier's sides. `pushed` comes with its local limits', after zeros."""
    blas.substitute(triangle, ADJOINT, work)
    blas.add_product(coupling, ADJOINT, work, pushed, 1.0)
    blas.substitute(left[shared:, shared:], ADJOINT, pushed[shared:])
    blas.add_product(left[shared:, :shared], ADJOINT, pushed[shared:], pushed, -1.0)


@part
def backward(
    triangle: Real2, coupling: Real2, left: Real2, shared: int, work: Real1, step: Real1
) -> None:
    """Turns what `forward` left into x and m. `step` begins with the band's m."""
    blas.add_product(left[shared:, :shared], PLAIN, step, step[shared:], -1.0)
    blas.substitute(left[shared:, shared:], PLAIN, step[shared:])
    blas.add_product(coupling, PLAIN, step, work, -1.0)
    blas.substitute(triangle, PLAIN, work)
