"""The body of POST /v1/evaluate: a request plus beams, and the answer to it."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from underlay import Evaluation, Problem, ProblemError, evaluate
from underlay.hosting import (
    Fault,
    checked,
    estimate_bytes,
    parse_number,
    quote,
    refusal,
    shared_in_time,
)
from underlay_service.schema import arrays, result
from underlay_service.schema.admission import check_memory, parse_within_limits
from underlay_service.schema.fields import ComplexArray, OneOrMore, RealArray, WireModel, validate
from underlay_service.schema.request import Request, UserInput, dumps
from underlay_service.settings import Settings

# Complex multiplications, about five seconds' worth: the caller's connection waits for them.
_MOST_WORK = 2e10


def _indexes(value: Any) -> list[float]:
    order: list[float] = arrays.decode_real(value).ravel().tolist()
    return order


Order = Annotated[
    Any, PlainValidator(_indexes), WithJsonSchema({"type": "array", "items": {"type": "integer"}})
]


class UserBeams(WireModel):
    beamformers: ComplexArray = Field(None, description="U, [Nt], [Nt][d] or [F][Nt][d].")
    stream_powers: RealArray = Field(
        None,
        description="p, linear power, [d] or [F][d]. Without it, U's columns carry their powers.",
    )


class UserWithBeams(UserInput, UserBeams):
    """A served receiver, and unless there is a result its beams."""


class _GivenResult(WireModel):
    nullable = frozenset({"encoding_order"})
    users: Annotated[list[UserBeams], OneOrMore]
    encoding_order: Order = None


class EvaluationRequest(Request):
    """A request, with beams either in each user or as a whole result."""

    nullable = frozenset({"encoding_order", "warm_start"})
    users: Annotated[list[UserWithBeams], OneOrMore] = Field(  # type: ignore[assignment]
        description="Who is served."
    )
    result: Annotated[Any, WithJsonSchema({"type": "object"})] = Field(
        None,
        description="A result, or a whole job, unchanged. Its beams and encoding order are used.",
    )
    encoding_order: Order = Field(
        None,
        description="Assume dirty-paper coding in this order. With precoding dpc stated, the "
        "default is by falling weight. With any other precoding, no order is used.",
    )


def answer(body: bytes, settings: Settings) -> bytes:
    wire = validate(EvaluationRequest, parse_within_limits(body, settings))
    problem = wire.problem()
    if wire.result is None:
        return dumps(result.plain(_evaluate(wire, problem, wire.users, None, settings)))
    for index, user in enumerate(wire.users):
        if user.beamformers is not None or user.stream_powers is not None:
            raise refusal(
                f"/users/{index}", "has beams, and there is a result too: give one or the other"
            )
    prefix, given = "/result", wire.result
    if isinstance(given, dict) and "result" in given:
        prefix, given = "/result/result", given["result"]
    if not isinstance(given, dict):
        raise refusal(prefix, f"expected a result, or a job that has succeeded; got {quote(given)}")
    try:
        slots = given.get("slots") or None
        evaluation = (
            _of_slots(wire, problem, slots, settings)
            if slots
            else _of_result(wire, problem, given, settings)
        )
    except ProblemError as error:
        raise _within(prefix, error) from None
    return dumps(result.plain(evaluation))


def _within(prefix: str, error: ProblemError) -> ProblemError:
    return ProblemError(
        Fault(prefix + f.pointer, f.detail) if f.pointer else f for f in error.faults
    )


def _of_result(
    wire: EvaluationRequest, problem: Problem, given: Any, settings: Settings, slots: int = 1
) -> Evaluation:
    if not isinstance(given, dict):
        raise refusal("/users", f"is required, in an object; got {quote(given)}")
    beams = validate(_GivenResult, _beams_only(given))
    return _evaluate(wire, problem, beams.users, beams.encoding_order, settings, slots)


def _of_slots(
    wire: EvaluationRequest, problem: Problem, given: Any, settings: Settings
) -> Evaluation:
    slots, shares, evaluations = given if isinstance(given, list) else [given], [], []
    if len(slots) > len(problem.users) + 1:
        raise refusal("/slots", "has too many: a result has at most one more than there are users")
    for index, slot in enumerate(slots):
        try:
            evaluations.append(_of_result(wire, problem, slot, settings, len(slots)))
            shares.append(parse_number(slot.get("share")))
        except ProblemError as error:
            raise _within(f"/slots/{index}", error) from None
        except ValueError as error:
            raise refusal(f"/slots/{index}/share", str(error)) from None
    return shared_in_time(problem, shares, evaluations)


def _beams_only(given: dict[str, Any]) -> dict[str, Any]:
    def keep(user: Any) -> Any:
        return (
            {key: user[key] for key in UserBeams.model_fields if key in user}
            if isinstance(user, dict)
            else user
        )

    users = given.get("users")
    kept = [keep(user) for user in users] if isinstance(users, list) else keep(users)
    return {"users": kept, "encoding_order": given.get("encoding_order")}


def _evaluate(
    wire: EvaluationRequest,
    problem: Problem,
    users: Sequence[UserBeams],
    order: Any,
    settings: Settings,
    slots: int = 1,
) -> Evaluation:
    source, streams = checked(problem), 0
    for index, user in enumerate(users):
        pointer = f"/users/{index}/beamformers"
        if user.beamformers is None:
            raise refusal(pointer, "is required: give each user's beams, or a whole result")
        count = user.beamformers.shape[-1] if user.beamformers.ndim > 1 else 1
        if count > max(source.antennas, settings.max_receive_antennas):
            raise refusal(
                pointer,
                f"has {count} streams for {source.antennas} antennas: the layout is [Nt][d]",
            )
        streams += count
    probes = sum(
        array.shape[1]
        for array in [*source.channels, *(root for limit in source.limits for root in limit.roots)]
    )
    entries = source.subcarriers * streams * source.antennas
    check_memory(
        estimate_bytes(source)
        + 16 * 4 * (entries + source.subcarriers * streams * min(probes, 4096)),
        settings,
    )
    if slots * entries * probes > _MOST_WORK:
        raise refusal("", "is too much to evaluate in one call: send fewer subcarriers at a time")
    order = order if wire.encoding_order is None else wire.encoding_order
    if wire.precoding != "dpc":
        order = None
    elif order is None and wire.result is None and "precoding" in wire.model_fields_set:
        order = np.argsort(-source.weights, kind="stable").tolist()
    return evaluate(
        problem,
        [u.beamformers for u in users],
        [u.stream_powers for u in users],
        encoding_order=order,
    )
