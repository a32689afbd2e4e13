"""A table as variables: a matrix, groups of named columns, or a row for each entry."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from underlay_service.files.cells import has_fractions, is_count, number, with_decimal_points
from underlay_service.files.rows import Table
from underlay_service.files.variables import Contents, FileError, Item, gather, items, natural

_ID_HEADING = re.compile(r"(user|ue)?[ _]?(id|name)|user|ue|index|unnamed: 0|no\.?|#", re.I)
_AXIS_HEADING = re.compile(
    r"(user|ue|rx|tx|ant|antenna|subcarrier|sc|freq|draw|sample|time|tap|station|bs|row|col)"
    r"(?:[ _]?(?:id|idx|index|ant|antenna))?",
    re.I,
)
# Below this share of its entries, a table's columns are not the axes of an array.
_SPARSEST = 0.01


def read(
    given: Sequence[Sequence[str]],
    name: str,
    where: str,
    commented: Sequence[str] = (),
    *,
    spaced: bool = False,
) -> Contents:
    """`commented` are the columns' names, if they are as many and no row has them."""
    table = Table(with_decimal_points(given, where), where, spaced=spaced)
    if not any(table.heading) and len(commented) == len(table.heading) > 1:
        table.heading = [cell.strip() for cell in commented]
    if axes := _axis_columns(table):
        contents = gather(_pivoted(table, axes, name))
    else:
        contents = gather(_columns(table, name), from_matlab=True)
    contents.notes += table.notes
    return contents


def _by_stem(table: Table, columns: Sequence[int]) -> dict[str, list[int]]:
    """Names such as h1, h2, weight say which columns belong together, and in what order."""
    groups = defaultdict(list)
    for at in columns:
        groups[re.sub(r"[\W_0-9]+", "_", table.heading[at].lower()).strip("_")].append(at)
    return {
        stem: sorted(own, key=lambda at: natural(table.heading[at].lower())) if stem else own
        for stem, own in groups.items()
    }


def _id_column(table: Table) -> int | None:
    named = [at for at, text in enumerate(table.heading) if _ID_HEADING.fullmatch(text)]
    others = (cell for row in table.rows for cell in row.cells[1:])
    counted = is_count(table.column(0)) and (any(table.heading) or has_fractions(others))
    unnamed = any(table.heading) and not table.heading[0]
    found = named or [0] * (counted or unnamed or table.is_text(0))
    return found[0] if found and len(table.heading) > 1 else None


def _columns(table: Table, name: str) -> Iterator[Item]:
    columns, heading = list(range(len(table.heading))), table.heading
    ids: tuple[str, ...] = ()
    if (place := _id_column(table)) is not None:
        labels = table.column(columns.pop(place))
        ids = () if is_count(labels) else tuple(labels)
        table.notes.append(
            f"The column of {', '.join(labels[:3])[:40]} was taken as the rows' names."
        )
    for at in [*filter(table.is_text, columns)]:
        yield Item(f"{name}.{heading[at] or f'column{at}'}", "a column of text")
        columns.remove(at)
    if len(groups := _by_stem(table, columns)) == len(columns) > 1:
        table.notes.append(
            f"All these columns were read: {', '.join(heading[x] for x in columns)[:100]}."
        )
        groups = {"": columns}
    for stem, own in groups.items():
        for item in items(f"{name}.{stem}" if len(groups) > 1 else name, table.values(own)):
            yield item._replace(row_ids=ids)


def _axis_columns(table: Table) -> list[int]:
    """Those of a table that has a row for each entry, whose positions therefore repeat."""
    named = [at for at, text in enumerate(table.heading) if _AXIS_HEADING.fullmatch(text)]
    repeating = [at for at in named if len(set(table.column(at))) < len(table.rows)]
    axes = [at for at in named if at in repeating or not has_fractions(table.column(at))]
    return axes if repeating and 1 < len(axes) < len(table.heading) else []


def _positions(cells: list[str]) -> tuple[list[int], list[str]]:
    """Each cell's, and their labels. Numbers count in their order, and texts as they come."""
    values = [*map(number, cells)]
    if None in values:
        labels = list(dict.fromkeys(cells))
        known = {label: at for at, label in enumerate(labels)}
        return [known[cell] for cell in cells], labels
    _, firsts, positions = np.unique(
        np.array(values, complex), return_index=True, return_inverse=True
    )
    return positions.tolist(), [cells[at] for at in firsts]


def _pivoted(table: Table, axes: list[int], name: str) -> Iterator[Item]:
    positions, labels = zip(*(_positions(table.column(at)) for at in axes), strict=True)
    lines: dict[tuple[int, ...], int] = {}
    for row, place in zip(table.rows, zip(*positions, strict=True), strict=True):
        if lines.setdefault(place, row.line) != row.line:
            raise FileError(
                f"{table.where}: lines {lines[place]} and {row.line} have the same "
                f"{', '.join(table.heading[at] for at in axes)}. Remove one, or name the column "
                "that tells them apart user, rx, tx, subcarrier or draw."
            )
    shape = [*map(len, labels)]
    if len(lines) < _SPARSEST * np.prod(shape, dtype=float):
        raise FileError(f"{table.where}: most combinations of its axes have no row. Give each one.")
    names = tuple(
        found[1].lower() for at in axes if (found := _AXIS_HEADING.fullmatch(table.heading[at]))
    )
    ids = () if is_count(labels[0]) else tuple(labels[0])
    others = [at for at in range(len(table.heading)) if at not in axes]
    for stem, own in _by_stem(table, others).items():
        if all(map(table.is_text, own)):
            yield Item(f"{name}.{stem}", "a column of text")
            continue
        values = table.values(own)
        array = np.full((*shape, len(own)), np.nan, values.dtype)
        array[positions] = values
        for item in items(f"{name}.{stem}", array if len(own) > 1 else array[..., 0]):
            yield item._replace(axes=names + (stem,) * (len(own) > 1), row_ids=ids)
