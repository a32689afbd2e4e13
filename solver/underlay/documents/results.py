"""A `Solution` as JSON, and back."""

import base64
import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from underlay.documents import arrays
from underlay.documents.forms import Parser, read, several, within
from underlay.documents.requests import COVARIANCE_ENTRIES_BY_DEFAULT, Output
from underlay.errors import ProblemError, refusal
from underlay.inputs.units import (
    parse_choice,
    parse_flag,
    parse_number,
    parse_text,
    parse_whole,
    quote,
)
from underlay.solution import (
    Certificate,
    Constraint,
    HistoryEntry,
    ObjectiveValue,
    PerLimit,
    Slot,
    Solution,
    Status,
    UserSolution,
    WorstDirections,
    WorstError,
)

_SCALARS = {float, int, str, bool, type(None)}
ArrayWriter = Callable[[np.ndarray], Any]


def wants_covariances(output: Output, entries: int) -> bool:
    """Whether a result carries its covariances, which have so many entries in all."""
    return (
        entries <= COVARIANCE_ENTRIES_BY_DEFAULT
        if output.covariances is None
        else output.covariances
    )


def document(
    solution: Solution, output: Output, write_array: ArrayWriter | None = None
) -> dict[str, Any]:
    """Complex arrays take the form that `output` asks for, unless `write_array` gives another."""
    write_array = write_array or partial(arrays.encode, packed=output.arrays == "packed")
    result: dict[str, Any] = plain(solution, write_array)
    result["warm_start"] = solution.warm_start if output.warm_start else None
    pairs = list(zip(solution.users, result["users"], strict=True))
    if solution.slots is not None:
        for _, entry in pairs:
            entry["covariance"] = None
        slots = zip(solution.slots, result["slots"], strict=True)
        pairs = [
            pair for x, written in slots for pair in zip(x.users, written["users"], strict=True)
        ]
    *band, antennas, _ = pairs[0][0].beamformers.shape
    entries = len(pairs) * math.prod(band) * antennas**2
    included = wants_covariances(output, entries)
    for user, entry in pairs:
        entry["covariance"] = write_array(user.covariance) if included else None
    if not included and output.covariances is None:
        result["warnings"].append(
            f"The covariances have {entries:,} entries and were left out. Each is U diag(p) U^H; "
            "set output.covariances to true to have them sent."
        )
    return result


def plain(value: Any, write_array: ArrayWriter = np.ascontiguousarray) -> Any:
    """Records as dicts."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, np.ndarray):
        return write_array(value) if value.dtype.kind == "c" else np.ascontiguousarray(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, list):
        return [plain(item, write_array) for item in value]
    if hasattr(value, "__dataclass_fields__"):
        return {
            name: plain(item, write_array) for name, item in vars(value).items() if name[0] != "_"
        }
    return value


def _record(kind: type, *required: str, **parsers: Parser) -> Parser:
    """Fields without a parser are numbers. Those that a newer release added are passed over."""
    own = {x.name: parsers.get(x.name, parse_number) for x in fields(kind) if x.name[0] != "_"}

    def parse(given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be an object, not {quote(given)}")
        values = {}
        for name, parser in own.items():
            if (value := given.get(name)) is None and name in required:
                raise refusal(f"/{name}", "is required")
            try:
                values[name] = None if value is None else parser(value)
            except ValueError as error:
                raise ProblemError(within(f"/{name}", error)) from None
        return kind(**values)

    return parse


def _figure(given: Any) -> Any:
    return (
        arrays.decode_real(given) if isinstance(given, list | np.ndarray) else parse_number(given)
    )


def _per_limit(leaf: Parser) -> Parser:
    lists = dict.fromkeys(("per_antenna_power", "primary_users", "power_groups"), several(leaf))
    parse = _record(PerLimit, *lists, total_power=leaf, **lists)
    return lambda given: parse({"power_groups": []} | given if isinstance(given, dict) else given)


def _extensions(given: Any) -> Any:
    """Lists of base64 or null."""
    if isinstance(given, list) and given:
        return several(_extensions)(given)
    return base64.b64decode(parse_text(given), validate=True) if given else None


def _worst_case(given: Any) -> Any:
    if isinstance(given, dict) and "shift" in given:
        return _WORST_ERROR(given)
    return None if given is None else _WORST_DIRECTIONS(given)


_COMPLEX, _REAL = arrays.decode, arrays.decode_real
_WORST_ERROR = _record(WorstError, "shift", "spread", shift=_COMPLEX, spread=_COMPLEX)
_WORST_DIRECTIONS = _record(WorstDirections, "directions", "shares", directions=_REAL, shares=_REAL)
_BEAMS_AND_LIMITS = {
    "users": several(
        _record(
            UserSolution,
            *("rate", "power"),
            id=parse_text,
            **dict.fromkeys(("beamformers", "receive_beamformers"), _COMPLEX),
            **dict.fromkeys(("stream_powers", "stream_sinrs", "beam_steps"), _REAL),
            oran_weights=_extensions,
        )
    ),
    "encoding_order": several(parse_whole),
    "constraints": _per_limit(
        _record(
            Constraint, "limit", "used", "active", used=_figure, active=parse_flag, id=parse_text
        )
    ),
}
_SOLUTION = _record(
    Solution,
    *("status", "weighted_sum_rate", "sum_rate", "users", "constraints"),
    *("iterations", "solve_seconds", "warnings"),
    status=lambda given: Status(parse_choice(given, list(Status))),
    certificate=_record(
        Certificate,
        *("multipliers", "mac_covariances"),
        multipliers=_per_limit(_figure),
        mac_covariances=several(_COMPLEX),
        worst_cases=several(_worst_case),
        weights=_REAL,
    ),
    iterations=parse_whole,
    warnings=several(parse_text),
    kernels=parse_text,
    history=several(_record(HistoryEntry, "used", iteration=parse_whole, used=_per_limit(_figure))),
    objective=_record(ObjectiveValue, "name", "value", "met_share", name=parse_text),
    slots=several(_record(Slot, "share", "users", "constraints", **_BEAMS_AND_LIMITS)),
    **_BEAMS_AND_LIMITS,
)


def without_job(given: Any) -> Any:
    """The result, from one or from its whole job."""
    if not (isinstance(given, dict) and "result" in given):
        return given
    if given["result"] is None:
        raise refusal("/result", "is null: this job has not succeeded")
    return given["result"]


def solution(given: Any) -> Solution:
    """The inverse of `document`. Raises `ProblemError`."""
    found: Solution = read(_SOLUTION, given)
    for users in [slot.users for slot in found.slots or ()] or [found.users]:
        for at, user in enumerate(users):
            if any(x is None for x in (user.beamformers, user.stream_powers, user.stream_sinrs)):
                raise refusal(f"/users/{at}", "has no beams, and there are no slots that have them")
    start = given.get("warm_start")
    return found if start is None else replace(found, _start=str(start))
