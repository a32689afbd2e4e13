"""Example requests, for the contract, the command, the demo and the page."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from underlay import AntennaArray, ageing_error
from underlay.documents.arrays import encode
from underlay.documents.requests import read_as
from underlay.hosting import antennas_of

Request = dict[str, Any]
_NOISE = "-111 dBm"


def _two_users() -> Request:
    """The smallest one: two users, two antennas and a radar."""
    return {
        "users": [
            {"id": "near", "channel": {"re": [[1.2, 0.3]], "im": [[0, -0.2]]}},
            {"id": "far", "channel": {"re": [[0.2, 0.8]], "im": [[0.4, 0]]}, "weight": 2},
        ],
        "primary_users": [
            {
                "id": "radar",
                "channel": {"re": [0.6, 0.4], "im": [0.1, 0]},
                "interference_limit": "0 dB",
            }
        ],
        "total_power": "13 dB",
    }


def _parts(array: np.ndarray) -> dict[str, Any]:
    rounded = np.vectorize(lambda x: float(f"{x:.5g}"))
    return {"re": rounded(array.real).tolist(), "im": rounded(array.imag).tolist()}


def _toward(degrees: Any, antennas: int) -> np.ndarray:
    return np.asarray(
        np.exp(1j * np.pi * np.sin(np.radians(degrees))[..., None] * np.arange(antennas))
    )


def _line_of_sight(degrees: float, gain_db: float, antennas: int = 8) -> dict[str, Any]:
    return _parts(10 ** (gain_db / 20) * _toward(degrees, antennas))


def _sector() -> Request:
    """Four users and two primary users with known channels, proven optimal."""
    users = [
        ("van", -48, -112, 1),
        ("cafe", -12, -105, 1),
        ("tram", 21, -118, 2),
        ("park", 55, -110, 1),
    ]
    return {
        "users": [
            {"id": name, "channel": _line_of_sight(degrees, gain), "weight": weight}
            for name, degrees, gain, weight in users
        ],
        "primary_users": [
            {"id": "radar", "channel": _line_of_sight(-30, -108), "interference_limit": "-117 dBm"},
            {
                "id": "earth station",
                "channel": _line_of_sight(36, -115),
                "interference_limit": "-120 dBm",
            },
        ],
        "total_power": "26 dBm",
        "per_antenna_power": "18 dBm",
        "noise_power": _NOISE,
        "array": {"columns": 8},
    }


def _radar() -> Request:
    """A radar known only by its direction, and an earth station within an error radius."""
    radar = {"direction": {"azimuth_deg": [-36, -24], "gain": "-108 dB"}, "id": "radar"}
    request = _sector()
    request["primary_users"][0] = radar | {"interference_limit": "-111 dBm"}
    request["primary_users"][1] |= {"error_radius": 2e-7, "interference_limit": "-114 dBm"}
    return request


def _fair() -> Request:
    """Seven users on four antennas take turns, fairly; two have guarantees."""
    places = [(-55, -104), (-41, -121), (-17, -109), (-8, -126), (9, -101), (17, -118), (58, -123)]
    names = ["bus", "clinic", "cafe", "cellar", "square", "camera", "farm"]
    users: list[dict[str, Any]] = [
        {"id": name, "channel": _line_of_sight(*place, 4)}
        for name, place in zip(names, places, strict=True)
    ]
    users[1]["min_rate"], users[5]["min_rate"] = 3, 2.5
    radar = {"direction": {"azimuth_deg": [33, 37], "gain": "-112 dB"}, "id": "radar"}
    return {
        "users": users,
        "primary_users": [radar | {"interference_limit": "-105 dBm"}],
        "array": {"columns": 4},
        "total_power": "26 dBm",
        "noise_power": _NOISE,
        "objective": "proportional_fair",
        "time_sharing": True,
        "precoding": "linear",
    }


_WALKERS = {
    "van": (-52, -112),
    "cafe": (-8, -104),
    "tram": (14, -115),
    "park": (56, -109),
    "earth station": (35, -113),
}
_ANTENNAS, _BLOCKS, _PATHS = 12, 8, 4
# The most that a path's phase turns in a millisecond, at 1.5 m/s and 3.5 GHz.
_TURN_IN_A_SLOT = 0.11
_SLOTS_LEARNT = 10


def street(turned: float, count: int = _PATHS) -> np.ndarray:
    """[receiver, block, 1, tx]: each hears `count` paths from around its direction.

    `turned` is the distance that each has moved, in radians of the carrier.
    """
    rng, (degrees, gains) = np.random.default_rng(3), np.array([*_WALKERS.values()]).T
    shape = len(_WALKERS), 1, count
    turns = turned * np.cos(rng.uniform(0, np.pi, shape))
    delays = rng.exponential(0.4, shape) * np.arange(_BLOCKS)[:, None]
    paths = np.exp(1j * (rng.uniform(0, 2 * np.pi, shape) + turns - delays)) / np.sqrt(count)
    steering = _toward(degrees[:, None] + rng.normal(0, 3, (len(_WALKERS), count)), _ANTENNAS)
    return np.asarray(10 ** (gains / 20)[:, None, None] * paths @ steering)[:, :, None]


def impaired(*, as_it_turns_out: bool = False) -> Request:
    """A 5G radio whose beams leave 1 ms late, beside a radar and an earth station."""
    receivers: list[dict[str, Any]] = [
        {"id": name, "channel": _parts(channel)}
        for name, channel in zip(_WALKERS, street(_TURN_IN_A_SLOT * as_it_turns_out), strict=True)
    ]
    if not as_it_turns_out:
        past = np.stack(
            [street(-_TURN_IN_A_SLOT * slot) for slot in range(_SLOTS_LEARNT + 1)], axis=1
        )
        for receiver, own in zip(receivers, past, strict=True):
            error = np.mean([ageing_error(*x, align=False) for x in pairwise(own)], axis=0)
            receiver["error_covariance"] = encode(error, packed=True)
        receivers[-1]["outage_probability"] = 0.01
    radar = {"id": "radar", "direction": {"azimuth_deg": [-34, -26], "gain": "-108 dB"}}
    return {
        "users": receivers[:-1],
        "primary_users": [x | {"interference_limit": "-108 dBm"} for x in (radar, receivers[-1])],
        "array": {"columns": _ANTENNAS},
        "total_power": "26 dBm",
        "noise_power": _NOISE,
        "precoding": "linear",
        "radio": "5g_nr",
    }


def _sky() -> Request:
    """A tilted panel of sub-arrays under a mask on the sky, with weights for an O-RAN fronthaul."""
    array = {"columns": 4, "rows": 4, "element": "3gpp", "tilt_deg": 6}
    array["subarray"] = {"rows": 3, "spacing": 0.7, "tilt_deg": 3}
    antennas = antennas_of(read_as(AntennaArray, array), 16)
    places = {"van": (-42, -9), "cafe": (-11, -14), "tower": (17, -1), "roof": (44, -3)}
    return {
        "users": [
            {"id": name, "channel": _parts(3e-7 * antennas.rows(np.array(angles, float)))}
            for name, angles in places.items()
        ],
        "array": array,
        "elevation_mask": {"preset": "wrc23", "bandwidth_mhz": 0.36},
        "total_power": "29 dBm",
        "noise_power": _NOISE,
        "precoding": "linear",
        "radio": {"preset": "5g_nr", "weight_format": "oran_bfp"},
    }


def _cells() -> Request:
    """Three stations along a road each serve their own users, and share a radar's limit."""
    sites = np.array([0, 500, 1000])

    def channel(place: complex) -> dict[str, Any]:
        offsets = place - sites
        gains = 10 ** (-(128.1 + 37.6 * np.log10(np.abs(offsets) / 1000)) / 20)
        return _parts((gains[:, None] * _toward(90 - np.angle(offsets, deg=True), 4)).ravel())

    places = [-120 + 150j, 190 + 130j, 380 + 200j, 690 + 90j, 860 + 240j, 1150 + 110j]
    return {
        "users": [
            {"channel": channel(x), "served_by": [f"site {np.abs(x - sites).argmin()}"]}
            for x in places
        ],
        "primary_users": [
            {"id": "radar", "channel": channel(560 + 420j), "interference_limit": "-105 dBm"}
        ],
        "power_groups": [
            {"id": f"site {at}", "antennas": list(range(4 * at, 4 * at + 4)), "limit": "43 dBm"}
            for at in range(len(sites))
        ],
        "noise_power": "-94 dBm",
        "precoding": "linear",
    }


EXAMPLES: dict[str, Callable[[], Request]] = {
    "on-air": impaired,
    "radar": _radar,
    "fair": _fair,
    "sky": _sky,
    "cells": _cells,
    "sector": _sector,
    "two-users": _two_users,
}
