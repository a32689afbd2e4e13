"""Parsers for the parts of a result, which name every mistake by its pointer."""

from collections.abc import Callable
from typing import Any

from underlay.errors import Fault, ProblemError
from underlay.inputs.records import MOST_FAULTS
from underlay.inputs.units import quote

# It raises ValueError, or a ProblemError whose pointers start at the value.
Parser = Callable[[Any], Any]


def within(prefix: str, error: ValueError) -> list[Fault]:
    if isinstance(error, ProblemError):
        return [Fault(prefix + fault.pointer, fault.detail) for fault in error.faults]
    return [Fault(prefix, str(error))]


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
