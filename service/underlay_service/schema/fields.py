"""The building blocks of the contract."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, WithJsonSchema

from underlay.hosting import field_types

shared = field_types.shared


class Model(BaseModel):
    """Describes part of an answer."""

    model_config = ConfigDict(extra="forbid")


def _list(items: dict[str, Any], depth: int = 1) -> dict[str, Any]:
    return {
        "type": "array",
        "minItems": 1,
        "items": items if depth == 1 else _list(items, depth - 1),
    }


def _nested(leaf: dict[str, Any], depth: int = 3) -> dict[str, Any]:
    """One kind of list, so that type checkers can place a literal in it."""
    return _list(leaf if depth == 1 else {"anyOf": [leaf, _nested(leaf, depth - 1)]})


def _parts(kind: str) -> dict[str, dict[str, Any]]:
    words = {"re": "The real parts.", "im": "The imaginary parts."}
    return {name: shared(kind) | {"description": text} for name, text in words.items()}


def _object(description: str, *required: str, **properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "object",
        "description": description,
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


ResultArray = Annotated[Any, WithJsonSchema(shared("ResultArray"))]
ResultReals = Annotated[Any, WithJsonSchema(shared("ResultReals"))]

SHARED_SCHEMAS: dict[str, dict[str, Any]] = {
    "Power": field_types.POWER_SCHEMA,
    "RealArray": {"description": "Nested lists of one shape.", **_nested({"type": "number"})},
    "ResultReals": {
        "description": "An array with one, two or three axes.",
        "anyOf": [_list({"type": "number"}, depth) for depth in (1, 2, 3)],
    },
    "PartsInput": _object("Without im, the array is real.", "re", **_parts("RealArray")),
    "Parts": _object("Two real arrays of one shape.", "re", "im", **_parts("ResultReals")),
    "Packed": _object(
        "Little-endian, C order, real and imaginary parts interleaved.",
        *("dtype", "shape", "base64"),
        dtype={
            "type": "string",
            "enum": ["complex64", "complex128"],
            "description": "Of an entry.",
        },
        shape=_list({"type": "integer", "minimum": 1}) | {"maxItems": 3, "description": "Lengths."},
        base64={"type": "string", "contentEncoding": "base64", "description": "The bytes."},
    ),
    "ComplexArray": {
        "description": 'Parts, packed, or nested lists of real numbers or of text such as "1+2j". '
        "Nested numbers whose last axis has length 2 are ambiguous, and refused. Also read: the "
        "keys real and imag, and a single number.",
        "anyOf": [shared("PartsInput"), shared("Packed"), _nested({"type": ["number", "string"]})],
    },
    "ResultArray": {
        "description": "Parts, unless output.arrays is packed.",
        "oneOf": [shared("Parts"), shared("Packed")],
    },
}
