"""Many clients, many jobs, large bodies and the largest cell."""

import asyncio
import json
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import orjson
import psutil

from benchmarks.common import scratch, table
from benchmarks.workloads import WORKLOADS, cell
from tests.support.problems import as_request
from tests.support.service import Service
from underlay.hosting import checked, estimate_bytes
from underlay_service.schema.text import dumps

Row = tuple[str, object]
MIB = 2**20
SMALL = json.dumps(as_request(WORKLOADS["small"](0))).encode()


def _waiting_clients(folder: Path, count: int = 500) -> Iterator[Row]:
    async def client(port: int) -> bool:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        head = (
            "POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nPrefer: wait=60\r\nConnection: "
            f"close\r\nContent-Length: {len(SMALL)}\r\n\r\n"
        )
        writer.write(head.encode() + SMALL)
        reply = await reader.read()
        writer.close()
        return reply.startswith(b"HTTP/1.1 200") and b'"optimal"' in reply

    async def all_waiting_at_once(service: Service) -> int:
        (worker,) = service.children("worker")
        worker.suspend()
        answers = asyncio.gather(*(client(service.http.base_url.port) for _ in range(count)))
        while await asyncio.to_thread(service.metric, "jobs_accepted_total") < count:
            await asyncio.sleep(0.1)
        worker.resume()
        return sum(await answers)

    with Service(folder) as service:
        answered = asyncio.run(asyncio.wait_for(all_waiting_at_once(service), 120))
    yield f"of {count} clients waiting at once, answered", answered


def _memory_over_time(folder: Path) -> Iterator[Row]:
    with Service(folder, workers=2, result_ttl_s=2) as service, ThreadPoolExecutor(4) as threads:

        def resident_after(jobs: int) -> float:
            list(threads.map(lambda _: service.solve(SMALL)["status"], range(jobs)))
            return (
                sum(
                    process.memory_info().rss
                    for process in [psutil.Process(service.process.pid), *service.family()]
                )
                / MIB
            )

        early, late = resident_after(2000), resident_after(8000)
    yield "all processes after 2,000 jobs and after 10,000, MiB", f"{early:.0f}, {late:.0f}"


def _large_bodies(folder: Path) -> Iterator[Row]:
    channel = np.random.default_rng(0).normal(size=(600, 4, 64))
    user = {"channel": {"re": channel, "im": channel}}
    too_many = dumps({"users": [user] * 16 + [{"channel": [1]}] * 1000, "total_power": 1})
    lie = {"dtype": "complex128", "shape": [4096, 16, 256], "base64": ""}
    refused = {
        "128 MiB and more, chunked": (b" " * MIB for _ in range(200)),
        "100 MiB of nesting": b"[" * (100 * MIB),
        "a packed array that lies": orjson.dumps(
            {"users": [{"channel": lie}] * 1000, "total_power": 1}
        ),
        f"too many users in {len(too_many) / MIB:.0f} MiB": too_many,
    }
    with Service(folder, workers=0) as service, ThreadPoolExecutor(1) as thread:
        time.sleep(3)
        body = dumps({"users": [user] * 16, "total_power": 1, "output": {"arrays": "packed"}})
        large, waits = thread.submit(service.http.post, "/v1/jobs", content=body), []
        started = time.perf_counter()
        while not large.done():
            asked = time.perf_counter()
            service.http.post("/v1/jobs", content=SMALL).raise_for_status()
            waits.append(1e3 * (time.perf_counter() - asked))
            time.sleep(0.01)
        large.result().raise_for_status()
        yield (
            f"a {len(body) / MIB:.0f} MiB JSON body is accepted in, s",
            time.perf_counter() - started,
        )
        yield (
            "meanwhile a small one: median and longest, ms",
            f"{np.median(waits):.0f}, {max(waits):.0f}",
        )
        for name, content in refused.items():
            started = time.perf_counter()
            status = service.http.post("/v1/jobs", content=content).status_code
            yield f"{name}: {status} after, s", time.perf_counter() - started


def _largest_cell(folder: Path) -> Iterator[Row]:
    problem = cell(0, 16, 4, 64, 4, 273)
    with Service(folder, kernels="compiled") as service:
        result = service.solve(as_request(problem, arrays="packed"))
        status = Path(f"/proc/{service.children('worker')[0].pid}/status").read_text()
    peak = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024
    yield f"273 x 16 x 4 x 64 through HTTP: {result['status']} in, s", result["solve_seconds"]
    yield (
        "its worker's peak and the admission estimate, MiB",
        f"{peak:.0f}, {estimate_bytes(checked(problem)) / MIB:.0f}",
    )


def _rows() -> Iterator[Row]:
    for measure in (_waiting_clients, _memory_over_time, _large_bodies, _largest_cell):
        with scratch() as folder:
            yield from measure(folder)


def main() -> None:
    table(["measure", "value"], _rows())
