"""Reads the body of POST /v1/evaluate, a request plus beams, and answers it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay import Evaluation, Problem, ProblemError, evaluate
from underlay.documents import requests, results
from underlay.hosting import (
    Fault,
    checked,
    declarations,
    estimate_bytes,
    parse_number,
    quote,
    refusal,
    shared_in_time,
)
from underlay_service.schema.admission import check_memory, parse_within_limits
from underlay_service.schema.beams import BeamsInput, EvaluationRequest, UserBeams
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

# Complex multiplications, about five seconds' worth: the caller's connection waits for them.
_MOST_WORK = 2e10


class _Asked(NamedTuple):
    problem: Problem
    order: list[float] | None
    settings: Settings


def answer(body: bytes, settings: Settings) -> bytes:
    document = parse_within_limits(body, settings)
    request = requests.read_as(EvaluationRequest, document)
    prefix, given = "/result", request.result
    asked = _Asked(request.problem(), request.encoding_order, settings)
    if given is None:
        by_weight = np.argsort(-checked(asked.problem).weights, kind="stable").tolist()
        order = by_weight if document.get("precoding") else None
        return dumps(results.plain(_evaluate(asked, request.users, order)))
    for index, user in enumerate(request.users):
        if user.beamformers is not None or user.stream_powers is not None:
            raise refusal(
                f"/users/{index}", "has beams, and there is a result too: give one or the other"
            )
    if isinstance(given, dict) and "result" in given:
        prefix, given = "/result/result", given["result"]
    if not isinstance(given, dict):
        raise refusal(prefix, f"expected a result, or a job that has succeeded; got {quote(given)}")
    try:
        slots = given.get("slots") or None
        evaluation = _of_slots(asked, slots) if slots else _of_result(asked, given)
    except ProblemError as error:
        raise _within(prefix, error) from None
    return dumps(results.plain(evaluation))


def _within(prefix: str, error: ProblemError) -> ProblemError:
    return ProblemError(
        Fault(prefix + f.pointer, f.detail) if f.pointer else f for f in error.faults
    )


def _of_result(asked: _Asked, given: Any, slots: int = 1) -> Evaluation:
    if not isinstance(given, dict):
        raise refusal("/users", f"is required, in an object; got {quote(given)}")
    beams = requests.read_as(BeamsInput, _beams_only(given))
    return _evaluate(asked, beams.users, beams.encoding_order, slots)


def _of_slots(asked: _Asked, given: Any) -> Evaluation:
    slots, shares, evaluations = given if isinstance(given, list) else [given], [], []
    if len(slots) > len(asked.problem.users) + 1:
        raise refusal("/slots", "has too many: a result has at most one more than there are users")
    for index, slot in enumerate(slots):
        try:
            evaluations.append(_of_result(asked, slot, len(slots)))
            shares.append(parse_number(slot.get("share")))
        except ProblemError as error:
            raise _within(f"/slots/{index}", error) from None
        except ValueError as error:
            raise refusal(f"/slots/{index}/share", str(error)) from None
    return shared_in_time(asked.problem, shares, evaluations)


def _beams_only(given: dict[str, Any]) -> dict[str, Any]:
    def keep(user: Any) -> Any:
        return (
            {key: user[key] for key in declarations(UserBeams) if key in user}
            if isinstance(user, dict)
            else user
        )

    users = given.get("users")
    kept = [keep(user) for user in users] if isinstance(users, list) else keep(users)
    return {"users": kept, "encoding_order": given.get("encoding_order")}


def _evaluate(asked: _Asked, users: Sequence[UserBeams], order: Any, slots: int = 1) -> Evaluation:
    source, settings, streams = checked(asked.problem), asked.settings, 0
    beams = []
    for index, user in enumerate(users):
        pointer = f"/users/{index}/beamformers"
        if (columns := user.beamformers) is None:
            raise refusal(pointer, "is required: give each user's beams, or a whole result")
        count = columns.shape[-1] if columns.ndim > 1 else 1
        if count > max(source.antennas, settings.max_receive_antennas):
            raise refusal(
                pointer,
                f"has {count} streams for {source.antennas} antennas: the layout is [Nt][d]",
            )
        streams += count
        beams.append(columns)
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
    order = order if asked.order is None else asked.order
    return evaluate(
        asked.problem,
        beams,
        [user.stream_powers for user in users],
        encoding_order=order if source.options.precoding.dirty_paper else None,
    )
