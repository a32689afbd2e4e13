"""The kernels for stacks of small matrices."""

import numpy as np

from underlay import linalg
from underlay.dispatch import kernel_of
from underlay.kernels.solver import matrices
from underlay.linalg import ComplexArray, FloatArray

# Past this size, LAPACK is quicker than Jacobi's rotations.
LARGEST = 6


def turned_eigh(given: ComplexArray, turned: ComplexArray) -> FloatArray:
    """The eigenvalues. `turned`, [matrix, row, n], is multiplied by the eigenvectors."""
    size, values = given.shape[-1], np.empty(given.shape[:-1])
    stack = given.astype(complex, order="C").reshape(-1, size, size)
    matrices.eigh(stack, values.reshape(-1, size), turned)
    return values


@kernel_of(linalg.eigh)
def eigh(given: ComplexArray) -> tuple[FloatArray, ComplexArray] | None:
    if not 1 < (size := given.shape[-1]) <= LARGEST or given.dtype != complex:
        return None
    vectors = np.empty(given.shape, complex)
    vectors[:] = linalg.identity(size)
    return turned_eigh(given, vectors.reshape(-1, size, size)), vectors


@kernel_of(linalg.largest_eigenvalue)
def largest_eigenvalue(given: ComplexArray) -> FloatArray | None:
    if not 1 < (size := given.shape[-1]) <= LARGEST:
        return None
    return turned_eigh(given, np.empty((given.size // size**2, 0, size), complex))[..., -1]


@kernel_of(linalg.whiten_rows)
def whiten_rows(rows: ComplexArray) -> tuple[ComplexArray, ComplexArray] | None:
    if not rows.size:
        return None
    stack = np.ascontiguousarray(rows, complex).reshape(-1, *rows.shape[-2:])
    done, inverse, white = matrices.whiten_rows(stack if stack.flags.writeable else stack.copy())
    return (inverse.reshape(*rows.shape[:-1], -1), white.reshape(rows.shape)) if done else None
