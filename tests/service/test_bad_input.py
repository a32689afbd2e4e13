"""Each mistake is refused before it is queued, with its field and its mend."""

import base64
import json
import socket
import urllib.error
import urllib.request

import httpx
import pytest

from underlay_service.schema.responses import Problem

USER = {"channel": {"re": [[1, 0, 0], [0, 1, 0]]}}
GOOD = {"users": [USER, USER], "total_power": 1}


def with_channel(channel):
    return GOOD | {"users": [USER, USER, {"channel": channel}]}


def with_primary(**fields):
    return GOOD | {"primary_users": [{"interference_limit": 1} | fields]}


def packed(shape, length, dtype="complex64"):
    return {"dtype": dtype, "shape": shape, "base64": base64.b64encode(bytes(length)).decode()}


def refusal(service, body, status=422):
    content = json.dumps(body) if isinstance(body, dict | list) else body
    before = service.metric("jobs_accepted_total")
    reply = service.http.post("/v1/jobs", content=content)
    assert (reply.status_code, reply.headers["Content-Type"]) == (
        status,
        "application/problem+json",
    )
    assert len(reply.content) < 8000
    assert service.metric("jobs_accepted_total") == before
    return Problem.model_validate(reply.json()).errors


CHANNEL = "/users/2/channel"
CASES = [
    (with_channel([1, 2, 3, 4]), CHANNEL, "the 3 transmit antennas"),
    (with_channel({"re": [[1, 0], [0, 1], [1, 1]]}), CHANNEL, "transposed"),
    (with_channel({"re": [[1, 2, 3], [1, 2]]}), CHANNEL, "ragged: re[1]"),
    (with_channel({"re": [[1, 2, 3], 4]}), CHANNEL, "ragged"),
    (with_channel({"re": [1, [2], 3]}), CHANNEL, "re[1] is a list"),
    (with_channel({"re": [1, 2, 3], "im": [1, 2]}), CHANNEL, "must match"),
    (with_channel({"re": [1, 2, 3], "img": [1, 2, 3]}), CHANNEL, "did you mean"),
    (with_channel({"im": [1, 2, 3]}), CHANNEL, "expected re"),
    (with_channel([1, float("nan"), 3]), CHANNEL, "[1] is nan"),
    (with_channel({"re": [1, 2, 3], "im": [0, 0, float("inf")]}), CHANNEL, "[2] is inf"),
    (with_channel([1, 10**400, 3]), CHANNEL, "finite"),
    (with_channel([1, None, 3]), CHANNEL, "[1] is null"),
    (with_channel([1, 2.0, True]), CHANNEL, "[2] is true"),
    (with_channel([1, "two", 3]), CHANNEL, "not a number"),
    (with_channel([1, "2,5", 3]), CHANNEL, "decimal comma"),
    (with_channel([]), CHANNEL, "empty"),
    (with_channel([[1, 0], [0, 1], [1, 1]]), CHANNEL, "[re, im] pairs or two antennas"),
    (with_channel([[[[1, 2, 3]]]]), CHANNEL, "4 axes"),
    (with_channel([1e30, 0, 0]), CHANNEL, "check the units"),
    (with_channel(packed([4000, 16, 3], 24)), CHANNEL, "needs 1536000 bytes"),
    (with_channel(packed([-1, -3], 24)), CHANNEL, "whole numbers"),
    (with_channel(packed([3], 24, "float64")), CHANNEL, "complex64, complex128"),
    (with_channel(packed([3], 24) | {"base64": "@@"}), CHANNEL, "not valid"),
    (with_channel(packed([10**9, 1, 3], 24)), CHANNEL, "UNDERLAY_MAX_SUBCARRIERS"),
    (with_channel([1] * 257), CHANNEL, "UNDERLAY_MAX_TRANSMIT_ANTENNAS"),
    (with_channel([[1, 2, 3]] * 17), CHANNEL, "UNDERLAY_MAX_RECEIVE_ANTENNAS"),
    (
        GOOD | {"users": [{"channel": [[[1, 2, 3]]] * n} for n in (2, 2, 3)]},
        CHANNEL,
        "3 subcarriers",
    ),
    (GOOD | {"users": [USER] * 1001}, "/users", "UNDERLAY_MAX_USERS"),
    (GOOD | {"users": []}, "/users", "at least one"),
    (GOOD | {"users": [USER | {"weight": -1}]}, "/users/0/weight", "0 or more"),
    (GOOD | {"users": [USER | {"wieght": 1}]}, "/users/0/wieght", "'weight'"),
    (GOOD | {"users": [{}]}, "/users/0/channel", "required"),
    (GOOD | {"primary_user": []}, "/primary_user", "'primary_users'"),
    (GOOD | {"a/b~": 1}, "/a~1b~0", "unknown"),
    (GOOD | {"primary_users": [{}] * 257}, "/primary_users", "UNDERLAY_MAX_PRIMARY_USERS"),
    (GOOD | {"total_power": -3}, "/total_power", '"-3 dB"'),
    (GOOD | {"total_power": True}, "/total_power", "got true"),
    (GOOD | {"total_power": "30 dBm"}, "/noise_power", "1 W"),
    (GOOD | {"noise_power": 0}, "/noise_power", "more than 0"),
    (GOOD | {"per_antenna_power": None}, "/per_antenna_power", "null"),
    (GOOD | {"per_antenna_power": [1, 1]}, "/per_antenna_power", "2 values for 3"),
    (GOOD | {"per_antenna_power": [1, "1 MW", 1]}, "/per_antenna_power/1", "megawatts"),
    (GOOD | {"precoding": "mrt"}, "/precoding", "dpc"),
    (GOOD | {"solver": {"tolerance": 0}}, "/solver/tolerance", "more than 0"),
    (GOOD | {"solver": {"max_iterations": 1.5}}, "/solver/max_iterations", "whole"),
    (GOOD | {"solver": {"step_size": 0.1}}, "/solver/step_size", "sipa"),
    ({"users": [USER]}, "/total_power", "per_antenna_power"),
    (with_primary(), "/primary_users/0", "exactly one"),
    (with_primary(h_o=[1, 0, 0], channel=[1, 0, 0]), "/primary_users/0", "channel and h_o"),
    (with_primary(h_o=[[1], [0], [0]]), "/primary_users/0/h_o", "transposed"),
    (
        with_primary(covariance=[[1, 0, 0], [0, -1, 0], [0, 0, 1]]),
        "/primary_users/0/covariance",
        "semidefinite",
    ),
    (
        with_primary(covariance=[[1, 1, 0], [0, 1, 0], [0, 0, 1]]),
        "/primary_users/0/covariance",
        "Hermitian",
    ),
    (with_primary(covariance=[1, 0, 0]), "/primary_users/0/covariance", "[tx][tx]"),
    (
        {"users": [{"channel": [[[1]] * 16] * 4096}, *[{"channel": [1]}] * 999], "total_power": 1},
        "/output",
        "packed",
    ),
    (
        {
            "users": [{"channel": [1] * 256}] * 200 + [{"channel": [[[1] * 256]] * 1000}],
            "total_power": 1,
        },
        "",
        "UNDERLAY_MAX_WORKING_BYTES",
    ),
    ([GOOD], "", "must be an object"),
    (
        '{"users": [{"channel": [1], "weight": 1, "weight": 2}], "total_power": 1}',
        "/users/0/weight",
        "repeated",
    ),
    ('{"users": ' + "[" * 5000 + "]" * 5000 + "}", "", "nested"),
]


