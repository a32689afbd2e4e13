"""No key, and no slow client, holds up another."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support.problems import as_request, example_three, rayleigh, slow_request
from tests.support.service import Service, eventually

pytestmark = pytest.mark.xdist_group("fairness")
SMALL = as_request(example_three())
FIRST, SECOND = ({"Authorization": f"Bearer {key}"} for key in ("one", "two"))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    settings = {"api_keys": "one,two", "direct_solvers": 2, "max_time_limit_s": 50}
    with Service(
        tmp_path_factory.mktemp("s"), client_timeout_s=1, max_body_bytes="1MiB", **settings
    ) as service:
        yield service


def connection(service, head, key="one"):
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    link.connect(("127.0.0.1", service.http.base_url.port))
    link.settimeout(60)
    link.sendall(head.replace("KEY", f"Host: x\r\nAuthorization: Bearer {key}").encode())
    return link


def post(service, route, body):
    text = json.dumps(body)
    return connection(
        service, f"POST {route} HTTP/1.1\r\nKEY\r\nContent-Length: {len(text)}\r\n\r\n{text}"
    )


def everything(link):
    heard = b""
    with suppress(ConnectionResetError):
        while more := link.recv(2**20):
            heard += more
    return heard


def ended(service, job_id, headers):
    return service.http.get(f"/v1/jobs/{job_id}", headers=headers | {"Prefer": "wait=60"}).json()


def test_keys_take_turns_and_a_job_past_its_deadline_fails(shared):
    blocking = shared.submit(slow_request(40), **FIRST)
    eventually(lambda: shared.http.get(f"/v1/jobs/{blocking}", headers=FIRST).json()["started_at"])
    backlog = [shared.submit(SMALL, **FIRST) for _ in range(8)]
    others = [shared.submit(SMALL, **SECOND) for _ in range(2)]
    late = ended(shared, shared.submit(SMALL | {"deadline_s": 0.05}, **SECOND), SECOND)
    assert (late["status"], late["error"]["code"], late["started_at"]) == (
        "failed",
        "deadline_passed",
        None,
    )
    shared.http.delete(f"/v1/jobs/{blocking}", headers=FIRST)
    assert ended(shared, backlog[-1], FIRST)["status"] == "succeeded"
    order = [event["job_id"] for event in shared.events("job started")][-10:]
    assert [job for job in order if job in backlog] == backlog
    assert order.index(others[0]) <= 1
    assert order.index(others[1]) <= 3


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/solve"])
def test_a_time_limit_above_the_ceiling_is_shortened_with_a_warning(shared, route):
    body = SMALL | {"solver": {"time_limit_s": 1e9}}
    answer = shared.http.post(route, json=body, headers=FIRST | {"Prefer": "wait=60"}).json()
    assert (
        "from 1e+09 to this service's ceiling of 50" in answer.get("result", answer)["warnings"][0]
    )


def test_a_direct_solve_holds_only_its_owners_share_and_stops_when_abandoned(shared):
    def status(headers):
        return shared.http.post("/v1/solve", json=SMALL, headers=headers)

    with post(shared, "/v1/solve", slow_request(45)):
        assert (
            "Retry-After"
            in eventually(lambda: (x := status(FIRST)).status_code == 429 and x).headers
        )
        assert status(SECOND).json()["status"] == "optimal"
        assert ended(shared, shared.submit(SMALL, **FIRST), FIRST)["status"] == "succeeded"
    family = {process.pid for process in shared.family()}
    eventually(lambda: status(FIRST).status_code == 200, seconds=20)
    assert {process.pid for process in shared.family()} == family
    assert (
        'underlay_direct_solves_total{outcome="abandoned"} 1'
        in shared.http.get("/metrics", headers=FIRST).text
    )


def test_one_keys_evaluations_do_not_queue_up_anothers(shared):
    def beams(problem):
        request = as_request(problem)
        for user in request["users"]:
            user["beamformers"] = [1] * problem.users[0].channel.shape[-1]
        return request

    def evaluate(body, headers):
        assert shared.http.post("/v1/evaluate", json=body, headers=headers).status_code == 200
        finished.append(headers)

    finished, heavy = [], beams(rayleigh(users=400, rx=1))
    with ThreadPoolExecutor(8) as pool:
        backlog = [pool.submit(evaluate, heavy, FIRST) for _ in range(8)]
        eventually(lambda: finished)
        evaluate(beams(rayleigh()), SECOND)
    assert [each.exception() for each in backlog] == [None] * 8
    assert finished.index(SECOND) < 6


def test_a_helper_that_dies_is_replaced(shared):
    (api,) = shared.children("api")
    helpers = [each for child in api.children() for each in child.children()]
    assert len(helpers) == 7
    for helper in helpers:
        helper.kill()
    eventually(lambda: shared.http.post("/v1/solve", json=SMALL, headers=FIRST).status_code == 200)
    shared.submit(as_request(rayleigh(band=(100,), precoding="rzf")), **FIRST)


def test_trickling_uploads_use_only_their_own_share_and_are_cut_off(shared):
    head = "POST /v1/jobs HTTP/1.1\r\nKEY\r\nContent-Length: 1000000\r\n\r\n"
    with ExitStack() as stack:
        for _ in range(6):
            stack.enter_context(connection(shared, head + " " * 800_000))
        eventually(
            lambda: any(
                event["status"] == 429
                for event in shared.events("request refused")
                if "large" in event["detail"]
            )
        )
        shared.submit(as_request(rayleigh(band=(1200,), precoding="rzf")), **SECOND)
        slow = [
            connection(shared, each) for each in ("", "GET /healthz HTTP/1.1\r\nHo", head + "{")
        ]
        assert [everything(stack.enter_context(link))[:12] for link in slow] == [
            b"",
            b"",
            b"HTTP/1.1 408",
        ]
        stranger = stack.enter_context(connection(shared, head + "{", key="none"))
        assert stranger.recv(12) == b"HTTP/1.1 401"
        stranger.sendall(b" ")
        everything(stranger)


def test_stalled_readers_hold_little_and_are_cut_off(shared):
    request = as_request(rayleigh(0, 4, 1, 64, band=(24,), precoding="rzf"), covariances=True)
    job = ended(shared, shared.submit(request, **FIRST), FIRST)
    size, (api,) = len(json.dumps(job)), shared.children("api")
    before, dropped = api.memory_info().rss, len(shared.events("connection dropped"))
    assert size > 12e6
    with ExitStack() as stack:
        links = [
            stack.enter_context(
                connection(shared, f"GET /v1/jobs/{job['id']} HTTP/1.1\r\nKEY\r\n\r\n")
            )
            for _ in range(30)
        ]
        assert {link.recv(12) for link in links} == {b"HTTP/1.1 200"}
        assert psutil.Process(api.pid).memory_info().rss - before < 30 * size / 4
        eventually(lambda: len(shared.events("connection dropped")) > dropped + 3)


def test_refusals_are_logged_at_a_bounded_rate(shared):
    def refusals():
        return [event for event in shared.events("request refused") if event["status"] == 401]

    for _ in range(300):
        shared.http.get("/v1/jobs/one")
    eventually(
        lambda: shared.http.get("/v1/jobs") and any("left_out_before" in x for x in refusals())
    )
    seconds = [event["time"][:19] for event in refusals()]
    assert max(map(seconds.count, seconds)) <= 20
    assert "/v1/jobs/one" not in shared.log
