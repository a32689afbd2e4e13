"""`power_groups`: the power of a panel, or of one of several stations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from underlay.display import brief
from underlay.inputs.field_types import Id, one_or_more, power, whole
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import Power
from underlay.linalg import IndexArray
from underlay.model.limit import Limit


def _refuse_mask(entry: Any) -> Any:
    if isinstance(entry, bool):
        raise ValueError("looks like a mask: list the antennas' positions, as in [0, 1, 2, 3]")
    return entry


_INDEX = whole("list some of the transmit antennas, which are counted from 0", ge=0)
_ANTENNA = replace(_INDEX, checked_as=Annotated[_INDEX.checked_as, BeforeValidator(_refuse_mask)])


@brief
@dataclass(frozen=True, eq=False)
class PowerGroup(Record):
    """A panel, or one of several stations. Groups may overlap."""

    antennas: Annotated[
        Sequence[int] | IndexArray,
        one_or_more(_ANTENNA),
        About("Its transmit antennas, counted from 0."),
    ]
    limit: Annotated[
        Power, power(), About("Power summed over those antennas and over subcarriers.")
    ]
    _: KW_ONLY
    id: Id = None


def read_power_group(reader: Reader, index: int, group: PowerGroup, antennas: int | None) -> Limit:
    pointer = f"/power_groups/{index}"
    members = reader.read(f"{pointer}/antennas", lambda x: _members(x, antennas), group.antennas)
    value = reader.power(f"{pointer}/limit", group.limit)
    return Limit("power_groups", index, value, members, id=group.id)


def _members(given: Any, count: int | None) -> IndexArray:
    listed = np.ravel(given).tolist()
    if count and len(listed) > count:
        raise ValueError(f"has {len(listed)} entries: list some of the {count} transmit antennas")
    for antenna, times in Counter(listed).items():
        if antenna >= (count or 2**31):
            raise ValueError(
                f"has antenna {antenna:g}, but there are {count}, and they are counted from 0"
            )
        if times > 1:
            raise ValueError(f"has antenna {antenna:g} twice: list each antenna's position once")
    return np.array(listed, np.intp)
