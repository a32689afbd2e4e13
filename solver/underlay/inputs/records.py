"""The caller's records, as copies that no one can change afterwards."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from functools import cache
from typing import Any, NoReturn, TypeVar

import numpy as np

from underlay.errors import refusal
from underlay.inputs.spelling import unknown
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import quote

Record = TypeVar("Record")

# On a dataclass field that holds an array, however it was given. One that holds a record has
# {"record": its class}.
ARRAY = {"array": True}
SCALARS = {float, int, str, bool, type(None)}


class FrozenList(list[Any]):
    """Unlike a tuple, it can still be added to a list, and equal one."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a Problem cannot be changed: make another, as with dataclasses.replace(problem, ...)"
        )

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenList, (list(self),)


def frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return frozen(value.tolist())
        # Over bytes, so that it cannot be made writable again.
        return np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
    if isinstance(value, list):
        return FrozenList(map(frozen, value))
    return tuple(map(frozen, value)) if isinstance(value, tuple) else value


@cache
def _layout(kind: type) -> tuple[dict[str, Field[Any]], list[str]]:
    known = {field.name: field for field in fields(kind)}
    return known, [name for name, field in known.items() if field.default is MISSING]


def as_record(kind: type[Record], given: object, pointer: str) -> Record:
    """A frozen `kind`, from one or from a dict of its fields."""
    known, required = _layout(kind)  # type: ignore[arg-type]
    if isinstance(given, Mapping):
        values = dict(given)
        for name in values:
            if name not in known:
                detail = f"unknown field: {unknown(str(name), list(known))}"
                raise refusal(f"{pointer}/{name}", detail)
        for name in required:
            if name not in values:
                raise refusal(f"{pointer}/{name}", "is required")
    elif type(given) is kind:
        values = {name: getattr(given, name) for name in known}
    elif is_dataclass(given) and all(hasattr(given, name) for name in required):
        values = {name: getattr(given, name) for name in known if hasattr(given, name)}
    else:
        raise refusal(pointer, f"expected an underlay.{kind.__name__}, got {quote(given)}")
    for name, value in values.items():
        if type(value) in SCALARS and not (value is not None and known[name].metadata):
            continue
        value = from_tensors(value)
        if known[name].metadata == ARRAY:
            # What is no array stays as it is, for the reader to name its fault.
            with suppress(ValueError):
                value = np.asarray(value)
        if inner := known[name].metadata.get("record"):
            value = as_record(inner, value, f"{pointer}/{name}")
        values[name] = frozen(value)
    derived = isinstance(given, kind) and type(given) is not kind
    return replace(given, **values) if derived else kind(**values)  # type: ignore[type-var, return-value]


def as_records(kind: type[Record], given: object, pointer: str) -> FrozenList:
    if isinstance(given, Sequence) and all(
        is_dataclass(x) or isinstance(x, Mapping) for x in given
    ):
        return FrozenList(as_record(kind, x, f"{pointer}/{at}") for at, x in enumerate(given))
    from_array = "; Problem.from_array takes one array and its axes" * (pointer == "/users")
    raise refusal(pointer, f"expected a list of underlay.{kind.__name__}{from_array}")
