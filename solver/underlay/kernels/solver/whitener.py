"""W with W^H W = R^-1, for R = a diagonal + a few weighted rows, by Potter's rank-one updates.

W = diag(d) - A^H B, with a row of A and of B for each of R's. Where they are few, that form is
kept too, [d, A, B], since it is the quicker to multiply by.
"""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Real1, part
from underlay.kernels.dense import squared, times
from underlay.kernels.solver.blas import ADJOINT, PLAIN, multiply
from underlay.linalg import GRAM_CONDITION_LIMIT


@part
def find(multipliers: Real1, rows: Complex2, dense: Complex2, parts: Complex2) -> bool:
    """For multipliers [term]. Returns False where R is too near singular for this."""
    count, antennas = rows.shape
    for n in range(antennas):
        if not multipliers[n] > 0:
            return False
        parts[0, n] = 1 / math.sqrt(multipliers[n])
    for k in range(count):
        left, right, root = parts[1 + k], parts[1 + count + k], math.sqrt(multipliers[antennas + k])
        for n in range(antennas):
            left[n] = times(rows[k, n], root * parts[0, n].real)
        for j in range(k):
            along = 0j
            for n in range(antennas):
                along += rows[k, n] * parts[1 + count + j, n].conjugate()
            for n in range(antennas):
                left[n] -= times(along, root) * parts[1 + j, n]
        gain = 0.0
        for n in range(antennas):
            gain, right[n] = gain + squared(left[n]), times(left[n], parts[0, n].real)
        if not gain < GRAM_CONDITION_LIMIT:
            return False
        for j in range(k):
            along = 0j
            for n in range(antennas):
                along += left[n] * parts[1 + j, n].conjugate()
            for n in range(antennas):
                right[n] -= along * parts[1 + count + j, n]
        for n in range(antennas):
            left[n] = times(left[n], 1 / (1 + gain + math.sqrt(1 + gain)))
    multiply(parts[1 : 1 + count], ADJOINT, parts[1 + count :], PLAIN, dense, -1.0, 0.0)
    for n in range(antennas):
        dense[n, n] += parts[0, n]
    return True


@part
def apply(rows: Complex2, dense: Complex2, parts: Complex2, how: int, out: Complex2) -> None:
    """out = rows W, or rows W^H. `parts` is empty if W has only its dense form."""
    if not 0 < 2 * len(parts) < len(dense):
        multiply(rows, PLAIN, dense, how, out, 1.0, 0.0)
        return
    count = len(parts) // 2
    first, second = parts[1 : 1 + count], parts[1 + count :]
    if how == ADJOINT:
        first, second = second, first
    inner = np.empty((len(rows), count), np.complex128)
    multiply(rows, PLAIN, first, ADJOINT, inner, 1.0, 0.0)
    for s in range(len(rows)):
        for n in range(rows.shape[1]):
            out[s, n] = times(rows[s, n], parts[0, n].real)
    multiply(inner, PLAIN, second, PLAIN, out, -1.0, 1.0)
