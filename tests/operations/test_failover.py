"""Replicas, Sentinel and TLS: no accepted job is lost, and no post is held."""

import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.problems import as_request, example_three
from tests.support.redis_servers import RedisServer, Sentinel
from tests.support.relay import Relay
from tests.support.service import Service, eventually, refusal_to_start

SMALL = as_request(example_three())


def solves(service):
    def attempt():
        return service.http.post("/v1/jobs", json=SMALL, headers={"Prefer": "wait=20"})

    return eventually(lambda: attempt().status_code == 200, seconds=60)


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


def test_a_planned_failover_loses_no_accepted_job(folder, redis_server):
    """With two replicas, of which the one that is not promoted goes on acknowledging."""
    with ExitStack() as stack:
        replicas = [stack.enter_context(RedisServer(folder / name)) for name in "ab"]
        for replica in replicas:
            replica.follow(redis_server)
        sentinel = stack.enter_context(Sentinel(folder, redis_server, replicas=2))
        service = stack.enter_context(Service(folder / "service", redis_url=sentinel.url))
        accepted, posting = [], True

        def post():
            for _ in range(3000):
                reply = service.http.post("/v1/jobs", json=SMALL)
                assert reply.status_code in (202, 503)
                accepted.extend([reply.json().get("id")] * (reply.status_code == 202))
                if not posting:
                    return
                time.sleep(0.02)

        with ThreadPoolExecutor(2) as pool:
            posters = [pool.submit(post) for _ in range(2)]
            try:
                eventually(lambda: len(accepted) > 10)
                sentinel.client.execute_command("SENTINEL", "FAILOVER", "jobs")
                eventually(lambda: redis_server.client.role()[0] == b"slave", seconds=60)
                before = len(accepted)
                eventually(lambda: len(accepted) > before + 10)
            finally:
                posting = False
        assert [poster.exception() for poster in posters] == [None, None]
        assert {service.job(job_id, wait=60)["status"] for job_id in accepted} == {"succeeded"}


def test_a_job_that_a_required_replica_lacks_is_not_accepted(folder, redis_server):
    url = f"{redis_server.url}?socket_timeout=1"
    with Service(folder / "api", "api", redis_url=url, min_replicas=1) as api:

        def post(**headers):
            return api.http.post("/v1/jobs", json=SMALL, headers=headers)

        for reply in (post(), api.http.get("/readyz")):
            assert (reply.status_code, "MIN_REPLICAS" in reply.json()["detail"]) == (503, True)
        with RedisServer(folder / "replica") as replica:
            replica.follow(redis_server)
            job_id = eventually(lambda: post().json().get("id"))
            assert replica.client.exists(f"underlay:request:{job_id}")

            replica.process.send_signal(signal.SIGSTOP)
            keyed = {"Idempotency-Key": "slot-1"}
            assert [x.status_code for x in (post(), post(**keyed), post(**keyed))] == [503] * 3
            replica.process.send_signal(signal.SIGCONT)
            again = eventually(lambda: post(**keyed).json().get("id"))
            assert [job["id"] for job in api.http.get("/v1/jobs").json()["jobs"]] == [again, job_id]


@pytest.fixture
def certificate(folder, program):
    """A certificate for 127.0.0.1 that signs itself, and its key."""
    paths = folder / "cert.pem", folder / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    request += f" -addext subjectAltName=IP:127.0.0.1 -out {paths[0]} -keyout {paths[1]}"
    subprocess.run([program("openssl"), *request.split()], check=True, capture_output=True)
    return paths


def test_over_tls_it_follows_sentinel_from_a_frozen_primary(folder, certificate, other_redis):
    binary = other_redis("newest")
    with ExitStack() as stack:
        primary, replica = (
            stack.enter_context(RedisServer(folder / name, binary, certificate)) for name in "ab"
        )
        replica.follow(primary)
        untrusted = primary.url.partition("?")[0]
        assert "give ssl_ca_certs" in refusal_to_start(redis_url=untrusted)
        for url in (primary.url, f"{untrusted}?ssl_cert_reqs=none"):
            with Service(folder / "direct", "api", redis_url=url) as api:
                waiting = api.submit(SMALL)

        sentinel = stack.enter_context(Sentinel(folder, primary, replicas=1))
        url = f"{sentinel.url}&socket_timeout=2&ssl_cert_reqs=required"
        service = stack.enter_context(Service(folder / "service", redis_url=url))
        assert service.job(waiting, wait=30)["status"] == "succeeded"
        kept = eventually(lambda: service.http.post("/v1/jobs", json=SMALL).json().get("id"))
        primary.process.send_signal(signal.SIGSTOP)
        # The client's own timeout is the check: the post must not be held for so long.
        assert service.http.post("/v1/jobs", json=SMALL, timeout=8).status_code == 503
        assert solves(service)
        assert service.job(kept, wait=60)["status"] == "succeeded"
        assert sentinel.password not in service.log
