"""Reads JSON objects field by field, and names every mistake by its pointer."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import partial
from typing import Any

from underlay.documents.text import escape
from underlay.errors import Fault, ProblemError
from underlay.inputs.spelling import unknown
from underlay.inputs.units import parse_choice, quote

MOST_FAULTS = 20
_FLAGS = dict.fromkeys(("1", "on", "t", "true", "y", "yes"), True) | dict.fromkeys(
    ("0", "off", "f", "false", "n", "no"), False
)

# It raises ValueError, or a ProblemError whose pointers start at the value.
Parser = Callable[[Any], Any]


def within(prefix: str, error: ValueError) -> list[Fault]:
    if isinstance(error, ProblemError):
        return [Fault(prefix + fault.pointer, fault.detail) for fault in error.faults]
    return [Fault(prefix, str(error))]


@dataclass(frozen=True)
class Form:
    """What a caller sends. Unknown keys are refused, and [] is an absent field, as in MATLAB.

    A field with no parser is left for `make` to judge.
    """

    parsers: Mapping[str, Parser | None]
    make: Callable[..., Any] = dict
    required: Collection[str] = ()
    # Elsewhere null is refused: it is how many encoders write NaN, and must not drop a limit.
    nullable: Collection[str] = ()
    # Where the fields of other forms belong.
    homes: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be an object, not {quote(given)}")
        values, faults = {}, []
        for key, value in given.items():
            if key not in self.parsers:
                mend = unknown(key, list(self.parsers), self.homes)
                faults.append(Fault(f"/{escape(key)}", f"unknown field: {mend}"))
            elif value is None and key not in self.nullable:
                mend = "give a value" + ", or leave the field out" * (key not in self.required)
                faults.append(Fault(f"/{key}", f"is null, as NaN often becomes in JSON: {mend}"))
            elif key in self.required or not (value is None or (type(value) is list and not value)):
                parse = self.parsers[key]
                try:
                    values[key] = value if parse is None else parse(value)
                except ValueError as error:
                    faults += within(f"/{key}", error)
            if len(faults) >= MOST_FAULTS:
                break
        faults = faults or [Fault(f"/{x}", "is required") for x in self.required if x not in given]
        if faults:
            raise ProblemError(faults[:MOST_FAULTS])
        return self.make(**values)

    def extended(self, **parsers: Parser | None) -> "Form":
        """With more fields, all in a dict."""
        return replace(self, parsers={**self.parsers, **parsers}, make=dict)


def form_of(kind: type, nullable: Collection[str] = (), **parsers: Parser) -> Form:
    """One that has a dataclass's fields."""
    own = [each for each in fields(kind) if each.init]
    required = [each.name for each in own if each.default is MISSING]
    return Form({each.name: parsers.get(each.name) for each in own}, kind, required, nullable)


def several(parse: Parser) -> Parser:
    """A list; or one object, which is how MATLAB writes a list of one."""

    def parse_all(given: Any) -> list[Any]:
        if not isinstance(given, dict | list):
            raise ValueError(f"must be a list, not {quote(given)}")
        values: list[Any] = []
        faults: list[Fault] = []
        for at, entry in enumerate([given] if isinstance(given, dict) else given):
            try:
                values.append(parse(entry))
            except ValueError as error:
                if len(faults := faults + within(f"/{at}", error)) >= MOST_FAULTS:
                    break
        if faults:
            raise ProblemError(faults[:MOST_FAULTS])
        return values

    return parse_all


def read(parse: Parser, document: Any) -> Any:
    """Raises only `ProblemError`."""
    try:
        return parse(document)
    except ValueError as error:
        raise ProblemError(within("", error)) from None


def choice(choices: Collection[str]) -> Parser:
    return partial(parse_choice, choices=list(choices))


def as_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected text, got {quote(value)}")
    return str(value)


def as_flag(value: Any) -> bool:
    if isinstance(value, int | float) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    raise ValueError(f"expected true or false, got {quote(value)}")
