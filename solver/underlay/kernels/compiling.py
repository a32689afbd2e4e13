"""Compiles a function for the types in its annotations, once, and keeps the machine code."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Arrays in C order, with so many axes. `Single` is complex in single precision.
Index1 = Annotated[NDArray[np.intp], types.intp[::1]]
Index2 = Annotated[NDArray[np.intp], types.intp[:, ::1]]
Real1 = Annotated[NDArray[np.float64], types.float64[::1]]
Real2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Real3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Complex1 = Annotated[NDArray[np.complex128], types.complex128[::1]]
Complex2 = Annotated[NDArray[np.complex128], types.complex128[:, ::1]]
Complex3 = Annotated[NDArray[np.complex128], types.complex128[:, :, ::1]]
Complex4 = Annotated[NDArray[np.complex128], types.complex128[:, :, :, ::1]]
Single1 = Annotated[NDArray[np.complex64], types.complex64[::1]]
Single2 = Annotated[NDArray[np.complex64], types.complex64[:, ::1]]
Single3 = Annotated[NDArray[np.complex64], types.complex64[:, :, ::1]]
Single4 = Annotated[NDArray[np.complex64], types.complex64[:, :, :, ::1]]

_SCALARS = {bool: types.boolean, int: types.intp, float: types.float64}
# Sums may be reordered, so that loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
}
# numba's cache misses a change to a function that a kernel calls in another file.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """For Python to call. It is compiled, or loaded, now; other types raise TypeError."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    function.__qualname__ += f"_{_SOURCES}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written to
        compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled.compile(signature)
    except OSError:  # the cache is full, or another user's
        compiled = numba.njit(**_OPTIONS)(function)
        compiled.compile(signature)
    compiled.disable_compile()
    return cast(Function, compiled)


def part(function: Function) -> Function:
    """For kernels to call. It is compiled into them, and so needs no cache of its own."""
    return cast(Function, numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function))


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if hint in _SCALARS:
        return _SCALARS[hint]
    members = get_type_hints(hint, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(member) for member in members], hint)
