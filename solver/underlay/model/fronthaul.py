"""Beams in block floating point, as section extensions of type 1 in O-RAN's control plane.

Byte 0 is the type, 1 the length in words, 2 the integers' width and the compression, and 3 the
exponent. Then come I and Q of each antenna, most significant bit first, padded to a word.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from underlay.linalg import ComplexArray, IndexArray
from underlay.model.radio import CheckedRadio

User = TypeVar("User", bound=Any)

MOST_WORDS = 255
_WORD_BYTES, _TYPE, _BLOCK_FLOATING_POINT = 4, 1, 1


def words_of(antennas: int, bits: int) -> int:
    """The length of one beam's extension."""
    return 1 - (-2 * bits * antennas // (8 * _WORD_BYTES))


def _header(antennas: int, bits: int) -> list[int]:
    return [_TYPE, words_of(antennas, bits), (bits % 16) << 4 | _BLOCK_FLOATING_POINT]


def packed(integers: ComplexArray, exponents: IndexArray, bits: int) -> list[bytes]:
    """An extension for each beam. `integers` is [beam, tx], and `exponents` [beam]."""
    beams, antennas = integers.shape
    parts = np.rint(np.ascontiguousarray(integers).view(float)).astype(">i2")
    digits = np.unpackbits(parts[..., None].view(np.uint8), axis=2)[..., 16 - bits :]
    body = np.packbits(digits.reshape(beams, 2 * antennas * bits), axis=1)
    table = np.zeros((beams, _WORD_BYTES * words_of(antennas, bits)), np.uint8)
    table[:, :3], table[:, 3] = _header(antennas, bits), exponents
    table[:, _WORD_BYTES : _WORD_BYTES + body.shape[1]] = body
    return [row.tobytes() for row in table]


def unpacked(extension: bytes, antennas: int, bits: int) -> ComplexArray:
    """2^e times its integers, [tx]. Raises ValueError unless it is for so many, of that width."""
    length = _WORD_BYTES * words_of(antennas, bits)
    fits = len(extension) == length and list(extension[:3]) == _header(antennas, bits)
    if not fits or extension[3] > 16 - bits:
        raise ValueError("wrong header")
    digits = np.unpackbits(np.frombuffer(extension, np.uint8, offset=_WORD_BYTES))
    places = 2.0 ** np.arange(bits)[::-1] * np.r_[-1, np.ones(bits - 1)]
    parts = digits[: 2 * antennas * bits].reshape(-1, bits) @ places
    return np.asarray(parts.view(complex) * 2.0 ** extension[3])


def with_oran_weights(
    users: Sequence[User], radio: CheckedRadio
) -> tuple[list[User], float | None]:
    """The users with their `oran_weights`, and the `weight_unit`, if the radio has that format.

    Each user's beams must be in it already. The unit gives the strongest the largest exponent.
    """
    if not radio.block_floating_point:
        return list(users), None
    scales = [user.beam_steps * np.sqrt(user.stream_powers) for user in users]
    unit = float(max(own.max() for own in scales)) / 2**radio.largest_exponent or 1.0
    result = []
    for user, own in zip(users, scales, strict=True):
        sent, table = own > 0, np.full(own.shape, None, object)
        integers = user.beamformers.mT[sent] / user.beam_steps[sent, None]
        exponents = np.rint(np.log2(own[sent] / unit)).astype(np.intp)
        table[sent] = np.array(packed(integers, exponents, radio.bits), object)
        result.append(replace(user, oran_weights=table.tolist()))
    return result, unit
