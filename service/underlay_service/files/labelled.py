"""A variable whose axes have names, from which any positions can be taken."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from underlay_service.files.positions import parse_positions
from underlay_service.files.variables import FileError, LayoutError, Place, Stored, Variable

Chosen = Mapping[str, Sequence[int]]


def plain_names(axes: Sequence[str]) -> list[str]:
    """An axis such as user=3/tx holds two, the last of which varies fastest."""
    return [part.partition("=")[0] for axis in axes for part in axis.split("/")]


class Labelled:
    """The first names are the grid's, if there is one. A list of arrays is the users by default."""

    def __init__(
        self, variable: Variable, axes: Sequence[str], cell: int | None, parts: str | None
    ) -> None:
        if cell is not None:
            variable = _one_cell(variable, cell)
        depth, self.name = len(variable.grid), variable.name
        if depth and "user" not in plain_names(axes) and (depth == 1 or variable.listed):
            axes = ["user", *axes]
        self.outer, inner = list(axes[:depth]), axes[depth:]
        if depth and (
            {"rx", "tx"} & set(plain_names(self.outer)) or "user" not in plain_names(axes)
        ):
            raise LayoutError(_on_the_grid(variable))
        self.names, self._grid = plain_names(axes), variable.grid
        self.ids = variable.ids if self.names[0] == "user" and "/" not in axes[0] else ()
        self._cells = {
            place: cell if isinstance(cell, str) else _fitted(cell, inner, variable, parts)
            for place, cell in variable.cells.items()
        }
        self._shapes = {x.shape for x in self._cells.values() if isinstance(x, Stored)}

    def length(self, axis: str) -> int:
        """The longest, where the cells differ."""
        if axis in self.outer:
            return self._grid[self.outer.index(axis)]
        return max(shape[self.names.index(axis) - len(self.outer)] for shape in self._shapes)

    def gaps(self, chosen: Chosen) -> dict[Place, str]:
        """The cells among those chosen that hold no numbers."""
        cells = ((place, self._cells.get(place, "missing")) for place in self._places(chosen))
        return {place: cell for place, cell in cells if isinstance(cell, str)}

    def _places(self, chosen: Chosen) -> list[Place]:
        return list(product(*(chosen.get(x, range(self.length(x))) for x in self.outer)))

    def take(self, chosen: Chosen) -> np.ndarray:
        """It keeps every axis. Those that are not in `chosen` are taken whole."""
        inner = self.names[len(self.outer) :]
        pieces = [self._piece(place, inner, chosen) for place in self._places(chosen)]
        if len(shapes := {piece.shape for piece in pieces}) > 1:
            differing = " and ".join("x".join(map(str, shape)) for shape in sorted(shapes)[:2])
            raise LayoutError(f"Only users may differ in shape, but {self.name} has {differing}.")
        grid = [len(chosen.get(axis, range(self.length(axis)))) for axis in self.outer]
        return np.array(pieces).reshape(*grid, *pieces[0].shape)

    def _piece(self, place: Place, names: list[str], chosen: Chosen) -> np.ndarray:
        cell = self._cells[place]
        assert isinstance(cell, Stored)
        picks = [chosen.get(name) for name in names]
        for name, pick, length in zip(names, picks, cell.shape, strict=True):
            if pick is not None and max(pick) >= length:
                raise FileError(
                    f"Cell {list(place)} of {self.name} has only {length} on the axis {name}."
                )
        try:
            array = cell.read(tuple(slice(min(x), max(x) + 1) if x else slice(None) for x in picks))
        except (OSError, RuntimeError) as error:
            raise FileError(f"{self.name} cannot be read: {error}") from None
        for axis, pick in enumerate(picks):
            if pick is not None and len(pick) > 1:
                array = array.take(np.subtract(pick, min(pick)), axis)
        return array


def _on_the_grid(variable: Variable) -> str:
    if len(variable.grid) > 1:
        return (
            f"{variable.name} has {' x '.join(map(str, variable.grid))} cells. Name those axes "
            "first, then each cell's own, with user among them; or choose one cell with --cell."
        )
    choose = "" if variable.listed else ", or choose one with --cell"
    return (
        f"Each array of {variable.name} is taken as one user, so leave user out of the axes. If "
        f"each holds many users, put a name such as draw first, for the arrays themselves{choose}."
    )


def _one_cell(variable: Variable, position: int) -> Variable:
    if not variable.is_cell:
        raise LayoutError(f"--cell is for a cell array, and {variable.name} is not one.")
    (position,) = parse_positions(str(position), math.prod(variable.grid), "--cell")
    place = tuple(map(int, np.unravel_index(position, variable.grid, order="F")))
    if isinstance(cell := variable.cells.get(place, "missing"), str):
        raise LayoutError(f"Cell {position} of {variable.name} is {cell}.")
    return replace(variable, cells={(): cell}, ids=())


def _fitted(array: Stored, axes: Sequence[str], variable: Variable, parts: str | None) -> Stored:
    """With one axis for each plain name."""
    shape = array.shape
    if variable.from_matlab and len(axes) == 1 and len(shape) == 2 and 1 in shape:
        shape = (math.prod(shape),)
    elif variable.from_matlab:
        shape += (1,) * (len(axes) - len(shape))
    if len(shape) != len(axes):
        if variable.grid:
            raise LayoutError(
                f"An array of {variable.name} has {len(shape)} axes, but {len(axes)} names are "
                f"left for it: {','.join(axes)}. {_on_the_grid(variable)}"
            )
        raise LayoutError(
            f"{variable.name} has {len(shape)} axes, but {len(axes)} are named: {','.join(axes)}."
        )
    shape = tuple(x for pair in zip(axes, shape, strict=True) for x in _lengths(*pair, parts))
    if shape == array.shape:
        return array
    whole = cache(lambda: array.whole().reshape(shape))
    return Stored(shape, array.kind, lambda at: whole()[at])


def _lengths(axis: str, length: int, parts: str | None) -> list[int]:
    known = []
    for name, _, given in (each.partition("=") for each in axis.split("/")):
        known.append(
            int(given)
            if re.fullmatch("[1-9][0-9]{0,8}", given)
            else 0
            if given or name != parts or name == axis
            else 2
        )
    product = math.prod(filter(None, known))
    if known.count(0) > 1 or length % product or (0 not in known and product != length):
        raise LayoutError(
            f"{axis} does not fit an axis of length {length}: give the lengths of all its names "
            "but one, as in user=3/tx."
        )
    return [each or length // product for each in known]
