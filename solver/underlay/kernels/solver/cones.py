"""`newton.cones` and `screening.push`, on factors T and duals Z as stacks [user, rx, rx]."""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Complex4, Real2, Real3, kernel, part
from underlay.kernels.dense import cholesky, diagonalise, squared, times
from underlay.kernels.solver.blas import ADJOINT, PLAIN
from underlay.kernels.solver.matrices import ACCURACY, copy, small_product
from underlay.linalg import TINY


@part
def _root(matrix: Complex2) -> bool:
    for a in range(len(matrix)):
        for b in range(a + 1, len(matrix)):
            matrix[a, b] = 0
    return cholesky(matrix, len(matrix))


@kernel
def moved(
    factors: Complex4, duals: Real3, growth: Complex4, change: Complex4, length: float
) -> tuple[bool, Complex4, Complex4]:
    count, members, width = duals.shape
    new_factors, new_duals, done = np.empty_like(factors), np.empty_like(factors), True
    root, dual, half = (
        np.empty_like(factors[0, 0]),
        np.empty_like(factors[0, 0]),
        np.empty_like(factors[0, 0]),
    )
    for f in range(count):
        for i in range(members):
            for a in range(width):
                for b in range(width):
                    root[a, b] = times(growth[f, i, a, b], length) + 1.0 * (a == b)
                    dual[a, b] = times(change[f, i, a, b], length) + duals[f, i, a] * (a == b)
            done = done and _root(root)
            small_product(factors[f, i], PLAIN, root, PLAIN, new_factors[f, i])
            small_product(root, ADJOINT, dual, PLAIN, half)
            small_product(half, PLAIN, root, PLAIN, new_duals[f, i])
    return done, new_factors, new_duals


@kernel
def inside(
    factors: Complex4,
    gradients: Complex4,
    shortfalls: Real3,
    axes: Complex4,
    multiplier: float,
    barrier: float,
) -> tuple[bool, Complex4, Complex4]:
    count, members, width = shortfalls.shape
    roots, duals, done = np.empty_like(factors), np.empty_like(factors), True
    first, second = np.empty_like(factors[0, 0]), np.empty_like(factors[0, 0])
    for f in range(count):
        for i in range(members):
            root = roots[f, i]
            small_product(gradients[f, i], PLAIN, factors[f, i], PLAIN, first)
            for a in range(width):
                for b in range(width):
                    first[a, b] += factors[f, i, a, b]
            for a in range(width):
                for b in range(a + 1):
                    root[a, b] = 0
                    for k in range(width):
                        root[a, b] += times(
                            first[a, k] * first[b, k].conjugate(), 0.25 * multiplier
                        )
                        along = axes[f, i, a, k] * axes[f, i, b, k].conjugate()
                        root[a, b] += times(along, barrier / shortfalls[f, i, k])
            done = done and _root(root)
            small_product(axes[f, i], ADJOINT, root, PLAIN, first)
            for a in range(width):
                for b in range(width):
                    second[a, b] = times(first[a, b], shortfalls[f, i, a])
            small_product(second, ADJOINT, first, PLAIN, duals[f, i])
    return done, roots, duals


@kernel
def push(
    factors: Complex4, gradients: Complex4, weights: Real2, multiplier: float, filling: float
) -> Complex4:
    (count, members, width, _), steps = factors.shape, np.empty_like(factors)
    axes, own, marginals = (
        np.empty_like(factors[0, 0]),
        np.empty_like(factors[0, 0]),
        np.empty(width),
    )
    for f in range(count):
        for i in range(members):
            for a in range(width):
                for b in range(width):
                    total = 0j
                    for k in range(width):
                        total += gradients[f, i, a, k] * factors[f, i, k, b]
                    steps[f, i, a, b] = times(total, 0.5 / multiplier) - times(
                        factors[f, i, a, b], 0.5
                    )
                    axes[a, b] = 1.0 * (a == b)
            if not filling:
                continue
            copy(gradients[f, i], own)
            diagonalise(own, axes, marginals, ACCURACY)
            small_product(axes, ADJOINT, factors[f, i], PLAIN, own)
            for k in range(width):
                power, excess = 0.0, 1 - multiplier / max(marginals[k], multiplier)
                for b in range(width):
                    power += squared(own[k, b])
                added = excess * max(filling * weights[f, i] / multiplier - power, 0.0)
                growth = math.sqrt(1 + added / (power + TINY**0.25)) - 1
                for a in range(width):
                    for b in range(width):
                        steps[f, i, a, b] += times(axes[a, k] * own[k, b], growth)
    return steps
