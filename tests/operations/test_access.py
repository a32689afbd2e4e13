"""Keys, shares, and what keeps strangers out when there are no keys."""

import stat
import subprocess

import psutil
import pytest

from tests.support.problems import as_request, example_three
from tests.support.service import COMMAND, Service, environment

SMALL = as_request(example_three())
FIRST, SECOND = ({"Authorization": f"Bearer {key}"} for key in ("first-secret", "second-secret"))


def test_a_key_has_its_own_jobs_and_its_own_share(folder):
    with Service(
        folder, workers=0, api_keys="first-secret, second-secret", max_queued_jobs=4
    ) as service:
        http = service.http
        for headers in (
            {},
            {"Authorization": "Bearer first-secre"},
            {"Authorization": "Basic first-secret"},
            {"Authorization": b"Bearer \xe9"},
        ):
            for reply in (
                http.post("/v1/jobs", json=SMALL, headers=headers),
                http.get("/v1/jobs", headers=headers),
                http.post("/v1/evaluate", headers=headers),
                http.get("/metrics", headers=headers),
            ):
                assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert [http.get(path).status_code for path in ("/healthz", "/readyz", "/docs")] == [
            200,
            503,
            200,
        ]

        same_key = {"Idempotency-Key": "slot-1"}
        mine, theirs = (
            service.submit(SMALL, **FIRST, **same_key),
            service.submit(SMALL, **SECOND, **same_key),
        )
        assert mine != theirs
        assert http.get(f"/v1/jobs/{mine}", headers=SECOND).status_code == 404
        assert http.delete(f"/v1/jobs/{mine}", headers=SECOND).status_code == 404
        assert [job["id"] for job in http.get("/v1/jobs", headers=FIRST).json()["jobs"]] == [mine]

        service.submit(SMALL, **FIRST)
        full = http.post("/v1/jobs", json=SMALL, headers=FIRST)
        assert (full.status_code, "Retry-After" in full.headers) == (429, True)
        assert service.submit(SMALL, **FIRST, **same_key) == mine
        service.submit(SMALL, **SECOND)
        http.delete(f"/v1/jobs/{mine}", headers=FIRST)
        service.submit(SMALL, **FIRST)

        http.get("/v1/jobs/first-secret?key=first-secret", headers=FIRST)
        stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
        assert b"-secret" not in stored


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.example:80"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Host": "LOCALHOST:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "[::1]:8000"}, 200),
    ],
)
def test_without_keys_foreign_pages_are_refused(service, headers, status):
    assert service.http.get("/v1/jobs", headers=headers).status_code == status


def test_the_embedded_server_is_private(service):
    (server,) = service.children("valkey")
    assert psutil.Process(server.pid).net_connections("inet") == []
    assert stat.S_IMODE((service.folder / "data/valkey").stat().st_mode) == 0o700


def refused_start(folder, *arguments, **settings):
    variables = environment(**{"data_dir": folder, "port": 0} | settings)
    run = subprocess.run(
        [COMMAND, *arguments], env=variables, capture_output=True, text=True, timeout=60
    )
    assert run.returncode == 1
    assert "Traceback" not in run.stderr
    return run.stderr


def test_a_start_that_would_do_harm_is_refused_with_the_reason(service, folder):
    assert "UNDERLAY_API_KEYS" in refused_start(folder, "serve", "--host", "0.0.0.0")
    assert "already in use" in refused_start(folder, "serve", port=service.http.base_url.port)
    assert "in use by another" in refused_start(service.folder / "data", "serve")
    assert "--redis-url" in refused_start(folder, "worker")
    assert "UNDERLAY_RESULT_TTL_S" in refused_start(folder, "serve", result_ttl_s="soon")
    assert service.solve(SMALL)["status"] == "optimal"


def test_a_redis_password_is_never_repeated(folder, redis_server):
    wrong = redis_server.url.replace(redis_server.password, "hunter2")
    for url, reason in (
        (wrong, "refused the password"),
        (wrong.replace("redis:", "http:"), "expected redis://"),
    ):
        said = refused_start(folder, "worker", redis_url=url, workers=0, api_key="typo")
        assert reason in said
        assert "hunter2" not in said


def test_jobs_stay_with_a_named_owner_whatever_its_key(folder):
    def keyed(key):
        return {"Authorization": f"Bearer {key}", "Idempotency-Key": "slot-1"}

    with Service(folder, api_keys="old-secret", workers=0) as service:
        waiting = service.submit(SMALL, **keyed("old-secret"))
        stored = float(
            service.http.get("/metrics", headers=keyed("old-secret"))
            .text.split("\nunderlay_stored_bytes ")[1]
            .split()[0]
        )
    with Service(folder, named_keys="lab=old-secret", workers=0):
        pass
    keys = {
        "named_keys": "lab=new=secret",
        "api_keys": "other",
        "max_stored_bytes": int(2.5 * stored),
    }
    with Service(folder, workers=0, **keys) as service:
        assert service.http.get("/v1/jobs", headers=keyed("old-secret")).status_code == 401
        assert service.submit(SMALL, **keyed("new=secret")) == waiting
        assert (
            service.http.delete(f"/v1/jobs/{waiting}", headers=keyed("new=secret")).status_code
            == 200
        )
        assert service.submit(SMALL, **keyed("other")) != waiting
        assert "secret" not in service.log
    # What keys without a name have left behind locks no one out.
    with Service(
        folder, workers=0, api_keys="stranger", max_stored_bytes=int(1.1 * stored)
    ) as service:
        service.submit(SMALL, **keyed("stranger"))
    assert "NAME=KEY" in refused_start(folder, "serve", named_keys="just-a-key")
