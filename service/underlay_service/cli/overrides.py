"""What the flags change in a problem."""

import re
from dataclasses import is_dataclass, replace
from typing import Any

from underlay import AntennaArray, Direction, PrimaryUser, SolverOptions
from underlay.hosting import Fault, quote, served_by_strongest
from underlay_service.cli.flags import ProblemFlags, flag
from underlay_service.files.variables import FileError

# The first that matches a fault's pointer names the flag; otherwise the field's own name does.
_FLAGS_BY_POINTER = {
    r"/users/\d+/weight": "weights",
    r"/users/\d+/error_variance": "user_error_variance",
    r".*/error_covariance": "ageing",
    r"/solver/time_limit_s": "time_limit",
    r"/power_groups.*": "station_power",
    r"/radio.*": "radio",
    r"/array/spacing": "spacing",
    r"/array/(?!positions|columns|rows).+": "panel",
    r"/array.*": "array",
    r"/elevation_mask.*": "mask",
    r".*/served_by": "served_by",
    r".*/direction/statistic": "sector_statistic",
    r".*/direction/elevation_deg": "sector_elevation",
    r".*/direction/gain": "sector_gain",
    r".*/direction.*": "sector",
}
_IN_DETAILS = (
    "total_power|per_antenna_power|interference_limit|noise_power|min_rate|max_rate|"
    "error_variance|error_radius|outage_probability|station_power"
)
_LISTS = ("edges_deg", "dbm_per_mhz")


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def apply(stated: dict[str, Any], flags: ProblemFlags) -> dict[str, Any]:
    each = flags.per_antenna_power
    stated = stated | _given(
        total_power=flags.total_power,
        per_antenna_power=each[0] if each and len(each) == 1 else each,
        noise_power=flags.noise_power,
        precoding=flags.precoding and flags.precoding[0],
        objective=flags.objective,
        time_sharing=flags.time_sharing,
        array=_with_fields(_array(flags) or stated.get("array"), flags.panel),
        radio=_with_fields(stated.get("radio"), flags.radio),
        elevation_mask=_with_fields(stated.get("elevation_mask"), flags.mask),
    )
    options = _given(method=flags.method, tolerance=flags.tolerance, time_limit_s=flags.time_limit)
    stated["solver"] = replace(stated.get("solver", SolverOptions()), **options)
    users = stated["users"]
    weights = None if flags.weights is None else _split_weights(flags.weights, len(users))
    errors = flags.user_error_variance and [flags.user_error_variance]
    for name, values in (
        ("weight", weights),
        ("error_variance", errors),
        ("min_rate", flags.min_rate),
        ("max_rate", flags.max_rate),
    ):
        users = _for_each(users, "users", name, values or None)
    if flags.served_by is not None:
        users = served_by_strongest(users, stated.get("power_groups", ()), flags.served_by)
    return stated | {
        "users": users,
        "primary_users": _primaries(list(stated.get("primary_users", ())), flags),
    }


def _primaries(given: list[PrimaryUser], flags: ProblemFlags) -> list[PrimaryUser]:
    errors = _given(
        error_variance=flags.error_variance,
        outage_probability=flags.outage_probability,
        error_radius=flags.error_radius,
    )
    if errors and all(primary.direction for primary in given):
        raise FileError(
            f"{flag(next(iter(errors)))} would protect no one: name primary users, with "
            "--primary-users or --primary-variable."
        )
    primaries = [x if x.direction else replace(x, **errors) for x in given] + _sectors(flags)
    if not primaries and (flags.interference_limit or flags.scope):
        raise FileError(
            f"{flag('scope' if flags.scope else 'interference_limit')} would protect no one: name "
            "primary users, with --primary-users, --primary-variable or --sector."
        )
    primaries = [replace(primary, **_given(scope=flags.scope)) for primary in primaries]
    return _for_each(primaries, "primary users", "interference_limit", flags.interference_limit)


