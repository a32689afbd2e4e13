"""`elevation_mask`: limits on the mean EIRP in windows of elevation, as primary users."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from underlay.inputs.directions import AZIMUTHS, ELEVATION, MOST_SECTORS, Direction, Span
from underlay.inputs.field_types import choice, number, one_or_more
from underlay.inputs.primary_users import PrimaryUser
from underlay.inputs.records import About, Record

# The windows' edges and their levels. docs/panels.md has the source.
MASK_PRESETS = {"wrc23": ((0, 5, 10, 15, 20, 30, 60, 90), (27, 23, 19, 18, 16, 15, 15))}
_WHOLE_CIRCLE = -180.0, 180.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ElevationMask(Record):
    """Limits on the mean EIRP, by solid angle, in windows of elevation. Give a preset, or
    edges_deg and dbm_per_mhz. In a result, the windows follow the primary_users."""

    bandwidth_mhz: Annotated[
        float,
        number("it is in MHz, not Hz", ge=1e-6, le=1e4),
        About("What the request's subcarriers cover together, and so its powers are spread over."),
    ]
    preset: Annotated[
        str | None,
        choice(MASK_PRESETS),
        About("wrc23 is Resolution 220's, for 6425 to 7075 MHz. It does not show compliance."),
    ] = None
    edges_deg: Annotated[
        Sequence[float] | None,
        one_or_more(ELEVATION),
        About("The windows' elevations, rising: one more than there are windows."),
    ] = None
    dbm_per_mhz: Annotated[
        float | Sequence[float] | None,
        one_or_more(number("it is in dBm/MHz", ge=-300, le=300)),
        About("Each window's limit."),
    ] = None
    azimuth_deg: Annotated[
        Span | None, AZIMUTHS, About("The span of the means. Left out, it is the whole circle.")
    ] = None

    @model_validator(mode="after")
    def _has_windows(self) -> Self:
        own = [self.edges_deg is not None, self.dbm_per_mhz is not None]
        if own != [self.preset is None] * 2:
            raise ValueError("give either a preset, or edges_deg and dbm_per_mhz")
        edges, levels = _table(self)
        if len(edges) != len(levels) + 1 or (np.diff(edges) <= 0).any():
            raise ValueError(
                f"has {len(levels)} dbm_per_mhz, so it needs {len(levels) + 1} rising edges_deg, "
                "as [0, 5, 10] for two windows"
            )
        if len(levels) > MOST_SECTORS:
            raise ValueError(
                f"has {len(levels)} windows, and the limit is {MOST_SECTORS}: join some"
            )
        return self


def _table(mask: ElevationMask) -> tuple[Sequence[float], Sequence[float]]:
    if mask.preset is not None:
        return MASK_PRESETS[mask.preset]
    edges, levels = (
        np.array(x, float, ndmin=1).tolist() for x in (mask.edges_deg, mask.dbm_per_mhz)
    )
    return edges, levels


def windows(mask: ElevationMask | None) -> list[PrimaryUser]:
    """The primary users that a valid mask stands for."""
    if mask is None:
        return []
    (edges, levels), band_db = _table(mask), 10 * math.log10(mask.bandwidth_mhz)
    azimuths = _WHOLE_CIRCLE if mask.azimuth_deg is None else mask.azimuth_deg
    return [
        PrimaryUser(
            direction=Direction(azimuths, span, statistic="mean"),
            interference_limit=f"{level + band_db!r} dBm",
            id=f"mask {span[0]:g} to {span[1]:g} deg",
        )
        for span, level in zip(pairwise(edges), levels, strict=True)
    ]
