"""Rows of cells as variables: a matrix, groups of named columns, or a row for each entry."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from underlay.documents.arrays import parse_complex
from underlay_service.files.variables import Contents, FileError, Item, gather, items

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_ID_HEADINGS = {"", "id", "name", "user", "ue", "user_id", "index", "unnamed: 0", "no", "#"}
_SUMMARIES = re.compile(r"(grand |sub)?(total|sum|mean|average)\b", re.I)
_AXIS_HEADING = re.compile(
    r"(user|ue|rx|tx|ant|antenna|subcarrier|sc|freq|draw|sample|time|tap|station|bs|row|col)"
    r"(?:[ _]?(?:id|idx|index|ant|antenna))?",
    re.I,
)


def number(cell: str) -> complex | None:
    if "_" not in cell:
        with suppress(ValueError):
            return complex(cell)
    # A spreadsheet marks text as '1+2i or ="1+2i".
    with suppress(ValueError):
        return parse_complex(re.sub(r"""^\s*(?:'|=")|"\s*$|[\u200b\u2060]""", "", cell))
    return None


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    numbers: list[complex | None]

    @property
    def count(self) -> int:
        return len(self.numbers) - self.numbers.count(None)


def read(
    given: Sequence[Sequence[str]], name: str, where: str, commented: Sequence[str] = ()
) -> Contents:
    """`commented` are the columns' names, if they are as many and no row has them."""
    notes: list[str] = []
    heading, rows = _body(_rectangle(given), where, notes)
    if not heading and len(commented) == len(rows[0].cells) > 1:
        heading = [cell.strip() for cell in commented]
    heading = heading or [""] * len(rows[0].cells)
    if axes := _axis_columns(heading, rows):
        contents = gather(_pivoted(heading, rows, axes, name, where))
    else:
        contents = gather(_columns(heading, rows, name, where, notes), from_matlab=True)
    contents.notes += notes
    return contents


def _rectangle(given: Sequence[Sequence[str]]) -> list[_Row]:
    """Without blank rows and columns."""
    stripped = [(line, [cell.strip() for cell in row]) for line, row in enumerate(given, 1)]
    filled = [(line, cells) for line, cells in stripped if any(cells)]
    used = sorted({at for _, cells in filled for at, cell in enumerate(cells) if cell})
    padded = [(line, [x[at] if at < len(x) else "" for at in used]) for line, x in filled]
    return [_Row(line, cells, [*map(number, cells)]) for line, cells in padded]


def _body(rows: list[_Row], where: str, notes: list[str]) -> tuple[list[str], list[_Row]]:
    """The heading, and the rows of numbers: without titles above, or remarks and totals below."""
    counts = Counter(row.count for row in rows if row.count)
    if not counts:
        raise FileError(f"{where}: no numbers were found.")
    usual = max(counts, key=lambda count: count * counts[count])

    def is_data(row: _Row) -> bool:
        words = [x for x, value in zip(row.cells, row.numbers, strict=True) if x and value is None]
        labelled = bool(words) and 2 * row.count <= usual
        return row.count > 0 and not labelled and not any(map(_SUMMARIES.match, words))

    data = [at for at, row in enumerate(rows) if is_data(row)]
    if not data:
        raise FileError(f"{where}: no row of numbers was found.")
    above, body, below = rows[: data[0]], rows[data[0] : data[-1] + 1], rows[data[-1] + 1 :]
    heading = None
    if _counts_columns(body):
        heading = body.pop(0)
        notes.append(f"Line {heading.line} counts the columns, and was taken as their names.")
    elif above and sum(map(bool, above[-1].cells)) >= usual:
        heading = above.pop()
    repeats = [row for row in body if heading and row.cells == heading.cells]
    body = [row for row in body if row not in repeats]
    if skipped := [*above, *repeats, *below]:
        shown = "; ".join(
            f"{x.line}, {' '.join(filter(None, x.cells))[:40]!r}" for x in skipped[:3]
        )
        notes.append(f"Passed over as no row of data: line {shown}{'; ...' * (len(skipped) > 3)}.")
    if gaps := sum(b.line - a.line > 1 for a, b in pairwise(body)):
        notes.append(f"Its rows make one table, although {gaps} gaps lie between them.")
    used = [at for at in range(len(rows[0].cells)) if any(row.cells[at] for row in body)]
    body = [
        replace(x, cells=[x.cells[at] for at in used], numbers=[x.numbers[at] for at in used])
        for x in body
    ]
    return [heading.cells[at] for at in used] if heading else [], body


def _is_count(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(
        list(cells) == [str(first + at) for at in range(len(cells))] for first in (0, 1)
    )


def _has_fractions(cells: Iterator[str]) -> bool:
    return any(
        not re.fullmatch(r"[+-]?[0-9]*", cell) and number(cell) is not None for cell in cells
    )


def _counts_columns(body: list[_Row]) -> bool:
    """pandas writes 0, 1, 2 above columns that have no names. Only integers could be data too."""
    first = body[0].cells
    corner = body[0].numbers[0] is None
    return (
        len(body) > 1
        and _is_count(first[corner:])
        and (not first[0] or _has_fractions(cell for row in body[1:] for cell in row.cells))
    )


def _values(rows: list[_Row], columns: Sequence[int], where: str) -> np.ndarray:
    for row in rows:
        for at in columns:
            if row.numbers[at] is None and row.cells[at].lower() not in _MISSING:
                reason = "is not a number such as 0.5, 1e-3 or 1+2i"
                try:
                    parse_complex(row.cells[at])
                except ValueError as error:
                    reason = str(error).partition("' ")[2] if "comma" in str(error) else reason
                raise FileError(f"{where}, line {row.line}: {row.cells[at][:40]!r} {reason}.")
    blank = complex(np.nan)
    values = np.array(
        [[blank if (x := row.numbers[at]) is None else x for at in columns] for row in rows]
    )
    return values if values.imag.any() else values.real


def _by_stem(heading: list[str], columns: list[int]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for at in columns:
        groups[re.sub(r"[\W_0-9]+", "_", heading[at].lower()).strip("_")].append(at)
    return groups


def _columns(
    heading: list[str], rows: list[_Row], name: str, where: str, notes: list[str]
) -> Iterator[Item]:
    """Numbered names, as h1, h2, weight, say which columns belong together."""
    columns = list(range(len(heading)))
    ids: tuple[str, ...] = ()
    first = [row.cells[0] for row in rows]
    is_named = any(heading) and heading[0].lower() in _ID_HEADINGS
    is_counted = _is_count(first) and _has_fractions(x for row in rows for x in row.cells[1:])
    if len(columns) > 1 and (is_named or is_counted or all(row.numbers[0] is None for row in rows)):
        ids = tuple(first) if not is_counted and not _is_count(first) else ()
        notes.append(
            f"Its first column ({', '.join(first[:3])[:40]}) was taken as the rows' names."
        )
        columns.pop(0)
    for at in [at for at in columns if all(row.numbers[at] is None for row in rows)]:
        if (
            any(re.search(r"[0-9][,' ][0-9]", row.cells[at]) for row in rows)
            and not heading[at].isalpha()
        ):
            _values(rows, [at], where)
        yield Item(f"{name}.{heading[at] or f'column{at}'}", "a column of text")
        columns.remove(at)
    groups = _by_stem(heading, columns)
    if len(groups) in (1, len(columns)):
        if len(groups) > 1:
            notes.append(
                f"All its columns were read: {', '.join(heading[at] for at in columns)[:100]}."
            )
        groups = {"": columns}
    for stem, own in groups.items():
        for item in items(f"{name}.{stem}" if stem else name, _values(rows, own, where)):
            yield item._replace(row_ids=ids)


def _axis_columns(heading: list[str], rows: list[_Row]) -> list[int]:
    """Those of a table that has a row for each entry, whose positions therefore repeat."""
    named = [at for at, text in enumerate(heading) if _AXIS_HEADING.fullmatch(text)]
    counted = [at for at in named if not _has_fractions(row.cells[at] for row in rows)]
    repeat = any(len({row.cells[at] for row in rows}) < len(rows) for at in counted)
    return counted if repeat and 1 < len(counted) < len(heading) else []


def _pivoted(
    heading: list[str], rows: list[_Row], axes: list[int], name: str, where: str
) -> Iterator[Item]:
    labels = [list(dict.fromkeys(row.cells[at] for row in rows)) for at in axes]
    for each in labels:
        if all(re.fullmatch(r"[+-]?[0-9]{1,18}", label) for label in each):
            each.sort(key=int)
    positions = [{label: at for at, label in enumerate(each)} for each in labels]
    lines: dict[tuple[int, ...], int] = {}
    for row in rows:
        place = tuple(known[row.cells[at]] for known, at in zip(positions, axes, strict=True))
        if lines.setdefault(place, row.line) != row.line:
            raise FileError(
                f"{where}: lines {lines[place]} and {row.line} have the same "
                f"{', '.join(heading[at] for at in axes)}. Name the column that tells them apart "
                "user, rx, tx, subcarrier or draw."
            )
    if np.prod(shape := [len(each) for each in labels], dtype=float) > 100 * len(rows):
        raise FileError(f"{where}: most combinations of its axes have no row. Give a row for each.")
    names = tuple(_AXIS_HEADING.sub(r"\1", heading[at]).lower() for at in axes)
    for stem, own in _by_stem(heading, [x for x in range(len(heading)) if x not in axes]).items():
        if all(row.numbers[at] is None for row in rows for at in own):
            yield Item(f"{name}.{stem}", "a column of text")
            continue
        values = _values(rows, own, where)
        array = np.full((*shape, len(own)), np.nan, values.dtype)
        array[tuple(np.array(list(lines)).T)] = values
        for item in items(f"{name}.{stem}", array if len(own) > 1 else array[..., 0]):
            ids = () if _is_count(labels[0]) else tuple(labels[0])
            yield item._replace(axes=names + (stem,) * (len(own) > 1), row_ids=ids)
