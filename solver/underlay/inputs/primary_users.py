"""`primary_users`: limits on what others hear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from underlay.display import brief
from underlay.inputs.antenna_array import AntennaArray, read_array
from underlay.inputs.channel_errors import ChannelError, ErrorCovariance, ErrorVariance, read_error
from underlay.inputs.directions import MOST_SECTORS, Aimed, Direction, toward
from underlay.inputs.field_types import (
    COMPLEX_ARRAY,
    Id,
    choice,
    non_negative,
    number,
    power,
    record,
)
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import Power
from underlay.model.limit import Limit
from underlay.protection.ball import Ball
from underlay.protection.outage import Outage

_FORMS = ("channel", "h_o", "covariance", "direction")


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class PrimaryUser(Record):
    """A protected receiver: tr(A Q) <= interference_limit. Give exactly one of channel, h_o,
    covariance and direction. With an error, the limit is on the mean interference, unless there
    is an outage_probability."""

    interference_limit: Annotated[
        Power, power(), About("The most power that it may receive; 0 is an exact null.")
    ]
    channel: Annotated[
        ArrayLike | None,
        COMPLEX_ARRAY,
        About(
            "G, an amplitude gain shaped and conjugated like a user's: A = G^H G.", nullable=True
        ),
    ] = None
    h_o: Annotated[
        ArrayLike | None,
        COMPLEX_ARRAY,
        About("The paper's vector, [Nt] or [F][Nt]: A = h_o h_o^H.", nullable=True),
    ] = None
    covariance: Annotated[
        ArrayLike | None,
        COMPLEX_ARRAY,
        About(
            "A itself, so any linear limit. Hermitian and semidefinite: [Nt][Nt] or [F][Nt][Nt].",
            nullable=True,
        ),
    ] = None
    direction: Annotated[
        Direction | None,
        record(Direction),
        About(
            "Where it is; needs the request's array. The limit is on its peak, or its mean.",
            nullable=True,
        ),
    ] = None
    scope: Annotated[
        str,
        choice(("band", "subcarrier")),
        About("band limits the sum over subcarriers; subcarrier limits each one."),
    ] = "band"
    error_variance: ErrorVariance = 0.0
    error_covariance: ErrorCovariance = None
    outage_probability: Annotated[
        float | None,
        # Errors are seldom Gaussian further out, and above a half it is no protection.
        number(
            "it is the chance of passing the limit, so 1% is 0.01. For none at all, use "
            "error_radius",
            ge=1e-4,
            le=0.5,
        ),
        About("With an error: limit the level that Gaussian errors pass this often."),
    ] = None
    error_radius: Annotated[
        float | None,
        non_negative(),
        About(
            "In place of any other error: the limit holds for every channel within this "
            "Frobenius distance of the given one, on each subcarrier."
        ),
    ] = None
    id: Id = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if len(forms := _forms(self)) != 1:
            found = " and ".join(forms) or "none"
            raise ValueError(
                f"give exactly one of channel, h_o, covariance and direction; found {found}"
            )
        return self


def _forms(primary: PrimaryUser) -> list[str]:
    return [form for form in _FORMS if getattr(primary, form) is not None]


def read_primary(reader: Reader, index: int, primary: PrimaryUser, pointer: str) -> Limit:
    """One with a direction is not whole before `aim`."""
    rows, faults = None, len(reader.faults)
    (form,) = _forms(primary)
    if primary.direction is None:
        rows = reader.array(f"{pointer}/{form}", getattr(primary, form), form)
    error = read_error(reader, pointer, primary, rows)
    rows = np.zeros((1, 0, 0), complex) if rows is None else rows
    limit = Limit(
        "primary_users",
        index,
        reader.power(f"{pointer}/interference_limit", primary.interference_limit),
        antennas=slice(None),
        antenna_gain=rows.shape[1] * error.variance,
        roots=(rows,) if error.rows is None else (rows, rows.shape[1] ** 0.5 * error.rows),
        per_subcarrier=primary.scope == "subcarrier",
        id=primary.id,
    )
    radius, probability = primary.error_radius, primary.outage_probability
    if len(reader.faults) == faults:
        for name, detail in _conflicts(form, error, radius, probability, limit.value)[:1]:
            reader.fault(f"{pointer}/{name}", detail)
    # `Reader.agree_on_shape` will name an error that does not fit the channel.
    fits = error.rows is None or error.rows.shape[2] == rows.shape[2]
    if len(reader.faults) > faults or not fits:
        return limit
    if radius:
        return replace(limit, antenna_gain=radius**2 / rows.shape[2], robust=Ball(rows, radius))
    if probability:
        return replace(limit, robust=Outage(rows, error.root(rows.shape[2]), probability))
    return limit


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
    primaries: Sequence[tuple[PrimaryUser, str]],
    array: AntennaArray | None,
    antennas: int | None,
) -> list[Limit]:
    """`limits`, with those that have a direction made whole. Each primary user has its pointer."""
    geometry = None if array is None else read_array(reader, array, antennas)
    aimed = [
        Aimed(limit, primary.direction, pointer)
        for limit, (primary, pointer) in zip(limits, primaries, strict=True)
        if primary.direction
    ]
    if aimed and array is None:
        reader.fault(
            "/array",
            f"is required, because {aimed[0].pointer} has a direction: give the antennas' "
            "positions, or a panel's columns and rows",
        )
    if len(aimed) > MOST_SECTORS:
        reader.fault(
            "/primary_users",
            f"has {len(aimed)} with a direction, and the limit is {MOST_SECTORS}: join "
            "neighbouring ones into wider sectors",
        )
    if geometry is None or len(aimed) > MOST_SECTORS:
        return limits
    whole = {limit.index: limit for limit in toward(reader, aimed, geometry)}
    return [whole.get(limit.index, limit) for limit in limits]
