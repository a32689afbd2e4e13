"""Bounds on what is stored, and the stored format."""

import json
import math
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path

import pytest

from tests.support.problems import as_request, example_three, rayleigh
from tests.support.service import Service, eventually
from underlay_service.jobs.records import FORMAT

SMALL = as_request(example_three())


def test_a_result_lasts_until_expires_at_and_leaves_nothing(folder):
    with Service(folder, result_ttl_s=1.5) as service:
        job = service.job(service.submit(SMALL, **{"Idempotency-Key": "k"}), wait=30)
        eventually(lambda: service.http.get(f"/v1/jobs/{job['id']}").status_code == 404)
        assert datetime.now(UTC) >= datetime.fromisoformat(job["expires_at"])
        eventually(lambda: service.metric("stored_bytes") == 0)
        assert service.http.get("/v1/jobs").json()["jobs"] == []
        with service.redis() as redis:
            kinds = {key.decode().split(":")[1] for key in redis.scan_iter()}
        assert kinds == {
            "metrics",
            "sequence",
            "rounds",
            "heartbeats",
            "queues",
            "worker",
            "workers",
        }


def test_full_storage_refuses_and_never_evicts(folder):
    with Service(folder, max_stored_bytes="60KB", max_body_bytes="200KB") as service:
        kept = []
        while (
            reply := service.http.post("/v1/jobs", json=SMALL, headers={"Prefer": "wait=30"})
        ).status_code == 200:
            kept.append(reply.json())
            assert len(kept) < 10
        assert (reply.status_code, "Retry-After" in reply.headers) == (429, True)
        assert [service.job(job["id"]) for job in kept] == kept
        assert 0 < service.metric("stored_bytes") <= 60_000
        service.http.delete(f"/v1/jobs/{kept[0]['id']}")
        service.submit(SMALL)

        never_fits = service.http.post("/v1/jobs", json=as_request(rayleigh(band=(100,))))
        chunked = service.http.post("/v1/jobs", content=(b" " * 10_000 for _ in range(30)))
        assert (never_fits.status_code, chunked.status_code) == (413, 413)
        assert "UNDERLAY_MAX_STORED_BYTES" in never_fits.json()["detail"]
        assert "UNDERLAY_MAX_BODY_BYTES" in chunked.json()["detail"]


@pytest.mark.parametrize(
    ("version", "each_redis"),
    [*zip(range(1, FORMAT + 1), cycle(["oldest", "embedded", "newest"]))],
    indirect=["each_redis"],
)
def test_records_of_every_format_open_whole(folder, each_redis, version):
    """Each file is what that format stored. It is never regenerated."""
    stored = json.loads(Path(__file__).with_name(f"format_{version}.json").read_text())
    for command in stored["commands"]:
        each_redis.client.execute_command(
            *(bytes.fromhex(p["hex"]) if isinstance(p, dict) else p for p in command)
        )
    with Service(folder / "service", redis_url=each_redis.url) as service:
        assert service.job(stored["finished"]["id"]) == stored["finished"]
        for job_id in stored["unfinished"]:
            assert service.job(job_id, wait=60)["result"]["sum_rate"] == pytest.approx(
                math.log2(226), 1e-6
            )
        assert (
            service.submit(stored["request"], **{"Idempotency-Key": "slot-1"})
            == stored["finished"]["id"]
        )
        assert len(service.http.get("/v1/jobs").json()["jobs"]) == 3

        eventually(lambda: not each_redis.client.keys("rq:job*"))
        assert each_redis.client.zcard("rq:wip:underlay") == 0

        each_redis.client.hset(f"underlay:job:{job_id}", "format", FORMAT + 1)
        assert "upgrade" in service.http.get(f"/v1/jobs/{job_id}").json()["detail"]
