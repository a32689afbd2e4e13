"""Submits jobs while parts of the service are killed at random, then counts what became of them."""

import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import psutil

from tests.support.problems import as_request, rayleigh
from tests.support.service import Service, eventually

ROLES = ("worker", "valkey", "api", "everything")


@dataclass
class FaultReport:
    accepted: int
    lost: int
    doubled: int
    failed: int
    requeued: int
    kills: dict[str, int]


def fault_run(folder, jobs, kills, seed):
    rng = random.Random(seed)
    victims = [ROLES[at % len(ROLES)] for at in range(kills)]
    schedule = dict(zip(rng.sample(range(jobs), kills), victims, strict=True))
    # Slower to solve than to submit, so that a kill finds the workers busy.
    requests = [as_request(rayleigh(at, 16, 4, 32), covariances=False) for at in range(8)]
    with Service(folder, workers=2) as service:
        ids = []
        for number in range(jobs):
            ids.append(_submit(service, requests[number % len(requests)], f"job-{number}"))
            if number in schedule:
                time.sleep(rng.uniform(0, 0.02))
                _kill(service, schedule[number], rng)
        statuses = Counter(_final_status(service, job_id) for job_id in ids)
        ended = sum(
            service.metric(f'jobs_ended_total{{outcome="{o}"}}')
            for o in ("succeeded", "failed", "cancelled")
        )
        finished = statuses["succeeded"] + statuses["failed"]
        repeats = Counter(event["job_id"] for event in service.events("job succeeded"))
        doubled = max(
            ended - finished,
            service.metric("jobs_accepted_total") - jobs,
            repeats.total() - len(repeats),
        )
        return FaultReport(
            accepted=len(set(ids)),
            lost=jobs - finished,
            doubled=int(doubled),
            failed=statuses["failed"],
            requeued=int(service.metric("jobs_requeued_total")),
            kills=dict(Counter(victims)),
        )


def _submit(service, request, key):
    def attempt():
        reply = service.http.post("/v1/jobs", json=request, headers={"Idempotency-Key": key})
        return reply.status_code != 503 and reply.raise_for_status().json()["id"]

    return eventually(attempt)


def _kill(service, role, rng):
    if role == "everything":
        service.kill_everything()
        service.start()
    else:
        with suppress(psutil.NoSuchProcess):
            rng.choice(eventually(lambda: service.children(role))).kill()


def _final_status(service, job_id):
    def fetch():
        reply = service.http.get(f"/v1/jobs/{job_id}", headers={"Prefer": "wait=60"})
        return reply.status_code != 503 and reply.json()["status"]

    return eventually(fetch, 90)
