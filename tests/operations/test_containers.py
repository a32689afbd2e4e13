"""What can be shown of the containers without building them."""

import math
import os
import re
import runpy
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import redis
import yaml

from tests.support.problems import as_request, example_three
from tests.support.service import environment, eventually, free_port
from underlay_service.cores import quota
from underlay_service.settings import Settings

ROOT, BIN = Path(__file__).parents[2], Path(sys.executable).parent
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_hadolint_and_the_compose_schema():
    subprocess.run([BIN / "hadolint", "Dockerfile"], cwd=ROOT, check=True)
    subprocess.run(
        [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        cwd=ROOT,
        check=True,
    )


def test_the_image_copies_only_what_exists_and_drops_root():
    sources = [
        s
        for line in re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)
        for s in line.split()
    ]
    allowed = (ROOT / ".dockerignore").read_text().split()
    assert sources
    assert all(
        (ROOT / source).exists() and f"!{source.split('/')[0]}" in allowed for source in sources
    )
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.M)


def test_compose_passes_on_every_setting_and_bounds_memory():
    passed = {name for service in SERVICES.values() for name in service["environment"]}
    # The containers' own layout fixes these two.
    wanted = set(Settings.model_fields) - {"port", "data_dir"}
    assert {f"UNDERLAY_{name.upper()}" for name in wanted} <= passed
    assert all("mem_limit" in service for service in SERVICES.values())
    assert not any("KEYS" in name for name in SERVICES["worker"]["environment"])


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        (
            "3:cpu,cpuacct:/x",
            {
                "cpu,cpuacct/x/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/x/cpu.cfs_period_us": "100000",
            },
            0.5,
        ),
        (
            "1:cpu:/gone",
            {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"},
            math.inf,
        ),
    ],
)
def test_the_cpu_quota_is_read_from_either_kind_of_control_group(tmp_path, own, files, cores):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota(tmp_path, tmp_path / "own") == cores


@pytest.mark.parametrize("drain_s", [None, "300", "0.5"])
def test_compose_waits_for_longer_than_the_drain(drain_s):
    period = re.sub(
        r"\$\{UNDERLAY_DRAIN_S:-(\d+)\}",
        lambda found: drain_s or found[1],
        SERVICES["worker"]["stop_grace_period"],
    )
    seconds = sum(map(float, period.removesuffix("s").split("s")))
    assert seconds == 10 + float(drain_s or Settings().drain_s)


def test_the_health_check_takes_an_empty_variable_for_its_default(monkeypatch):
    check, asked = runpy.run_path(str(ROOT / "docker/healthcheck.py")), []

    def refuse(address, _):
        asked.append(address)
        raise ConnectionRefusedError

    monkeypatch.setattr("socket.create_connection", refuse)
    for name in ("PORT", "HOST", "HEALTH_FILE"):
        monkeypatch.setenv(f"UNDERLAY_{name}", "")
    with pytest.raises(ConnectionRefusedError):
        check["api_answers"]()
    assert asked == [(Settings().host, Settings().port)]
    with pytest.raises(ValueError, match="set UNDERLAY_HEALTH_FILE"):
        check["worker_is_alive"]()


def test_only_the_api_is_published():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert SERVICES["redis"]["volumes"][0].endswith(":/data")


def test_the_compose_files_own_commands_solve_a_job(folder, program):
    program("redis-server")
    secrets = {"REDIS_PASSWORD": "compose-password", "UNDERLAY_API_KEYS": "compose-key"}
    redis_port, api_port = free_port(), free_port()
    # Only what the container network and mounts provide is replaced; all stays on loopback.
    local = {
        "@redis:6379": f"@127.0.0.1:{redis_port}",
        "0.0.0.0": "127.0.0.1",
        "/etc/underlay": str(ROOT / "docker"),
        "/app/docker": str(ROOT / "docker"),
        "/tmp/underlay-health": str(folder / "health"),
        "$$": "$",
    }

    def localise(text):
        text = re.sub(
            r"(?<!\$)\$\{(\w+):([?-])([^}]*)\}",
            lambda m: secrets[m[1]] if m[2] == "?" else secrets.get(m[1], m[3]),
            str(text),
        )
        for inside, outside in local.items():
            text = text.replace(inside, outside)
        return text

    def variables(name):
        given = {key: localise(value) for key, value in SERVICES[name]["environment"].items()}
        return environment(port=api_port) | {"PATH": f"{BIN}:{os.environ['PATH']}"} | given

    def healthy(name, *extra):
        kind, *check = map(localise, SERVICES[name]["healthcheck"]["test"])
        assert kind == "CMD"
        return (
            subprocess.run(
                [check[0], *extra, *check[1:]], env=variables(name), capture_output=True
            ).returncode
            == 0
        )

    entrypoint = yaml.safe_load(re.search(r"^ENTRYPOINT (.+)$", DOCKERFILE, re.M)[1])
    with ExitStack() as running:
        for name, service in SERVICES.items():
            command = [localise(part) for part in service["command"]]
            if name == "redis":
                command += ["--port", str(redis_port), "--bind", "127.0.0.1", "--dir", str(folder)]
            else:
                command = entrypoint + command
            if name == "worker":
                eventually(lambda: healthy("api"))
                assert not healthy("worker")
            process = running.enter_context(
                subprocess.Popen(command, env=variables(name), cwd=folder)
            )
            running.callback(process.send_signal, signal.SIGTERM)
        eventually(lambda: healthy("redis", "-p", str(redis_port)) and healthy("worker"))

        url, request = f"http://127.0.0.1:{api_port}/v1/jobs", as_request(example_three())
        headers = {"Authorization": "Bearer compose-key", "Prefer": "wait=60"}
        assert (
            httpx.post(url, json=request, headers=headers, timeout=70).json()["result"]["status"]
            == "optimal"
        )
        assert httpx.post(url, json=request).status_code == 401
        with pytest.raises(redis.AuthenticationError):
            redis.Redis("127.0.0.1", redis_port, protocol=2, retry=None).ping()
        with redis.Redis(
            "127.0.0.1", redis_port, password="compose-password", protocol=2
        ) as server:
            assert (
                server.config_get("append*").items()
                >= {"appendonly": "yes", "appendfsync": "always"}.items()
            )
