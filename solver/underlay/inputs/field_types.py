"""The types that a request's fields are declared with.

Each reads a value as people write it, has pydantic hold it to its bounds, and gives its schema.
An array is one value to pydantic: numpy checks its entries.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
)

from underlay.inputs import units
from underlay.inputs.arrays import finite_numbers
from underlay.inputs.frozen import FrozenList, frozen
from underlay.inputs.records import NULL, About, FieldType, Record
from underlay.inputs.tensors import from_tensors

_UNSIGNED = r"[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?"
POWER_SCHEMA = {
    "description": "A number is linear: watts, where any value has a unit. Text is a number "
    "and one of dB, dBW, dBm, W, mW.",
    "anyOf": [
        {"type": "number", "minimum": 0, "maximum": units.LARGEST},
        {"type": "string", "pattern": rf"^([+-]?{_UNSIGNED} ?dB[Wm]?|\+?{_UNSIGNED} ?m?W)$"},
    ],
    "examples": ["13 dB", "-111 dBm", 20],
}


def shared(name: str) -> dict[str, Any]:
    """Stands for a schema that many fields use; the contract turns it into a $ref."""
    return {"x-shared": name}


def read_by(parse: Callable[..., Any], schema: dict[str, Any], values: str = "") -> FieldType:
    """What `parse` makes of the value. It raises ValueError, with the mend."""
    return FieldType(Annotated[Any, PlainValidator(parse), WithJsonSchema(schema)], values)


def not_null(given: Any) -> Any:
    """For `read_by`: any value at all, to be read later."""
    if given is NULL:
        raise ValueError("is null")
    return given


def also(given: FieldType, check: Callable[[Any], Any]) -> FieldType:
    """With a further rule, which returns the value or raises ValueError with the mend."""
    return replace(given, checked_as=Annotated[given.checked_as, AfterValidator(check)])


def _in_words(bounds: Mapping[str, float]) -> str:
    if bounds.keys() == {"ge", "le"}:
        return f"from {bounds['ge']:g} to {bounds['le']:g}"
    words = {"gt": "more than {:g}", "ge": "{:g} or more", "lt": "less than {:g}"}
    return " and ".join(words.get(side, "at most {:g}").format(x) for side, x in bounds.items())


def number(mend: str = "", **bounds: Any) -> FieldType:
    """A finite number, or its text, within pydantic's gt, ge, lt and le."""
    checked_as = Annotated[float, Field(**bounds), BeforeValidator(units.parse_number)]
    return FieldType(checked_as, _in_words(bounds), _in_words(bounds), mend)


def whole(mend: str = "", **bounds: Any) -> FieldType:
    """The same, for a whole number."""
    checked_as = Annotated[int, Field(**bounds), BeforeValidator(units.parse_whole)]
    return FieldType(checked_as, f"whole, {_in_words(bounds)}", _in_words(bounds), mend)


def non_negative(mend: str = "", **bounds: Any) -> FieldType:
    """0, or a positive number that can be computed with."""
    schema = {"type": "number", "minimum": 0, "maximum": bounds.get("le", units.LARGEST)}
    checked = also(number(mend, ge=0, **bounds), units.computable)
    return replace(checked, checked_as=Annotated[checked.checked_as, WithJsonSchema(schema)])


def power(*, positive: bool = False) -> FieldType:
    """A linear power, or text with a unit. Text stays as it is: `units.parse_power` converts it."""

    def parse(given: Any) -> units.Power:
        if (linear := units.parse_power(given)) == 0 and positive:
            raise ValueError('must be more than 0; for 0 dB write "0 dB" or 1')
        return str(given) if isinstance(given, str) else linear

    schema = shared("Power") | ({"exclusiveMinimum": 0} if positive else {})
    return read_by(parse, schema, "a power" + " above 0" * positive)


def ratio(mend: str = "", *, ge: float = 0) -> FieldType:
    """A ratio of powers, or text in dB. Text stays as it is: `units.parse_ratio` converts it."""

    def parse(given: Any) -> float | str:
        if (linear := units.parse_ratio(given)) < ge:
            raise ValueError(f"must be {ge:g} or more, got {linear:.3g}: {mend}")
        return str(given) if isinstance(given, str) else linear

    least = {"minimum": ge} if ge else {"exclusiveMinimum": 0}
    sign = r"\+?" if ge >= 1 else "[+-]?"
    forms = [
        {"type": "number", **least, "maximum": units.LARGEST},
        {"type": "string", "pattern": f"^{sign}{_UNSIGNED} ?dB$"},
    ]
    return read_by(parse, {"anyOf": forms}, _in_words({"ge": ge} if ge else {"gt": 0}))