@pytest.mark.parametrize(
    ("body", "pointer", "mend"), CASES, ids=[f"{case[1]} {case[2]}" for case in CASES]
)
def test_a_wrong_request(service, body, pointer, mend):
    fault = refusal(service, body)[0]
    assert fault.pointer == pointer
    assert mend in fault.detail


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b'{"users": [', "line 1"),
        (b'{"total_power": 1,5}', "decimal comma"),
        (b"{'users': []}", "double quotes"),
        ('{"users": [{"id": "caf\u00e9"}]}'.encode("cp1252"), "UTF-8"),
    ],
)
def test_text_that_is_not_json(service, body, cause):
    assert cause in refusal(service, body, 400)[0].detail


def test_at_most_twenty_faults_are_listed(service):
    assert len(refusal(service, GOOD | {"users": [{"channel": [None]}] * 500})) == 20
    assert len(refusal(service, GOOD | {f"key{n}": 1 for n in range(5000)})) == 20


def test_a_body_of_brackets_is_refused_unparsed(service):
    assert "packed" in refusal(service, b"[" + b"[]," * 5_000_000 + b"[]]", 413)[0].detail


def test_a_declared_length_is_refused_before_the_body_is_sent(service):
    with socket.create_connection(
        (service.http.base_url.host, service.http.base_url.port), 30
    ) as connection:
        connection.sendall(
            b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 200000000\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_large_body_is_refused_by_its_beginning_and_its_sender_hears_why(service):
    # Never valid JSON, so only the early look can give this answer.
    body = json.dumps(with_channel([1] * 300)).encode()[:-1] + b" " * 30_000_000
    with pytest.raises(urllib.error.HTTPError) as refused:
        urllib.request.urlopen(f"{service.url}/v1/jobs", body)
    assert "at least 300 transmit antennas" in json.load(refused.value)["detail"]


def test_endless_headers_are_cut_off(service):
    with pytest.raises(httpx.TransportError):
        service.http.get("/healthz", headers={"X-Padding": "x" * 20_000_000})
    assert service.http.get("/healthz", headers={"X-Padding": "x" * 20_000}).status_code == 200
