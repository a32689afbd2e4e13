"""The result on the wire: a `Solution` as JSON, and back."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from underlay import Solution, Status
from underlay.hosting import (
    Certificate,
    Constraint,
    FloatArray,
    HistoryEntry,
    ObjectiveValue,
    PerLimit,
    Slot,
    UserSolution,
    WorstDirections,
    WorstError,
)
from underlay_service.schema import arrays, responses
from underlay_service.schema.fields import validate
from underlay_service.schema.request import COVARIANCE_ENTRIES_BY_DEFAULT, OutputInput

Leaf = TypeVar("Leaf")
ArrayWriter = Callable[[np.ndarray], Any]


def wants_covariances(output: OutputInput, entries: int) -> bool:
    return (
        entries <= COVARIANCE_ENTRIES_BY_DEFAULT
        if output.covariances is None
        else output.covariances
    )


def document(
    solution: Solution, output: OutputInput, write_array: ArrayWriter | None = None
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
    """Records as dicts, for `dumps`."""
    if isinstance(value, np.ndarray):
        return write_array(value) if value.dtype.kind == "c" else np.ascontiguousarray(value)
    if isinstance(value, list):
        return [plain(item, write_array) for item in value]
    if hasattr(value, "__dataclass_fields__"):
        return {
            name: plain(item, write_array) for name, item in vars(value).items() if name[0] != "_"
        }
    return value


def read(document: Any) -> responses.Result:
    """Raises `ProblemError`. Fields that a newer service added are passed over."""
    return validate(responses.Result, document, extra="ignore")


def solution(result: responses.Result) -> Solution:
    """The inverse of `document`."""
    certificate, history = None, None
    if result.certificate is not None:
        multipliers = _per_limit(result.certificate.multipliers, _reals)
        cases = result.certificate.worst_cases
        certificate = Certificate(
            multipliers,
            result.certificate.mac_covariances,
            None if cases is None else [*map(_worst_case, cases)],
            result.certificate.weights,
        )
    if result.history is not None:
        history = [
            _record(HistoryEntry, row, used=_per_limit(row.used, _reals)) for row in result.history
        ]
    return _record(
        Solution,
        result,
        status=Status(result.status),
        **_beams_and_limits(result),
        objective=result.objective and _record(ObjectiveValue, result.objective),
        slots=result.slots and [_record(Slot, x, **_beams_and_limits(x)) for x in result.slots],
        certificate=certificate,
        history=history,
        _start=result.warm_start,
    )


def _beams_and_limits(given: responses.Result | responses.Slot) -> dict[str, Any]:
    return {
        "users": [_record(UserSolution, user) for user in given.users],
        "constraints": _per_limit(
            given.constraints, lambda c: _record(Constraint, c, used=_reals(c.used))
        ),
    }


def _record(kind: type[Leaf], model: BaseModel, **converted: Any) -> Leaf:
    names = [field.name for field in fields(kind) if field.name not in converted]  # type: ignore[arg-type]
    return kind(**{name: getattr(model, name) for name in names} | converted)


def _worst_case(case: BaseModel | None) -> Any:
    kind = WorstError if isinstance(case, responses.WorstError) else WorstDirections
    return case and _record(kind, case)


def _reals(value: float | list[float]) -> float | FloatArray:
    return np.array(value) if isinstance(value, list) else value


def _per_limit(tree: responses.PerLimit[Any], convert: Callable[[Any], Leaf]) -> PerLimit[Leaf]:
    def leaves(entry: Any) -> Any:
        if isinstance(entry, list):
            return [convert(leaf) for leaf in entry]
        return None if entry is None else convert(entry)

    return PerLimit(**{name: leaves(entry) for name, entry in tree})
