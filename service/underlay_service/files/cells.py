"""Numbers as they are written in a table's cells."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from underlay.documents.arrays import parse_complex
from underlay_service.files.variables import FileError

MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_THOUSANDS = re.compile(r"\s*[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+\s*")
# Accountants write a negative number so, and others a positive one.
_BRACKETED = re.compile(r"\s*\([^ijIJ]*\)\s*")
_NUMBER_LIKE = re.compile(r"(?![0-9]{4}-[0-9]{2}-)[-+(\u2212]*[0-9][-+0-9.,' eEijIJ*()%]*")
# A spreadsheet marks text as '1+2i or ="1+2i".
_TEXT_MARKS = re.compile(r"""^\s*(?:'|=")|"\s*$|[\u200b\u2060]""")


def number(cell: str) -> complex | None:
    if "_" in cell or _BRACKETED.fullmatch(cell):
        return None
    with suppress(ValueError):
        return complex(cell)
    with suppress(ValueError):
        return parse_complex(
            re.sub(r"(?<=[0-9.])[dD](?=[+-][0-9])", "e", _TEXT_MARKS.sub("", cell))
        )
    return None


def is_meant_as_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def has_fractions(cells: Iterable[str]) -> bool:
    values = (number(cell) for cell in cells)
    return any(x is not None and (x.imag or x.real % 1) for x in values)


def is_count(cells: Sequence[str]) -> bool:
    """0, 1, 2 or 1, 2, 3."""
    values = [*map(number, cells)]
    return len(cells) > 1 and any(values == [*range(x, x + len(cells))] for x in (0, 1))


def with_decimal_points(rows: Sequence[Sequence[str]], where: str) -> Sequence[Sequence[str]]:
    def pointed(cell: str) -> str:
        changed = DECIMAL_COMMA.sub(".", cell)
        return changed if changed != cell and number(changed) is not None else cell

    cells = [(line, cell) for line, row in enumerate(rows, 1) for cell in row]
    if not (commas := [(line, x) for line, x in cells if "," in x and pointed(x) != x]):
        return rows
    points = any("." in cell and number(cell) is not None for _, cell in cells)
    if points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise FileError(
            f"{where}, line {commas[0][0]}: {commas[0][1]!r} could have a decimal comma or a "
            "thousands separator. Save it with decimal points, and no other separators in numbers."
        )
    return [[*map(pointed, row)] for row in rows]
