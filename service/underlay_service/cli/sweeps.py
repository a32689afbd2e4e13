"""--sweep and several --precoding, as the sweep of a study."""

import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from underlay.hosting import SWEPT, quote, unknown
from underlay_service.cli.flags import ChannelFlags, ProblemFlags, flag
from underlay_service.files.variables import FileError

_MOST_VALUES = 1000
_FORM = "as in --sweep total-power=0,5,...,30dB"


def read(
    entries: list[str] | None, channels: ChannelFlags, flags: ProblemFlags
) -> tuple[dict[str, list[str]], ChannelFlags, ProblemFlags]:
    """With the flags as they are at the sweep's first point."""
    precodings = [x.strip() for entry in flags.precoding or () for x in entry.split(",")]
    sweep = {"precoding": precodings} if len(precodings) > 1 else {}
    flags = replace(flags, precoding=precodings or None)
    for entry in entries or ():
        name, equals, text = entry.partition("=")
        name = name.strip(" -").lower().replace("-", "_")
        if not equals or name not in SWEPT:
            mend = (
                unknown(name, SWEPT).replace("_", "-")
                if equals
                else f"expected NAME=VALUES, {_FORM}"
            )
            raise FileError(f"--sweep {quote(entry)}: {mend}")
        if name in sweep or flag(name) in (*flags.given, *channels.given):
            raise FileError(f"{flag(name)} is given twice, once in --sweep: keep one.")
        values = sweep[name] = text.split(",") if name == "precoding" else _powers(text)
        if name == "station_power":
            channels = (
                replace(channels, station_power=values[:1]) if channels.stations else channels
            )
        else:
            first = values[0] if name in ("total_power", "noise_power") else values[:1]
            flags = replace(flags, **{name: values if name == "precoding" else first})  # type: ignore[arg-type]
    return sweep, channels, flags


def _powers(text: str) -> list[str]:
    """A value without a unit takes the last one's. Three dots continue the step before them."""
    if ":" in text:
        raise FileError(
            f"--sweep: MATLAB and Python read {quote(text)} differently. List the values, {_FORM}."
        )
    parts = [
        x.strip()
        for x in text.strip(" []").replace("\u2026", "...").split(";" if ";" in text else ",")
    ]
    pairs = [
        (x[: (at := len(x.rstrip("dBbmMwWD ")))].replace("\u2212", "-"), x[at:].strip())
        for x in parts
    ]
    values: list[tuple[str, str]] = []
    for at, (number, unit) in enumerate(pairs):
        if not re.fullmatch(r"\.{2,3}", number):
            values.append((number, unit or pairs[-1][1]))
        else:
            end = [(x, own or pairs[-1][1]) for x, own in pairs[at + 1 : at + 2]]
            values += _between([*values[-2:], *end], text)
    return [f"{number} {unit}".strip() for number, unit in values]


def _between(ends: list[tuple[str, str]], text: str) -> list[tuple[str, str]]:
    with suppress(ValueError, ArithmeticError):
        first, second, last = (Decimal(number) for number, _ in ends)
        steps = (last - second) / (second - first)
        if (
            len({unit.lower() for _, unit in ends}) == 1
            and steps % 1 == 0
            and 0 < steps <= _MOST_VALUES
        ):
            return [
                (str(second + at * (second - first)), ends[0][1]) for at in range(1, int(steps))
            ]
    raise FileError(
        f"--sweep {quote(text)}: the dots need two values before them, in the unit of the one "
        f"after, which their step must reach within {_MOST_VALUES:,} values; {_FORM}."
    )