def _sectors(flags: ProblemFlags) -> list[PrimaryUser]:
    directions = [Direction(_span(text)) for text in flags.sector or ()]
    for name, option, values in (
        ("elevation_deg", "--sector-elevation", [*map(_span, flags.sector_elevation or ())]),
        ("gain", "--sector-gain", flags.sector_gain),
        ("statistic", "--sector-statistic", flags.sector_statistic),
    ):
        if values and not directions:
            raise FileError(f"{option} needs --sector.")
        directions = _for_each(directions, "sectors", name, values, option)
    return [
        PrimaryUser(direction=direction, interference_limit=0, id=f"sector {at}")
        for at, direction in enumerate(directions)
    ]


def _span(text: str) -> Any:
    return text.split(":")


def _array(flags: ProblemFlags) -> AntennaArray | None:
    if flags.array is None:
        if flags.spacing is not None:
            raise FileError("--spacing needs --array.")
        return None
    found = re.fullmatch(
        r"([0-9]{1,9})(?:x([0-9]{1,9})(?:x([12]))?)?", "".join(flags.array.lower().split())
    )
    if found is None:
        raise FileError(
            f"--array {quote(flags.array)}: expected columns, as in 8; columns x rows, as in 8x4; "
            "or 8x4x2 for two polarisations."
        )
    spacing: Any = flags.spacing and flags.spacing.lower().split("x")
    return AntennaArray(
        columns=int(found[1]),
        rows=int(found[2] or 1),
        cross_polarised=found[3] == "2",
        spacing=spacing,
    )


def _with_fields(given: Any, entries: list[str] | None) -> dict[str, Any] | None:
    """NAME=VALUE sets a field, and a.b=VALUE one within. A preset replaces all of the file's."""
    pairs = [entry.rpartition("=")[::2] for entry in entries or ()]
    changes = {field.strip().replace("-", "_") or "preset": value for field, value in pairs}
    record = _as_dict(None if "preset" in changes else given)
    for field, value in changes.items():
        outer, _, inner = field.partition(".")
        own = value.split(",") if field in _LISTS else _span(value) if ":" in value else value
        record[outer] = _as_dict(record.get(outer)) | {inner: own} if inner else own
    return record if changes else given


def _as_dict(record: Any) -> dict[str, Any]:
    if isinstance(record, str):
        return {"preset": record}
    return dict(vars(record) if is_dataclass(record) else record or {})


def _for_each(
    records: list[Any], what: str, name: str, values: list[Any] | None, option: str = ""
) -> list[Any]:
    """A flag that is given once for all of them, or once for each."""
    if not values:
        return records
    if len(values) not in (1, len(records)):
        raise FileError(
            f"{option or flag(name)} is given {len(values)} times for {len(records)} {what}."
        )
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


def in_flags(text: str) -> str:
    return re.sub(rf"(?:/[\w/]*)?({_IN_DETAILS})\S*(?<![,.:;])", lambda found: flag(found[1]), text)


def as_flag(fault: Fault, flags: ProblemFlags, *, from_arrays: bool) -> Fault:
    """A fault in a value that came from a flag, or has to, is named by that flag."""
    field = re.sub(r"/[0-9]+$", "", fault.pointer).rpartition("/")[2]
    matches = (
        name for pattern, name in _FLAGS_BY_POINTER.items() if re.fullmatch(pattern, fault.pointer)
    )
    name = next(matches, field)
    is_flag = hasattr(flags, name) or name in ("ageing", "station_power")
    if not is_flag or not (from_arrays or getattr(flags, name, None) is not None):
        return fault
    which = f" {field}" * (name in ("radio", "panel", "mask") and not field.endswith(name))
    spans = r"\1:\2" if name.startswith("sector") else r"\g<0>"
    detail = re.sub(r"\[(-?[0-9.]+), (-?[0-9.]+)\]", spans, in_flags(fault.detail))
    return Fault(flag(name) + which, detail)
