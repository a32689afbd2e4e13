"""What operators do to Redis: its versions, its URL and its ACLs."""

import re
import time
from pathlib import Path

import pytest

from tests.support.problems import as_request, example_three, slow_request
from tests.support.service import Service, eventually, refusal_to_start
from underlay_service.jobs.scripts import needed_commands
from underlay_service.settings import StartError, load

SMALL = as_request(example_three())
OPERATIONS = (Path(__file__).parents[2] / "docs/operations.md").read_text()


def test_the_documented_acl_is_enough_and_less_is_named(folder, each_redis):
    (listed,) = re.findall(r"^ACL SETUSER underlay on >PASSWORD (.*?)^```", OPERATIONS, re.M | re.S)
    commands = {rule[1:].upper() for rule in listed.split() if rule[0] == "+"}
    assert commands == {*needed_commands(), "EVALSHA", "SCRIPT|LOAD"}
    client = each_redis.client

    def allow(*given):
        client.execute_command("ACL", "SETUSER", "underlay", *given)

    def connections():
        return client.info("stats")["total_connections_received"]

    allow("on", ">word", "resetchannels", *listed.split())
    url = f"redis://underlay:word@127.0.0.1:{each_redis.port}"
    with Service(folder / "service", redis_url=url) as service:
        assert service.solve(SMALL)["status"] == "optimal"
        slow = service.running(service.submit(slow_request(60)))["id"]
        client.hset(f"underlay:job:{(newer := service.submit(SMALL))}", "format", 99)
        assert service.http.delete(f"/v1/jobs/{slow}").status_code == 200
        eventually(lambda: client.zscore("rq:failed:underlay", newer))
        assert service.http.get("/readyz").status_code == 200
        refused = {entry["object"].partition("|")[0] for entry in client.acl_log(100)}
        assert refused <= {"client", "config", "subscribe", "info", "publish"}

        before = connections()
        time.sleep(1.5)
        assert connections() - before <= 1
        allow("-zadd")
        assert "lacks +zadd" in service.http.get("/readyz").json()["detail"]
    allow("+zadd")
    assert "lacks +select:" in refusal_to_start(redis_url=f"{url}/2")
    assert "lacks +role +wait:" in refusal_to_start(redis_url=url, min_replicas=1)
    allow("resetkeys", "~underlay:*")
    assert "lacks ~rq:*" in refusal_to_start(redis_url=url)
    allow("-evalsha")
    assert "lacks +evalsha" in refusal_to_start(redis_url=url)


def test_a_server_that_could_lose_jobs_is_warned_of_and_works(folder, redis_server):
    redis_server.client.config_set("appendfsync", "everysec")
    url = f"{redis_server.url}/3?protocol=3&socket_timeout=5&socket_keepalive=1&client_name=a"
    with Service(folder / "service", redis_url=url) as service:
        assert "appendfsync everysec, so it can lose" in service.log
        job = service.job(service.submit(SMALL), wait=30)
        assert service.http.get("/v1/jobs").json()["jobs"] == [job | {"result": None}]
        assert service.http.get("/readyz").status_code == 200
        assert service.http.delete(f"/v1/jobs/{job['id']}").status_code == 204
        assert (service.metric("stored_bytes"), service.metric("workers_alive")) == (0, 1)


def test_a_database_that_is_not_there_stops_the_start(redis_server):
    assert "DB index is out of range" in refusal_to_start(redis_url=f"{redis_server.url}/99")


@pytest.mark.parametrize(
    ("url", "mend"),
    [
        ("redis://h?decode_responses=true", "leave it out"),
        ("redis://h?socket_timout=1", "did you mean socket_timeout"),
        ("redis://h?socket_timeout=soon", "socket_timeout"),
        ("redis+sentinel://h/jobs?socket_timeout=0", "above 0"),
        ("redis://h?ssl_cert_reqs=none", "begin the URL with rediss"),
        ("rediss://h?ssl_cert_reqs=CERT_NONE", "required, optional or none"),
        ("rediss://h?ssl_ca_certs=/no/such.pem", "No such file"),
        ("rediss://h?ssl_keyfile=k.pem", "needs ssl_certfile"),
        ("redis://h?sentinel_password=s3cret", "is for redis+sentinel"),
        ("redis://h?password=a&s3cret=b", "what follows"),
        ("redis://h?protocol=4", "2 or 3"),
        ("redis://:s3cret@h/first", "expected redis://"),
        ("redis+sentinel://:s3cret@h", "/NAME"),
    ],
)
def test_a_wrong_url_is_refused_with_its_mend_and_without_its_secrets(url, mend):
    with pytest.raises(StartError, match=f"^UNDERLAY_REDIS_URL: .*{re.escape(mend)}") as refused:
        load(redis_url=url)
    assert "s3cret" not in str(refused.value)
