"""Records in a few lines, and tables for notebooks."""

from collections.abc import Iterable, Sequence
from dataclasses import MISSING, fields, is_dataclass
from html import escape
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind", bound=type)

_FEW_ENTRIES, _LONGEST_TEXT, _MOST_ROWS = 8, 200, 30


def short(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.ndim > 1 or value.size > _FEW_ENTRIES:
            return f"<{value.dtype} {list(value.shape)}>"
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) > _FEW_ENTRIES or any(is_dataclass(x) or np.ndim(x) for x in value[:1]):
            return f"<{len(value)} x {type(value[0]).__name__}>"
        return f"[{', '.join(map(short, value))}]"
    if isinstance(value, float | complex):
        return f"{value:.6g}"
    text = repr(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."


def stated(record: Any, skip: Iterable[str] = ()) -> str:
    """The fields that are not at their defaults."""
    shown = []
    for field in fields(record):
        value = getattr(record, field.name)
        empty = value is None or (isinstance(value, list | tuple) and not value)
        usual = field.default is not MISSING and short(value) == short(field.default)
        if field.repr and field.name not in skip and not (empty or usual):
            shown.append(f"{field.name}={short(value)}")
    return ", ".join(shown)


def brief(kind: Kind) -> Kind:
    """Gives a dataclass a repr with shapes in place of arrays, and counts in place of lists."""
    kind.__repr__ = lambda self: f"{type(self).__name__}({stated(self)})"  # type: ignore[assignment, misc, method-assign]
    return kind


def first_few(values: Sequence[Any]) -> str:
    """The first values, and how many more there are."""
    more = len(values) - _FEW_ENTRIES
    shown = (f"{x:.4g}" if isinstance(x, float) else str(x) for x in values[:_FEW_ENTRIES])
    return ", ".join(shown) + f" and {more} more" * (more > 0)


def html_text(text: str) -> str:
    """A user's text, safe within HTML and a notebook."""
    # In a span of its own, a dollar sign cannot start a notebook's mathematics.
    return escape(text).replace("$", "<span>$</span>")


def html_table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """With every cell escaped, and floats to four digits."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (f"{x:.4g}" if isinstance(x, float) else html_text(str(x)) for x in cells)
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

    body = [line("td", row) for row in rows[:_MOST_ROWS]]
    if (more := len(rows) - _MOST_ROWS) > 0:
        body.append(f'<tr><td colspan="{len(headings)}">and {more} more</td></tr>')
    return f"<table>{line('th', headings)}{''.join(body)}</table>"
