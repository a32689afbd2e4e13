"""The docs' table of the request's fields, from their declarations."""

import re
import sys
from pathlib import Path

from underlay.documents.requests import Request
from underlay.hosting import Declaration, all_declarations

_GENERATED = re.compile(r"(?<=<!-- from the declarations: make openapi -->\n\n)(?:\|.*\n)+")


def request_table() -> str:
    """In Markdown, with a row for each field."""
    names: dict[tuple[str, ...], str] = {(): ""}
    lines = ["| field | meaning | values | default |", "| --- | --- | --- | --- |"]
    for path, declared in all_declarations(Request):
        is_records = declared.type.is_list and declared.type.record is not None
        names[path] = f"{names[path[:-1]]}.{path[-1]}{'[]' * is_records}".lstrip(".")
        # Markdown would take two pairs of brackets for a link.
        meaning = re.sub(r"(\[\w+\])+", r"`\g<0>`", declared.about.sentence)
        cells = f"`{names[path]}`", meaning, declared.type.values, _default(declared)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def _default(declared: Declaration) -> str:
    if declared.required:
        return "required"
    return f"`{declared.default_text}`".replace('"', "") if declared.default_text else ""


def with_request_table(page: str) -> str:
    """`page`, with the table after its mark brought up to date."""
    return _GENERATED.sub(lambda _: request_table(), page)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_request_table(path.read_text()))
