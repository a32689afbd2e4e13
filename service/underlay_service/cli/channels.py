"""The users and primary users in files of arrays, as the flags describe them, draw by draw."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from underlay import PrimaryUser, User, ageing_error
from underlay.hosting import Layout, parse_axes, station_groups
from underlay_service.cli import advice, halves, remarks
from underlay_service.cli.catalogue import Catalogue
from underlay_service.cli.choices import Choices, Draw
from underlay_service.cli.flags import ChannelFlags
from underlay_service.cli.receivers import Receivers
from underlay_service.files.labelled import Chosen, plain_names
from underlay_service.files.positions import parse_positions
from underlay_service.files.variables import FileError, LayoutError, Variable


class LoadedChannels:
    def __init__(self, catalogue: Catalogue, flags: ChannelFlags) -> None:
        self._catalogue, self._flags = catalogue, flags
        self._layout = Layout(
            parts=flags.parts,
            taps=flags.taps,
            subcarriers=flags.subcarriers,
            stations=flags.stations,
            conjugate=bool(flags.conjugate),
        )
        _check_companions(flags)
        protected = flags.primary_variable and self._variable(
            flags.primary_variable, flags.primary_imag_variable, flags.primary_phase_variable
        )
        served = self._variable(flags.variable, flags.imag_variable, flags.phase_variable)
        if flags.axes is None:
            raise LayoutError("Say what each axis is, with --axes: a layout is never guessed.")
        self._main = Receivers(served, _axes(flags.axes), flags.cell, self._layout)
        self._layout.check(self._main.array.names)
        self._sources = [self._main]
        if protected:
            axes = _axes(flags.primary_axes or flags.axes)
            cell = flags.cell if protected.is_cell and protected.grid else None
            self._sources.append(Receivers(protected, axes, cell, self._layout))
        self.choices = self._choose()
        self._primaries = self._pick(flags.primary_users, "--primary-users")
        self._users = [
            x for x in self._pick(flags.users or ":", "--users") if x not in self._primaries
        ]
        if not self._users:
            raise FileError("No receiver is left to serve: --primary-users takes them all.")
        # All draws, before any is solved.
        for source, users in self._wanted():
            optional = {"subcarrier": self.choices.along("subcarrier")} | self.choices.each
            optional |= {"user": self._users} if source is self._main else {}
            source.check(users, map(self.choices.at, self.choices.draws()), optional)

    def _variable(
        self, names: list[str] | None, imaginary: list[str] | None, phase: list[str] | None
    ) -> Variable:
        catalogue, flags = self._catalogue, self._flags
        if imaginary and phase:
            raise FileError("The other half is either an imaginary part or a phase: give one.")
        other = catalogue.choose(imaginary or phase or []) if imaginary or phase else None
        variable = catalogue.choose(names or catalogue.only_candidate())
        if other is None:
            return variable
        if other.name == variable.name:
            raise FileError(f"{variable.name} is given as both halves: name the other one.")
        if imaginary:
            return halves.with_imaginary(variable, other)
        return halves.with_phase(variable, other, flags.magnitude_unit, flags.phase_unit)

    def _pick(self, positions: str | None, flag: str) -> list[int]:
        return [] if positions is None else parse_positions(positions, self._main.count, flag)

    def _choose(self) -> Choices:
        flags, lengths = self._flags, self._sources[-1].lengths | self._main.lengths
        if flags.taps is not None and (count := (flags.subcarriers or "").strip()).isdecimal():
            lengths["subcarrier"] = int(count)
        choices = Choices(flags, lengths, list(self._layout.roles.values()))
        for name in choices.unexplained:
            is_real = not self._main.variable.is_complex and flags.parts is None
            raise FileError(advice.on_other_axis(name, lengths[name], is_real=is_real))
        for name in choices.each:
            if self._sources[-1].lengths.get(name, lengths[name]) != lengths[name]:
                raise FileError(
                    f"--each {name}: the users and the primary users differ in its length."
                )
        return choices

    def _wanted(self) -> list[tuple[Receivers, Sequence[int]]]:
        others = [(source, range(source.count)) for source in self._sources[1:]]
        return [(self._main, [*self._users, *self._primaries]), *others]

    def stated(self, draw: Draw, *, user_errors: bool) -> dict[str, Any]:
        """The first arguments of a `Problem`. The interference limits are still to be set."""
        now, served = self._everyone(self.choices.at(draw)), len(self._users)
        errors = self._ageing(draw, bool(self._flags.align))
        receivers = list(zip_longest(now, errors, self._ids()))
        stated: dict[str, Any] = {
            "users": [
                User(h, error_covariance=c if user_errors else None, id=x)
                for h, c, x in receivers[:served]
            ],
            "primary_users": [
                PrimaryUser(channel=g, error_covariance=c, interference_limit=0, id=x)
                for g, c, x in receivers[served:]
            ],
        }
        if self._flags.station_power:
            stations = len(self.choices.along(self._layout.roles["stations"]))
            stated["power_groups"] = station_groups(
                stations, now[0].shape[-1], self._flags.station_power
            )
        return stated

    def _everyone(self, chosen: Chosen) -> list[np.ndarray]:
        narrowband = "subcarrier" in self.choices.single
        return [
            x
            for source, at in self._wanted()
            for x in source.channels(at, chosen, narrowband=narrowband)
        ]

    def _ageing(self, draw: Draw, align: bool | None) -> list[np.ndarray]:
        if not self.choices.ageing:
            return []
        earlier, now = map(self._everyone, (self.choices.before(draw), self.choices.at(draw)))
        return [ageing_error(*pair, align) for pair in zip(earlier, now, strict=True)]

    def _ids(self) -> Iterator[str]:
        labels = self._main.array.ids
        for word, positions in (("user", self._users), ("primary", self._primaries)):
            yield from (labels[at] if labels else f"{word} {at}" for at in positions)
        for source in self._sources[1:]:
            yield from source.array.ids or (f"{source.array.name} {x}" for x in range(source.count))

    def warnings(self) -> Iterator[str]:
        catalogue, flags, first = (
            self._catalogue,
            self._flags,
            self.choices.at(next(self.choices.draws())),
        )
        for (source, users), prefix in zip(self._wanted(), ("", "primary-"), strict=False):
            sample = np.concatenate([array.ravel() for _, array in source.raw(users, first)])
            yield from remarks.on_values(
                source.variable, sample, catalogue, flags, source.lengths, prefix
            )
        with warnings.catch_warnings(record=True, action="always") as unaligned:
            self._ageing(next(self.choices.draws()), flags.align)
        if unaligned:
            yield re.sub(
                "align=True(.*)align=False", r"--align\1--no-align", str(unaligned[0].message)
            )
        single = sorted(self.choices.single)
        yield from remarks.on_layout(catalogue, flags, self._main.lengths, single, len(self._users))


def _axes(given: str) -> list[str]:
    axes = given.lower().strip(" []()").replace(",", " ").replace(";", " ").split()
    parse_axes(plain_names(axes))
    return axes


def _check_companions(flags: ChannelFlags) -> None:
    """A flag that would do nothing alone."""
    phase = flags.phase_variable or flags.primary_phase_variable
    for name, needed, present in (
        ("--primary-axes", "--primary-variable", flags.primary_variable),
        ("--primary-imag-variable", "--primary-variable", flags.primary_variable),
        ("--primary-phase-variable", "--primary-variable", flags.primary_variable),
        ("--station-power", "--stations", flags.stations),
        ("--align", "--ageing", flags.ageing),
        ("--phase-unit", "--phase-variable", phase),
        ("--magnitude-unit", "--phase-variable", phase),
    ):
        if name in flags.given and not present:
            raise FileError(f"{name} needs {needed}.")
