"""Reads the body of POST /v1/evaluate, a request plus beams, and answers it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from underlay import Evaluation, Problem, ProblemError, evaluate
from underlay.documents import arrays, forms, requests, results
from underlay.hosting import (
    Fault,
    checked,
    estimate_bytes,
    parse_number,
    quote,
    refusal,
    shared_in_time,
)
from underlay_service.schema.admission import check_memory, parse_within_limits
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

# Complex multiplications, about five seconds' worth: the caller's connection waits for them.
_MOST_WORK = 2e10


def _indexes(value: Any) -> list[float]:
    order: list[float] = arrays.decode_real(value).ravel().tolist()
    return order


_BEAMS: dict[str, forms.Parser] = {
    "beamformers": arrays.decode,
    "stream_powers": arrays.decode_real,
}
_RESULT = forms.Form(
    {"users": forms.several(forms.Form(_BEAMS)), "encoding_order": _indexes},
    required=("users",),
    nullable=("encoding_order",),
)
EVALUATION = replace(
    requests.REQUEST.extended(
        users=forms.several(requests.USER.extended(**_BEAMS)), result=None, encoding_order=_indexes
    ),
    nullable=("encoding_order", "warm_start"),
)


class _Asked(NamedTuple):
    problem: Problem
    order: list[float] | None
    settings: Settings


def answer(body: bytes, settings: Settings) -> bytes:
    stated = forms.read(EVALUATION, parse_within_limits(body, settings))
    beams = [{name: x.pop(name) for name in _BEAMS if name in x} for x in stated["users"]]
    prefix, given, order = "/result", stated.pop("result", None), stated.pop("encoding_order", None)
    asked = _Asked(requests.order_of(stated).problem, order, settings)
    if given is None:
        by_weight = np.argsort(-checked(asked.problem).weights, kind="stable").tolist()
        evaluation = _evaluate(asked, beams, by_weight if "precoding" in stated else None)
        return dumps(results.plain(evaluation))
    for index, own in enumerate(beams):
        if own:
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
    beams = forms.read(_RESULT, _beams_only(given))
    return _evaluate(asked, beams["users"], beams.get("encoding_order"), slots)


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
        return {key: user[key] for key in _BEAMS if key in user} if isinstance(user, dict) else user

    users = given.get("users")
    kept = [keep(user) for user in users] if isinstance(users, list) else keep(users)
    return {"users": kept, "encoding_order": given.get("encoding_order")}


def _evaluate(asked: _Asked, users: list[dict[str, Any]], order: Any, slots: int = 1) -> Evaluation:
    source, settings, streams = checked(asked.problem), asked.settings, 0
    for index, user in enumerate(users):
        pointer = f"/users/{index}/beamformers"
        if (columns := user.get("beamformers")) is None:
            raise refusal(pointer, "is required: give each user's beams, or a whole result")
        count = columns.shape[-1] if columns.ndim > 1 else 1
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
    order = order if asked.order is None else asked.order
    return evaluate(
        asked.problem,
        [user["beamformers"] for user in users],
        [user.get("stream_powers") for user in users],
        encoding_order=order if source.options.precoding.dirty_paper else None,
    )
