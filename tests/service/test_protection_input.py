"""Mistakes in a protection, through the service and so through the library."""

import numpy as np
import pytest

from underlay import ProblemError, ageing_error

ROW, LINE = [1, 0.5, 0, 2], [[0, n / 2, 0] for n in range(4)]
AHEAD = {"direction": {"azimuth_deg": [10, 20]}}


def request(primary, count=1, **fields):
    place = {} if {"direction", "covariance"} & set(primary) else {"channel": ROW}
    primaries = [{"interference_limit": 1} | place | primary] * count
    usual = {"users": [{"channel": ROW}], "total_power": 1, "array": {"positions": LINE}}
    stated = usual | {"primary_users": primaries} | fields
    return {name: value for name, value in stated.items() if value is not None}


def direction(**fields):
    return request({"direction": {"azimuth_deg": 0} | fields})


FIRST = "/primary_users/0"
MISTAKES = [
    (
        request({"error_covariance": np.diag([1, -1, 0, 0]).tolist()}),
        f"{FIRST}/error_covariance",
        "semidefinite",
    ),
    (request({"error_covariance": np.eye(3).tolist()}), f"{FIRST}/error_covariance", "4 transmit"),
    (request({"error_covariance": 0.1}), f"{FIRST}/error_covariance", "error_variance"),
    (request({"outage_probability": 0.01}), f"{FIRST}/outage_probability", "error_variance"),
    (
        request({"outage_probability": 1, "error_variance": 1}),
        f"{FIRST}/outage_probability",
        "1% is 0.01",
    ),
    (
        request({"outage_probability": 0, "error_variance": 1}),
        f"{FIRST}/outage_probability",
        "error_radius",
    ),
    (request({"error_radius": 1, "error_variance": 1}), f"{FIRST}/error_radius", "keep one"),
    (request({"error_radius": -1}), f"{FIRST}/error_radius", "0 or more"),
    (request({"error_radius": None}), f"{FIRST}/error_radius", "null"),
    (
        request({"error_radius": 1, "interference_limit": 0}),
        f"{FIRST}/interference_limit",
        "give a level",
    ),
    (
        request({"error_radius": 1, "covariance": np.eye(4).tolist()}),
        f"{FIRST}/error_radius",
        "channel or h_o",
    ),
    (request({"error_radius": 1}, solver={"method": "sipa"}), "/solver/method", "leave method out"),
    (request(AHEAD | {"error_variance": 1}), f"{FIRST}/error_variance", "widen"),
    (request(AHEAD | {"channel": ROW}), FIRST, "exactly one"),
    (request(AHEAD | {"interference_limit": 0}), f"{FIRST}/interference_limit", "one direction"),
    (request(AHEAD, 33), "/primary_users", "limit is 32"),
    (direction(azimuth_deg=[170, -170]), f"{FIRST}/direction/azimuth_deg", "[170, 190]"),
    (direction(azimuth_deg=[0, 400]), f"{FIRST}/direction/azimuth_deg", "[-180, 180]"),
    (direction(azimuth_deg=[1, 2, 3]), f"{FIRST}/direction/azimuth_deg", "or two"),
    (direction(elevation_deg=100), f"{FIRST}/direction/elevation_deg", "zenith"),
    (direction(gain=-105), f"{FIRST}/direction/gain", "-105 dB"),
    (direction(gain="-105 dBm"), f"{FIRST}/direction/gain", "ratio"),
    (direction(azimuth=3), f"{FIRST}/direction/azimuth", "azimuth_deg"),
    (request(AHEAD, array=None), "/array", "required"),
    (request(AHEAD, array={"positions": LINE[:3]}), "/array/positions", "4 transmit"),
    (
        request(AHEAD, array={"positions": np.transpose(LINE).tolist()}),
        "/array/positions",
        "transposed",
    ),
    (
        request(AHEAD, array={"positions": np.multiply(LINE, 0.086).tolist()}),
        "/array/positions",
        "metres",
    ),
    (
        request(AHEAD, array={"positions": np.multiply(LINE, 86).tolist()}),
        "/array/positions",
        "limit is 128",
    ),
    (request(AHEAD, array={"positions": LINE[:2] * 2}), "/array/positions", "polarisations"),
    (
        request(AHEAD, array={"positions": LINE, "polarisations": [0, 1]}),
        "/array/polarisations",
        "one each",
    ),
    (request(AHEAD, array={"positions": LINE, "columns": 4}), "/array", "either"),
    (request(AHEAD, array={"columns": 2}), "/array", "cross_polarised"),
    (request(AHEAD, array={"columns": 4, "spacing": 0.043}), "/array/spacing", "metres"),
    (
        direction(azimuth_deg=[-180, 180], elevation_deg=[-90, 90])
        | {"array": {"columns": 4, "spacing": 30}},
        f"{FIRST}/direction",
        "split it",
    ),
    (
        request({"outage_probability": 0.1, "error_variance": 1, "error_covariance": [[1]]}),
        f"{FIRST}/error_covariance",
        "the 4 transmit",
    ),
    (
        request(
            {"direction": {"azimuth_deg": [-170, 170], "elevation_deg": [-90, 90]}},
            32,
            users=[{"channel": [1] * 128}],
            array={"columns": 16, "rows": 8},
            solver={"time_limit_s": 1},
        ),
        "/solver/time_limit_s",
        "for a first answer",
    ),
]


@pytest.mark.parametrize(("body", "pointer", "mend"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_it_names_the_field_and_the_mend(service, body, pointer, mend):
    reply = service.http.post("/v1/jobs", json=body)
    assert reply.status_code == 422
    (fault,) = reply.json()["errors"]
    assert (fault["pointer"], mend in fault["detail"]) == (pointer, True), fault


def test_ageing_error_needs_two_estimates_of_one_channel():
    with pytest.raises(ProblemError, match=r"/later: has shape \[3\], but earlier has \[2, 3\]"):
        ageing_error(np.ones((2, 3)), np.ones(3))
