"""`power_groups`: the power of a panel, or of one of several stations that send jointly."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from underlay.display import brief
from underlay.inputs.reader import Reader
from underlay.inputs.units import Power, parse_whole
from underlay.linalg import IndexArray
from underlay.model.limit import Limit


@brief
@dataclass(frozen=True, eq=False)
class PowerGroup:
    """A limit on the power of `antennas`, counted from 0, summed over them and the subcarriers."""

    antennas: Sequence[int] | IndexArray
    limit: Power
    _: KW_ONLY
    id: str | None = None


def read_power_group(reader: Reader, index: int, group: PowerGroup, antennas: int | None) -> Limit:
    pointer, parse = f"/power_groups/{index}", partial(_parse_antennas, count=antennas)
    members = reader.read(f"{pointer}/antennas", parse, group.antennas)
    value = reader.power(f"{pointer}/limit", group.limit)
    return Limit("power_groups", index, value, members, id=group.id)


def _parse_antennas(given: object, count: int | None) -> IndexArray:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    listed = given if isinstance(given, list | tuple | range) else [given]
    if not listed or (count and len(listed) > count):
        raise ValueError(f"has {len(listed)} entries: list some of the {count} transmit antennas")
    if any(isinstance(entry, bool) for entry in listed):
        raise ValueError("looks like a mask: list the antennas' positions, as in [0, 1, 2, 3]")
    members = [parse_whole(entry) for entry in listed]
    for antenna, times in Counter(members).items():
        if antenna < 0 or antenna >= (count or 2**31):
            raise ValueError(
                f"has antenna {antenna:g}, but there are {count}, and they are counted from 0"
            )
        if times > 1:
            raise ValueError(f"has antenna {antenna} twice: list each antenna's position once")
    return np.array(members, np.intp)
