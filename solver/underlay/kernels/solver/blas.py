"""SciPy's BLAS and LAPACK, on matrices whose rows are contiguous. Nothing is copied or checked.

Fortran reads such a matrix as its transpose, so sides and triangles are swapped below.
"""

from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from underlay.kernels.compiling import inlined

Matrix = NDArray[Any]
_ROUTINES = {
    "blas": "dgemm dgemv dsyrk dtrsm dtrsv zgemm zherk ztrmm",
    "lapack": "dpotrf zpotrf ztrtri",
}
_NUMBA: Any = extending
# By name, since code that holds an address cannot be cached.
for _library, _names in _ROUTINES.items():
    for _name in _names.split():
        _address = _NUMBA.get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"underlay_{_name}", _address)

PLAIN, ADJOINT = ord("N"), ord("C")


@_NUMBA.intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _call(_: Any, name: Any, letters: Any, given: Any) -> Any:
    """Passes all by reference, and after an array its stride. Returns LAPACK's `info`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, integer = ir.IntType(8), ir.IntType(32)
        arguments = [builder.trunc(x, byte) for x in cgutils.unpack_tuple(builder, values[1])]
        for kind, value in zip(given, cgutils.unpack_tuple(builder, values[2]), strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                stride = array.itemsize.type(1)
                if kind.ndim == 2:
                    step = builder.sdiv(builder.extract_value(array.strides, 0), array.itemsize)
                    for least in (step, builder.extract_value(array.shape, 1)):
                        stride = builder.select(
                            builder.icmp_signed(">", least, stride), least, stride
                        )
                arguments += [array.data, builder.trunc(stride, integer)]
            else:
                arguments += [
                    builder.trunc(value, integer) if isinstance(kind, types.Integer) else value
                ]
        info = cgutils.alloca_once_value(builder, integer(0))
        pointers = [
            x if x.type.is_pointer else cgutils.alloca_once_value(builder, x) for x in arguments
        ]
        pointers += [info] * (name.literal_value in _ROUTINES["lapack"])
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        routine = cgutils.get_or_insert_function(
            builder.module, shape, f"underlay_{name.literal_value}"
        )
        builder.call(routine, [builder.bitcast(x, cgutils.voidptr_t) for x in pointers])
        return builder.load(info)

    return types.int32(name, letters, given), generate


_N, _C, _L, _U, _R = map(ord, "NCLUR")


@inlined
def multiply(
    a: Matrix, of_a: int, b: Matrix, of_b: int, out: Matrix, sign: float, kept: float
) -> None:
    """out = sign a b + kept out, complex, with each of a and b PLAIN or ADJOINT."""
    inner = a.shape[1] if of_a == PLAIN else a.shape[0]
    _call("zgemm", (of_b, of_a), (out.shape[1], len(out), inner, sign + 0j, b, a, kept + 0j, out))


@inlined
def multiply_real(a: Matrix, of_a: int, b: Matrix, out: Matrix, sign: float, kept: float) -> None:
    """The same for real matrices, with b plain."""
    _call("dgemm", (_N, of_a), (out.shape[1], len(out), len(b), sign, b, a, kept, out))


@inlined
def add_product(a: Matrix, of_a: int, vector: Matrix, out: Matrix, sign: float) -> None:
    """out += sign a vector, real."""
    _call("dgemv", (_N + _C - of_a,), (a.shape[1], len(a), sign, a, vector, 1.0, out))


@inlined
def gram(a: Matrix, first: int, out: Matrix, kept: float) -> None:
    """The lower triangle of a a^H, or of a^H a if the `first` is ADJOINT, plus kept out."""
    size, inner = (len(a), a.shape[1]) if first == PLAIN else (a.shape[1], len(a))
    _call("zherk", (_U, _N + _C - first), (size, inner, 1.0, a, kept, out))


@inlined
def add_gram_real(a: Matrix, out: Matrix, sign: float) -> None:
    """The upper triangle of out += sign a^T a."""
    _call("dsyrk", (_L, _N), (a.shape[1], len(a), sign, a, 1.0, out))


@inlined
def invert_cholesky(matrix: Matrix) -> bool:
    """L^-1 in place of the lower triangle of L L^H. Returns whether that was definite."""
    failed = _call("zpotrf", (_U,), (len(matrix), matrix))
    return bool(not failed and not _call("ztrtri", (_U, _N), (len(matrix), matrix)))


@inlined
def lower_times(lower: Matrix, of_lower: int, rows: Matrix) -> None:
    """rows = L rows, or L^H rows."""
    _call("ztrmm", (_R, _U, of_lower, _N), (rows.shape[1], len(rows), 1 + 0j, lower, rows))


@inlined
def times_lower(rows: Matrix, lower: Matrix) -> None:
    """rows = rows L."""
    _call("ztrmm", (_L, _U, _N, _N), (rows.shape[1], len(rows), 1 + 0j, lower, rows))


@inlined
def eliminate(matrix: Matrix, coupling: Matrix) -> bool:
    """U in place of the upper triangle of a real U^T U, and coupling = U^-T coupling."""
    if _call("dpotrf", (_L,), (len(matrix), matrix)):
        return False
    _call("dtrsm", (_R, _L, _C, _N), (coupling.shape[1], len(matrix), 1.0, matrix, coupling))
    return True


@inlined
def substitute(upper: Matrix, of_upper: int, vector: Matrix) -> None:
    """vector = U^-1 vector, or U^-T vector."""
    _call("dtrsv", (_L, _N + _C - of_upper, _N), (len(upper), upper, vector))
