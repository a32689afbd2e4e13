"""What operators do to Redis: RQ's tools, failovers and ACLs."""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import redis

from tests.support.problems import as_request, example_three, slow_request
from tests.support.relay import Relay
from tests.support.service import COMMAND, RedisServer, Service, environment, eventually, free_port
from underlay_service.jobs.scripts import needed_commands
from underlay_service.runtime.embedded import server_binary

SMALL = as_request(example_three())
RQ = str(Path(sys.executable).with_name("rq"))
OPERATIONS = (Path(__file__).parents[2] / "docs/operations.md").read_text()


def solves(service):
    def attempt():
        return service.http.post("/v1/jobs", json=SMALL, headers={"Prefer": "wait=20"})

    return eventually(lambda: attempt().status_code == 200, seconds=60)


def test_rqs_tools_tell_the_truth_and_lose_no_job(folder, redis_server):
    def rq(*words):
        command = [RQ, *words, "--url", redis_server.url]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    with Service(folder / "service", redis_url=redis_server.url) as service:
        blocking = service.running(service.submit(slow_request(300)))["id"]
        ids = [service.submit(SMALL) for _ in range(2)]
        shown = rq("info", "--raw")
        assert "queue underlay 2, 1 executing" in shown
        assert re.search(
            rf"worker \S+ .*{service.children('worker')[0].pid}\) busy underlay", shown
        )
        rq("empty", "underlay")
        ids += [service.submit(SMALL) for _ in range(2)]
        rq("worker", "underlay", "--burst", "--serializer", "rq.serializers.JSONSerializer")
        assert (redis_server.client.llen("rq:queue:underlay"), service.metric("queue_depth")) == (
            0,
            4,
        )

        rq("suspend")
        assert "rq resume" in service.http.get("/readyz").json()["detail"]
        service.http.delete(f"/v1/jobs/{blocking}")
        assert service.job(ids[0], wait=1)["status"] == "queued"
        rq("resume")
        assert [service.job(job_id, wait=60)["status"] for job_id in ids] == ["succeeded"] * 4
        assert service.http.get("/readyz").status_code == 200
        assert "queue underlay 0, 0 executing, 0 finished, 0 failed" in rq("info", "--raw")


def test_it_follows_an_address_that_moves_and_a_subscription_that_dies(folder, redis_server):
    with RedisServer(folder / "replica") as replica, Relay(redis_server.port) as relay:
        replica.follow(redis_server)
        url = redis_server.url.replace(str(redis_server.port), str(relay.port))
        with Service(folder / "service", redis_url=url) as service:
            kept = service.job(service.submit(SMALL), wait=30)
            relay.silenced += eventually(lambda: relay.subscriptions)
            assert solves(service)
            eventually(lambda: len(relay.subscriptions) > len(relay.silenced))

            eventually(lambda: replica.client.exists(f"underlay:result:{kept['id']}"))
            replica.client.replicaof("NO", "ONE")
            relay.target = replica.port
            redis_server.follow(replica)
            assert service.http.post("/v1/jobs", json=SMALL).status_code == 202
            assert solves(service)
            assert service.job(kept["id"]) == kept


def test_it_follows_sentinel(folder, redis_server):
    port, password = free_port(), redis_server.password
    (folder / "sentinel.conf").write_text(
        f"bind 127.0.0.1\nport {port}\nrequirepass watch-word\n"
        f"sentinel monitor jobs 127.0.0.1 {redis_server.port} 1\n"
        f"sentinel auth-pass jobs {password}\n"
        "sentinel down-after-milliseconds jobs 1000\nsentinel failover-timeout jobs 2000\n"
    )
    with ExitStack() as stack:
        stack.enter_context(RedisServer(folder / "replica")).follow(redis_server)
        command = [server_binary(), folder / "sentinel.conf", "--sentinel"]
        stack.callback(
            stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL)).kill
        )
        sentinel = stack.enter_context(
            redis.Redis("127.0.0.1", port, password="watch-word", protocol=2)
        )
        eventually(lambda: sentinel.sentinel_slaves("jobs"))
        url = f"redis+sentinel://:{password}@127.0.0.1:{free_port()},127.0.0.1:{port}/jobs"
        service = stack.enter_context(
            Service(folder / "service", redis_url=url + "?sentinel_password=watch-word")
        )
        kept = service.job(service.submit(SMALL), wait=30)
        redis_server.client.execute_command("WAIT", 1, 5000)
        redis_server.kill()
        assert solves(service)
        assert service.job(kept["id"]) == kept
        assert "watch-word" not in service.log


def test_the_documented_acl_is_enough_and_less_is_named(folder, redis_server):
    rules = re.search(r"^ACL SETUSER underlay on >PASSWORD (.*?)^```", OPERATIONS, re.M | re.S)[
        1
    ].split()
    assert {rule[1:].upper() for rule in rules if rule[0] == "+"} == {
        *needed_commands(),
        "EVALSHA",
        "SCRIPT|LOAD",
    }

    def allow(*given):
        redis_server.client.execute_command("ACL", "SETUSER", "underlay", *given)

    allow("on", ">word", "resetchannels", *rules)
    url = f"redis://underlay:word@127.0.0.1:{redis_server.port}"
    with Service(folder / "service", redis_url=url) as service:
        assert service.solve(SMALL)["status"] == "optimal"
        assert (
            service.http.delete(f"/v1/jobs/{service.submit(slow_request(60))}").status_code == 200
        )
        assert service.http.get("/readyz").status_code == 200
        allow("-zadd")
        assert "lacks +zadd" in service.http.get("/readyz").json()["detail"]
    for change, missing in (
        (["+zadd", "resetkeys", "~underlay:*"], "~rq:*"),
        (["-evalsha"], "+evalsha"),
    ):
        allow(*change)
        run = subprocess.run(
            [COMMAND, "worker", "--workers", "0"],
            env=environment(redis_url=url),
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert (run.returncode, f"lacks {missing}" in run.stderr) == (1, True)
