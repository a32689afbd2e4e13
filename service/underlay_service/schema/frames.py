"""The binary messages of /v1/track, as docs/tracker-protocol.md lays them out."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from underlay.hosting import Beams, FloatArray, Layers, Receivers, Sounding, layers_of, refusal

_HEADER, _COUNTS = struct.Struct("<BBxxId"), struct.Struct("<II")
_PRECISIONS = {32: "<c8", 64: "<c16"}


class Kind(IntEnum):
    OBSERVE = 1
    PRECODE = 2
    PROBLEM = 3


class Header(NamedTuple):
    kind: int
    bits: int  # of each real number in a sounding
    tag: int  # the sender's own, which the reply repeats
    time_s: float

    def pack(self) -> bytes:
        return _HEADER.pack(*self)


def header(message: bytes) -> Header:
    """Raises ProblemError if the message is too short to have one."""
    if len(message) < _HEADER.size:
        raise refusal("", f"has {len(message)} bytes, but its header alone has {_HEADER.size}")
    return Header(*_HEADER.unpack_from(message))


def _padded(count: int) -> int:
    return -(-count // 8) * 8


def observe(head: Header, receivers: Receivers, soundings: list[Sounding]) -> bytes:
    """The message for these soundings."""
    flags, precision = bytearray(_padded(len(receivers.all))), _PRECISIONS[head.bits]
    for sounding in soundings:
        flags[sounding.receiver] = 1
    channels = [np.ascontiguousarray(x.channel, precision).data for x in soundings]
    return b"".join([head.pack(), flags, *channels])


def soundings(message: bytes, receivers: Receivers) -> list[np.ndarray | None]:
    """Of each receiver, or None. Raises ProblemError."""
    bits, count = header(message).bits, len(receivers.all)
    if bits not in _PRECISIONS:
        raise refusal("", f"has {bits} in its second byte: give the bits of a float, 32 or 64")
    flags, start = message[_HEADER.size : _HEADER.size + count], _HEADER.size + _padded(count)
    sizes = [x.channel.size * bool(flag) for x, flag in zip(receivers.all, flags, strict=False)]
    if len(message) != (expected := start + sum(sizes) * bits // 4):
        raise refusal(
            "",
            f"has {len(message)} bytes, but the receivers that it flags need {expected}: send a "
            "flag for each, padded to 8 bytes, and then [subcarrier, rx, tx] of each flagged one",
        )
    values, at, found = np.frombuffer(message, _PRECISIONS[bits], offset=start), 0, []
    for receiver, size in zip(receivers.all, sizes, strict=True):
        found.append(values[at : at + size].reshape(receiver.channel.shape) if size else None)
        at += size
    return found


def precode(head: Header, weights: FloatArray | None) -> bytes:
    """The message that asks for beams."""
    return head.pack() + (b"" if weights is None else weights.astype("<f8").tobytes())


def weights(message: bytes) -> FloatArray | None:
    """Those of a precode message, if it has any. Raises ProblemError."""
    if len(message) % 8:
        raise refusal("/weights", "must be 64-bit floats: one for each user, or none")
    return np.frombuffer(message, "<f8", offset=_HEADER.size) if message[_HEADER.size :] else None


def answer(head: Header, beams: Beams) -> bytes:
    """The reply to a precode message. Streams that are not sent are left out."""
    layers = layers_of(beams)
    sent = layers.sent()
    parts = (
        (beams.rates, "<f8"),
        (layers.beams[sent], "<c16"),
        (layers.steps[sent], "<f8"),
        (layers.users[sent], "<u4"),
        (sent.searchsorted(layers.starts), "<u4"),
    )
    counts = _COUNTS.pack(len(layers.starts) - 1, len(sent))
    arrays = [np.ascontiguousarray(values, kind).tobytes() for values, kind in parts]
    return b"".join([head._replace(bits=64).pack(), counts, *arrays])


def beams(message: bytes, receivers: Receivers) -> Beams:
    """From that reply."""
    (prgs, streams), antennas = (
        _COUNTS.unpack_from(message, _HEADER.size),
        receivers.source.antennas,
    )
    at, parts = _HEADER.size + _COUNTS.size, []
    for kind, count in (
        ("<f8", receivers.users),
        ("<c16", streams * antennas),
        ("<f8", streams),
        ("<u4", streams),
        ("<u4", prgs + 1),
    ):
        parts.append(np.frombuffer(message, kind, count, at))
        at += parts[-1].nbytes
    rates, sent, steps, users, starts = parts
    layers = Layers(
        starts.astype(np.intp), users.astype(np.intp), sent.reshape(-1, antennas), steps
    )
    return Beams(receivers.source, layers, rates.copy())
