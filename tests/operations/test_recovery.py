"""kill -9 of each part: every accepted job ends, and ends once."""

import signal
from datetime import datetime

import pytest

from tests.support.faults import fault_run
from tests.support.problems import as_request, example_three, rayleigh, slow_request
from tests.support.service import Service, eventually, is_running
from underlay import SolverOptions
from underlay_service.jobs import rq_queue
from underlay_service.jobs.records import WORKER_LEASE_S

SMALL = as_request(example_three())
SUCCEEDED = 'jobs_ended_total{outcome="succeeded"}'


def test_each_child_is_replaced_and_no_job_is_lost(folder):
    with Service(folder) as service:
        for count, role in enumerate(("worker", "api", "valkey"), 1):
            ids = [service.submit(slow_request(1)), service.submit(SMALL)]
            service.running(ids[0])
            service.children(role)[0].kill()
            assert [service.job(job_id, wait=60)["status"] for job_id in ids] == ["succeeded"] * 2
            assert service.metric(SUCCEEDED) == 2 * count
        assert service.metric("jobs_requeued_total") == 1


def test_a_killed_supervisor_leaves_no_orphan_and_its_jobs_go_on(folder):
    with Service(folder) as service:
        done = service.job(service.submit(SMALL), wait=30)
        ids = [service.submit(slow_request(1)), service.submit(SMALL)]
        service.running(ids[0])
        family = service.family()
        service.process.kill()
        eventually(lambda: not any(map(is_running, family)))
        service.start()
        assert [service.job(job_id, wait=60)["status"] for job_id in ids] == ["succeeded"] * 2
        assert service.job(done["id"]) == done
        assert service.metric(SUCCEEDED) == 3


def test_it_starts_over_a_half_written_log(folder):
    with Service(folder, workers=0) as service:
        for tail in (
            b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$9\r\nund",
            bytes(300),
            b"*2\r\n$3\r\nDE" + bytes(50) + b"\xff\n",
        ):
            job_id = service.submit(SMALL)
            service.kill_everything()
            (log,) = folder.glob("data/valkey/appendonlydir/*.incr.aof")
            log.write_bytes(log.read_bytes() + tail)
            service.start()
            assert service.job(job_id)["status"] == "queued"


def test_a_log_that_is_damaged_before_its_end_is_left_alone(folder):
    with Service(folder, workers=0) as service:
        service.submit(SMALL)
        service.kill_everything()
        (log,) = folder.glob("data/valkey/appendonlydir/*.incr.aof")
        log.write_bytes(damaged := bytes(4) + log.read_bytes()[4:])
        with pytest.raises(AssertionError, match="would lose accepted jobs"):
            service.start()
        assert log.read_bytes() == damaged


def test_a_job_that_kills_its_worker_three_times_fails(folder):
    with Service(folder) as service:
        job_id = service.submit(slow_request(60))
        for attempt in range(3):
            eventually(lambda: len(service.events("job started")) > attempt)  # noqa: B023
            service.children("worker")[0].kill()
        job = service.job(job_id, wait=60)
        assert (job["status"], job["error"]["code"]) == ("failed", "worker_died")
        assert service.solve(SMALL)["status"] == "optimal"


def test_an_overrun_is_reported_as_one_and_is_not_run_again(folder):
    with Service(folder, overrun_s=0.3) as service:
        job_id = service.running(service.submit(slow_request(2)))["id"]
        # As silent as a solver inside one long native call.
        service.children("worker")[0].suspend()
        job = service.job(job_id, wait=60)
        assert (job["status"], job["error"]["code"]) == ("failed", "overran")
        assert service.solve(SMALL)["status"] == "optimal"
        assert [event["job_id"] for event in service.events("job started")].count(job_id) == 1
        assert service.metric("jobs_requeued_total") == 0


def test_a_direct_solve_that_overruns_is_ended_too(folder):
    large = rayleigh(0, 16, 4, 64, band=(30,), solver=SolverOptions(time_limit_s=1e-6))
    with Service(folder, workers=0, direct_solvers=1, overrun_s=1e-3) as service:
        reply = service.http.post("/v1/solve", json=as_request(large))
        assert (reply.status_code, "OVERRUN_S" in reply.json()["detail"]) == (422, True)
        assert service.http.post("/v1/solve", json=SMALL).json()["status"] == "optimal"


