"""`make clients` runs these: clients generated from the contract type-check and run."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
CONTRACT, TOOLS = ROOT / "openapi/openapi.json", ROOT / ".venv/clients/bin"


@pytest.fixture
def expected(service):
    body = re.search(r"-d '(.*?)'", (ROOT / "docs/api.md").read_text(), re.S)[1]
    rate = service.solve(body.encode())["weighted_sum_rate"]
    return pytest.approx([rate, rate, 2])


@pytest.fixture
def run(tmp_path):
    shutil.copytree(HERE, tmp_path, dirs_exist_ok=True)

    def run(line):
        environment = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}"}
        done = subprocess.run(
            line.split(), cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shutil.copy(CONTRACT, tmp_path)
    return run


def test_typescript(run, service, expected):
    run("npm ci --ignore-scripts --no-audit --no-fund")
    run("npx --no -- openapi-typescript openapi.json --output underlay.ts")
    run("npx --no -- tsc --strict --module nodenext --target es2022 first_request.ts")
    assert json.loads(run(f"node first_request.js {service.url}")) == expected


def test_python(run, service, expected):
    run("openapi-python-client generate --path openapi.json --meta none --fail-on-warning")
    # The generator's own files are not this project's to mend.
    run("mypy --strict --follow-imports silent first_request.py")
    assert json.loads(run(f"python first_request.py {service.url}")) == expected
