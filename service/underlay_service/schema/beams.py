"""The body of POST /v1/evaluate: a request, and beams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from underlay import User
from underlay.documents import arrays
from underlay.documents.requests import Request
from underlay.hosting import About, Record, field_types


def _indexes(value: Any) -> list[float]:
    order: list[float] = arrays.decode_real(value).ravel().tolist()
    return order


_INDEXES = field_types.read_by(_indexes, {"type": "array", "items": {"type": "integer"}})
_ANY_RESULT = {"anyOf": [field_types.shared(name) for name in ("Result", "Job", "BeamsInput")]}


@dataclass(frozen=True, eq=False, kw_only=True)
class UserBeams(Record):
    """One user's beams."""

    beamformers: Annotated[
        np.ndarray | None, field_types.COMPLEX_ARRAY, About("U, [Nt], [Nt][d] or [F][Nt][d].")
    ] = None
    stream_powers: Annotated[
        np.ndarray | None,
        field_types.REAL_ARRAY,
        About("p, linear power, [d] or [F][d]. Without it, U's columns carry their powers."),
    ] = None


@dataclass(frozen=True, eq=False)
class UserWithBeams(UserBeams, User):
    """A served receiver, and unless there is a result its beams."""


@dataclass(frozen=True, eq=False)
class BeamsInput(Record):
    """All that is read of a result without slots."""

    users: Annotated[
        Sequence[UserBeams], field_types.records(UserBeams), About("In the request's order.")
    ]
    encoding_order: Annotated[list[float] | None, _INDEXES, About("For dpc.", nullable=True)] = None


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationRequest(Request):
    """A request, with beams either in each user or as a whole result."""

    users: Annotated[
        Sequence[UserWithBeams],
        field_types.records(UserWithBeams, if_empty="give at least one user"),
        About("Who is served."),
    ]
    result: Annotated[
        Any,
        field_types.read_by(field_types.not_null, _ANY_RESULT),
        About("A result, or a whole job, unchanged. Its beams and encoding order are used."),
    ] = None
    encoding_order: Annotated[
        list[float] | None,
        _INDEXES,
        About(
            "Assume dirty-paper coding in this order. With precoding dpc stated, the default is "
            "by falling weight. With any other precoding, no order is used.",
            nullable=True,
        ),
    ] = None
