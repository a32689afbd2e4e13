"""A solution's `oran_weights` as a capture of O-RAN control-plane messages, for Wireshark.

Each message is an Ethernet frame with eCPRI's type 2 and one section of type 1: one layer's beam,
on the subcarriers in a row that share it. Each subcarrier stands for a PRB.
"""

import struct
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from underlay.errors import refusal
from underlay.objectives.slots import slots_of
from underlay.solution import Slot, Solution

# startPrbc has 10 bits, and numPrbc 8.
_MOST_PRBS, _LONGEST_SECTION = 1024, 255
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
# To the radio unit and from the distributed unit, at locally administered addresses; and eCPRI.
_ETHERNET = bytes.fromhex("020000000002 020000000001 aefe")
_SHORTEST_FRAME = 60
# Wireshark 4.0 can take an extension's padding for one more weight, and read past its end.
_TRAILER = bytes(2)
_REVISION_1, _REAL_TIME_CONTROL, _LAST_FRAGMENT = 0x10, 2, 0x80
_DOWNLINK_VERSION_1, _ALL_RESOURCE_ELEMENTS, _SYMBOLS, _HAS_EXTENSION = 0x90, 0xFFF, 14, 0x8000
# Slots are numbered as at 30 kHz.
_SLOT_MICROSECONDS, _SLOTS_A_SUBFRAME, _SUBFRAMES = 500, 2, 10
_BEAM_IDS = 2**15 - 1


def check(subcarriers: int, has_weights: bool) -> None:
    """Raises ProblemError unless the result of such a problem can be written."""
    if not has_weights:
        raise refusal(
            "/path", "a .pcap holds oran_weights: set the radio's weight_format to oran_bfp"
        )
    if subcarriers > _MOST_PRBS:
        raise refusal("/path", f"a .pcap numbers up to {_MOST_PRBS} PRBs: use fewer subcarriers")


def _by_subcarrier(slot: Slot) -> list[list[bytes]]:
    table = np.hstack([np.array(user.oran_weights, object, ndmin=2) for user in slot.users])
    return [[extension for extension in row if extension] for row in table]


def _sections(slot: Slot) -> Iterator[tuple[int, int, int, bytes]]:
    """Each one's layer, first PRB, number of PRBs and extension."""
    start = 0
    for extensions, run in groupby(_by_subcarrier(slot)):
        end = start + len(list(run))
        for first in range(start, end, _LONGEST_SECTION):
            for layer, extension in enumerate(extensions):
                yield layer, first, min(end - first, _LONGEST_SECTION), extension
        start = end


def save(path: Path, solution: Solution) -> None:
    """Each layer has an eAxC of its own, in the users' order. Slots follow in turn."""
    slots, sent, records = slots_of(solution), Counter[int](), [_FILE_HEADER]
    powers = slots[0].users[0].stream_powers
    check(len(np.atleast_2d(powers)), slots[0].weight_unit is not None)
    for time, slot in enumerate(slots):
        subframes, in_subframe = divmod(time, _SLOTS_A_SUBFRAME)
        frame, subframe = divmod(subframes, _SUBFRAMES)
        timing = _DOWNLINK_VERSION_1, frame % 256, subframe << 12 | in_subframe << 6
        for layer, first, count, extension in _sections(slot):
            # One section of type 1, whose user-plane samples are uncompressed.
            message = struct.pack(">BBHBBxx", *timing, 1, 1)
            message += struct.pack(
                ">IHH",
                first << 20 | first << 8 | count,  # its first PRB serves as its id
                _ALL_RESOURCE_ELEMENTS << 4 | _SYMBOLS,
                _HAS_EXTENSION | 1 + (len(records) - 1) % _BEAM_IDS,
            )
            payload = struct.pack(">HBB", layer, sent[layer] % 256, _LAST_FRAGMENT)
            payload += message + extension + _TRAILER
            sent[layer] += 1
            ecpri = struct.pack(">BBH", _REVISION_1, _REAL_TIME_CONTROL, len(payload))
            data = (_ETHERNET + ecpri + payload).ljust(_SHORTEST_FRAME, b"\0")
            stamp = divmod(time * _SLOT_MICROSECONDS, 10**6)
            records.append(struct.pack("<IIII", *stamp, len(data), len(data)) + data)
    path.write_bytes(b"".join(records))
