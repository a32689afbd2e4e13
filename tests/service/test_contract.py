import json
import re
import subprocess
import sys
from pathlib import Path

from underlay_service.schema.tables import request_table

ROOT = Path(__file__).parents[2]
CONTRACT = json.loads((ROOT / "openapi/openapi.json").read_text())


def test_the_committed_contract_is_the_served_one(service):
    assert service.http.get("/openapi.json").json() == CONTRACT, "stale: run `make openapi`"


def test_every_field_is_described():
    schemas = CONTRACT["components"]["schemas"]
    fields = [
        (model, name, field)
        for model in schemas
        for name, field in schemas[model].get("properties", {}).items()
    ]
    assert [(model, name) for model, name, field in fields if "description" not in field] == []


def test_the_docs_table_of_fields_is_the_declared_one():
    page = (ROOT / "docs/api.md").read_text()
    assert request_table() in page, "stale: run `make openapi`"


def test_nothing_in_it_misleads_a_generator():
    schemas = CONTRACT["components"]["schemas"]
    assert '"default":' not in json.dumps(schemas)
    assert "ComplexArray" not in json.dumps([schemas["UserResult"], schemas["Certificate"]])
    assert "schemas/Job" in json.dumps(schemas["EvaluationRequest"]["properties"]["result"])
    assert {} in CONTRACT["security"]
    assert not any(x.get("security") for path in CONTRACT["paths"].values() for x in path.values())


def test_every_example_runs(service):
    for path, operations in CONTRACT["paths"].items():
        if "post" in operations:
            for example in operations["post"]["requestBody"]["content"]["application/json"][
                "examples"
            ].values():
                reply = service.http.post(
                    path, json=example["value"], headers={"Prefer": "wait=30"}
                )
                assert reply.status_code == 200


def test_the_docs_page_loads_nothing_from_elsewhere(service):
    assets = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert len(assets) == 3
    assert all(
        asset.startswith("/") and service.http.get(asset).status_code == 200 for asset in assets
    )


def test_no_generated_input_breaks_the_contract(service, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_schema_conformance,unsupported_method"
    options = (
        f"--checks {checks} --seed 1 --max-examples 25 --phases examples,fuzzing "
        "--generation-database none"
    )
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{service.url}/openapi.json",
        *options.split(),
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stdout[-6000:]
