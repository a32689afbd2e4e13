"""A job's life over real HTTP."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.judge import assert_sound
from tests.support.problems import as_request, example_three, rayleigh, slow_request
from tests.support.service import eventually
from underlay import solve
from underlay.documents import arrays, results
from underlay_service.schema import responses

SMALL = as_request(example_three())


def test_submit_poll_and_remove(service):
    accepted = service.http.post("/v1/jobs", json=SMALL)
    assert accepted.status_code == 202
    location = accepted.headers["Location"]
    job = eventually(lambda: (job := service.http.get(location).json())["result"] and job)
    parsed = responses.Job.model_validate(job)
    assert parsed.created_at <= parsed.started_at <= parsed.finished_at
    assert (parsed.expires_at - parsed.finished_at).total_seconds() == 3600
    assert_allclose(parsed.result.weighted_sum_rate, solve(example_three()).weighted_sum_rate, 1e-9)
    assert "Retry-After" not in service.http.get(location).headers
    assert [service.http.delete(location).status_code for _ in range(2)] == [204, 404]
    assert service.http.get(location).headers["Content-Type"] == "application/problem+json"


@pytest.mark.parametrize("band", [(), (100,)])
def test_a_waiter_gets_the_job_as_it_is_stored(service, band):
    request = as_request(rayleigh(0, 4, 2, 4, 2, band=band))
    waited = service.http.post("/v1/jobs", json=request, headers={"Prefer": "wait=30"})
    assert waited.json()["status"] == "succeeded"
    assert waited.content == service.http.get(f"/v1/jobs/{waited.json()['id']}").content


@pytest.mark.parametrize("form", ["json", "packed"])
@pytest.mark.parametrize("band", [(), (1,), (40,)])
def test_results_come_whole(service, form, band):
    problem = rayleigh(
        0, 4, 5, 4, 2, band=band, scope="subcarrier", per_antenna_power=3, history=True
    )
    document = service.solve(as_request(problem, arrays=form))
    responses.Result.model_validate(document)
    solution = results.solution(document)
    assert_sound(problem, solution)
    assert len(solution.history) == solution.iterations
    covariance = document["users"][0]["covariance"]
    assert ("base64" in covariance) == (form == "packed")
    assert_allclose(arrays.decode(covariance), solution.users[0].covariance, atol=1e-14)


@pytest.mark.parametrize(
    ("asked", "included", "warned"),
    [(None, False, True), (False, False, False), (True, True, False)],
)
def test_large_covariances_come_only_when_asked_for(service, asked, included, warned):
    document = service.solve(
        as_request(rayleigh(0, 1, 1, 64, 0, band=(62,)), covariances=asked, arrays="packed")
    )
    assert (document["users"][0]["covariance"] is not None, bool(document["warnings"])) == (
        included,
        warned,
    )


def test_ids_come_back_as_they_were_sent(service):
    name = '<b>"\u00e9\n\U0001f4e1=1+1'
    request = {"users": [{"id": name, "channel": [1, 0, 0]}], "total_power": 1}
    document = service.solve(
        request | {"primary_users": [{"id": name, "h_o": [0, 1, 0], "interference_limit": 1}]}
    )
    assert document["users"][0]["id"] == document["constraints"]["primary_users"][0]["id"] == name


def test_a_short_wait_gives_the_unfinished_job_and_others_pass_it(service):
    reply = service.http.post(
        "/v1/jobs", json=slow_request(60), headers={"Prefer": "respond-async, Wait=1"}
    )
    assert (reply.status_code, reply.headers["Retry-After"]) == (202, "1")
    job_id = reply.json()["id"]
    progress = eventually(lambda: service.job(job_id)["progress"])
    assert progress["iteration"] >= 1
    assert 0 <= progress["relative_gap"] < 1
    assert service.solve(SMALL)["status"] == "optimal"
    assert service.http.delete(f"/v1/jobs/{job_id}").json()["status"] == "cancelled"


def test_cancelling_stops_the_solve_and_wakes_its_waiters(service):
    job_id = service.submit(slow_request(600))
    service.running(job_id)
    with ThreadPoolExecutor() as threads:
        waiters = [threads.submit(service.job, job_id, 60) for _ in range(3)]
        assert service.http.delete(f"/v1/jobs/{job_id}").status_code == 200
        assert [waiter.result()["status"] for waiter in waiters] == ["cancelled"] * 3
    eventually(
        lambda: any(event["job_id"] == job_id for event in service.events("job had already ended"))
    )
    job = service.job(job_id)
    assert (job["status"], job["result"]) == ("cancelled", None)


def test_listing_is_newest_first_in_pages(service):
    ids = [service.submit(SMALL) for _ in range(5)]
    service.job(ids[0], wait=30)
    first = service.http.get("/v1/jobs", params={"limit": 3}).json()
    second = service.http.get(
        "/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}
    ).json()
    responses.JobPage.model_validate(first)
    assert [(job["id"], job["result"]) for job in first["jobs"] + second["jobs"]] == [
        (i, None) for i in ids[::-1]
    ]
    assert "limit" in service.http.get("/v1/jobs?limit=0").json()["detail"]


def test_an_idempotency_key_makes_one_job_of_concurrent_posts(service):
    key = {"Idempotency-Key": uuid.uuid4().hex}
    with ThreadPoolExecutor(8) as threads:
        (job_id,) = set(threads.map(lambda _: service.submit(SMALL, **key), range(16)))
    replay = service.http.post("/v1/jobs", json=SMALL, headers=key | {"Prefer": "wait=30"})
    assert (replay.status_code, replay.json()["id"], replay.json()["result"]["status"]) == (
        200,
        job_id,
        "optimal",
    )
    other = service.http.post("/v1/jobs", json=SMALL | {"total_power": 1}, headers=key)
    assert other.status_code == 422
    assert "Idempotency-Key" in other.json()["detail"]
    long = service.http.post("/v1/jobs", json=SMALL, headers={"Idempotency-Key": "k" * 256})
    assert (long.status_code, "at most 255" in long.json()["detail"]) == (422, True)
    service.http.delete(f"/v1/jobs/{job_id}")
    assert service.submit(SMALL, **key) != job_id


def test_metrics_and_logs_follow_a_job(service):
    names = [
        'jobs_ended_total{outcome="succeeded"}',
        "job_solve_seconds_count",
        "job_wait_seconds_count",
        "jobs_accepted_total",
    ]
    eventually(
        lambda: all(job["finished_at"] for job in service.http.get("/v1/jobs").json()["jobs"])
    )
    before = np.array([service.metric(name) for name in names])
    job_id = service.job(service.submit(SMALL), wait=30)["id"]
    assert [service.metric(name) for name in names] == list(before + 1)
    assert service.metric("workers_alive") == 2
    eventually(lambda: service.log.count(job_id) == 3)
    for message in ("job accepted", "job started", "job succeeded"):
        (event,) = (event for event in service.events(message) if event["job_id"] == job_id)
        assert datetime.fromisoformat(event["time"]).tzinfo is not None


def test_wrong_routes_and_methods_are_problems_too(service):
    missing, wrong = service.http.get("/v1/job"), service.http.put("/v1/jobs")
    assert (missing.json()["status"], wrong.json()["status"]) == (404, 405)
    assert wrong.headers["Allow"] == "GET, POST"
