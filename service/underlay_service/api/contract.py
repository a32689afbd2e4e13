"""The OpenAPI contract."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from underlay.documents.requests import Request
from underlay.hosting import all_declarations
from underlay_service.api.problems import MEDIA_TYPE
from underlay_service.schema import responses
from underlay_service.schema.beams import BeamsInput, EvaluationRequest
from underlay_service.schema.examples import EXAMPLES
from underlay_service.schema.fields import SHARED_SCHEMAS

_REFERENCE = "#/components/schemas/{model}"
_MODELS: list[type] = [
    Request,
    EvaluationRequest,
    BeamsInput,
    responses.Evaluation,
    responses.JobPage,
    responses.Health,
    responses.Problem,
]
# Generated clients know the records within a request by these names.
_NAMES = {
    record.__name__: f"{record.__name__}Input"
    for _, declared in all_declarations(Request)
    if (record := declared.type.record)
} | {"AntennaArray": "ArrayInput", "SolverOptions": "SolverInput"}
_ERRORS = {
    400: "The body is not JSON.",
    401: "The key is missing or wrong.",
    403: "Without keys, a foreign Host or Origin is refused.",
    404: "No such job under this key.",
    408: "The body came too slowly.",
    413: "The body is past a limit.",
    415: "The body is compressed.",
    422: "The input is wrong; errors names each field and its mend.",
    429: "Your share of the queue, the storage or the solvers is full. See Retry-After.",
    503: "The service cannot do this now. See Retry-After.",
}


def _content(media_type: str, name: str) -> dict[str, Any]:
    return {media_type: {"schema": {"$ref": _REFERENCE.format(model=name)}}}


def answers(
    successes: Mapping[int, tuple[type[BaseModel] | None, str]],
    errors: Sequence[int] = (),
    *,
    keyed: bool = True,
) -> dict[int | str, dict[str, Any]]:
    described: dict[int | str, dict[str, Any]] = {}
    for status, (model, description) in successes.items():
        content = {"content": _content("application/json", model.__name__)} if model else {}
        described[status] = {"description": description, **content}
    for status in sorted([*errors, 403, *[401] * keyed]):
        described[status] = {
            "description": _ERRORS[status],
            "content": _content(MEDIA_TYPE, "Problem"),
        }
    return described


def body_of(name: str, examples: dict[str, Any] | None = None) -> dict[str, Any]:
    """Routes read their own bodies, so FastAPI has to be told of them."""
    content = _content("application/json", name)
    shown = examples or {"two-users": EXAMPLES["two-users"]()}
    content["application/json"]["examples"] = {
        title: {"value": value} for title, value in shown.items()
    }
    return {"requestBody": {"required": True, "content": content}}


class _WithReleasedNames(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        return super().normalize_name(_NAMES.get(name, name))


def build(app: FastAPI) -> dict[str, Any]:
    contract = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    _, models = TypeAdapter.json_schemas(
        [(model, "validation", TypeAdapter(model)) for model in _MODELS],
        ref_template=_REFERENCE,
        schema_generator=_WithReleasedNames,
    )
    for name, model in models["$defs"].items():
        model["title"] = name
    contract["components"]["schemas"] = dict(
        sorted(_tidy(models["$defs"] | SHARED_SCHEMAS).items())
    )
    for operations in contract["paths"].values():
        for operation in operations.values():
            # FastAPI adds a 422 of its own shape to any route with a parameter.
            if MEDIA_TYPE not in operation["responses"].get("422", {}).get("content", {}):
                operation["responses"].pop("422", None)
            # Generators take a route's own security for a demand, whatever else it lists.
            if operation.pop("security", None) is None:
                operation["security"] = []
    contract["security"] = [{"key": []}, {}]
    return contract


def _tidy(schema: Any) -> Any:
    """Resolve the markers of shared schemas, and put defaults into words.

    Generators type a field that has a default as required, or send that default for the caller.
    """
    if isinstance(schema, list):
        return [_tidy(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    tidied = {key: _tidy(value) for key, value in schema.items()}
    if (default := tidied.pop("default", None)) not in (None, []):
        tidied["description"] += f" Default {json.dumps(default)}."
    if "x-shared" in tidied:
        tidied["$ref"] = _REFERENCE.format(model=tidied.pop("x-shared"))
    return tidied
