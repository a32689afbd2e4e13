"""Arrays in each form that JSON may hold them. Mistakes raise ValueError."""

import math
import re
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.inputs.spelling import unknown
from underlay.inputs.units import parse_choice, parse_number, plain_number_text, quote

try:
    from pybase64 import b64decode, b64encode  # many times faster; the service brings it
except ImportError:
    from base64 import b64decode, b64encode  # type: ignore[assignment]

_PACKED_KEYS = ("dtype", "shape", "base64")
_PART_KEYS = ("re", "im", "real", "imag")
_DTYPES: dict[str, np.dtype[Any]] = {"complex64": np.dtype("<c8"), "complex128": np.dtype("<c16")}
_MOST_AXES = 3


def encode(array: NDArray[Any], *, packed: bool) -> dict[str, Any]:
    """For an encoder that takes numpy's real arrays."""
    if not packed:
        return {"re": np.ascontiguousarray(array.real), "im": np.ascontiguousarray(array.imag)}
    name = "complex64" if array.dtype == np.complex64 else "complex128"
    data = np.ascontiguousarray(array, _DTYPES[name]).data
    return {"dtype": name, "shape": array.shape, "base64": b64encode(data).decode("ascii")}


def decode(value: Any) -> NDArray[Any]:
    if not isinstance(value, dict):
        return value if isinstance(value, np.ndarray) else _bare(value)
    for key in value:
        if key not in _PACKED_KEYS and key not in _PART_KEYS:
            mend = unknown(key, _PACKED_KEYS + _PART_KEYS)
            raise ValueError(f"has the unknown key {quote(key)}: {mend}")
    if value.keys() == set(_PACKED_KEYS):
        return _unpack(value)
    for real, imaginary in (("re", "im"), ("real", "imag")):
        if real in value and value.keys() <= {real, imaginary}:
            return _from_parts(value, real, imaginary)
    raise ValueError(
        f"has the keys {sorted(value)}; expected re with an optional im, or dtype, shape and base64"
    )


def decode_real(value: Any, name: str = "") -> NDArray[np.float64]:
    if isinstance(value, np.ndarray):
        return value
    shape, entries, kinds = _flatten(value, name)
    if str in kinds:
        entries = [parse_number(entry) if type(entry) is str else entry for entry in entries]
    return _numbers(entries, float).reshape(shape)


def claimed_shape(value: Any) -> list[int]:
    """The shape that an array appears to have, found without reading its entries."""
    if not isinstance(value, dict):
        return _leading_shape(value)
    shape = value.get("shape")
    if isinstance(shape, list) and all(type(length) is int for length in shape):
        return shape
    return _leading_shape(value.get("re", value.get("real")))


def _leading_shape(value: Any) -> list[int]:
    shape = []
    while isinstance(value, list):
        shape.append(len(value))
        value = value[0] if value else None
    return shape


def _from_parts(value: dict[str, Any], real: str, imaginary: str) -> NDArray[Any]:
    array = decode_real(value[real], real).astype(complex)
    if imaginary in value:
        part = decode_real(value[imaginary], imaginary)
        if part.shape != array.shape:
            hint = "; one looks transposed" if part.shape[::-1] == array.shape else ""
            raise ValueError(
                f"{real} has shape {list(array.shape)} but {imaginary} has {list(part.shape)}: "
                f"they must match{hint}"
            )
        array.imag = part
    return array


def _bare(value: Any) -> NDArray[Any]:
    shape, entries, kinds = _flatten(value, "")
    if len(shape) > 1 and shape[-1] == 2 and str not in kinds:
        raise ValueError(
            "has a last axis of length 2, which could be [re, im] pairs or two antennas. "
            "For pairs, "
            'split them into {"re": ..., "im": ...}; for two real entries a row, write {"re": ...}'
        )
    if str in kinds:
        entries = [parse_complex(entry) if type(entry) is str else entry for entry in entries]
    return _numbers(entries, complex).reshape(shape)


def parse_complex(text: str) -> complex:
    """A complex number as Python, MATLAB or a spreadsheet writes it."""
    plain = re.sub(r"\*?[iIjJ](?=\)?$)", "j", plain_number_text(text)).replace("+-", "-")
    try:
        return complex(plain)
    except ValueError:
        raise ValueError(f'the entry {quote(text)} is not a number such as "1+2j"') from None


def _numbers(entries: list[Any], kind: type) -> NDArray[Any]:
    try:
        return np.array(entries, kind)
    except OverflowError:
        raise ValueError("has an entry too large to be a finite number") from None


def _flatten(value: Any, name: str) -> tuple[list[int], list[Any], set[type]]:
    """numpy would read null as NaN and true as 1, so every entry's type is checked first."""
    shape = _leading_shape(value)
    if len(shape) > _MOST_AXES:
        raise ValueError(
            f"{name} has {len(shape)} axes, and {_MOST_AXES} is the most. If the last holds "
            '[re, im] pairs, split them into {"re": ..., "im": ...}'.lstrip()
        )

    def place(index: int, depth: int) -> str:
        return name + "".join(f"[{at}]" for at in np.unravel_index(index, shape[:depth]))

    level = [value]
    for depth, length in enumerate(shape):
        if not set(map(type, level)) <= {list} or not set(map(len, level)) <= {length}:
            odd = next(
                at for at, row in enumerate(level) if type(row) is not list or len(row) != length
            )
            raise ValueError(
                f"is ragged: {place(odd, depth)} must be a list of {length}, like {place(0, depth)}"
            )
        level = list(chain.from_iterable(level))
    kinds: set[type] = set(map(type, level))
    if not kinds <= {int, float, str}:
        odd = next(at for at, entry in enumerate(level) if type(entry) not in (int, float, str))
        where = f"entry {place(odd, len(shape))}" if shape else name
        note = " (many encoders write NaN as null)" if level[odd] is None else ""
        raise ValueError(f"{where} is {quote(level[odd])}, where a number is needed{note}".lstrip())
    return shape, level, kinds


def _unpack(value: dict[str, Any]) -> NDArray[Any]:
    try:
        dtype = _DTYPES[parse_choice(value["dtype"], list(_DTYPES))]
    except ValueError as error:
        raise ValueError(f"dtype: {error}") from None
    shape = value["shape"] if isinstance(value["shape"], list) else [value["shape"]]
    lengths: Any = shape if 0 < len(shape) <= _MOST_AXES else [0]
    if not all(type(length) is int for length in lengths):
        lengths = decode_real(shape, "shape")
    if getattr(lengths, "ndim", 1) != 1 or not all(
        1 <= length < 2**31 and length % 1 == 0 for length in lengths
    ):
        raise ValueError(f"shape must be 1 to {_MOST_AXES} whole numbers, each at least 1")
    shape = [int(length) for length in lengths]
    text = value["base64"]
    if not isinstance(text, str):
        raise ValueError(f"base64 must be text, not {quote(text)}")
    try:
        # Some encoders wrap their lines.
        wrapped = "\n" in text or " " in text
        data = b64decode("".join(text.split()) if wrapped else text, validate=True)
    except ValueError:
        raise ValueError("base64 is not valid: use the standard alphabet, with = padding") from None
    if len(data) != (needed := math.prod(shape) * dtype.itemsize):
        raise ValueError(
            f"shape {shape} of {dtype.name} needs {needed} bytes, but base64 holds {len(data)}"
        )
    return np.frombuffer(data, dtype).reshape(shape)
