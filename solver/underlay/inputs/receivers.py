"""The users, primary users and stations in one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from underlay.errors import refusal
from underlay.inputs.axes import Layout, numbers, one_each, parse_axes, station_groups
from underlay.inputs.primary_users import PrimaryUser
from underlay.inputs.tensors import from_tensors
from underlay.inputs.users import User


def receivers(
    given: Any,
    axes: str | Sequence[str],
    layout: Layout,
    *,
    weights: Any,
    protect: Any,
    interference_limit: Any,
    station_power: Any,
) -> dict[str, list[Any]]:
    """A `Problem`'s users, primary_users and power_groups."""
    names = parse_axes(axes)
    channels, stations = layout.arrange(numbers(given, names), names)
    protected = _positions(protect, len(channels))
    served = [channel for at, channel in enumerate(channels) if at not in protected]
    if bool(protected) != (interference_limit is not None):
        raise refusal("/interference_limit", "goes with protect, the primary users: give both")
    if station_power is not None and layout.stations is None:
        raise refusal("/station_power", "needs stations, the name of their axis")
    limits = one_each(interference_limit, len(protected), "/interference_limit", "primary users")
    groups = (
        [] if station_power is None else station_groups(stations, channels.shape[-1], station_power)
    )
    return {
        "users": [*map(User, served, one_each(weights, len(served), "/weights", "served users"))],
        "primary_users": [
            PrimaryUser(channel=channels[at], interference_limit=limit)
            for at, limit in zip(protected, limits, strict=True)
        ],
        "power_groups": groups,
    }


def _positions(given: Any, count: int) -> list[int]:
    listed = np.array(from_tensors(given), ndmin=1)
    if not listed.size:
        return []
    if (
        listed.ndim > 1
        or listed.dtype.kind not in "iu"
        or not (-count <= listed.min() <= listed.max() < count)
    ):
        raise refusal("/protect", f"must list positions on the user axis, from 0 to {count - 1}")
    if len(set(positions := (listed % count).tolist())) < len(listed):
        raise refusal("/protect", "names a position twice")
    return list(positions)