def choice(choices: Iterable[str]) -> FieldType:
    """One of these names, whatever its letter case, spaces, hyphens or underscores."""
    names = tuple(choices)
    literal: Any = Literal[names]
    spelling = BeforeValidator(partial(units.parse_choice, choices=names))
    schema = WithJsonSchema({"type": "string", "enum": list(names)})
    return FieldType(Annotated[literal, spelling, schema], ", ".join(f"`{x}`" for x in names))


def flag() -> FieldType:
    """True or false, or 1, "yes" and their like."""
    return FieldType(Annotated[bool, BeforeValidator(units.parse_flag)], "`true`, `false`")


def text() -> FieldType:
    """In JSON, text or a number. In Python, any object is kept as it is."""

    def parse(given: Any, info: ValidationInfo) -> Any:
        return units.parse_text(given) if info.context else given

    return read_by(parse, {"type": "string"}, "text")


Id = Annotated[str | None, text(), About("Any text, echoed in the result.", nullable=True)]


def _array(given: Any, info: ValidationInfo, kind: str) -> np.ndarray:
    return frozen(finite_numbers(getattr(info.context, kind)(given) if info.context else given))


COMPLEX_ARRAY = read_by(
    lambda given, info: _array(given, info, "complex"), shared("ComplexArray"), "complex array"
)
REAL_ARRAY = read_by(
    lambda given, info: _array(given, info, "real"), shared("RealArray"), "real array"
)


def one_or_more(entry: FieldType, *, most: int | None = None, is_list: bool = False) -> FieldType:
    """One value or a short list, in the container that it came in. `is_list`: see `FieldType`."""

    def parse(given: Any, check: Callable[[Any], Any]) -> Any:
        given = from_tensors(given)
        values = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(values, list | tuple | range):
            return check(values)
        if most is not None and not 0 < len(values) <= most:
            raise ValueError(f"has {len(values)} entries: give one number, or two")
        values = check(list(values))
        if isinstance(given, np.ndarray) and not given.dtype.hasobject:
            return frozen(given if given.dtype.kind in "iuf" else np.array(values))
        return tuple(values) if isinstance(given, tuple | range) else FrozenList(values)

    one = entry.checked_as
    limits = Field(min_length=1, max_length=most, fail_fast=True)
    several: Any = Annotated[list[one], limits]  # type: ignore[valid-type]
    either: Any = Annotated[one, Tag("one")] | Annotated[several, Tag("list")]
    which = Discriminator(lambda given: "list" if isinstance(given, list) else "one")
    reading = WrapValidator(parse, json_schema_input_type=one | several)
    checked_as = Annotated[either, which, reading]
    mend = entry.mend or "give a value" * (not entry.bounds)
    return replace(entry, checked_as=checked_as, mend=mend, is_list=is_list)


def record(kind: type[Record], *, presets: Iterable[str] = ()) -> FieldType:
    """A record within another. With `presets`, a name may stand for its `preset` field alone."""
    if not (names := tuple(presets)):
        return FieldType(kind, record=kind)

    def parse(given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if not isinstance(given, str):
            return check(given)
        name = units.parse_choice(given, names)
        return check({"preset": name}) if info.context else name

    reading = WrapValidator(parse, json_schema_input_type=kind | choice(names).checked_as)
    return FieldType(Annotated[kind, reading], record=kind)


def records(kind: type[Record], *, if_empty: str = "", hint: str = "") -> FieldType:
    """A list of records; in JSON also a single one, which is how MATLAB writes a list of one.

    Args:
        kind: the records' class.
        if_empty: the mend for an empty list. Without one, the list may be empty.
        hint: for a Python caller who gives something else.
    """

    def parse(given: Any, info: ValidationInfo) -> list[Any]:
        if info.context:
            if not isinstance(given, dict | list):
                raise ValueError(f"must be a list, not {units.quote(given)}")
            return [given] if isinstance(given, dict) else given
        if isinstance(given, Sequence) and all(
            is_dataclass(x) or isinstance(x, Mapping) for x in given
        ):
            return list(given)
        raise ValueError(f"expected a list of underlay.{kind.__name__}{hint}")

    checked_as = Annotated[
        list[kind],  # type: ignore[valid-type]
        Field(min_length=1 if if_empty else None),
        BeforeValidator(parse),
        AfterValidator(FrozenList),
    ]
    return FieldType(checked_as, mend=if_empty, record=kind, is_list=True)
