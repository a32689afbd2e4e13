"""The channels of the receivers in one variable."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.hosting import Layout
from underlay_service.cli.guesses import own_axes
from underlay_service.files.labelled import Chosen, Labelled
from underlay_service.files.positions import positions_text
from underlay_service.files.variables import FileError, LayoutError, Variable


class Receivers:
    """An axis that `layout` or a choice names, and this variable lacks, is passed over."""

    def __init__(
        self, variable: Variable, axes: list[str], cell: int | None, layout: Layout
    ) -> None:
        if sorted(own_axes(variable)) == sorted(axes):  # the file knows their order
            axes = own_axes(variable)
        self.variable = variable
        self.array = Labelled(variable, axes, cell, layout.roles.get("parts"))
        own, names = own_axes(variable), self.array.names
        if len(own) == len(names) and any(
            a != b and a in names for a, b in zip(own, names, strict=True)
        ):
            raise LayoutError(
                f"The file itself has the axes of {variable.name} in another order: "
                f"{','.join(own)}."
            )
        self.lengths = {name: self.array.length(name) for name in self.array.names}
        absent: dict[str, Any] = {
            role: None for role, x in layout.roles.items() if x not in self.lengths
        }
        if "taps" in absent:
            absent["subcarriers"] = None
        self._layout = replace(layout, **absent)
        self.count = self.lengths.get("user", 1)

    def raw(self, users: Sequence[int], chosen: Chosen) -> Iterator[tuple[Chosen, np.ndarray]]:
        """Users in cells come one by one, since they may differ in shape."""
        for some in [[user] for user in users] if "user" in self.array.outer else [users]:
            picks = {x: at for x, at in {**chosen, "user": some}.items() if x in self.lengths}
            yield picks, self.array.take(picks)

    def channels(
        self, users: Sequence[int], chosen: Chosen, *, narrowband: bool
    ) -> list[np.ndarray]:
        """`narrowband` says that the one subcarrier chosen is to lose its axis."""
        names, taps, found = self.array.names, self._layout.roles.get("taps", ""), []
        for _, array in self.raw(users, {x: at for x, at in chosen.items() if x != taps}):
            if taps in chosen:  # the others are zeroed, so that these keep their delays
                kept = np.isin(
                    np.indices(array.shape, sparse=True)[names.index(taps)], chosen[taps]
                )
                array = np.where(kept, array, 0)
            arranged = self._layout.arrange(array, names).channels
            if taps and "subcarrier" in chosen:
                arranged = arranged[:, list(chosen["subcarrier"])]
            found += list(arranged[:, 0] if narrowband and arranged.ndim > 3 else arranged)
        return found

    def check(self, users: Sequence[int], draws: Iterable[Chosen], optional: Chosen) -> None:
        """Refuses cells and entries that are missing. Positions in `optional` can be left out."""
        bad: dict[str, set[int]] = defaultdict(set)
        first, names = "", self.array.names
        for chosen in draws:
            gaps = self.array.gaps({**chosen, "user": users})
            for place, what in gaps.items():
                first = first or f"Cell {list(place)} of {self.array.name} is {what}."
                for name, at in zip(self.array.outer, place, strict=True):
                    bad[name].add(at)
            for picks, array in () if gaps else self.raw(users, chosen):
                if (finite := np.isfinite(array)).all():
                    continue
                found = zip(names, np.nonzero(~finite), strict=True)
                places = {x: np.take(picks[x], at) if x in picks else at for x, at in found}
                where = ", ".join(f"{name} {at[0]}" for name, at in places.items())
                first = first or f"{self.array.name} is missing or not finite at {where}."
                for name, positions in places.items():
                    bad[name].update(positions.tolist())
        if first:
            raise FileError(first + _leave_out(bad, optional))


def _leave_out(bad: Mapping[str, set[int]], optional: Chosen) -> str:
    """The flag that loses least, of those that leave out all that is bad."""
    enough = sorted(name for name in bad.keys() & optional if bad[name] <= set(optional[name]))
    left = {name: [at for at in optional[name] if at not in bad[name]] for name in enough}
    name = max(left, key=lambda x: len(left[x]) / len(optional[x]), default="")
    if not left.get(name):
        return ""
    flag = "--users " if name == "user" else f"--index {name}="
    return f" To leave it out: {flag}{positions_text(left[name])}"
