"""The direct route, warm starts and deadlines, over HTTP and in the client."""

import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.judge import assert_sound
from tests.support.problems import as_request, example_three, rayleigh, slow_request, with_solver
from tests.support.service import free_port
from underlay_service.client import Client, ServiceError

SMALL = as_request(example_three())
ENDLESS = with_solver(example_three(), method="sipa", tolerance=1e-15, max_iterations=10**9)


def test_the_direct_route_gives_the_queues_result_and_stores_nothing(service):
    queued, solves = service.solve(SMALL), service.metric("job_solve_seconds_count")
    newest = service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"]
    counted = service.metric('direct_solves_total{outcome="succeeded"}')
    reply = service.http.post("/v1/solve", json=SMALL)
    assert reply.json() | {"solve_seconds": 0} == queued | {"solve_seconds": 0}
    assert service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] == newest
    assert service.metric('direct_solves_total{outcome="succeeded"}') == counted + 1
    assert service.metric("job_solve_seconds_count") > solves


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b'{"users": []}',
        b'{"users": [{"channel": [1]}], "total_power": 1, "deadline_s": 0}',
        b'{"users": [' + b'{"channel": [1]},' * 1001 + b"{}]}",
    ],
    ids=["text", "field", "deadline", "limit"],
)
def test_the_direct_route_refuses_what_the_queue_does(service, body):
    direct, queued = (service.http.post(route, content=body) for route in ("/v1/solve", "/v1/jobs"))
    assert direct.status_code in (400, 422)
    assert direct.json() == queued.json()


@pytest.mark.parametrize("direct", [False, True])
def test_a_large_result_arrives_whole_and_starts_the_next_solve(service, direct):
    problem = rayleigh(0, 8, 2, 32, band=(60,), precoding="linear")
    with Client(service.url) as client:
        cold = client.solve(problem, direct=direct)
        warm = client.solve(problem, start=cold, direct=not direct)
    assert_sound(problem, warm)
    assert warm.iterations < cold.iterations / 2


def test_a_warm_start_is_sent_only_if_asked_for_and_a_damaged_one_is_no_error(service):
    assert service.solve(SMALL)["warm_start"] is None
    result = service.solve(SMALL | {"warm_start": "<b>torn", "output": {"warm_start": True}})
    assert (result["status"], "damaged" in result["warnings"][0]) == ("optimal", True)
    assert service.solve(SMALL | {"warm_start": result["warm_start"]})["warnings"] == []


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/solve"])
def test_a_solve_gets_what_is_left_of_its_deadline(service, route):
    body = slow_request(600) | {"deadline_s": 1}
    answer = service.http.post(route, json=body, headers={"Prefer": "wait=60"}).json()
    result = answer.get("result", answer)
    assert (result["status"], "deadline_s" in result["warnings"][-1]) == ("stopped", True)


def test_the_client_passes_by_a_proxy_for_loopback(service, monkeypatch):
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    for url in (service.url, service.url.replace("127.0.0.1", "localhost")):
        assert Client(url, retry_for_s=0).solve(rayleigh()).status == "optimal"


def test_the_clients_timeout_cancels_its_job(service):
    with pytest.raises(ServiceError, match="timeout_s"):
        Client(service.url, timeout_s=1).solve(ENDLESS)
    assert service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["status"] == "cancelled"


def test_the_clients_timeout_covers_silence_and_a_trickle():
    class Trickle(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 600\r\n\r\n")
            for _ in range(600):
                self.wfile.write(b" ")
                time.sleep(0.1)

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Trickle) as slow,
        socket.create_server(("127.0.0.1", 0)) as silent,
    ):
        slow.handle_error = lambda *_: None
        threading.Thread(target=slow.handle_request, daemon=True).start()
        for port in (slow.server_port, silent.getsockname()[1]):
            with pytest.raises(ServiceError, match="timeout_s"):
                Client(f"127.0.0.1:{port}", timeout_s=0.4).wait("any")
