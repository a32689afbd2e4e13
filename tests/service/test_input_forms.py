"""However a request is written, it gives the clean request's result."""

import base64
import codecs
import json
import math

import numpy as np
import pytest

# log2(1 + (3 + 4 * 3)^2): a power of 1 along the primary's channel, and the other 9 beside it.
RATE = math.log2(226)
PRIMARY = {"channel": {"re": [1, 0, 0]}, "interference_limit": 1}
CLEAN = {
    "users": [{"id": "caf\u00e9\u22121", "channel": {"re": [[3, 0, 0]], "im": [[0, -4, 0]]}}],
    "primary_users": [PRIMARY],
    "total_power": 10,
}
TEXT = json.dumps(CLEAN, indent=1, ensure_ascii=False)
BYTES = np.array([3, -4j, 0], "<c8").tobytes()


@pytest.mark.parametrize(
    "channel",
    [
        {"real": [3, 0, 0], "imag": [0, -4, 0]},
        {"re": ["3", "0", "0.0"], "im": ["0", "\u22124", " 0 "]},
        {"re": [3, 4, 0]},
        [3, 4, 0],
        [[3, 4, 0]],
        ["3+0j", "0 - 4i", 0],
        ["(3+0j)", "\u22124*I", "0e0+0J"],
        {"dtype": "complex64", "shape": [3], "base64": base64.b64encode(BYTES).decode()},
        {"dtype": "Complex64", "shape": 3, "base64": base64.encodebytes(BYTES).decode()},
    ],
)
def test_arrays(service, channel):
    assert service.solve(CLEAN | {"users": [{"channel": channel}]})["sum_rate"] == pytest.approx(
        RATE, 1e-6
    )


@pytest.mark.parametrize(
    "body",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("-4", "\u22124").replace(": ", ":\u00a0").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-le", "utf-16-be", "crlf", "typeset"],
)
def test_encodings(service, body):
    (user,) = service.solve(body)["users"]
    assert (user["id"], user["rate"]) == ("caf\u00e9\u22121", pytest.approx(RATE, 1e-6))


@pytest.mark.parametrize(
    "fields",
    [
        {
            "total_power": "10DB",
            "precoding": " DPC ",
            "solver": {"method": "Newton"},
            "output": {"arrays": "JSON"},
        },
        {"total_power": "40 dbm", "noise_power": "1000 mW"},
        {"total_power": "10", "solver": {"tolerance": "1e-7", "max_iterations": "50"}},
        {
            "users": CLEAN["users"][0],
            "primary_users": PRIMARY | {"h_o": [], "scope": "Sub-carrier"},
            "per_antenna_power": [],
        },
    ],
    ids=["case", "units", "numbers as text", "jsonencode"],
)
def test_fields(service, fields):
    assert service.solve(CLEAN | fields)["sum_rate"] == pytest.approx(RATE, 1e-6)


@pytest.mark.parametrize("channel", [5, {"re": 3, "im": 4}])
def test_a_one_by_one_array_as_a_number(service, channel):
    request = {
        "users": {"channel": channel},
        "primary_users": {"covariance": 2, "interference_limit": 18},
        "total_power": 10,
    }
    assert service.solve(request)["sum_rate"] == pytest.approx(RATE, 1e-6)


def test_curls_default_content_type(service):
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Prefer": "wait=30"}
    reply = service.http.post("/v1/jobs", content=TEXT, headers=headers)
    assert reply.json()["result"]["sum_rate"] == pytest.approx(RATE, 1e-6)


def test_physical_gains_with_no_noise_power_get_a_warning(service):
    (warning,) = service.solve(CLEAN | {"users": [{"channel": [1e-6, 0, 1e-6]}]})["warnings"]
    assert "noise_power" in warning
