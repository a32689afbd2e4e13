"""Runs the real service as processes on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import redis

COMMAND = str(Path(sys.executable).with_name("underlay"))


def eventually(condition, seconds=30):
    """The first true value of `condition`. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError, redis.RedisError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("UNDERLAY_")
    }
    # Each process would spend a second on loading them.
    settings = {"kernels": "numpy"} | settings
    return inherited | {f"UNDERLAY_{name.upper()}": str(value) for name, value in settings.items()}


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Service:
    """One `underlay` command. Keyword arguments become its UNDERLAY_ variables."""

    def __init__(self, folder, role="serve", *, command=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._command = folder, command or [COMMAND, role]
        self._settings = {"port": 0, "workers": 1, "data_dir": folder / "data"} | settings
        self._log_path = folder / "log"
        self.http = None
        self.start()

    def start(self):
        offset = len(self.log) if self._log_path.exists() else 0
        with self._log_path.open("a") as log:
            self.process = subprocess.Popen(
                self._command,
                env=environment(**self._settings),
                stdout=log,
                stderr=log,
                cwd=self.folder,
            )

        def announcement():
            assert self.process.poll() is None, self.log
            return re.search(r'"message": "ready", "url": (null|"[^"]+")', self.log[offset:])

        if self.http is not None:
            self.http.close()
        self.url = json.loads(eventually(announcement)[1])
        self.http = self.url and httpx.Client(base_url=self.url, timeout=70, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            if self.http is not None:
                self.http.close()

    @property
    def log(self):
        return self._log_path.read_text()

    def events(self, message):
        lines = [
            json.loads(line)
            for line in self.log.splitlines(True)
            if line.startswith("{") and line.endswith("}\n")
        ]
        return [line for line in lines if line["message"] == message]

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def children(self, role):
        started = {
            event["child_pid"] for event in self.events("process started") if event["child"] == role
        }
        return [child for child in self.family() if child.pid in started and is_running(child)]

    def kill_everything(self):
        family = self.family()
        self.process.kill()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        eventually(lambda: not any(map(is_running, family)))

    def redis(self):
        return redis.Redis(unix_socket_path=str(self.folder / "data/valkey/socket"), protocol=2)

    def submit(self, request, **headers):
        reply = self.http.post("/v1/jobs", json=request, headers=headers)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def solve(self, request):
        """The result for a request, given as an object or as bytes."""
        body = request if isinstance(request, bytes) else json.dumps(request)
        reply = self.http.post("/v1/jobs", content=body, headers={"Prefer": "wait=60"})
        assert reply.status_code == 200, reply.text
        assert reply.json()["status"] == "succeeded", reply.text
        return reply.json()["result"]

    def job(self, job_id, wait=0):
        """Rides out an outage."""

        def fetch():
            reply = self.http.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"})
            return reply.status_code != 503 and reply.raise_for_status().json()

        return eventually(fetch)

    def running(self, job_id):
        return eventually(lambda: (job := self.job(job_id))["status"] == "running" and job)

    def metric(self, name):
        return float(
            eventually(
                lambda: re.search(
                    rf"^underlay_{re.escape(name)} (.+)$", self.http.get("/metrics").text, re.M
                )
            )[1]
        )


def refusal_to_start(**settings):
    """What `underlay worker` says as it gives up."""
    command = [COMMAND, "worker", "--workers", "0"]
    run = subprocess.run(
        command, env=environment(**settings), capture_output=True, text=True, timeout=60
    )
    assert (run.returncode, "Traceback" in run.stderr) == (1, False), run.stderr
    return " ".join(run.stderr.split())