def test_a_store_that_keeps_dying_of_a_signal_is_restarted_ever_more_slowly(folder):
    with Service(folder, workers=0) as service:
        for _ in range(6):
            (store,) = eventually(lambda: service.children("valkey"))
            store.kill()
            eventually(lambda: not is_running(store))  # noqa: B023
        eventually(lambda: service.children("valkey"))
        died, started = (
            [
                datetime.fromisoformat(x["time"])
                for x in service.events(event)
                if x["child"] == "valkey"
            ]
            for event in ("process died", "process started")
        )
        assert (started[-1] - died[-1]).total_seconds() > 1.5


def test_a_separate_workers_job_moves_on_only_once_it_is_dead(folder, redis_server):
    url = redis_server.url
    with Service(folder / "api", "api", redis_url=url) as api:
        assert api.http.get("/readyz").status_code == 503
        job_id = api.submit(slow_request(600))
        with Service(folder / "first", "worker", redis_url=url) as first:
            started_at = api.running(job_id)["started_at"]
            with Service(folder / "second", "worker", redis_url=url) as second:
                # As silent as a solver inside one long native call.
                first.children("worker")[0].suspend()
                assert api.job(job_id, wait=WORKER_LEASE_S + 2)["started_at"] == started_at
                first.process.kill()
                eventually(lambda: second.events("job started"))
                assert api.running(job_id)["started_at"] > started_at
                assert api.metric("workers_alive") == 1


def test_a_worker_that_ignores_a_cancel_is_replaced(folder):
    with Service(folder) as service:
        job_id = service.running(service.submit(slow_request(600)))["id"]
        service.children("worker")[0].suspend()
        service.http.delete(f"/v1/jobs/{job_id}")
        assert service.solve(SMALL)["status"] == "optimal"
        assert service.job(job_id)["status"] == "cancelled"


def test_a_job_taken_by_a_worker_that_died_at_once_is_delivered_again(folder, redis_server):
    with Service(folder / "api", "api", redis_url=redis_server.url) as api:
        job_id = api.submit(SMALL)
        redis_server.client.lmove(rq_queue.QUEUE_KEY, rq_queue.TAKEN_KEY)
        with Service(folder / "worker", "worker", redis_url=redis_server.url):
            assert api.job(job_id, wait=60)["status"] == "succeeded"


def test_while_redis_is_down_or_full_the_api_says_so_and_all_recovers(folder, redis_server):
    with Service(folder / "service", redis_url=redis_server.url) as service:
        job_id = service.running(service.submit(slow_request(1)))["id"]
        redis_server.kill()
        for reply in (
            service.http.post("/v1/jobs", json=SMALL),
            service.http.get(f"/v1/jobs/{job_id}"),
            service.http.get("/readyz"),
        ):
            assert (reply.status_code, "Retry-After" in reply.headers) == (503, True)
        assert service.http.get("/healthz").status_code == 200
        eventually(
            lambda: any(event["role"] == "worker" for event in service.events("waiting for Redis"))
        )
        redis_server.start()
        assert service.job(job_id, wait=60)["status"] == "succeeded"
        assert len(service.events("job started")) == 1

        redis_server.client.config_set("maxmemory", 1)
        reply = service.http.post("/v1/jobs", json=SMALL)
        assert (reply.status_code, "Retry-After" in reply.headers) == (503, True)
        assert service.job(job_id)["result"] is not None
        redis_server.client.config_set("maxmemory", 0)
        assert service.solve(SMALL)["status"] == "optimal"
        assert redis_server.password not in service.log


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGTERM, "succeeded"), (signal.SIGINT, "queued")]
)
def test_sigterm_drains_and_ctrl_c_requeues(folder, number, status):
    with Service(folder) as service:
        ids = [service.submit(slow_request(2)), service.submit(SMALL)]
        service.running(ids[0])
        family = service.family()
        service.process.send_signal(number)
        assert service.process.wait(60) == 0
        eventually(lambda: not any(map(is_running, family)))
        assert "Traceback" not in service.log
    with Service(folder, workers=0) as service:
        assert [service.job(job_id)["status"] for job_id in ids] == [status, "queued"]


def test_a_short_fault_run(folder):
    report = fault_run(folder, jobs=80, kills=5, seed=1)
    assert (report.accepted, report.lost, report.doubled, report.failed) == (80, 0, 0, 0)
    assert sum(report.kills.values()) == 5
