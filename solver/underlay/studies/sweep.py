"""What a study varies."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from underlay.errors import refusal
from underlay.inputs.spelling import unknown
from underlay.inputs.tensors import as_scalar, from_tensors
from underlay.inputs.units import is_physical, parse_choice, parse_power, quote
from underlay.model.checked import PRECODINGS
from underlay.problem import Problem

SWEPT = (
    "precoding",
    "total_power",
    "per_antenna_power",
    "station_power",
    "interference_limit",
    "noise_power",
)
# These are set in every record of a list: the list, and the record's field.
_IN_RECORDS = {
    "interference_limit": ("primary_users", "interference_limit"),
    "station_power": ("power_groups", "limit"),
}
Sweep = dict[str, list[Any]]
Point = dict[str, Any]


def read_sweep(given: Mapping[str, Any] | None) -> Sweep:
    if not isinstance(given, Mapping | None):
        raise refusal(
            "/sweep", f'expected a dict like {{"total_power": [1, 10]}}, got {quote(given)}'
        )
    sweep = {}
    for name, listed in (given or {}).items():
        if name not in SWEPT:
            raise refusal(f"/sweep/{name}", f"cannot be swept: {unknown(str(name), SWEPT)}")
        listed = from_tensors(listed)
        if isinstance(listed, str) or not isinstance(listed, Iterable):
            listed = [listed]
        values = [x.item() if hasattr(x, "item") and x.size == 1 else as_scalar(x) for x in listed]
        try:
            if name == "precoding":
                values = [parse_choice(value, list(PRECODINGS)) for value in values]
            distinct = set(values if name == "precoding" else map(parse_power, values))
        except ValueError as error:
            raise refusal(f"/sweep/{name}", str(error)) from None
        if not 0 < len(distinct) == len(values):
            raise refusal(f"/sweep/{name}", "must list some values, each of them once")
        sweep[name] = values
    return sweep


def points_of(sweep: Sweep) -> list[Point]:
    """The last name varies fastest."""
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def at_point(stated: dict[str, Any], point: Point) -> Problem:
    stated = dict(stated)
    for name, value in point.items():
        if name not in _IN_RECORDS:
            stated[name] = value
            continue
        records, field = _IN_RECORDS[name]
        if not stated[records]:
            raise refusal(f"/sweep/{name}", f"would change nothing, since there are no {records}")
        stated[records] = [replace(record, **{field: value}) for record in stated[records]]
    if "noise_power" in point and all(user.noise_power is not None for user in stated["users"]):
        raise refusal("/sweep/noise_power", "would change nothing, since each user has its own")
    return Problem(**stated)


def levels(values: list[Any]) -> tuple[list[float], str]:
    """Powers as numbers, and their unit: decibels if any was given so, and else linear."""
    powers = [parse_power(value) for value in values]
    physical = any(map(is_physical, values))
    if not any(isinstance(x, str) and "b" in x.lower() for x in values) or not all(powers):
        return powers, "W" if physical else ""
    decibels = [round(10 * math.log10(power) + 30 * physical, 9) + 0 for power in powers]
    return decibels, "dBm" if physical else "dB"
