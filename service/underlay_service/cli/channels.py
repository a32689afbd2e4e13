"""The users and primary users in a file of arrays, as the flags describe it."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from underlay import PrimaryUser, SolverOptions, User
from underlay_service.files import layout
from underlay_service.files.variables import FileError, Variable, read_variables


@dataclass(frozen=True)
class ChannelFlags:
    """Where the channels are in a file of arrays."""

    variable: str | None
    axes: str | None
    index: list[str] | None
    cell: int | None
    conjugate: bool | None
    users: str | None
    primary_users: str | None
    primary_variable: str | None
    primary_axes: str | None


def read_channels(path: Path, where: ChannelFlags) -> dict[str, Any]:
    """The first arguments of a `Problem`. The interference limits are still to be set."""
    variables = read_variables(path)
    try:
        served, protected = _receivers(variables, where)
    except layout.LayoutError as error:
        raise FileError(f"{error}\n{_what_to_try(path, variables, where.variable)}") from None
    if where.conjugate:
        served, protected = (
            {name: h.conj() for name, h in group.items()} for group in (served, protected)
        )
    return {
        "users": [User(channel, id=name) for name, channel in served.items()],
        "primary_users": [
            PrimaryUser(channel=g, interference_limit=0, id=name) for name, g in protected.items()
        ],
        "solver": SolverOptions(),
    }


def _receivers(
    variables: dict[str, Variable], where: ChannelFlags
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The channels of those served and of those protected, by id."""
    for name in (where.variable, where.primary_variable):
        if name is not None and name not in variables:
            raise layout.LayoutError(f"There is no numeric variable named {name!r}.")
    candidates = [
        v
        for v in variables.values()
        if v.name != where.primary_variable and sum(a.size for a in v.arrays) > 1
    ]
    if where.variable is None and len(candidates) != 1:
        raise layout.LayoutError("Say which variable holds the users' channels, with --variable.")
    if where.axes is None:
        raise layout.LayoutError("Say what each axis is, with --axes: a layout is never guessed.")
    if where.primary_axes is not None and where.primary_variable is None:
        raise FileError("--primary-axes needs --primary-variable.")
    axes, primary_axes = (
        layout.parse_axes(where.axes),
        layout.parse_axes(where.primary_axes or where.axes),
    )
    indexes = _indexes(where.index or [], {*axes, *primary_axes})
    variable = candidates[0] if where.variable is None else variables[where.variable]
    everyone = layout.receivers(variable, axes, indexes, where.cell)

    def pick(positions: str | None, flag: str) -> list[int]:
        return [] if positions is None else layout.parse_positions(positions, len(everyone), flag)

    primaries = pick(where.primary_users, "--primary-users")
    users = [at for at in pick(where.users or ":", "--users") if at not in primaries]
    protected = {f"primary {at}": everyone[at] for at in primaries}
    if where.primary_variable is not None:
        others = variables[where.primary_variable]
        cell = where.cell if others.is_cell else None
        protected |= {
            f"{others.name} {at}": g
            for at, g in enumerate(layout.receivers(others, primary_axes, indexes, cell))
        }
    return {f"user {at}": everyone[at] for at in users}, protected


def _indexes(given: list[str], axes: set[str]) -> dict[str, str]:
    indexes = {}
    for entry in given:
        name, equals, positions = (part.strip() for part in entry.lower().partition("="))
        if name == "user":
            raise FileError("Choose users with --users, not --index.")
        if not equals or name not in axes or name in indexes:
            raise FileError(
                f"--index {entry}: expected AXIS=POSITION, once for an axis that --axes names."
            )
        indexes[name] = positions
    return indexes


def _what_to_try(path: Path, variables: dict[str, Variable], chosen: str | None) -> str:
    variable = variables.get(chosen or "") or max(
        variables.values(), key=lambda v: sum(a.size for a in v.arrays)
    )
    start = ["underlay", "solve", str(path), *["--variable", variable.name] * (len(variables) > 1)]
    count = variable.arrays[0].ndim

    def command(*axes: str, extra: tuple[str, ...] = ()) -> str:
        others = [f"other{at + 1}" for at in range(count - len(axes))]
        named = [*axes[:count], *others] if variable.from_matlab else [*others, *axes[-count:]]
        indexes = [part for name in others for part in ("--index", f"{name}=0")]
        return "  " + shlex.join(
            [*start, *extra, "--axes", ",".join(named), *indexes, "--total-power", "10"]
        )

    matlab = ("tx", "user") if count == 2 else ("rx", "tx", "user")
    if variable.is_cell:
        forms = [
            "If each cell is one user:",
            command("rx", "tx", "subcarrier"),
            "If one cell holds all the users:",
            command(*matlab, extra=("--cell", "0")),
        ]
    elif variable.from_matlab:
        forms = [command(*matlab)]
    else:
        forms = [command("user", "tx") if count == 2 else command("subcarrier", "user", "rx", "tx")]
    return "\n".join(
        [
            f"{path} holds:",
            *(f"  {found.describe()}" for found in list(variables.values())[:30]),
            "Name each axis user, rx, tx or subcarrier; one with any other name needs --index.",
            "This is only the form of a command: put the names in your own order.",
            *forms,
        ]
    )
