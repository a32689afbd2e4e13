"""Linear algebra on stacks of matrices, where numpy alone is slow or loses digits."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotrf, ztrtri

from underlay import threads
from underlay.dispatch import has_kernel

ComplexArray = NDArray[np.complexfloating[Any, Any]]
FloatArray = NDArray[np.floating[Any]]
IndexArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
Scalar = TypeVar("Scalar", bound=np.generic)
Record = TypeVar("Record")
Arrays = TypeVar("Arrays", bound=tuple[NDArray[Any], ...])

# Keeps a divisor above zero, and changes no other number.
TINY = 1e-300
# Of a matrix's diagonal: keeps it positive definite under rounding.
RIDGE = 1e-14
# Forming a Gram matrix squares the condition number. Past this, QR takes over from Cholesky.
GRAM_CONDITION_LIMIT = 1e9
# Complex entries in one temporary array: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 40_000

# Eigenvalues this far below a matrix's largest are what rounding leaves of zeros.
NEGLIGIBLE_EIGENVALUE = 1e-14
# With this many entries in a stack of 2 x 2 matrices, closed forms beat LAPACK.
_CLOSED_FORM_ENTRIES = 128
# A column this far below the other would lose too many digits to the Gram matrix, unless it is 0.
_WEAKEST_COLUMN = 1e-4


@lru_cache(maxsize=256)
def chunks(count: int, entries_each: int) -> list[slice]:
    """Even slices of range(count), each small enough for the cache."""
    pieces = max(1, min(count, -(-count * entries_each // _CHUNK_ENTRIES)))
    return [slice(count * at // pieces, count * (at + 1) // pieces) for at in range(pieces)]


def in_chunks(function: Callable[..., Arrays], entries_each: int, *stacks: Any) -> Arrays:
    """`function(*stacks)`, a few subcarriers at a time, so that its temporaries stay cached."""
    count = len(stacks[0])
    if count == 1 or count * entries_each <= _CHUNK_ENTRIES:
        return function(*stacks)
    results: list[NDArray[Any]] = []
    lock = Lock()

    def piece(chunk: slice) -> None:
        parts = function(*(stack[chunk] for stack in stacks))
        with lock:
            if not results:
                results.extend([np.empty((count, *part.shape[1:]), part.dtype) for part in parts])
        for result, part in zip(results, parts, strict=True):
            result[chunk] = part

    threads.each(piece, chunks(count, entries_each))
    return cast(Arrays, tuple(results))


def on_subcarriers(record: Record, chunk: slice, subcarriers: int) -> Record:
    """A shallow copy of an object whose arrays all begin with the subcarrier axis, cut to some."""
    if chunk.stop - chunk.start == subcarriers:
        return record
    part = copy(record)
    vars(part).update({k: v[chunk] for k, v in vars(record).items() if isinstance(v, np.ndarray)})
    return part


def joined(parts: list[NDArray[Scalar]], axis: int = 1) -> NDArray[Scalar]:
    """Concatenated, without a copy where there is only one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def gather(values: NDArray[Scalar], index: IndexArray) -> NDArray[Scalar]:
    """values[f, index[f]] for each subcarrier f."""
    picked: NDArray[Scalar] = values[np.arange(len(index))[:, None], index]
    return picked


def widened(vectors: NDArray[Scalar], width: int) -> NDArray[Scalar]:
    """With zeros added to the last axis."""
    if vectors.shape[-1] == width:
        return vectors
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], width - vectors.shape[-1]))], -1)


def spans(lengths: Iterable[int]) -> list[slice]:
    """Where pieces of these lengths lie, once they are joined."""
    return list(starmap(slice, pairwise(accumulate(lengths, initial=0))))


@lru_cache(maxsize=64)
def identity(size: int) -> FloatArray:
    """Shared, and so read-only."""
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def reordering(axes: str, wanted: str) -> tuple[int, ...]:
    """The argument of `transpose` that takes axes with these one-letter names to that order."""
    return tuple(map(axes.index, wanted))


def adjoint(matrices: NDArray[Any]) -> ComplexArray:
    """The conjugate transpose of each matrix."""
    transposed: ComplexArray = matrices.conj().mT
    return transposed


def times(stacks: NDArray[Any], matrices: NDArray[Any]) -> ComplexArray:
    """[subcarrier, any, row, n] times [subcarrier, n, any], as one product for each subcarrier."""
    flat: ComplexArray = stacks.reshape(len(stacks), -1, stacks.shape[-1]) @ matrices
    return flat.reshape(*stacks.shape[:3], -1)


def squared(values: ComplexArray) -> FloatArray:
    """|z|^2, entry by entry."""
    return (values * values.conj()).real.copy()


def row_power(matrices: ComplexArray) -> FloatArray:
    """Squared norm along the last axis."""
    power: FloatArray = np.vecdot(matrices, matrices).real
    return power


