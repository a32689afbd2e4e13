"""The result on the wire: a `Solution` as JSON, and back."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from underlay import Solution, Status
from underlay.solution import Certificate, Constraint, HistoryEntry, PerLimit, UserSolution
from underlay_service.schema import arrays
from underlay_service.schema.request import COVARIANCE_ENTRIES_BY_DEFAULT, OutputInput

Leaf = TypeVar("Leaf")


def wants_covariances(output: OutputInput, entries: int) -> bool:
    return (
        entries <= COVARIANCE_ENTRIES_BY_DEFAULT
        if output.covariances is None
        else output.covariances
    )


def document(solution: Solution, output: OutputInput) -> dict[str, Any]:
    packed = output.arrays == "packed"
    result: dict[str, Any] = plain(solution, packed=packed)
    *band, antennas, _ = solution.users[0].beamformers.shape
    entries = len(solution.users) * int(np.prod(band)) * antennas**2
    included = wants_covariances(output, entries)
    for user, entry in zip(solution.users, result["users"], strict=True):
        entry["covariance"] = arrays.encode(user.covariance, packed=packed) if included else None
    if not included and output.covariances is None:
        result["warnings"].append(
            f"The covariances have {entries:,} entries and were left out. Each is U diag(p) U^H; "
            "set output.covariances to true to have them sent."
        )
    return result


def plain(value: Any, *, packed: bool) -> Any:
    """Records as dicts, and complex arrays in their wire form."""
    if isinstance(value, np.ndarray):
        complex_valued = value.dtype.kind == "c"
        return (
            arrays.encode(value, packed=packed) if complex_valued else np.ascontiguousarray(value)
        )
    if isinstance(value, list):
        return [plain(item, packed=packed) for item in value]
    if hasattr(value, "__dataclass_fields__"):
        return {name: plain(item, packed=packed) for name, item in vars(value).items()}
    return value


def solution(result: dict[str, Any]) -> Solution:
    """The inverse of `document`. Fields that a newer service added are passed over."""
    certificate, history = result["certificate"], result["history"]
    if certificate is not None:
        covariances = [arrays.decode(matrix) for matrix in certificate["mac_covariances"]]
        certificate = Certificate(per_limit(certificate["multipliers"], reals), covariances)
    if history is not None:
        history = [record(HistoryEntry, row, used=per_limit(row["used"], reals)) for row in history]
    return record(
        Solution,
        result,
        status=Status(result["status"]),
        users=[_user(user) for user in result["users"]],
        constraints=per_limit(
            result["constraints"], lambda c: record(Constraint, c, used=reals(c["used"]))
        ),
        certificate=certificate,
        history=history,
    )


def _user(user: dict[str, Any]) -> UserSolution:
    return record(
        UserSolution,
        user,
        beamformers=arrays.decode(user["beamformers"]),
        receive_beamformers=arrays.decode(user["receive_beamformers"]),
        stream_powers=reals(user["stream_powers"]),
        stream_sinrs=reals(user["stream_sinrs"]),
    )


def record(kind: type[Leaf], values: dict[str, Any], **converted: Any) -> Leaf:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: values[name] for name in names if name in values} | converted)


def reals(value: Any) -> Any:
    return np.array(value, float) if isinstance(value, list) else float(value)


def per_limit(tree: dict[str, Any], read: Callable[[Any], Leaf]) -> PerLimit[Leaf]:
    total = tree["total_power"]
    return PerLimit(
        None if total is None else read(total),
        [read(leaf) for leaf in tree["per_antenna_power"]],
        [read(leaf) for leaf in tree["primary_users"]],
    )
