"""Small dense linear algebra, where LAPACK's checks and copies would cost more than the work."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.kernels.compiling import Complex2, Real1, inlined, part
from underlay.linalg import RIDGE, TINY


@part
def squared(value: Any) -> Any:
    """|z|^2."""
    return value.real * value.real + value.imag * value.imag


@part
def times(value: Any, factor: float) -> complex:
    """By a real factor, which numba would otherwise make complex first."""
    return complex(float(value.real) * factor, float(value.imag) * factor)


@inlined
def cholesky(matrix: NDArray[Any], size: int) -> bool:
    """Overwrites the lower triangle of the first `size` rows with L, where L L^H is the matrix.

    Returns whether it was positive definite.
    """
    for column in range(size):
        pivot = matrix[column, column].real
        for k in range(column):
            pivot -= squared(matrix[column, k])
        if not pivot > 0:
            return False
        root = math.sqrt(pivot)
        matrix[column, column] = root
        for row in range(column + 1, size):
            entry = matrix[row, column]
            for k in range(column):
                entry -= matrix[row, k] * matrix[column, k].conjugate()
            matrix[row, column] = entry * (1 / root)
    return True


@inlined
def solve(factor: NDArray[Any], vector: NDArray[Any], size: int) -> None:
    """Overwrites `vector` with (L L^H)^-1 times it."""
    for row in range(size):
        entry = vector[row]
        for k in range(row):
            entry -= factor[row, k] * vector[k]
        vector[row] = entry * (1 / factor[row, row].real)
    for row in range(size - 1, -1, -1):
        entry = vector[row] = vector[row] * (1 / factor[row, row].real)
        for k in range(row):
            vector[k] -= factor[row, k].conjugate() * entry


@part
def inverse_root(matrix: Complex2) -> Complex2:
    """L^-1, where L L^H is the matrix, which is overwritten. Zero unless that is definite."""
    size = len(matrix)
    for at in range(size):
        matrix[at, at] = matrix[at, at].real * (1 + RIDGE * size) + TINY
    inverse = np.zeros((size, size), np.complex128)
    if not cholesky(matrix, size):
        return inverse
    for row in range(size):
        scale = 1 / matrix[row, row].real
        for k in range(row):
            factor = times(matrix[row, k], -scale)
            for at in range(k + 1):
                inverse[row, at] += factor * inverse[k, at]
        inverse[row, row] = scale
    return inverse


@part
def add_scaled(total: Complex2, matrix: Complex2, factor: float) -> None:
    """total += factor matrix."""
    flat, other = total.ravel().view(np.float64), matrix.ravel().view(np.float64)
    for at in range(len(flat)):
        flat[at] += factor * other[at]


@part
def conjugated(matrix: NDArray[Any]) -> NDArray[Any]:
    """A copy, in C order."""
    result = np.empty_like(matrix)
    source, target = matrix.ravel(), result.ravel()
    for at in range(len(source)):
        target[at] = source[at].conjugate()
    return result


@part
def diagonalise(matrix: Complex2, rows: Complex2, values: Real1, accuracy: float) -> None:
    """Jacobi's rotations of a Hermitian matrix, which is overwritten. They turn `rows` too.

    `values` gets the eigenvalues, in no order, once all that is left off the diagonal is within
    `accuracy` of the largest entry.
    """
    size, unit = len(matrix), TINY
    for i in range(size):
        for j in range(i + 1):
            unit = max(unit, abs(matrix[i, j].real), abs(matrix[i, j].imag))
    for i in range(size):
        values[i], matrix[i, i] = matrix[i, i].real / unit, 0
        for j in range(i):
            matrix[i, j] = times(matrix[i, j], 1 / unit)
            matrix[j, i] = matrix[i, j].conjugate()
    negligible, turned = accuracy**2, True
    while turned:
        turned = False
        for p in range(size):
            for q in range(p + 1, size):
                entry = matrix[p, q]
                if not squared(entry) > negligible:
                    continue
                cosine, sine, shift = rotation(values[p], values[q], entry)
                values[p], values[q], turned = values[p] - shift, values[q] + shift, True
                rotate(rows, p, q, cosine, sine)
                rotate(matrix, p, q, cosine, sine)
                matrix[p, q] = matrix[q, p] = 0
                for k in range(size):
                    matrix[p, k], matrix[q, k] = matrix[k, p].conjugate(), matrix[k, q].conjugate()
    for i in range(size):
        values[i] *= unit


@inlined
def rotation(first: float, last: float, corner: complex) -> tuple[float, complex, float]:
    """The cosine and sine that make a Hermitian 2 x 2 diagonal, and how far its entries part."""
    half = (last - first) / 2
    ratio = math.copysign(1.0, half) / (abs(half) + math.sqrt(half**2 + squared(corner)))
    shift = ratio * squared(corner)
    cosine = 1 / math.sqrt(1 + ratio * shift)
    return cosine, times(corner, ratio * cosine), shift


@inlined
def rotate(rows: Complex2, p: int, q: int, cosine: float, sine: complex) -> None:
    """Turns two columns."""
    for k in range(len(rows)):
        a, b = rows[k, p], rows[k, q]
        rows[k, p], rows[k, q] = (
            times(a, cosine) - sine.conjugate() * b,
            sine * a + times(b, cosine),
        )
