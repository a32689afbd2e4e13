"""From FILE and flags to a `Problem`."""

import re
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from underlay import Problem, ProblemError
from underlay.hosting import Fault
from underlay_service.cli.channels import ChannelFlags, read_channels
from underlay_service.files.variables import FileError, holds_arrays
from underlay_service.schema import text
from underlay_service.schema.fields import validate
from underlay_service.schema.request import OutputInput, Request


@dataclass(frozen=True)
class ProblemFlags:
    """The rest of the problem. On a request, each that is given replaces the file's value."""

    total_power: str | None
    per_antenna_power: list[str] | None
    noise_power: str | None
    weights: str | None
    precoding: str | None
    interference_limit: list[str] | None
    scope: str | None
    error_variance: str | None
    method: str | None
    tolerance: str | None
    time_limit: str | None
    objective: str | None
    min_rate: list[str] | None
    max_rate: list[str] | None
    time_sharing: bool | None


def read_request(path: Path) -> Request:
    return validate(
        Request, text.parse(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes())
    )


def load(path: Path, channels: ChannelFlags, flags: ProblemFlags) -> tuple[Problem, OutputInput]:
    from_arrays = str(path) != "-" and path.is_file() and holds_arrays(path)
    if from_arrays:
        stated, output = read_channels(path, channels), OutputInput()
        if stated["primary_users"] and not flags.interference_limit:
            raise FileError(
                'Primary users need --interference-limit, as in "0 dB"; 0 is an exact null.'
            )
    else:
        wire = read_request(path)
        if given := [
            field.name for field in fields(channels) if getattr(channels, field.name) is not None
        ]:
            raise FileError(
                f"{_flag(given[0])} is for .npy, .npz and .mat files, and {path} is a request."
            )
        stated, output = wire.stated(), wire.output
    stated = _with_flags(stated, flags)
    try:
        return Problem(**stated), output
    except ProblemError as error:
        raise ProblemError(
            dict.fromkeys(_as_flag(fault, flags, from_arrays) for fault in error.faults)
        ) from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flag(fault: Fault, flags: ProblemFlags, from_arrays: bool) -> Fault:
    """A fault in a value that came from a flag, or has to, is named by that flag."""
    field = re.sub(r"/[0-9]+$", "", fault.pointer).rpartition("/")[2]
    name = {"weight": "weights", "time_limit_s": "time_limit"}.get(field, field)
    if not hasattr(flags, name) or not (from_arrays or getattr(flags, name) is not None):
        return fault
    detail = re.sub(
        r"(?:/[\w/]*)?(total_power|per_antenna_power|interference_limit)\S*(?<![,.:])",
        lambda m: _flag(m[1]),
        fault.detail,
    )
    return Fault(_flag(name), detail)


def _with_flags(stated: dict[str, Any], flags: ProblemFlags) -> dict[str, Any]:
    def given(**values: Any) -> dict[str, Any]:
        return {name: value for name, value in values.items() if value is not None}

    each = flags.per_antenna_power
    stated |= given(
        total_power=flags.total_power,
        per_antenna_power=each[0] if each and len(each) == 1 else each,
        noise_power=flags.noise_power,
        precoding=flags.precoding,
        objective=flags.objective,
        time_sharing=flags.time_sharing,
    )
    stated["solver"] = replace(
        stated["solver"],
        **given(method=flags.method, tolerance=flags.tolerance, time_limit_s=flags.time_limit),
    )
    if flags.weights is not None:
        weights = _split_weights(flags.weights, len(stated["users"]))
        stated["users"] = [
            replace(user, weight=weight)
            for user, weight in zip(stated["users"], weights, strict=True)
        ]
    for name in ("min_rate", "max_rate"):
        stated["users"] = _for_each(stated["users"], "users", name, getattr(flags, name))
    primaries, limits = stated["primary_users"], flags.interference_limit
    shared = given(scope=flags.scope, error_variance=flags.error_variance)
    if (limits or shared) and not primaries:
        flag = _flag("interference_limit" if limits else next(iter(shared)))
        raise FileError(
            f"{flag} would protect no one: name primary users, with --primary-users or "
            "--primary-variable."
        )
    primaries = [replace(primary, **shared) for primary in primaries]
    stated["primary_users"] = _for_each(primaries, "primary users", "interference_limit", limits)
    return stated


def _for_each(records: list[Any], what: str, name: str, values: list[str] | None) -> list[Any]:
    """A flag that is given once for all of them, or once for each."""
    if not values:
        return records
    if len(values) not in (1, len(records)):
        raise FileError(f"{_flag(name)} is given {len(values)} times for {len(records)} {what}.")
    return [replace(x, **{name: values[at % len(values)]}) for at, x in enumerate(records)]


def _split_weights(given: str, count: int) -> list[str]:
    """Commas separate, unless something else does: then they are decimal commas, and refused."""
    given = given.strip(" []")
    other = re.search(r";|[0-9]\s+[0-9]", given)
    weights = re.split(r",\s+|[;\s]+" if other else ",", given)
    if len(weights) != count:
        hint = " Decimals need a point, not a comma." * (len(weights) > count and "," in given)
        raise FileError(f"--weights has {len(weights)} values for {count} served users.{hint}")
    return weights
