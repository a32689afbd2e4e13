"""Checks one array of a problem, and gives it the axes [subcarrier, row, tx]."""

import numpy as np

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


def finite_complex(value: object) -> ComplexArray:
    """A copy in complex128; raises ValueError unless it is a box of finite numbers."""
    try:
        given = np.asarray(from_tensors(value))
    except ValueError:
        raise ValueError("is ragged: every row must have the same length") from None
    if given.dtype.kind not in "iufc":
        raise ValueError("must hold only numbers")
    if given.size == 0:
        raise ValueError(f"is empty, with shape {list(given.shape)}")
    with np.errstate(invalid="ignore"):
        array = np.array(given, dtype=complex, order="C", ndmin=1)
    parts = array.reshape(-1).view(float)
    if not (parts.max() <= LARGEST and parts.min() >= -LARGEST):
        first = np.argmin(np.abs(parts) <= LARGEST)
        place = "".join(f"[{index}]" for index in np.unravel_index(first // 2, array.shape))
        raise ValueError(
            f"entry {place} is {parts[first]:g}: entries must be finite, within {LARGEST:g}"
        )
    return array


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
