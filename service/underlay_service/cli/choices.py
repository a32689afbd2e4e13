"""The positions that --index, --each and --ageing choose."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from underlay.hosting import AXES
from underlay_service.cli.flags import ChannelFlags
from underlay_service.files.labelled import Chosen
from underlay_service.files.positions import parse_positions
from underlay_service.files.variables import FileError

Draw = dict[str, int]


class Choices:
    """`roles` are the axes of parts, taps and stations."""

    def __init__(
        self, flags: ChannelFlags, lengths: Mapping[str, int], roles: Sequence[str]
    ) -> None:
        self._lengths = lengths
        self._indexed: dict[str, Sequence[int]] = {}
        self.single: set[str] = set()  # the axes of which one position is taken at a time
        for entry in flags.index or ():
            name, equals, positions = (part.strip() for part in entry.lower().partition("="))
            if name == "user":
                raise FileError("Choose users with --users, not --index.")
            if not equals or name not in lengths or name in self._indexed:
                raise FileError(
                    f"--index {entry}: expected AXIS=POSITION, once for an axis that --axes names."
                )
            self._indexed[name] = parse_positions(positions, lengths[name], f"--index {name}")
            self.single |= {name} if positions.isdigit() else set()
        others = lengths.keys() - {*AXES, *roles}
        each = [
            name for entry in flags.each or () for name in entry.lower().replace(",", " ").split()
        ]
        for name in each:
            if name not in others | (lengths.keys() & {"subcarrier"}) or each.count(name) > 1:
                raise FileError(
                    f"--each {name}: expected, once, an axis of --axes that has no other role."
                )
        self.each = {name: self.along(name) for name in each}
        self.single |= set(each)
        self.unexplained = sorted(x for x in others - set(each) if len(self.along(x)) > 1)
        self.ageing = time = (flags.ageing or "").strip().lower()
        if time and (time not in others or 0 in self.along(time)):
            raise FileError(
                f"--ageing {time} compares each moment with the one before, so that axis must be "
                f"time, and its first left out: --index {time}=1, or --index {time}=1: with --each."
            )

    def along(self, axis: str) -> Sequence[int]:
        return self._indexed.get(axis, range(self._lengths.get(axis, 0)))

    def __len__(self) -> int:
        return math.prod(map(len, self.each.values()))

    def draws(self) -> Iterator[Draw]:
        return (dict(zip(self.each, at, strict=True)) for at in product(*self.each.values()))

    def at(self, draw: Draw) -> Chosen:
        return self._indexed | {name: [position] for name, position in draw.items()}

    def before(self, draw: Draw) -> Chosen:
        return self.at(draw | {self.ageing: self.at(draw)[self.ageing][0] - 1})
