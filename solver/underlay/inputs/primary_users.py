"""`primary_users`: limits on what others hear."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.antenna_array import AntennaArray, read_array
from underlay.inputs.channel_errors import ChannelError, read_error
from underlay.inputs.directions import MOST_SECTORS, Direction, toward
from underlay.inputs.reader import Reader
from underlay.inputs.records import ARRAY
from underlay.inputs.units import Power, parse_number
from underlay.model.limit import Limit
from underlay.protection.ball import Ball
from underlay.protection.outage import Outage

PRIMARY_FORMS = ("channel", "h_o", "covariance")
SCOPES = ("band", "subcarrier")
# Errors are seldom Gaussian further out than the first, and above the last it is no protection.
RAREST_OUTAGE, COMMONEST_OUTAGE = 1e-4, 0.5


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class PrimaryUser:
    """A protected receiver: tr(A Q) <= interference_limit, where 0 is an exact null.

    Give exactly one of:
      channel     G, shaped like a user's channel: A = G^H G
      h_o         the paper's vector, [tx] or [subcarrier, tx]: A = h_o h_o^H
      covariance  A itself, [tx, tx] or [subcarrier, tx, tx]
      direction   a `Direction`, with the problem's `array`: the limit holds over that sector

    scope "band" limits the sum over subcarriers, "subcarrier" each of them.

    Each row of a channel's error has the covariance error_covariance + error_variance * I. The
    limit is then on the mean, or with outage_probability on the level that Gaussian errors pass
    that often. With error_radius instead, it holds for all channels within that Frobenius distance.
    """

    interference_limit: Power
    channel: ArrayLike | None = field(default=None, metadata=ARRAY)
    h_o: ArrayLike | None = field(default=None, metadata=ARRAY)
    covariance: ArrayLike | None = field(default=None, metadata=ARRAY)
    direction: Direction | None = field(default=None, metadata={"record": Direction})
    scope: str = "band"
    error_variance: float = 0.0
    error_covariance: ArrayLike | None = field(default=None, metadata=ARRAY)
    outage_probability: float | None = None
    error_radius: float | None = None
    id: str | None = None


def read_primary(reader: Reader, index: int, primary: PrimaryUser) -> Limit:
    """One with a direction is not whole before `aim`."""
    pointer, rows, faults = f"/primary_users/{index}", None, len(reader.faults)
    forms = [form for form in (*PRIMARY_FORMS, "direction") if getattr(primary, form) is not None]
    if len(forms) != 1:
        found = " and ".join(forms) or "none"
        reader.fault(
            pointer, f"give exactly one of channel, h_o, covariance and direction; found {found}"
        )
    elif primary.direction is None:
        rows = reader.array(f"{pointer}/{forms[0]}", getattr(primary, forms[0]), forms[0])
    error = read_error(reader, pointer, primary, rows)
    rows = np.zeros((1, 0, 0), complex) if rows is None else rows
    limit = Limit(
        "primary_users",
        index,
        reader.power(f"{pointer}/interference_limit", primary.interference_limit),
        antennas=slice(None),
        antenna_gain=rows.shape[1] * error.variance,
        roots=(rows,) if error.rows is None else (rows, rows.shape[1] ** 0.5 * error.rows),
        per_subcarrier=reader.choice(f"{pointer}/scope", primary.scope, SCOPES) == "subcarrier",
        id=primary.id,
    )
    radius, probability = None, None
    if primary.error_radius is not None:
        radius = reader.nonnegative(f"{pointer}/error_radius", primary.error_radius)
    if primary.outage_probability is not None:
        probability = reader.read(
            f"{pointer}/outage_probability", _probability, primary.outage_probability
        )
    if len(reader.faults) == faults:
        for name, detail in _conflicts(forms[0], error, radius, probability, limit.value)[:1]:
            reader.fault(f"{pointer}/{name}", detail)
    if len(reader.faults) > faults:
        return limit
    if radius:
        return replace(limit, antenna_gain=radius**2 / rows.shape[2], guard=Ball(rows, radius))
    if probability:
        return replace(limit, guard=Outage(rows, error.root(rows.shape[2]), probability))
    return limit


def _probability(given: object) -> float:
    if not RAREST_OUTAGE <= (probability := parse_number(given)) <= COMMONEST_OUTAGE:
        raise ValueError(
            f"must be from {RAREST_OUTAGE:g} to {COMMONEST_OUTAGE:g}, got {probability:g}: it is "
            "the chance of passing the limit, so 1% is 0.01. For none at all, use error_radius"
        )
    return probability


def _conflicts(
    form: str, error: ChannelError, radius: float | None, probability: float | None, limit: float
) -> list[tuple[str, str]]:
    """The fields that cannot go with the others, each with its mend."""
    stated = {
        "error_variance": error.variance > 0,
        "error_covariance": error.rows is not None,
        "outage_probability": probability is not None,
        "error_radius": bool(radius),
    }
    given = [name for name, present in stated.items() if present]
    if form in ("covariance", "direction"):
        mend = (
            "add the error to the covariance"
            if form == "covariance"
            else "widen the sector instead"
        )
        return [(name, f"needs channel or h_o: {mend}") for name in given]
    if radius and len(given) > 1:
        return [
            (
                "error_radius",
                f"cannot go with {given[0]}: an error is either bounded or Gaussian, so keep one",
            )
        ]
    if radius and limit == 0:
        return [
            (
                "interference_limit",
                "cannot be 0 with error_radius, where no beam is silent: give a level",
            )
        ]
    if probability and not error.given:
        return [
            (
                "outage_probability",
                "needs an error to apply to: give error_variance or error_covariance",
            )
        ]
    return []


def aim(
    reader: Reader,
    limits: list[Limit],
    primaries: Sequence[PrimaryUser],
    array: AntennaArray | None,
    antennas: int | None,
) -> list[Limit]:
    """`limits`, with those of the primary users that have a direction made whole."""
    geometry = None if array is None else read_array(reader, array, antennas)
    sectors = [at for at, primary in enumerate(primaries) if primary.direction is not None]
    if sectors and array is None:
        reader.fault(
            "/array",
            f"is required, because /primary_users/{sectors[0]} has a direction: give the antennas' "
            "positions, or a panel's columns and rows",
        )
    if len(sectors) > MOST_SECTORS:
        reader.fault(
            "/primary_users",
            f"has {len(sectors)} with a direction, and the limit is {MOST_SECTORS}: join "
            "neighbouring ones into wider sectors",
        )
        return limits
    return [
        toward(reader, limit, primary.direction, geometry, len(sectors))
        if primary.direction
        else limit
        for limit, primary in zip(limits, primaries, strict=True)
    ]
