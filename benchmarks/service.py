"""What the service adds to a solve, and how fast it starts and recovers."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
from rq import Queue
from rq.serializers import JSONSerializer

from benchmarks.common import scratch, table
from benchmarks.workloads import WORKLOADS, precoded
from tests.support.problems import as_request, slow_request
from tests.support.redis_servers import RedisServer
from tests.support.service import Service, eventually

Row = tuple[str, float]


def _overhead(connection: HTTPConnection, name: str) -> Callable[[], float]:
    body = json.dumps(as_request(WORKLOADS[name](0), arrays="packed", covariances=False)).encode()

    def round_trip_less_solve() -> float:
        started = time.perf_counter()
        connection.request("POST", "/v1/jobs", body, {"Prefer": "wait=60"})
        reply = connection.getresponse().read()
        return time.perf_counter() - started - json.loads(reply)["result"]["solve_seconds"]

    return round_trip_less_solve


def _round_trips(folder: Path) -> Iterator[Row]:
    """The no-op runs on RQ's faster worker, and on the same durable server."""
    with (
        RedisServer(folder / "redis") as server,
        Service(folder, redis_url=server.url, kernels="compiled") as service,
    ):
        queue = Queue("bare", connection=server.client, serializer=JSONSerializer)
        options = (
            f"worker bare --url {server.url} --worker-class rq.SimpleWorker --serializer json "
            "--quiet"
        )
        worker = subprocess.Popen([Path(sys.executable).with_name("rq"), *options.split()])

        def no_op() -> float:
            started = time.perf_counter()
            queue.enqueue("builtins.int").latest_result(timeout=4)
            return time.perf_counter() - started

        connection = HTTPConnection("127.0.0.1", service.http.base_url.port)
        probes = [no_op, _overhead(connection, "small"), _overhead(connection, "wideband")]
        samples = []
        try:
            for _ in range(210):
                for probe in probes:
                    # Lets the last job's bookkeeping end first.
                    time.sleep(0.01)
                    samples.append(probe())
        finally:
            worker.terminate()
            worker.wait()
    bare, small, wideband = 1e3 * np.median(np.reshape(samples, (-1, 3))[10:], axis=0)
    yield "bare RQ no-op, ms", bare
    yield "small: round trip less solve, ms", small
    yield "small / no-op", small / bare
    yield "wideband, packed: the same less small's, ms", wideband - small


def _scaling(folder: Path) -> Iterator[Row]:
    # About 0.2 s of solving, against some 15 ms of everything else.
    problem = precoded(WORKLOADS["wideband"](0), "linear")
    body = json.dumps(as_request(problem, arrays="packed", covariances=False))

    def batch(service: Service) -> float:
        started = time.perf_counter()
        for job_id in [service.http.post("/v1/jobs", content=body).json()["id"] for _ in range(20)]:
            service.job(job_id, wait=60)
        return time.perf_counter() - started

    with Service(folder / "one", workers=1) as one, Service(folder / "two", workers=2) as two:
        yield (
            "throughput, two workers / one",
            float(np.median([batch(one) / batch(two) for _ in range(5)])),
        )


def _recovery(folder: Path) -> Iterator[Row]:
    def until_running_again(api: Service, job_id: str, kill: Callable[[], object]) -> float:
        first, started = api.running(job_id)["started_at"], time.perf_counter()
        kill()
        eventually(lambda: api.running(job_id)["started_at"] != first)
        return time.perf_counter() - started

    started = time.perf_counter()
    with Service(folder / "serve", workers=2, kernels="auto") as service:
        yield "serve, until ready, s", time.perf_counter() - started
        job_id = service.submit(slow_request(600))
        yield (
            "workers killed, until the job runs again, s",
            until_running_again(
                service, job_id, lambda: [c.kill() for c in service.children("worker")]
            ),
        )
        yield (
            "everything killed and restarted, the same, s",
            until_running_again(
                service, job_id, lambda: (service.kill_everything(), service.start())
            ),
        )
    with (
        RedisServer(folder / "redis") as server,
        Service(folder / "api", "api", redis_url=server.url) as api,
        Service(folder / "first", "worker", redis_url=server.url) as first,
    ):
        job_id = api.running(api.submit(slow_request(600)))["id"]
        with Service(folder / "second", "worker", redis_url=server.url):
            yield (
                "a separate `underlay worker` killed, the same, s",
                until_running_again(api, job_id, first.process.kill),
            )


def _rows() -> Iterator[Row]:
    for measure in (_round_trips, _scaling, _recovery):
        with scratch() as folder:
            yield from measure(folder)


def main() -> None:
    table(["measure", "value"], _rows())
