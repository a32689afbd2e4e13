"""Records whose fields are declared once, for pydantic, the contract and the docs.

    weight: Annotated[float, non_negative(), About("The worth of this user's rate.")] = 1.0

`field_types` has the first kind of annotation, and `validation` applies them.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cache
from itertools import islice
from typing import Any, ClassVar, NamedTuple, TypeVar, get_args

from pydantic import (
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationInfo,
    model_validator,
)
from pydantic_core import CoreSchema

from underlay.inputs.units import quote

Value = TypeVar("Value")

MOST_FAULTS = 20
# Stands for a JSON null where none is allowed, so that the field's own check refuses it.
NULL = object()


class JsonArrays(NamedTuple):
    """How JSON holds arrays. As pydantic's context, it says that the input is JSON."""

    complex: Callable[[Any], Any]
    real: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class FieldType:
    """What a field takes. Pydantic checks it as `checked_as`, in place of its Python type."""

    checked_as: Any
    values: str = ""  # in words, for the docs
    bounds: str = ""  # in words, for a value beyond them
    mend: str = ""  # for that value, or for an empty list
    record: type["Record"] | None = None  # that it holds
    is_list: bool = False  # and a fault names the entry

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return handler.generate_schema(self.checked_as)


@dataclass(frozen=True)
class About:
    """What a field means.

    Attributes:
        sentence: for the contract and the docs.
        default: the value that None stands for, if there is one.
        nullable: whether JSON may say null. Elsewhere null is refused: it is how many encoders
            write NaN, and must not drop a limit.
        never_empty: whether [] is refused. Elsewhere it is an absent field, as MATLAB writes one.
    """

    sentence: str
    default: Any = None
    nullable: bool = False
    never_empty: bool = False


class Declaration(NamedTuple):
    """One field of a record."""

    type: FieldType
    about: About
    default: Any  # MISSING if it is required
    takes_none: bool

    @property
    def required(self) -> bool:
        return self.default is MISSING

    @property
    def default_text(self) -> str | None:
        """As JSON; None if there is no default, or only an empty one."""
        value = self.about.default if self.default is None else self.default
        if not isinstance(value, str | int | float):
            return None
        return f"{value:g}" if isinstance(value, float) else json.dumps(value)


class Record:
    """Base of the dataclasses that a request is made of. Making one checks nothing yet."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    __pydantic_config__ = ConfigDict(extra="forbid")

    @model_validator(mode="wrap")
    @classmethod
    def _from_given_fields(
        cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo
    ) -> Any:
        if info.context:
            return check(_fields_in_json(cls, given))
        record = check(_fields_in_python(cls, given))
        derived = isinstance(given, cls) and type(given) is not cls
        return replace(given, **vars(record)) if derived else record

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        """Defaults go into words: generators would send them for the caller, or demand them."""
        reference = handler(core)
        schema = handler.resolve_ref_schema(reference)
        schema["description"] = " ".join((cls.__doc__ or "").split("\n\n")[0].split())
        for name, declared in declarations(cls).items():
            own = schema["properties"][name]
            own.pop("default", None)
            if declared.about.nullable:
                own.pop("title", None)
                own = {"anyOf": [*own.get("anyOf", [own]), {"type": "null"}]}
            default = f" Default {declared.default_text}." * bool(declared.default_text)
            schema["properties"][name] = own | {"description": declared.about.sentence + default}
        return reference


def once_per_class(compute: Callable[[type[Record]], Value]) -> Callable[[type[Record]], Value]:
    """`functools.cache`, whose own annotation does not take a class."""
    return cache(compute)  # type: ignore[return-value]


@once_per_class
def declarations(kind: type[Record]) -> dict[str, Declaration]:
    """A record's declared fields, by name and in order."""
    found = {}
    for each in fields(kind):
        if notes := {type(note): note for note in getattr(each.type, "__metadata__", ())}:
            takes_none = type(None) in get_args(get_args(each.type)[0])
            found[each.name] = Declaration(notes[FieldType], notes[About], each.default, takes_none)
    return found


def all_declarations(
    kind: type[Record], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Declaration]]:
    """Those of a record and of the records within it, each with the names that lead to it."""
    for name, declared in declarations(kind).items():
        yield (*path, name), declared
        if declared.type.record is not None:
            yield from all_declarations(declared.type.record, (*path, name))


def value_or_default(record: Record, name: str) -> Any:
    """A field's value, or where that is None the default that its declaration gives."""
    value = getattr(record, name)
    return declarations(type(record))[name].about.default if value is None else value


def _fields_in_json(kind: type[Record], given: Any) -> dict[str, Any]:
    """[] is an absent field, as MATLAB writes one."""
    if not isinstance(given, dict):
        raise ValueError(f"must be an object, not {quote(given)}")
    declared, values = declarations(kind), {}
    # Each key past the known ones is a fault, and only so many are told.
    for name, value in islice(given.items(), len(declared) + MOST_FAULTS):
        if (own := declared.get(name)) is None:
            values[name] = value
        elif value is None:
            if not own.about.nullable:
                values[name] = NULL
        elif own.required or own.about.never_empty or type(value) is not list or value:
            values[name] = value
    return values


def _fields_in_python(kind: type[Record], given: Any) -> dict[str, Any]:
    """From a record, another dataclass with its fields, or a dict of them."""
    declared = declarations(kind)
    if is_dataclass(given) and all(
        hasattr(given, name) for name, own in declared.items() if own.required
    ):
        given = {name: getattr(given, name, own.default) for name, own in declared.items()}
    elif not isinstance(given, Mapping):
        raise ValueError(f"expected an underlay.{kind.__name__}, got {quote(given)}")
    return {
        str(name): value
        for name, value in given.items()
        if (own := declared.get(name)) is None
        or not (value is own.default or (value is None and own.takes_none))
    }
