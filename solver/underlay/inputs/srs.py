"""A sounding as FAPI's SRS report has it, as a channel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from underlay.errors import refusal
from underlay.inputs.reader import Reader
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import parse_ratio, parse_whole, quote
from underlay.linalg import ComplexArray

_BITS = (8, 16)
_LAYOUT = "[UE port, gNB antenna, PRG]"
_LARGEST_PRG = 272


def srs_channel(
    iq: bytes | ArrayLike,
    gain: float | str,
    *,
    shape: Sequence[int] | None = None,
    bits: int | None = None,
    prg_size: int = 1,
) -> ComplexArray:
    """One UE's downlink channel, by reciprocity, from FAPI's normalised channel I/Q matrix.

    H[PRG, port, antenna] = sqrt(gain) (I + jQ) / 2^(bits - 1). Nothing is conjugated.

    Args:
        iq: integers [UE port, gNB antenna, PRG, 2], with I first; or the report's bytes, which
            hold the same in that order, little-endian.
        gain: the power gain of an entry at full scale, linear or as in "-95 dB".
        shape: for bytes or a flat array: the numbers of UE ports, gNB antennas and PRGs.
        bits: of each integer, 8 or 16. It is needed only where neither type nor length shows it.
        prg_size: each PRG is repeated for so many subcarriers, such as its PRBs.

    Returns:
        [subcarrier, rx, tx], for a `User`, a `PrimaryUser` or `Tracker.observe`.

    Raises:
        ProblemError: naming the argument.
    """
    reader = Reader()
    scale, size = reader.read("/gain", parse_ratio, gain), reader.read("/prg_size", _size, prg_size)
    lengths = None if shape is None else reader.read("/shape", _lengths, shape)
    if bits is not None and bits not in _BITS:
        reader.fault("/bits", f"must be 8 or 16, got {quote(bits)}: it counts I or Q alone")
    reader.raise_faults()
    pairs = _pairs(iq, lengths, bits)
    if bits is None and pairs.dtype.itemsize > 2:
        raise refusal("/bits", f"is required for {pairs.dtype} entries: give 8 or 16")
    full_scale = 2 ** ((bits or 8 * pairs.dtype.itemsize) - 1)
    if not -full_scale <= int(pairs.min()) <= int(pairs.max()) < full_scale:
        raise refusal("/iq", f"has entries that do not fit {bits} bits: check bits")
    channel = np.ascontiguousarray(pairs.transpose(2, 0, 1, 3), float).view(complex)[..., 0]
    return np.asarray(channel.repeat(size, axis=0) * (math.sqrt(scale) / full_scale))


def _size(given: object) -> int:
    if not 1 <= (size := parse_whole(given)) <= _LARGEST_PRG:
        raise ValueError(f"must be from 1 to {_LARGEST_PRG}, got {size}")
    return size


def _lengths(given: Sequence[int]) -> list[int]:
    if np.shape(given) != (3,) or min(lengths := [parse_whole(x) for x in given]) < 1:
        raise ValueError(f"must be three counts, {_LAYOUT}")
    return lengths


def _pairs(iq: bytes | ArrayLike, lengths: list[int] | None, bits: int | None) -> np.ndarray:
    count = 2 * math.prod(lengths or ())
    if isinstance(iq, bytes | bytearray | memoryview):
        if lengths is None:
            raise refusal("/shape", f"is required for bytes: give the counts {_LAYOUT}")
        sizes = {count * x // 8: x for x in _BITS if bits in (None, x)}
        if (length := len(iq := bytes(iq))) not in sizes:
            expected = " or ".join(f"{size} at {x} bits" for size, x in sizes.items())
            raise refusal("/iq", f"has {length} bytes, but that shape needs {expected}")
        iq = np.frombuffer(iq, f"<i{sizes[length] // 8}")
    try:
        pairs = np.asarray(from_tensors(iq))
    except ValueError:
        raise refusal("/iq", "is ragged: give one UE's report") from None
    if pairs.dtype.kind != "i":
        raise refusal("/iq", f"has {pairs.dtype} entries: give signed integers, or the bytes")
    pairs = pairs.reshape(*lengths, 2) if lengths and pairs.shape == (count,) else pairs
    if pairs.ndim != 4 or pairs.shape != (*(lengths or pairs.shape[:3]), 2) or not pairs.size:
        expected = f"{lengths or _LAYOUT} and then I and Q"
        raise refusal("/iq", f"has shape {list(pairs.shape)}; expected {expected}")
    return pairs
