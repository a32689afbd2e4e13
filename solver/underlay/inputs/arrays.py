"""Checks one array of a problem, and gives it the axes [subcarrier, row, tx]."""

import numpy as np
from numpy.typing import ArrayLike

from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import LARGEST
from underlay.linalg import NEGLIGIBLE_EIGENVALUE, ComplexArray, adjoint

LAYOUTS = {
    "channel": "[tx], [rx][tx] or [subcarrier][rx][tx]",
    "h_o": "[tx] or [subcarrier][tx]",
    "covariance": "[tx][tx] or [subcarrier][tx][tx]",
}
_WIDEBAND_AXES = {"channel": 3, "h_o": 2, "covariance": 3}
# A covariance may have been computed in single precision.
_COVARIANCE_ROUNDING = 1e-6


def finite_numbers(value: object) -> np.ndarray:
    """`value` as an array of its own type; raises ValueError unless it is one of finite numbers."""
    try:
        array = np.asarray(from_tensors(value))
        array = np.array(array.tolist()) if array.dtype.hasobject else array
    except ValueError:
        raise ValueError("is ragged: every row must have the same length") from None
    if array.dtype.kind not in "iufc":
        raise ValueError("must hold only numbers")
    if array.size == 0:
        raise ValueError(f"is empty, with shape {list(array.shape)}")
    parts = array.ravel().view(array.real.dtype)
    if not (float(parts.max()) <= LARGEST and float(parts.min()) >= -LARGEST):
        first = np.argmin(np.abs(parts) <= np.float64(LARGEST))
        entry = np.unravel_index(first // (len(parts) // array.size), array.shape or (1,))
        place = "".join(f"[{index}]" for index in entry)
        raise ValueError(
            f"entry {place} is {parts[first]:g}: entries must be finite, within {LARGEST:g}"
        )
    return array


def as_complex(array: ArrayLike) -> ComplexArray:
    """A copy in complex128, with at least one axis."""
    return np.array(array, dtype=complex, order="C", ndmin=1)


def finite_complex(value: object) -> ComplexArray:
    """A copy in complex128; raises ValueError unless it is an array of finite numbers."""
    return as_complex(finite_numbers(value))


def subcarrier_count(shape: tuple[int, ...], form: str) -> int | None:
    return shape[0] if len(shape) == _WIDEBAND_AXES[form] else None


def as_rows(array: ComplexArray, form: str) -> ComplexArray:
    """G with A = G^H G, from an array given as `form`."""
    square = array.size == 1 or (array.ndim >= 2 and array.shape[-1] == array.shape[-2])
    if array.ndim > _WIDEBAND_AXES[form] or (form == "covariance" and not square):
        raise ValueError(f"has shape {list(array.shape)}; expected {LAYOUTS[form]}")
    if form == "h_o":
        return array.conj().reshape(-1, 1, array.shape[-1])
    matrices = array.reshape((1,) * (3 - array.ndim) + array.shape)
    return _covariance_rows(matrices) if form == "covariance" else matrices


def _covariance_rows(matrices: ComplexArray) -> ComplexArray:
    allowed = _COVARIANCE_ROUNDING * np.abs(matrices).max(axis=(1, 2))
    if (np.abs(matrices - adjoint(matrices)).max(axis=(1, 2)) > allowed).any():
        raise ValueError("is not Hermitian: entry [i][j] must be the conjugate of [j][i]")
    values, vectors = np.linalg.eigh(matrices)
    if (values[:, 0] < -_COVARIANCE_ROUNDING * np.abs(values).max(axis=1)).any():
        raise ValueError(
            f"is not positive semidefinite: it has the eigenvalue {values.min():.3g}. "
            "Build it as G^H G, with all its digits"
        )
    kept = values > NEGLIGIBLE_EIGENVALUE * values[:, -1:]
    rank = max(1, int(kept.sum(axis=1).max()))
    rows: ComplexArray = np.sqrt(np.where(kept, values, 0))[..., None] * adjoint(vectors)
    return rows[:, -rank:]
