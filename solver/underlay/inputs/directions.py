"""A primary user's `direction`: where it is, in place of its channel."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from underlay.inputs.field_types import also, choice, number, one_or_more, ratio
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import ends, parse_ratio
from underlay.model.limit import Limit
from underlay.protection.antennas import Antennas
from underlay.protection.sector import Sector
from underlay.protection.solid_angle import Box, mean_root, multiplications

MOST_SECTORS = 32
# Of one sector's pattern: the whole sphere for 16 x 8 sub-arrays, or the circle for any line.
MOST_SAMPLES = 2**18
# Of the integrals of all means together: some seconds.
_MOST_MULTIPLICATIONS = 5e10
# Cuts of all sectors together, and the fewest that each may have.
_ROOM, _LEAST_ROOM = 512, 32
_WHOLE_CIRCLE = "the whole circle is [-180, 180]"
_UP_FROM_HORIZON = "it is up from the horizon, which is 90 less the zenith angle"

Span = float | tuple[float, float]


def _way(first: float, last: float) -> str:
    """A span, with an angle inside it."""
    landmarks = [x for step in (180, 90) for x in range(-720, 1080, step) if first < x < last]
    inside = landmarks[0] if landmarks else (first + last) / 2
    return f"[{first:g}, {last:g}] for the way through {inside % 360:g}"


def _check_azimuths(span: Span) -> Span:
    first, last = ends(span)
    if first > last:
        raise ValueError(
            f"runs from {first:g} down to {last:g}: write {_way(first, last + 360)}, or "
            f"{_way(last, first)}"
        )
    if round(last - first, 9) > 360:
        raise ValueError(f"is more than a circle: {_WHOLE_CIRCLE}")
    return span


def _check_elevations(span: Span) -> Span:
    first, last = ends(span)
    if first > last:
        raise ValueError(f"runs from {first:g} down to {last:g}: write [{last:g}, {first:g}]")
    return span


AZIMUTHS = also(one_or_more(number(_WHOLE_CIRCLE, ge=-720, le=720), most=2), _check_azimuths)
ELEVATION = number(_UP_FROM_HORIZON, ge=-90, le=90)


@dataclass(frozen=True, eq=False)
class Direction(Record):
    """A sector. Toward u = (cos el cos az, cos el sin az, sin el), antenna n's entry of G is
    sqrt(gain x the antenna's own gain) exp(+2 pi j p_n . u). G has a row for each polarisation."""

    azimuth_deg: Annotated[
        Span,
        AZIMUTHS,
        About("One angle, or a span from low to high; across 180 as [170, 190]. 0 is +x, 90 +y."),
    ]
    elevation_deg: Annotated[
        Span,
        also(one_or_more(ELEVATION, most=2), _check_elevations),
        About("One angle or a span, up from the horizon."),
    ] = 0.0
    gain: Annotated[
        float | str,
        ratio(),
        About(
            "The path's power gain with the receiving antenna's, linear or in dB. At 1, the limit "
            "is on the power radiated toward the sector (EIRP)."
        ),
    ] = 1.0
    statistic: Annotated[
        str,
        choice(("peak", "mean")),
        About("What is limited: the most over the sector, or its mean by solid angle."),
    ] = "peak"


class Aimed(NamedTuple):
    """A limit that has a direction, and where the request states it."""

    limit: Limit
    direction: Direction
    pointer: str

    @property
    def box(self) -> Box:
        return ends(self.direction.azimuth_deg), ends(self.direction.elevation_deg)


def toward(reader: Reader, aimed: list[Aimed], array: Antennas) -> list[Limit]:
    """Each limit made whole: robust over its sector, or plain on the mean over it."""
    means = [x for x in aimed if x.direction.statistic == "mean"]
    if sum(multiplications(array, x.box) for x in means) > _MOST_MULTIPLICATIONS:
        reader.fault(
            means[-1].pointer,
            "has means over so much of the sky, for this aperture and beamwidth, that their "
            "integrals would take too long: give fewer or narrower ones",
        )
        return [x.limit for x in aimed]
    for limit, _, pointer in (x for x in aimed if np.ptp(x.box, axis=1).any()):
        if limit.value == 0:
            reader.fault(
                f"{pointer}/interference_limit",
                "cannot be 0 over a span, where no beam is silent: give a level, or one direction",
            )
    room = max(_ROOM // max(len(aimed) - len(means), 1), _LEAST_ROOM)
    return [
        _on_the_mean(x, array)
        if x.direction.statistic == "mean"
        else _on_the_peak(reader, x, array, room)
        for x in aimed
    ]


def _on_the_mean(aimed: Aimed, array: Antennas) -> Limit:
    root = math.sqrt(parse_ratio(aimed.direction.gain)) * mean_root(array, aimed.box)
    return replace(aimed.limit, roots=(root[None],))


def _on_the_peak(reader: Reader, aimed: Aimed, array: Antennas, room: int) -> Limit:
    limit, box, gain = aimed.limit, np.array(aimed.box, float), parse_ratio(aimed.direction.gain)
    sector = Sector(array, box, gain, room, per_subcarrier=limit.per_subcarrier)
    if (samples := math.prod(sector.samples)) > MOST_SAMPLES:
        reader.fault(
            f"{aimed.pointer}/direction",
            f"is so wide, for this aperture, that its pattern needs {samples:,} samples, and the "
            f"limit is {MOST_SAMPLES:,}: split it between several primary users",
        )
    return replace(limit, roots=(sector.rows(box.mean(axis=1)[None]),), robust=sector)
