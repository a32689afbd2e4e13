"""Behind nginx, with the configuration that is shipped."""

import re
import subprocess
from pathlib import Path

import httpx

from tests.support.moving import Rays, cell, loop
from tests.support.problems import as_request, example_three, rayleigh
from tests.support.service import eventually, free_port
from underlay_service.client import Client

SHIPPED = (Path(__file__).parents[2] / "docker/nginx.conf").read_text()


def test_everything_works_under_a_path_prefix(service, folder, program):
    port = free_port()
    site = SHIPPED.replace(":8000", f":{service.http.base_url.port}").replace(":8080", f":{port}")
    scratch = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        f"http {{ access_log off; {scratch}\n{site} }}"
    )
    command = [program("nginx", "/usr/sbin/nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
    with (
        subprocess.Popen(command) as nginx,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):
        try:
            assert eventually(lambda: http.head("/underlay/healthz")).status_code == 200
            assert (http.head("/underlay/readyz").status_code, http.head("/underlay/").content) == (
                200,
                b"",
            )
            location = http.post("/underlay/v1/jobs", json=as_request(example_three())).headers[
                "Location"
            ]
            assert http.get(location, headers={"Prefer": "wait=30"}).json()["status"] == "succeeded"
            linked = re.findall(
                r"""['"](/[^'"]+\.(?:js|css|json|png))['"]""", http.get("/underlay/docs").text
            )
            assert [http.get(link).status_code for link in linked] == [200] * 4
            assert http.get("/underlay/openapi.json").json()["servers"] == [{"url": "/underlay"}]
            assert http.get("/underlay/static/app.js").status_code == 200
            for slashed in (http.get("/underlay/v1/jobs/"), http.get("/underlay/docs/")):
                assert slashed.status_code == 200
            assert http.post("/underlay/v1/solve/", json=as_request(example_three())).is_success
            assert http.get("/underlay").headers["Location"] == "/underlay/"
            large = rayleigh(0, 8, 2, 32, band=(200,), precoding="rzf")
            assert (
                Client(f"{http.base_url}/underlay").solve(large, direct=True).status == "converged"
            )
            rays = Rays(0, 4)
            with Client(f"{http.base_url}/underlay").tracker(cell(rays.sounded(0))) as tracker:
                assert loop(tracker, rays, range(3)).promised.all()
        finally:
            nginx.terminate()


def test_a_prefix_that_is_no_plain_path_is_passed_over(service):
    for prefix in ("//elsewhere.example", "/a'<b>", "/../x", "x"):
        reply = service.http.post(
            "/v1/jobs", json=as_request(example_three()), headers={"X-Forwarded-Prefix": prefix}
        )
        assert reply.headers["Location"].startswith("/v1/jobs/")
