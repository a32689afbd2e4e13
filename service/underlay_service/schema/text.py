"""JSON text, by parsers and writers that are much faster than Python's own."""

import codecs
from functools import partial
from typing import Any

import jiter
import orjson

from underlay.documents import text

_loads = partial(jiter.from_json, allow_inf_nan=True, catch_duplicate_keys=True, cache_mode="keys")


def parse(body: bytes) -> Any:
    return text.parse(body, _loads)


def parse_beginning(head: bytes) -> Any:
    """The values that are complete so far; None where the whole text has to tell."""
    try:
        return jiter.from_json(head.removeprefix(codecs.BOM_UTF8), partial_mode=True)
    except ValueError:
        return None


def dumps(value: Any) -> bytes:
    """UTF-8 JSON, with numpy arrays as lists."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