def column_products(first: ComplexArray, second: ComplexArray) -> FloatArray:
    """Re(a^H b) for each column a of `first` and its counterpart b in `second`."""
    products: FloatArray = np.vecdot(first.mT, second.mT).real
    return products


def quadratic_forms(matrices: ComplexArray, vectors: ComplexArray) -> FloatArray:
    """w^H C w, [subcarrier, C, w], for [subcarrier, C, n, n] and [subcarrier, w, n]."""
    return np.asarray((times(matrices, vectors.mT) * adjoint(vectors)[:, None]).real.sum(axis=2))


def inner_products(first: ComplexArray, second: ComplexArray) -> FloatArray:
    """Re tr(A^H B) for every A in `first` and B in `second`, each [subcarrier, matrix, ...]."""
    left, right = (
        np.ascontiguousarray(stack).reshape(*stack.shape[:2], -1).view(float)
        for stack in (first, second)
    )
    products: FloatArray = left @ right.swapaxes(1, 2)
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
    for matrix in matrices.reshape(-1, size, size).mT:
        if zpotrf(matrix, 0, 1, 1)[1]:
            raise np.linalg.LinAlgError("not positive definite")
        ztrtri(matrix, 0, 0, 1)
    return matrices


def inverse(matrices: NDArray[Any]) -> ComplexArray:
    """Of each positive definite matrix; in closed form up to 2 x 2."""
    if matrices.shape[-1] == 1:
        return np.asarray(1 / matrices)
    if matrices.shape[-1] > 2:
        return np.linalg.inv(matrices)
    product = (matrices[..., 0, 0] * matrices[..., 1, 1]).real
    determinants = np.maximum(product - squared(matrices[..., 1, 0]), 1e-15 * product)
    adjugates = matrices[..., ::-1, ::-1].conj() * [[1, -1], [-1, 1]]
    return np.asarray(adjugates / determinants[..., None, None])


@has_kernel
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


@has_kernel
def largest_eigenvalue(matrices: ComplexArray) -> FloatArray:
    """Of each Hermitian matrix; in closed form up to 2 x 2."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0].real
    if matrices.shape[-1] == 2:
        first, last = matrices[..., 0, 0].real, matrices[..., 1, 1].real
        return 0.5 * (first + last) + np.hypot(0.5 * (first - last), np.abs(matrices[..., 1, 0]))
    return np.linalg.eigvalsh(matrices)[..., -1]


@has_kernel
def eigh(matrices: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Ascending eigenvalues and eigenvectors; in closed form for many 2 x 2 matrices."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real, np.ones_like(matrices)
    if matrices.shape[-1] != 2 or matrices.size < _CLOSED_FORM_ENTRIES:
        return np.linalg.eigh(matrices)
    first, last, corner = matrices[..., 0, 0].real, matrices[..., 1, 1].real, matrices[..., 1, 0]
    middle, half_gap, coupling = 0.5 * (first + last), 0.5 * (first - last), np.abs(corner)
    radius, angle = np.hypot(half_gap, coupling), 0.5 * np.arctan2(coupling, half_gap)
    phase = np.divide(corner, coupling, out=np.ones_like(corner), where=coupling > TINY)
    cosine, sine = np.cos(angle), np.sin(angle)
    vectors = np.stack([-sine, cosine, cosine * phase, sine * phase], -1).reshape(matrices.shape)
    return np.stack([middle - radius, middle + radius], -1), vectors


def svd(matrices: ComplexArray) -> tuple[ComplexArray, FloatArray, ComplexArray]:
    """The thin one. Many with two columns are turned by their Gram matrices' eigenvectors."""
    if matrices.shape[-1] == 2 <= matrices.shape[-2] and matrices.size >= _CLOSED_FORM_ENTRIES:
        right = eigh(adjoint(matrices) @ matrices)[1][..., ::-1]
        turned = matrices @ right
        sizes = np.sqrt(column_products(turned, turned))
        strong, weak = sizes[..., 0], sizes[..., 1]
        if not ((weak < _WEAKEST_COLUMN * strong) & (weak > 1e-15 * strong)).any():
            return turned / (sizes + TINY)[..., None, :], sizes, adjoint(right)
    return np.linalg.svd(matrices, full_matrices=False)


def semidefinite_root(matrices: ComplexArray) -> ComplexArray:
    """T with T T^H the nearest semidefinite matrix; its columns are orthogonal."""
    values, vectors = eigh(matrices)
    above_rounding = values > NEGLIGIBLE_EIGENVALUE * np.abs(values[..., -1:])
    return vectors * np.sqrt(np.where(above_rounding, values, 0))[..., None, :]


def unit(vectors: ComplexArray) -> ComplexArray:
    """At unit length along the last axis; zero stays zero."""
    return np.asarray(vectors / np.sqrt(row_power(vectors) + TINY)[..., None])
