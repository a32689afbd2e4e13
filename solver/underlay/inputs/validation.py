"""Has pydantic check a record, and words each of its errors as a pointer and a mend."""

from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from underlay.errors import Fault, ProblemError, escape
from underlay.inputs.records import (
    MOST_FAULTS,
    NULL,
    Declaration,
    JsonArrays,
    Record,
    all_declarations,
    declarations,
    once_per_class,
)
from underlay.inputs.spelling import unknown

Checked = TypeVar("Checked", bound=Record)

_BEYOND_BOUNDS = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")


def validated(kind: type[Checked], given: Any, arrays: JsonArrays | None = None) -> Checked:
    """A `kind` with each field checked by itself, and with its own copy of every array.

    Args:
        kind: the record's class.
        given: a record or a dict of Python values; with `arrays`, parsed JSON.
        arrays: how to read JSON's arrays.

    Raises:
        ProblemError: with the first `MOST_FAULTS` faults.
    """
    try:
        record: Checked = _adapter(kind).validate_python(given, context=arrays)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    else:
        return record
    # A field that seems to be missing is most likely the misspelt one beside it.
    misspelt = {x["loc"][:-1] for x in errors if x["type"] == "unexpected_keyword_argument"}
    errors = [x for x in errors if x["type"] != "missing" or x["loc"][:-1] not in misspelt]
    raise ProblemError(dict.fromkeys(_fault(kind, error) for error in errors[:MOST_FAULTS]))


@once_per_class
def _adapter(kind: type[Record]) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _fault(root: type[Record], error: ErrorDetails) -> Fault:
    pointer, record = "", root
    declared: Declaration | None = None
    for step in error["loc"]:
        if declared is not None and (isinstance(step, int) or declared.type.record is None):
            # Within a field: an entry of its list, or pydantic's name for a branch of a union.
            pointer += f"/{step}" * (declared.type.is_list and isinstance(step, int))
            continue
        record = (declared and declared.type.record) or root
        pointer += f"/{escape(step)}"
        if (declared := declarations(record).get(str(step))) is None:
            mend = unknown(str(step), list(declarations(record)), _homes(root))
            return Fault(pointer, f"unknown field: {mend}")
    return Fault(pointer, _detail(error, declared))


def _detail(error: ErrorDetails, declared: Declaration | None) -> str:
    if error["type"] == "missing":
        return "is required"
    if declared is not None and error["input"] is NULL:
        mend = "give a value" + ", or leave the field out" * (not declared.required)
        return f"is null, as NaN often becomes in JSON: {mend}"
    if declared is not None and error["type"] in _BEYOND_BOUNDS:
        detail = f"must be {declared.type.bounds}, got {error['input']:g}"
        return f"{detail}: {declared.type.mend}" if declared.type.mend else detail
    if declared is not None and error["type"] == "too_short":
        return f"is empty: {declared.type.mend}"
    return error["msg"].removeprefix("Value error, ")


@once_per_class
def _homes(root: type[Record]) -> dict[str, str]:
    """Where each name belongs, for one that is given in the wrong place."""
    homes: dict[str, list[str]] = {}
    places: dict[tuple[str, ...], str] = {(): "the request's top level"}
    for path, declared in all_declarations(root):
        *_, name = path
        around = places[path[:-1]]
        own = f"a {name[:-1].replace('_', ' ')}" if declared.type.is_list else name
        places[path] = f"{around}'s {own}" if path[:-1] else own
        homes.setdefault(name, []).append(around)
    top_level = dict.fromkeys(declarations(root), places[()])
    return {name: " or ".join(found) for name, found in homes.items()} | top_level
