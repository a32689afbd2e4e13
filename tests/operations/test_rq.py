"""RQ runs the jobs and keeps its own records, and nothing done to those loses a job."""

import re
import subprocess
import sys
from pathlib import Path

from rq import Callback, Queue, Worker
from rq.serializers import JSONSerializer

from tests.support.problems import as_request, example_three, slow_request
from tests.support.service import Service, eventually
from underlay_service.runtime import job as job_module

SMALL = as_request(example_three())


def rq(server, *words):
    command = [Path(sys.executable).with_name("rq"), *words, "--url", server.url]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def queue_on(server):
    return Queue("underlay", connection=server.client, serializer=JSONSerializer)


def test_rqs_records_follow_a_job_through_a_kill_to_its_end(folder, each_redis):
    queue = queue_on(each_redis)

    def running(worker_pid):
        return eventually(
            lambda: [
                x for x in Worker.all(queue=queue) if (x.pid, x.get_state()) == (worker_pid, "busy")
            ]
        )[0]

    with Service(folder / "service", redis_url=each_redis.url) as service:
        ids = [service.submit(slow_request(300)), service.submit(SMALL)]
        worker = running((first := service.children("worker")[0]).pid)
        started, waiting = map(queue.fetch_job, ids)
        assert (waiting.func, waiting.args, queue.job_ids) == (job_module.solve, [ids[1]], ids[1:])
        assert (started.get_status(), started.worker_name) == ("started", worker.name)
        assert [x.job_id for x in worker.get_current_executions()] == ids[:1]

        first.kill()
        second = eventually(lambda: [x for x in service.children("worker") if x != first])[0]
        running(second.pid)
        shown = rq(each_redis, "info", "--raw")
        assert "queue underlay 1, 1 executing" in shown
        assert re.findall(r"(\d+)\) (\w+) underlay", shown) == [(str(second.pid), "busy")]

        service.http.delete(f"/v1/jobs/{ids[0]}")
        assert service.job(ids[1], wait=60)["status"] == "succeeded"
        eventually(lambda: Worker.all(queue=queue)[0].successful_job_count == 2)
        shown = rq(each_redis, "info", "--raw")
        assert "queue underlay 0, 0 executing, 0 finished, 0 failed" in shown
        assert "idle underlay. jobs: 2 finished, 0 failed" in shown
        assert each_redis.client.keys("rq:job*") + each_redis.client.keys("rq:execution*") == []


def test_rqs_tools_and_a_stock_worker_lose_no_job(folder, redis_server):
    with Service(folder / "service", redis_url=redis_server.url) as service:
        blocking = service.running(service.submit(slow_request(300)))["id"]
        ids = []
        stock = ("worker", "underlay", "--burst")
        for words in (("empty", "underlay"), stock, (*stock, "--serializer", "json")):
            ids.append(service.submit(SMALL))
            rq(redis_server, *words)
        assert (queue_on(redis_server).count, service.metric("queue_depth")) == (0, 3)

        rq(redis_server, "suspend")
        assert "rq resume" in service.http.get("/readyz").json()["detail"]
        service.http.delete(f"/v1/jobs/{blocking}")
        assert service.job(ids[0], wait=1)["status"] == "queued"
        rq(redis_server, "resume")
        assert [service.job(job_id, wait=60)["status"] for job_id in ids] == ["succeeded"] * 3
        assert service.http.get("/readyz").status_code == 200
        eventually(lambda: not redis_server.client.keys("rq:job*"))
        assert "0, 0 executing, 0 finished, 0 failed" in rq(redis_server, "info", "--raw")


def test_no_entry_in_redis_makes_a_worker_call_another_function(folder, redis_server):
    queue, planted = queue_on(redis_server), folder / "planted"
    hooks = dict.fromkeys(("on_success", "on_failure"), Callback("os.abort"))
    with Service(folder / "api", "api", redis_url=redis_server.url) as api:
        queue.enqueue("os.mkdir", str(planted))
        job_id = api.submit(SMALL)
        queue.create_job("os.mkdir", (str(planted),), job_id=job_id, **hooks).save()
        # RQ's maintenance would take this one for abandoned, and call its callback.
        abandoned = queue.create_job("os.mkdir", (str(planted),), status="started", **hooks)
        abandoned.save()
        redis_server.client.zadd(queue.started_job_registry.key, {f"{abandoned.id}:x": 1})
        with Service(folder / "worker", "worker", redis_url=redis_server.url) as worker:
            assert api.job(job_id, wait=60)["status"] == "succeeded"
            assert api.solve(SMALL)["status"] == "optimal"
            assert worker.events("process died") == []
    assert not planted.exists()
