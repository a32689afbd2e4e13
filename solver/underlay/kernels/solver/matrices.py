"""Stacks of small matrices, as in `underlay.linalg`."""

import numpy as np

from underlay.kernels.compiling import Complex2, Complex3, Real1, Real2, inlined, kernel, part
from underlay.kernels.dense import diagonalise
from underlay.kernels.solver import blas
from underlay.linalg import GRAM_CONDITION_LIMIT

ACCURACY = 1e-16


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """A slice's assignment takes far longer, to compile and to run."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@part
def small_product(a: Complex2, of_a: int, b: Complex2, of_b: int, out: Complex2) -> None:
    """As `blas.multiply`, for a user's few antennas."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(a.shape[1] if of_a == blas.PLAIN else a.shape[0]):
                left = a[i, k] if of_a == blas.PLAIN else a[k, i].conjugate()
                total += left * (b[k, j] if of_b == blas.PLAIN else b[j, k].conjugate())
            out[i, j] = total


@part
def ascending(values: Real1, columns: Complex2) -> None:
    """Sorts the values, and the columns with them."""
    for i in range(1, len(values)):
        while i and values[i] < values[i - 1]:
            values[i], values[i - 1] = values[i - 1], values[i]
            for k in range(len(columns)):
                columns[k, i], columns[k, i - 1] = columns[k, i - 1], columns[k, i]
            i -= 1


@kernel
def eigh(matrices: Complex3, values: Real2, turned: Complex3) -> None:
    """Overwrites the matrices, and multiplies each of `turned` by their eigenvectors."""
    for at in range(len(matrices)):
        diagonalise(matrices[at], turned[at], values[at], ACCURACY)
        ascending(values[at], turned[at])


@part
def whiten(rows: Complex2, inverse: Complex2, out: Complex2) -> bool:
    """`linalg.whiten_rows`, unless that would need QR."""
    blas.gram(rows, blas.PLAIN, inverse, 0.0)
    for i in range(len(rows)):
        if not inverse[i, i].real < GRAM_CONDITION_LIMIT:
            return False
        inverse[i, i] += 1
        for j in range(i + 1, len(rows)):
            inverse[i, j] = 0
    if not blas.invert_cholesky(inverse):
        return False
    copy(rows, out)
    blas.lower_times(inverse, blas.PLAIN, out)
    return True


@kernel
def whiten_rows(rows: Complex3) -> tuple[bool, Complex3, Complex3]:
    inverse = np.empty((len(rows), rows.shape[1], rows.shape[1]), np.complex128)
    out, done = np.empty_like(rows), True
    for at in range(len(rows)):
        done = done and whiten(rows[at], inverse[at], out[at])
    return done, inverse, out
