"""One connection's tracker, in the helper process that the connection holds."""

from typing import Any, NamedTuple

from underlay import ProblemError, Tracker
from underlay.documents import requests
from underlay.hosting import MOST_FAULTS, Receivers, checked, refusal, tracker_bytes
from underlay_service.schema import admission, frames
from underlay_service.schema.frames import Kind
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings


class Handled(NamedTuple):
    call: str  # for the metrics
    reply: bytes | str | None


_open: list[tuple[Tracker, Receivers]] = []  # at most one


def handle(message: bytes, settings: Settings, is_text: bool, period_s: float) -> Handled:
    """Text is a request, which opens the tracker or updates it. A refusal changes nothing."""
    tag = None
    try:
        if is_text:
            return Handled("update", _update(message, settings, period_s))
        tag = (head := frames.header(message)).tag
        return _call(head, message)
    except ProblemError as error:
        first = error.faults[0]
        detail = str(first) if first.pointer else f"The message {first.detail}"
        errors = error.faults[:MOST_FAULTS]
        return Handled("refused", _text("refused", tag=tag, detail=detail, errors=errors))


def forget(*_: object) -> None:
    """When its connection has ended."""
    _open.clear()


def _text(kind: str, **fields: Any) -> str:
    return dumps({"type": kind} | fields).decode()


def _update(body: bytes, settings: Settings, period_s: float) -> str:
    admission.Screen(settings).see(body)
    problem = requests.read(admission.parse_within_limits(body, settings)).problem
    admission.check_clusters(checked(problem), settings)
    admission.check_memory(tracker_bytes(checked(problem)), settings)
    receivers = Receivers(problem)
    if _open:
        (tracker := _open[0][0]).update(problem)
    else:
        tracker = Tracker(problem, period_s)
    _open[:] = [(tracker, receivers)]
    source, rows = receivers.source, [x.channel.shape[1] for x in receivers.all]
    return _text(
        "ready",
        subcarriers=source.subcarriers,
        antennas=source.antennas,
        prg_size=min(source.radio.bundle, source.subcarriers),
        users=rows[: receivers.users],
        primary_users=rows[receivers.users :],
    )


def _call(head: frames.Header, message: bytes) -> Handled:
    if not _open:
        raise refusal("", "is binary, but there is no tracker yet: first send a request, as text")
    tracker, receivers = _open[0]
    match head.kind:
        case Kind.OBSERVE:
            sounded = frames.soundings(message, receivers)
            tracker.observe(head.time_s, sounded[: receivers.users], sounded[receivers.users :])
            return Handled("observe", None)
        case Kind.PRECODE:
            beams = tracker.precode(head.time_s, frames.weights(message))
            return Handled("precode", frames.answer(head, beams))
        case Kind.PROBLEM:
            believed = requests.document(tracker.problem(head.time_s), requests.Output())
            return Handled("problem", _text("problem", tag=head.tag, request=believed))
    raise refusal("", f"is of kind {head.kind}: give 1 (observe), 2 (precode) or 3 (problem)")
