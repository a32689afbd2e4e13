"""Converts fields that are valid by themselves, and collects those that do not fit together."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from underlay.errors import Fault, ProblemError
from underlay.inputs import arrays, units
from underlay.linalg import ComplexArray

Parsed = TypeVar("Parsed")


class Reader:
    """What it returns after a fault is None, and is never used."""

    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.physical_pointer: str | None = None
        self._shapes: list[tuple[str, str, tuple[int, ...]]] = []

    def fault(self, pointer: str, detail: str) -> None:
        self.faults.append(Fault(pointer, detail))

    def raise_faults(self) -> None:
        if self.faults:
            raise ProblemError(self.faults)

    def read(self, pointer: str, parse: Callable[[Any], Parsed], value: object) -> Parsed:
        try:
            return parse(value)
        except ValueError as error:
            self.fault(pointer, str(error))
            return None  # type: ignore[return-value]

    def power(self, pointer: str, value: units.Power) -> float:
        """In linear units."""
        if not isinstance(value, str):
            return float(value)
        if units.is_physical(value):
            self.physical_pointer = self.physical_pointer or pointer
        return units.parse_power(value)

    def array(self, pointer: str, value: ArrayLike, form: str) -> ComplexArray:
        """As rows, [subcarrier, row, tx]."""
        array = arrays.as_complex(value)
        if (rows := self.read(pointer, lambda x: arrays.as_rows(x, form), array)) is not None:
            self._shapes.append((pointer, form, array.shape))
        return rows

    def agree_on_shape(self) -> tuple[int | None, int | None]:
        """The antenna and subcarrier counts that most arrays have; the others are at fault."""
        antennas = _commonest([shape[-1] for _, _, shape in self._shapes])
        counts = [arrays.subcarrier_count(shape, form) for _, form, shape in self._shapes]
        subcarriers = _commonest([count for count in counts if count is not None])
        for (pointer, form, shape), count in zip(self._shapes, counts, strict=True):
            if shape[-1] != antennas:
                detail = (
                    f"has shape {list(shape)}, but its last axis must be the {antennas} "
                    "transmit antennas that the other arrays have"
                )
                if antennas in shape[:-1]:
                    detail += f"; it looks transposed: the layout is {arrays.LAYOUTS[form]}"
                self.fault(pointer, detail)
            elif count not in (None, subcarriers):
                self.fault(
                    pointer,
                    f"has {count} subcarriers where the other arrays have {subcarriers}: "
                    "match them, or leave that axis out for an array that holds on all",
                )
        return antennas, subcarriers


def _commonest(values: list[int]) -> int | None:
    return Counter(values).most_common(1)[0][0] if values else None
