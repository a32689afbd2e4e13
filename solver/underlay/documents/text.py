"""Bytes to JSON values, in whatever encoding an editor saved them."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from underlay.errors import ProblemError, escape, refusal
from underlay.inputs.units import quote

_TYPESET = {"\u2212".encode(): b"-", "\u00a0".encode(): b" "}


class NotJsonError(ProblemError):
    """The text is not JSON at all."""


def to_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    if encoding.startswith("utf-8"):
        return body.removeprefix(codecs.BOM_UTF8)
    try:
        return body.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError:
        raise _not_json(f"looks like {encoding} but is not: save it as UTF-8") from None


def _standard(text: bytes) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            raise ValueError("duplicate key")
        return record

    try:
        return json.loads(text.decode(), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        column = len(error.doc[error.pos - error.colno + 1 : error.pos].encode()) + 1
        raise ValueError(f"{error.msg} at line {error.lineno} column {column}") from None
    except RecursionError:
        raise ValueError("recursion limit") from None


def parse(body: bytes, loads: Callable[[bytes], Any] = _standard) -> Any:
    """NaN and Infinity pass, so that whoever reads them can name their field.

    `loads` may be a faster parser, which words its errors as `_standard` does.
    """
    text = to_utf8(body)
    if not text or text.isspace():
        raise _not_json("is empty: expected a JSON object")
    try:
        return loads(text)
    except ValueError as error:
        message = str(error)
    if (retyped := _retyped(text)) != text:
        return parse(retyped, loads)
    if "recursion limit" in message:
        raise refusal("", "is nested too deeply: no array has more than three axes")
    if "duplicate key" in message.lower():
        raise _repeated_key(text)
    raise _not_json(f"is not JSON: {message}{_likely_cause(text, message)}")


def _retyped(text: bytes) -> bytes:
    """With the minus signs and spaces of a typeset page made plain, outside strings only."""
    if not any(typeset in text for typeset in _TYPESET):
        return text
    strings_or_typeset = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|' + b"|".join(_TYPESET)
    return re.sub(strings_or_typeset, lambda found: _TYPESET.get(found[0], found[0]), text)


def _not_json(detail: str) -> NotJsonError:
    return NotJsonError(refusal("", detail).faults)


def _likely_cause(text: bytes, message: str) -> str:
    try:
        text.decode()
    except UnicodeError:
        return ". It is in a legacy code page: save it as UTF-8"
    if re.search(rb"(?m)^\s*(```|~~~)", text):
        return ". It is in a Markdown fence: keep only what is between the lines of ```"
    place = re.search(r"line (\d+) column (\d+)$", message)
    if place is None:
        return ""
    line, column = text.split(b"\n", int(place[1]))[int(place[1]) - 1], int(place[2]) - 1
    before, after = line[max(0, column - 20) : column], line[max(0, column) : column + 20]
    if re.search(rb"\d,$", before) and after[:1].isdigit():
        return ". That looks like a decimal comma: use a decimal point"
    if after.startswith((b"'", "\u201c".encode(), "\u201d".encode())):
        return '. JSON needs plain double quotes (")'
    if after.startswith((b"//", b"/*", b"#")):
        return ". JSON has no comments"
    return ""


class _Pairs(list[tuple[str, Any]]):
    """An object with all its keys, repeated or not."""


def _repeated_key(text: bytes) -> ProblemError:
    """A parser says that a key is repeated, but not where."""
    try:
        pending = [("", json.loads(text, object_pairs_hook=_Pairs, parse_float=len, parse_int=len))]
    except (ValueError, RecursionError):
        pending = []
    while pending:
        pointer, value = pending.pop()
        if isinstance(value, _Pairs) and value:
            key, count = Counter(key for key, _ in value).most_common(1)[0]
            if count > 1:
                return refusal(
                    f"{pointer}/{escape(key)}", f"the key {quote(key)} is repeated: keep one"
                )
        children = value if isinstance(value, _Pairs) else enumerate(value)
        pending += [
            (f"{pointer}/{escape(key)}", child)
            for key, child in children
            if isinstance(child, _Pairs)
            or (isinstance(child, list) and child and isinstance(child[0], _Pairs))
        ]
    return refusal("", "has a key that is repeated within one object: keep one")
