"""`users[].served_by`: the stations that have a user's data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from underlay.errors import refusal
from underlay.inputs.power_groups import PowerGroup
from underlay.inputs.reader import Reader
from underlay.inputs.spelling import unknown
from underlay.inputs.units import parse_whole, quote
from underlay.inputs.users import User
from underlay.linalg import BoolArray
from underlay.model.antenna_sets import AntennaSets
from underlay.model.limit import Limit

_LISTED_IDS = 12


def read_network(
    reader: Reader, users: Sequence[User], groups: Sequence[Limit], antennas: int, *, dpc: bool
) -> AntennaSets:
    """`groups` are the limits of the power_groups."""
    stations: dict[str, list[Limit]] = defaultdict(list)
    for group in groups:
        if group.id is not None:
            stations[str(group.id)].append(group)
    read = partial(_mask, dict(stations), antennas)
    masks = [
        None if x.served_by is None else reader.read(f"/users/{at}/served_by", read, x.served_by)
        for at, x in enumerate(users)
    ]
    if dpc and (naming := [at for at, user in enumerate(users) if user.served_by is not None]):
        reader.fault(
            f"/users/{naming[0]}/served_by",
            "cannot go with dpc, the default, whose coding needs every user's data at every "
            'station: set precoding to "linear", "zero_forcing" or "rzf"',
        )
    return AntennaSets(masks, antennas)


def _mask(stations: dict[str, list[Limit]], antennas: int, given: Any) -> BoolArray:
    mask = np.zeros(antennas, bool)
    for name in map(str, np.array(given, object, ndmin=1)):
        if not stations:
            raise ValueError("names power_groups by their id, and none has one: give each an id")
        if name not in stations:
            mend = unknown(name, list(stations)) if len(stations) <= _LISTED_IDS else "check its id"
            raise ValueError(
                f"has {quote(name)}, which is the id of none of the power_groups: {mend}"
            )
        if len(stations[name]) > 1:
            raise ValueError(
                f"has {quote(name)}, which several power_groups have: give each its own id"
            )
        mask[stations[name][0].antennas] = True
    return mask


def served_by_strongest(
    users: Sequence[User], stations: Sequence[PowerGroup], count: Any
) -> list[User]:
    """Each user served by so many of the stations: those whose channels to it have the most power.

    Raises:
        ProblemError: at /served_by, unless `count` is from 1 to the number of stations with an id.
    """
    stations = [station for station in stations if station.id is not None]
    try:
        if not stations:
            raise ValueError(
                "needs stations that each have a power: give stations and station_power"
            )
        if not 1 <= (count := parse_whole(count)) <= len(stations):
            raise ValueError(f"must be from 1 to {len(stations)}, the number of stations")
    except ValueError as error:
        raise refusal("/served_by", str(error)) from None
    served = []
    for user in users:
        heard = np.abs(np.asarray(user.channel, complex)) ** 2
        heard = heard.reshape(-1, heard.shape[-1]).sum(axis=0)
        gains = np.array([heard.take(x.antennas, mode="clip").sum() for x in stations])
        best = (-gains).argsort(kind="stable")[:count]
        served.append(replace(user, served_by=[str(stations[at].id) for at in best]))
    return served
