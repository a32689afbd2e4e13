"""A primary user's `direction`: where it is, in place of its channel."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from underlay.inputs.field_types import also, number, one_or_more, ratio
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import ends, parse_ratio
from underlay.model.limit import Limit
from underlay.protection.antennas import Antennas
from underlay.protection.sector import Sector

MOST_SECTORS = 32
# Of one sector's pattern: the whole sphere for a panel of 16 x 8, or the circle for any line.
MOST_SAMPLES = 2**16
# Cuts of all sectors together, and the fewest that each may have.
_ROOM, _LEAST_ROOM = 512, 32
_WHOLE_CIRCLE = "the whole circle is [-180, 180]"
_UP_FROM_HORIZON = "it is up from the horizon, which is 90 less the zenith angle"

Span = float | tuple[float, float]


def _check_azimuths(span: Span) -> Span:
    first, last = ends(span)
    if first > last:
        raise ValueError(
            f"runs from {first:g} down to {last:g}: write [{last:g}, {first:g}], or for the way "
            f"round through 180, [{first:g}, {last + 360:g}]"
        )
    if round(last - first, 9) > 360:
        raise ValueError(f"is more than a circle: {_WHOLE_CIRCLE}")
    return span


def _check_elevations(span: Span) -> Span:
    first, last = ends(span)
    if first > last:
        raise ValueError(f"runs from {first:g} down to {last:g}: write [{last:g}, {first:g}]")
    return span


@dataclass(frozen=True, eq=False)
class Direction(Record):
    """A sector. Toward u = (cos el cos az, cos el sin az, sin el), antenna n's entry of G is
    sqrt(gain) exp(+2 pi j p_n . u). G has a row for each polarisation."""

    azimuth_deg: Annotated[
        Span,
        also(one_or_more(number(_WHOLE_CIRCLE, ge=-720, le=720), most=2), _check_azimuths),
        About("One angle, or a span from low to high; across 180 as [170, 190]. 0 is +x, 90 +y."),
    ]
    elevation_deg: Annotated[
        Span,
        also(one_or_more(number(_UP_FROM_HORIZON, ge=-90, le=90), most=2), _check_elevations),
        About("One angle or a span, up from the horizon."),
    ] = 0.0
    gain: Annotated[
        float | str,
        ratio(),
        About(
            "The path's power gain with both antennas' gains, linear or in dB. At 1, the limit is "
            "on the power radiated toward the sector (EIRP)."
        ),
    ] = 1.0


def toward(
    reader: Reader, limit: Limit, given: Direction, array: Antennas | None, sectors: int
) -> Limit:
    """`limit`, robust over that sector, which is one of so many."""
    pointer = f"/primary_users/{limit.index}"
    if array is None:
        return limit
    box = np.array([ends(given.azimuth_deg), ends(given.elevation_deg)], float)
    room, gain = max(_ROOM // sectors, _LEAST_ROOM), parse_ratio(given.gain)
    sector = Sector(array, box, gain, room, per_subcarrier=limit.per_subcarrier)
    if (samples := math.prod(sector.samples)) > MOST_SAMPLES:
        reader.fault(
            f"{pointer}/direction",
            f"is so wide, for this aperture, that its pattern needs {samples:,} samples, and the "
            f"limit is {MOST_SAMPLES:,}: split it between several primary users",
        )
    if limit.value == 0 and np.ptp(box, axis=1).any():
        reader.fault(
            f"{pointer}/interference_limit",
            "cannot be 0 over a span, where no beam is silent: give a level, or one direction",
        )
    return replace(limit, roots=(sector.rows(box.mean(axis=1)[None]),), robust=sector)
