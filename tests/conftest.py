import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import underlay  # noqa: F401  (loads BLAS, so that the limit below reaches it)
from tests.support.redis_servers import RedisServer
from tests.support.service import Service

threadpool_limits(1)
# Under "auto" a test would change paths at some moment. The fixture `either_kernels` runs both.
os.environ.setdefault("UNDERLAY_KERNELS", "compiled")
pytest.register_assert_rewrite("tests.support.judge")


@pytest.fixture(params=["compiled", "numpy"])
def either_kernels(request, monkeypatch):
    monkeypatch.setenv("UNDERLAY_KERNELS", request.param)


@pytest.fixture
def folder():
    """Shorter than tmp_path, which can be too long for a unix socket."""
    with tempfile.TemporaryDirectory(prefix="underlay-", dir="/tmp") as path:
        yield Path(path)


@pytest.fixture(scope="session")
def service():
    """Shared by the tests that neither break it nor count its jobs."""
    with (
        tempfile.TemporaryDirectory(prefix="underlay-", dir="/tmp") as path,
        Service(Path(path), workers=2, kernels="compiled") as running,
    ):
        yield running


@pytest.fixture
def redis_server(folder):
    with RedisServer(folder / "redis") as server:
        yield server


@pytest.fixture(scope="session")
def other_redis(program):
    """The oldest or the newest Redis that is supported, as `make servers` installs them."""
    return lambda which: program(f"{sys.prefix}/servers/{which}/bin/redis-server")


@pytest.fixture(params=["embedded", "oldest", "newest"])
def each_redis(request, folder, other_redis):
    binary = None if request.param == "embedded" else other_redis(request.param)
    with RedisServer(folder / "redis", binary) as server:
        yield server


@pytest.fixture(scope="session")
def program():
    """Finds a system program. Without it a test is skipped, with the reason; in CI it fails."""

    def find(*names):
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
        return path

    return find


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """For the command: an empty working folder, and no service."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("UNDERLAY_URL", raising=False)
