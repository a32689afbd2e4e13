"""`array.element` and `array.subarray`: what each transmit antenna is made of."""

import math
from dataclasses import dataclass
from typing import Annotated

from underlay.inputs.field_types import choice, number, whole
from underlay.inputs.records import About, Record
from underlay.protection.antennas import ElementColumn
from underlay.protection.element import ElementPattern

ELEMENT_PRESETS = ("3gpp",)
TILT = number("it is in degrees below the horizon", ge=-90, le=90)
_BEAMWIDTH = number("it is the whole width at half power, in degrees", ge=1, le=360)


@dataclass(frozen=True, eq=False, kw_only=True)
class Element(Record):
    """An element's gain in dB is gain_dbi less min(12 (az / azimuth_beamwidth_deg)^2 +
    12 (el / elevation_beamwidth_deg)^2, front_to_back_db), at angles in the panel's frame."""

    preset: Annotated[
        str | None,
        choice(ELEMENT_PRESETS),
        About("3gpp is the element of TR 38.901, which the defaults describe."),
    ] = None
    gain_dbi: Annotated[
        float, number("it is in dB, not linear", ge=-60, le=60), About("At the boresight.")
    ] = 8.0
    azimuth_beamwidth_deg: Annotated[float, _BEAMWIDTH, About("At half power.")] = 65.0
    elevation_beamwidth_deg: Annotated[float, _BEAMWIDTH, About("At half power.")] = 65.0
    front_to_back_db: Annotated[
        float,
        number("it is a loss, so TR 38.901's is 30", ge=0, le=80),
        About("The most that the gain falls."),
    ] = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Subarray(Record):
    """Each antenna feeds a column of elements, with equal power and a fixed downward tilt."""

    rows: Annotated[
        int, whole("it counts one antenna's elements", ge=1, le=64), About("Its elements.")
    ] = 1
    spacing: Annotated[
        float,
        number("it is in wavelengths, not metres", ge=0.1, le=10),
        About("Of its elements, in wavelengths."),
    ] = 0.5
    tilt_deg: Annotated[float, TILT, About("Its electrical tilt, downward from the panel's.")] = 0.0


def read_element(given: Element | str | None, tilt: float) -> ElementPattern | None:
    """On a panel with that tilt, in radians."""
    if given is None:
        return None
    own = Element() if isinstance(given, str) else given
    widths = own.azimuth_beamwidth_deg, own.elevation_beamwidth_deg
    return ElementPattern(own.gain_dbi, widths, own.front_to_back_db, tilt)


def read_subarray(given: Subarray | None) -> ElementColumn:
    if given is None or given.rows == 1:
        return ElementColumn()
    return ElementColumn(given.rows, given.spacing, math.radians(given.tilt_deg))
