"""Triangular factors in place, on C-ordered matrices.

scipy's wrappers hold the interpreter's lock, which would leave a second thread waiting. So large
matrices go to the same routines through their addresses, which scipy exports for Cython.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, zpotrf, ztrtri

# Below this size the slower call costs more than it frees.
_LARGE = 48

_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(module: Any, name: str) -> Callable[..., None] | None:
    """None unless it takes C's plain integers."""
    capsule = module.__pyx_capi__[name]
    if b", int *" not in (signature := _name(capsule)):
        return None
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))(
        _pointer(capsule, signature)
    )


_ZPOTRF, _ZTRTRI, _DPOTRF = (_routine(cython_lapack, x) for x in ("zpotrf", "ztrtri", "dpotrf"))
_DTRSM = _routine(cython_blas, "dtrsm")


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def invert_factors(stack: np.ndarray) -> None:
    """Each complex L L^H becomes L^-1."""
    small = stack.shape[1] < _LARGE or stack.dtype != complex or not stack.flags.c_contiguous
    if small or _ZPOTRF is None or _ZTRTRI is None:
        for matrix in stack.mT:
            if zpotrf(matrix, 0, 1, 1)[1]:
                raise np.linalg.LinAlgError("not positive definite")
            ztrtri(matrix, 0, 0, 1)
        return
    size, failed, first = _integer(stack.shape[1]), ctypes.c_int(), stack.ctypes.data
    for address in range(first, first + stack.nbytes, stack.nbytes // len(stack)):
        _ZPOTRF(b"U", size, address, size, ctypes.byref(failed))
        if failed.value:
            raise np.linalg.LinAlgError("not positive definite")
        _ZTRTRI(b"U", b"N", size, address, size, ctypes.byref(failed))
    stack *= np.tri(stack.shape[1], dtype=bool)


def eliminate(matrix: np.ndarray, coupling: np.ndarray) -> bool:
    """A real L L^T gets L in its lower triangle, and `coupling` is multiplied by L^-T."""
    plain = matrix.flags.c_contiguous and coupling.flags.c_contiguous
    if len(matrix) < _LARGE or not plain or _DPOTRF is None or _DTRSM is None:
        # LAPACK works in place on the transposes, which are in Fortran order.
        if dpotrf(triangle := matrix.T, 0, 0, 1)[1]:
            return False
        dtrsm(1.0, triangle, coupling.T, 0, 0, 1, 0, 1)
        return True
    size, failed, address = _integer(len(matrix)), ctypes.c_int(), matrix.ctypes.data
    _DPOTRF(b"U", size, address, size, ctypes.byref(failed))
    if not failed.value:
        sides, one = _integer(len(coupling)), ctypes.byref(ctypes.c_double(1))
        _DTRSM(b"L", b"U", b"T", b"N", size, sides, one, address, size, coupling.ctypes.data, size)
    return not failed.value
