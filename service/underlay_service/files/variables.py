"""What a file holds, shaped as the tool that saved it shows it."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

# Cells and structs nest no deeper in any real file, but references can form a loop.
DEEPEST = 32
EMPTY = "empty"
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))

Place = tuple[int, ...]


class FileError(Exception):
    """A mistake in a file, or in how it was described. The message has the mend."""


class LayoutError(FileError):
    """The stated layout does not fit: worth showing the shapes that were found."""


@dataclass(frozen=True)
class Stored:
    """A numeric array, of which only the slices that are asked for need be read."""

    shape: tuple[int, ...]
    kind: str  # numpy's letter
    read: Callable[[tuple[slice, ...]], np.ndarray]

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))


class Item(NamedTuple):
    """An array, or a few words on what is there instead. `place` counts through cells."""

    name: str
    value: Stored | str
    place: Place = ()
    axes: tuple[str, ...] = ()  # where the file names them
    row_ids: tuple[str, ...] = ()


def items(name: str, array: Any, place: Place = ()) -> Iterator[Item]:
    """Of anything with a shape, a dtype and slices. Each field of a record is one."""
    dtype, shape = array.dtype, tuple(array.shape)

    def stored(kind: str, pick: Callable[[np.ndarray], np.ndarray]) -> Item:
        return Item(name, Stored(shape, kind, lambda at: pick(np.asarray(array[at]))), place)

    if 0 in shape:
        yield Item(name, EMPTY, place)
    elif pair := part_names(dtype):
        yield stored("c", lambda part: part[pair[0]] + 1j * part[pair[1]].astype(float))
    elif dtype.names:
        whole = np.asarray(array[(slice(None),) * len(shape)])
        for key in dtype.names:
            yield from items(f"{name}.{key}", whole[key], place)
    elif dtype.kind in "iufc":
        yield stored(dtype.kind, np.asarray)
    else:
        what = {"U": "text", "S": "text", "b": "true or false"}.get(dtype.kind, "not numbers")
        yield Item(name, what, place)


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    numeric = {x.lower(): x for x in dtype.names or () if dtype[x].kind in "iuf"}
    for real, imaginary in _PART_NAMES if len(dtype.names or ()) == 2 else ():
        if numeric.keys() == {real, imaginary}:
            return numeric[real], numeric[imaginary]
    return None


def places(shape: tuple[int, ...]) -> Iterator[tuple[Place, Place]]:
    """Each index into a cell array, with its place: a row and a column of cells count alike."""
    long = [axis for axis, length in enumerate(shape) if length > 1]
    for index in np.ndindex(shape):
        yield index, tuple(index[axis] for axis in long) or (0,)


def _shape_text(shape: Iterable[int]) -> str:
    return "x".join(map(str, shape))


@dataclass(frozen=True)
class Variable:
    """One array, or several on a grid: cells, structs, or a file or a variable for each user."""

    name: str
    cells: dict[Place, Stored | str]
    is_cell: bool = False
    # MATLAB drops trailing axes of length 1. It and tables have no arrays with fewer than two.
    from_matlab: bool = False
    axes: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()  # along the first axis, be it the grid's or the array's
    listed: bool = False  # the grid's first axis is a list of files or variables

    @cached_property
    def grid(self) -> Place:
        return tuple(max(column) + 1 for column in zip(*self.cells, strict=True))

    @cached_property
    def arrays(self) -> list[Stored]:
        return [cell for cell in self.cells.values() if isinstance(cell, Stored)]

    @cached_property
    def size(self) -> int:
        return sum(int(np.prod(array.shape)) for array in self.arrays)

    @property
    def is_complex(self) -> bool:
        return any(array.kind == "c" for array in self.arrays)

    @cached_property
    def shapes(self) -> list[Place]:
        """The commonest first."""
        return [shape for shape, _ in Counter(x.shape for x in self.arrays).most_common()]

    def describe(self) -> str:
        kind = "complex" if self.is_complex else "real"
        if not self.grid and self.size == 1:
            return f"{self.name} = {self.arrays[0].whole().item():.6g}"
        if not self.grid:
            named = f" ({','.join(self.axes)})" * bool(self.axes)
            return f"{self.name}: {_shape_text(self.shapes[0])}{named}, {kind}"
        shapes = [_shape_text(x.shape) or "a scalar" for x in self.arrays]
        inner = ", ".join(shapes[:6]) + ", ..." * (len(shapes) > 6)
        inner = f"each {shapes[0]}" if len(self.shapes) == 1 else inner
        gaps = [f"{list(at)} is {x}" for at, x in self.cells.items() if isinstance(x, str)]
        told = "".join(f"; cell {gap}" for gap in gaps[:3]) + "; ..." * (len(gaps) > 3)
        what = "a list" if self.listed else "a cell array"
        return f"{self.name}: {what} of {_shape_text(self.grid)} ({inner}), {kind}{told}"


@dataclass
class Contents:
    """A file's arrays by name, with what was left out of them and why."""

    variables: dict[str, Variable] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)  # what cannot be channels, and why
    notes: list[str] = field(default_factory=list)  # on how the file was read


def gather(found: Iterable[Item], *, from_matlab: bool = False) -> Contents:
    by_name, contents = defaultdict(list), Contents()
    for item in found:
        by_name[item.name].append(item)
    for name, own in by_name.items():
        if not any(isinstance(item.value, Stored) for item in own):
            contents.others[name] = str(own[0].value)
            continue
        depth = max(len(item.place) for item in own)
        padded = np.array([(*x.place, *[0] * (depth - len(x.place))) for x in own], int)
        kept = padded[:, padded.any(axis=0)].tolist()
        contents.variables[name] = Variable(
            name,
            {tuple(place): item.value for place, item in zip(kept, own, strict=True)},
            is_cell=depth > 0,
            from_matlab=from_matlab,
            axes=own[0].axes,
            ids=own[0].row_ids,
        )
    return contents


def in_a_list(name: str, members: dict[str, Variable]) -> Variable:
    """The members along a new first axis of the grid, under these ids."""
    if len({len(member.grid) for member in members.values()}) > 1:
        raise LayoutError(f"Some of {name} are cell arrays and some are not: give one kind.")
    cells = {
        (at, *place): cell
        for at, member in enumerate(members.values())
        for place, cell in member.cells.items()
    }
    loose = all(member.from_matlab for member in members.values())
    return Variable(name, cells, from_matlab=loose, ids=tuple(members), listed=True)


def natural(name: str) -> list[tuple[str, int]]:
    """A key that sorts ue2 before ue10."""
    return [
        (text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", name)
    ]
