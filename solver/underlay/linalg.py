"""Linear algebra on stacks of matrices, where numpy alone is slow or loses digits."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.linalg import _umath_linalg
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotrf, ztrtri

ComplexArray = NDArray[np.complexfloating[Any, Any]]
FloatArray = NDArray[np.floating[Any]]
IndexArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
Scalar = TypeVar("Scalar", bound=np.generic)
Arrays = TypeVar("Arrays", bound=tuple[NDArray[Any], ...])

# Forming a Gram matrix squares the condition number. Past this, QR takes over from Cholesky.
GRAM_CONDITION_LIMIT = 1e9
# Complex entries in one temporary array: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 40_000

# numpy.linalg's checks cost as much as a small factorisation, so its kernels are called directly.
# They signal failure as an invalid value, which numpy is set to raise during a search.
_eigenvalues: Callable[[ComplexArray], FloatArray] = _umath_linalg.eigvalsh_lo
_eigenpairs: Callable[[ComplexArray], tuple[FloatArray, ComplexArray]] = _umath_linalg.eigh_lo
cholesky: Callable[[ComplexArray], ComplexArray] = _umath_linalg.cholesky_lo


@lru_cache(maxsize=256)
def chunks(count: int, entries_each: int) -> list[slice]:
    """Even slices of range(count), each small enough for the cache."""
    pieces = max(1, min(count, -(-count * entries_each // _CHUNK_ENTRIES)))
    return [slice(count * at // pieces, count * (at + 1) // pieces) for at in range(pieces)]


def in_chunks(function: Callable[..., Arrays], entries_each: int, *stacks: NDArray[Any]) -> Arrays:
    """`function(*stacks)`, a few subcarriers at a time, so that its temporaries stay cached."""
    count = len(stacks[0])
    if count == 1 or count * entries_each <= _CHUNK_ENTRIES:
        return function(*stacks)
    results: list[NDArray[Any]] = []
    for chunk in chunks(count, entries_each):
        parts = function(*(stack[chunk] for stack in stacks))
        results = results or [np.empty((count, *part.shape[1:]), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[chunk] = part
    return cast(Arrays, tuple(results))


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def squared(values: ComplexArray) -> FloatArray:
    """|z|^2, entry by entry."""
    return (values * values.conj()).real.copy()


def row_power(matrices: ComplexArray) -> FloatArray:
    """Squared norm along the last axis."""
    power: FloatArray = np.vecdot(matrices, matrices).real
    return power


def column_products(first: ComplexArray, second: ComplexArray) -> FloatArray:
    """Re(a^H b) for each column a of `first` and its counterpart b in `second`."""
    products: FloatArray = np.vecdot(first.swapaxes(-1, -2), second.swapaxes(-1, -2)).real
    return products


def qr_triangle(matrices: ComplexArray) -> ComplexArray:
    """R with R^H R = A^H A, found without forming that product."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def diagonal(matrices: NDArray[Scalar]) -> NDArray[Scalar]:
    """A writable view of each matrix's diagonal."""
    view = matrices.diagonal(0, -2, -1)
    view.setflags(write=True)
    return view


def inverse_cholesky(matrices: ComplexArray) -> ComplexArray:
    """L^-1 for each positive definite L L^H. May overwrite its argument."""
    size = matrices.shape[-1]
    if size == 1:
        return (matrices.real**-0.5).astype(complex)
    if size <= 4 and matrices.size > 8 * size * size:
        return np.tril(np.linalg.inv(np.linalg.cholesky(matrices))).astype(complex, copy=False)
    # numpy has no triangular inverse, and its general one costs eight times as much.
    matrices = np.ascontiguousarray(matrices)
    stack = matrices.reshape(-1, size, size)
    for index in range(len(stack)):
        fortran_view = stack[index].T
        if zpotrf(fortran_view, 0, 1, 1)[1]:
            raise np.linalg.LinAlgError("not positive definite")
        ztrtri(fortran_view, 0, 0, 1)
    return matrices


def inverse(matrices: ComplexArray) -> ComplexArray:
    """Of each positive definite matrix; in closed form up to 2 x 2."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    if matrices.shape[-1] > 2:
        return np.linalg.inv(matrices)
    product = (matrices[..., 0, 0] * matrices[..., 1, 1]).real
    determinants = np.maximum(product - squared(matrices[..., 1, 0]), 1e-15 * product)
    adjugates = matrices[..., ::-1, ::-1].conj() * [[1, -1], [-1, 1]]
    return np.asarray(adjugates / determinants[..., None, None])


def whiten(channels: ComplexArray, whitener: ComplexArray) -> ComplexArray:
    """[subcarrier, any, rx, tx] times R^-1/2."""
    flat = channels.reshape(len(channels), -1, channels.shape[-1]) @ adjoint(whitener)
    return flat.reshape(*channels.shape[:3], -1)


def whiten_rows(rows: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """L^-1 and L^-1 B, where B is `rows` and L L^H = I + B B^H."""
    gram = rows @ adjoint(rows)
    powers = diagonal(gram).real
    if powers.max() < GRAM_CONDITION_LIMIT:
        powers += 1
        inverse = inverse_cholesky(gram)
        return inverse, inverse @ rows
    identity = np.broadcast_to(np.eye(rows.shape[-2]), gram.shape)
    basis, triangle = np.linalg.qr(np.concatenate([adjoint(rows), identity], -2))
    both = np.ascontiguousarray(adjoint(basis * np.sign(diagonal(triangle).real)[..., None, :]))
    return np.tril(both[..., rows.shape[-1] :]), both[..., : rows.shape[-1]]


def largest_eigenvalue(matrices: ComplexArray) -> FloatArray:
    """Of each Hermitian matrix; in closed form up to 2 x 2."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0].real
    if matrices.shape[-1] == 2:
        first, last = matrices[..., 0, 0].real, matrices[..., 1, 1].real
        return 0.5 * (first + last) + np.hypot(0.5 * (first - last), np.abs(matrices[..., 1, 0]))
    return _eigenvalues(matrices)[..., -1]


def eigh(matrices: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Ascending eigenvalues and eigenvectors; in closed form for many 2 x 2 matrices."""
    if matrices.shape[-1] != 2 or matrices.size < 128:
        return _eigenpairs(matrices)
    first, last, corner = matrices[..., 0, 0].real, matrices[..., 1, 1].real, matrices[..., 1, 0]
    middle, half_gap, coupling = 0.5 * (first + last), 0.5 * (first - last), np.abs(corner)
    radius, angle = np.hypot(half_gap, coupling), 0.5 * np.arctan2(coupling, half_gap)
    phase = np.divide(corner, coupling, out=np.ones_like(corner), where=coupling > 1e-300)
    cosine, sine = np.cos(angle), np.sin(angle)
    vectors = np.stack([-sine, cosine, cosine * phase, sine * phase], -1).reshape(matrices.shape)
    return np.stack([middle - radius, middle + radius], -1), vectors


def semidefinite_root(matrices: ComplexArray) -> ComplexArray:
    """T with T T^H the nearest semidefinite matrix; its columns are orthogonal."""
    values, vectors = eigh(matrices)
    above_rounding = values > 1e-14 * np.abs(values[..., -1:])
    return vectors * np.sqrt(np.where(above_rounding, values, 0))[..., None, :]
