"""Compiles a function for the types in its annotations, once, and keeps the machine code."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from underlay.linalg import ComplexArray, FloatArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Arrays in C order, with so many axes. `Single` is complex in single precision.
Index1 = Annotated[NDArray[np.intp], types.intp[::1]]
Index2 = Annotated[NDArray[np.intp], types.intp[:, ::1]]
Real1 = Annotated[FloatArray, types.float64[::1]]
Real2 = Annotated[FloatArray, types.float64[:, ::1]]
Real3 = Annotated[FloatArray, types.float64[:, :, ::1]]
Real4 = Annotated[FloatArray, types.float64[:, :, :, ::1]]
Complex1 = Annotated[ComplexArray, types.complex128[::1]]
Complex2 = Annotated[ComplexArray, types.complex128[:, ::1]]
Complex3 = Annotated[ComplexArray, types.complex128[:, :, ::1]]
Complex4 = Annotated[ComplexArray, types.complex128[:, :, :, ::1]]
Single1 = Annotated[NDArray[np.complex64], types.complex64[::1]]
Single2 = Annotated[NDArray[np.complex64], types.complex64[:, ::1]]
Single3 = Annotated[NDArray[np.complex64], types.complex64[:, :, ::1]]
Single4 = Annotated[NDArray[np.complex64], types.complex64[:, :, :, ::1]]

_NUMBA: Any = numba  # its own annotations lack options that it takes
_SCALARS = {bool: types.boolean, int: types.intp, float: types.float64}
# Sums may be reordered, so that loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


@cache
def _digest(folder: Path) -> str:
    """numba's cache misses a change to a function that a kernel calls in another file."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """For Python to call. It is compiled, or loaded, now; other types raise TypeError."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    try:
        compiled = _compiler(cache=True)(function)
        with _alone(function.__code__.co_filename):
            compiled.compile(signature)
    except (RuntimeError, OSError):  # no folder can be written to, or it is full or another user's
        compiled = _compiler()(function)
        compiled.compile(signature)
    compiled.disable_compile()
    return cast(Function, compiled)


def part(function: Function) -> Function:
    """For kernels to call. It is compiled into them, and so needs no cache of its own."""
    return cast(Function, _compiler(no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """A `part` so short that a call, which counts references to its arrays, would outweigh it."""
    return cast(Function, _compiler(no_cpython_wrapper=True, forceinline=True)(function))


def _compiler(**options: bool) -> Any:
    return _NUMBA.njit(**options, **_OPTIONS)


@contextmanager
def _alone(source: str) -> Iterator[None]:
    """Of processes that start together, one compiles, and the others then load its code."""
    with open(source, "rb") as file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if hint in _SCALARS:
        return _SCALARS[hint]
    members = get_type_hints(hint, include_extras=True).values()
    return _NUMBA.types.BaseTuple.from_types([_numba_type(member) for member in members], hint)
