"""Example requests, for the contract, the demo and the page."""

from typing import Any

import numpy as np


def load_examples() -> dict[str, dict[str, Any]]:
    return {"two-users": _two_users(), "sector": _sector()}


def _two_users() -> dict[str, Any]:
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


def _line_of_sight(degrees: float, gain_db: float, antennas: int = 8) -> dict[str, Any]:
    phases = np.pi * np.arange(antennas) * np.sin(np.radians(degrees))
    row = 10 ** (gain_db / 20) * np.exp(1j * phases)
    return {
        name: [float(f"{x:.4g}") for x in part]
        for name, part in (("re", row.real), ("im", row.imag))
    }


def _sector() -> dict[str, Any]:
    """Eight antennas half a wavelength apart, in physical units."""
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
        "noise_power": "-111 dBm",
    }
