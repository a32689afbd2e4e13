"""`total_power` and `per_antenna_power`, and the rule that every antenna has some limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from underlay.errors import Fault
from underlay.inputs.reader import Reader
from underlay.inputs.units import Power
from underlay.model.limit import Limit, antenna_ceilings

NO_POWER_LIMIT = Fault(
    "/total_power", "give total_power, per_antenna_power or both; or power_groups"
)
_ANTENNAS_NAMED = 8


def read_total_power(reader: Reader, given: Power | None) -> list[Limit]:
    if given is None:
        return []
    return [Limit("total_power", None, reader.power("/total_power", given), slice(None))]


def read_per_antenna_power(reader: Reader, given: Any, antennas: int | None) -> list[Limit]:
    pointer = "/per_antenna_power"
    if given is None:
        return []
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        values = [reader.power(pointer, given)] * (antennas or 1)
    elif antennas is not None and len(given) != antennas:
        reader.fault(
            pointer,
            f"has {len(given)} values for {antennas} transmit antennas: give one for each, or "
            "a single value for all. If the list is right, the channels are transposed",
        )
        values = [0.0] * antennas
    else:
        values = [reader.power(f"{pointer}/{at}", value) for at, value in enumerate(given)]
    return [Limit("per_antenna_power", at, value, at) for at, value in enumerate(values)]


def check_coverage(reader: Reader, limits: Sequence[Limit], antennas: int | None) -> None:
    if not limits:
        reader.faults.append(NO_POWER_LIMIT)
    elif antennas and not reader.faults:
        bare = np.flatnonzero(np.isinf(antenna_ceilings(limits, antennas))).tolist()
        if bare:
            named = ", ".join(map(str, bare[:_ANTENNAS_NAMED])) + "..." * (
                len(bare) > _ANTENNAS_NAMED
            )
            reader.fault(
                f"/{limits[0].field}",
                f"leaves antennas with no limit ({named}): cover them too, or give total_power",
            )
