"""Reads a request within the service's size limits, refusing before memory is spent."""

import math
from hashlib import sha256
from typing import Any

from underlay import Problem, ProblemError
from underlay.documents import arrays, requests
from underlay.documents.results import wants_covariances
from underlay.hosting import (
    CheckedProblem,
    checked,
    estimate_bytes,
    least_seconds,
    refusal,
    slots_at_most,
    warm_start_bytes,
)
from underlay_service.jobs.records import LARGEST_VALUE_BYTES, Submission
from underlay_service.schema import text
from underlay_service.settings import Settings

# What a parsed value costs beyond its text: ample for numbers at full precision, but not for
# a body made of nothing but brackets and commas.
_PARSED_BYTES = {b",": 32, b"[": 120, b":": 1000}
_PARSED_BYTES_PER_BODY_BYTE = 4
# Of a body this large the beginning is read early: it mostly shows the arrays' shapes.
_SLOW_TO_PARSE_BYTES, _HEAD_BYTES = 4 * 2**20, 2**19
# A request with next to no time still gets its first answer, if that comes within so many seconds.
_LATENESS_S = 2
_BYTES_PER_PAIR_OF_ANTENNAS = 64


class TooLargeError(ProblemError):
    """The body, not any one field of it, is past a limit."""


def read(body: bytes, settings: Settings) -> tuple[requests.CheckedRequest, int]:
    """With the room that its result needs."""
    request = requests.read(parse_within_limits(body, settings))
    source = checked(request.problem)
    check_clusters(source, settings)
    check_memory(estimate := estimate_bytes(source), settings)
    result_bytes = _result_bytes(source, request.output)
    # The solver also holds the request and the result, each as text and as arrays.
    check_memory(estimate + 4 * _packed_bytes(request.problem) + 2 * result_bytes, settings)
    _check_time(source, request.deadline_s, settings)
    return request, result_bytes


def _check_time(problem: CheckedProblem, deadline_s: float | None, settings: Settings) -> None:
    """The first answer cannot be interrupted, so it has to come about when it is due."""
    needed = least_seconds(problem)
    for pointer, what, allowed in (
        ("", "this service's ceiling (UNDERLAY_MAX_TIME_LIMIT_S)", settings.max_time_limit_s),
        ("/solver/time_limit_s", "time_limit_s", problem.options.time_limit_s),
        ("/deadline_s", "deadline_s", deadline_s or math.inf),
    ):
        if needed > allowed + _LATENESS_S:
            raise refusal(
                pointer,
                f"needs at least {needed:.3g} s for a first answer, and {what} is {allowed:g}: "
                "raise that, or use fewer subcarriers, or fewer or narrower sectors",
            )


def _packed_bytes(problem: Problem) -> int:
    records = [*problem.users, *problem.primary_users]
    given = (getattr(record, name, None) for record in records for name in requests.COMPLEX_FIELDS)
    return sum([4 * array.nbytes // 3 for array in given if array is not None])


def admit(body: bytes, settings: Settings) -> Submission:
    """Checks a request's body, and returns the job to store. Raises `ProblemError`."""
    request, result_bytes = read(body, settings)
    payload = text.dumps(requests.document(*request))
    if len(payload) > LARGEST_VALUE_BYTES:
        raise too_large(
            f"packs to {size(len(payload))}; at most {size(LARGEST_VALUE_BYTES)} can be stored"
        )
    return Submission(
        payload,
        sha256(payload).hexdigest(),
        result_bytes,
        checked(request.problem).options.time_limit_s,
        request.deadline_s,
    )


def too_large(detail: str) -> TooLargeError:
    """The error that is answered with 413."""
    return TooLargeError(refusal("", detail).faults)


def size(count: float) -> str:
    for unit, scale in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if count >= scale:
            return f"{count / scale:.4g} {unit}"
    return f"{count:.0f} bytes"


class Screen:
    """Sees a body as it arrives, and refuses as soon as what has come is past a limit."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._head = settings, bytearray()
        self.length = self._parsed_bytes = 0

    def expect(self, length: int) -> None:
        if length > self._settings.max_body_bytes:
            raise too_large(
                f"has a body larger than the limit of {size(self._settings.max_body_bytes)} "
                "(UNDERLAY_MAX_BODY_BYTES): packed complex64 arrays take a quarter of the room"
            )

    def see(self, chunk: bytes) -> None:
        before, self.length = self.length, self.length + len(chunk)
        self.expect(self.length)
        self._parsed_bytes += sum(
            chunk.count(mark) * each for mark, each in _PARSED_BYTES.items() if mark in chunk
        )
        allowed = max(_PARSED_BYTES_PER_BODY_BYTE * self._settings.max_body_bytes, 2**26)
        if self._parsed_bytes > allowed:
            raise too_large(
                f"has too many or too deeply nested values to parse within {size(allowed)}, which "
                "follows from UNDERLAY_MAX_BODY_BYTES: send large arrays packed"
            )
        self._head += chunk[: _HEAD_BYTES - len(self._head)]
        if before < _SLOW_TO_PARSE_BYTES <= self.length:
            _check_counts(text.parse_beginning(bytes(self._head)), self._settings, "at least ")


def parse_within_limits(body: bytes, settings: Settings) -> Any:
    document = text.parse(body)
    _check_counts(document, settings)
    return document


def check_clusters(problem: CheckedProblem, settings: Settings) -> None:
    """In a network, the limit on transmit antennas is on those that serve one user."""
    sizes = problem.antenna_sets.sizes[problem.antenna_sets.of_user]
    if (most := int(sizes.max())) > settings.max_transmit_antennas:
        raise refusal(
            f"/users/{sizes.argmax()}/served_by",
            f"leaves {most:,} antennas to serve this user, and the limit is "
            f"{settings.max_transmit_antennas:,} (UNDERLAY_MAX_TRANSMIT_ANTENNAS): name fewer "
            "stations",
        )


def check_memory(needed: int, settings: Settings) -> None:
    if needed > settings.max_working_bytes:
        raise refusal(
            "",
            f"needs an estimated {size(needed)} of working memory, and the limit is "
            f"{size(settings.max_working_bytes)} (UNDERLAY_MAX_WORKING_BYTES): use fewer "
            "subcarriers or users",
        )


def _check_counts(document: Any, settings: Settings, qualifier: str = "") -> None:
    """On the raw document, whose mistakes of any other kind are for pydantic to name."""
    if not isinstance(document, dict):
        return

    def at_most(pointer: str, count: int, what: str, setting: str, hint: str = "") -> None:
        if count > (limit := getattr(settings, setting)):
            many = f"{qualifier}{count:,}" if count < 10**18 else "far too many"
            detail = f"has {many} {what}, and the limit is {limit:,} (UNDERLAY_{setting.upper()})"
            raise refusal(pointer, detail + hint)

    users = document.get("users")
    named = (
        isinstance(x, dict) and "served_by" in x
        for x in (users if isinstance(users, list) else [users])
    )
    # A body's beginning shows whether it is a network once it has a whole user.
    unsure = qualifier and not (isinstance(users, list) and users[1:])
    most_antennas = "max_network_antennas" if unsure or any(named) else "max_transmit_antennas"

    widest, squares = 0, int("array" in document)

    def one_for_each_antenna(pointer: str, record: Any, name: str) -> None:
        if isinstance(record, dict) and isinstance(listed := record.get(name), list):
            at_most(f"{pointer}/{name}", len(listed), "entries", most_antennas)

    for group in ("users", "primary_users", "power_groups"):
        given = document.get(group)
        records = given if isinstance(given, list) else [given]
        at_most(f"/{group}", len(records), group.replace("_", " "), f"max_{group}")
        for index, record in enumerate(records):
            if not isinstance(record, dict):
                continue
            one_for_each_antenna(f"/{group}/{index}", record, "antennas")
            if isinstance(stations := record.get("served_by"), list):
                at_most(f"/{group}/{index}/served_by", len(stations), "entries", "max_power_groups")
            squares += any(name in record for name in ("error_variance", "direction"))
            for form in filter(record.__contains__, requests.COMPLEX_FIELDS):
                pointer, shape = f"/{group}/{index}/{form}", arrays.claimed_shape(record[form])
                if not 0 < len(shape) <= 3:
                    continue
                at_most(pointer, shape[-1], "transmit antennas", most_antennas)
                widest = max(widest, shape[-1])
                if len(shape) == (2 if form == "h_o" else 3):
                    at_most(pointer, shape[0], "subcarriers", "max_subcarriers")
                if form == "channel" and len(shape) > 1:
                    hint = "; it looks transposed: the layout is [rx][tx]" * (shape[-1] < shape[-2])
                    at_most(pointer, shape[-2], "receive antennas", "max_receive_antennas", hint)
    if widest > settings.max_transmit_antennas:
        # A few bytes of these become a matrix of all the antennas as soon as they are read.
        check_memory(_BYTES_PER_PAIR_OF_ANTENNAS * squares * widest**2, settings)
    one_for_each_antenna("", document, "per_antenna_power")
    one_for_each_antenna("/array", document.get("array"), "polarisations")


def _result_bytes(problem: CheckedProblem, output: requests.Output) -> int:
    """The room to set aside for the result."""
    antennas, subcarriers = problem.antennas, problem.subcarriers
    slots, covariances = slots_at_most(problem), len(problem.channels) * subcarriers * antennas**2
    # By default they are included while they are few, as they may be with fewer slots.
    entries = slots * covariances * wants_covariances(output, covariances)
    if output.covariances is None:
        entries = min(entries, requests.COVARIANCE_ENTRIES_BY_DEFAULT)
    for channel in problem.channels:
        receive = channel.shape[1]
        entries += subcarriers * (
            slots * min(receive, antennas) * (antennas + receive + 2) + receive**2
        )
    # Each of the fronthaul's weights is at most 4 bytes, against a complex entry's 16.
    entries += entries // 3 * problem.radio.block_floating_point
    limits = sum(subcarriers if limit.per_subcarrier else 1 for limit in problem.limits)
    levels = slots + problem.objective.time_sharing
    needed = entries * (22 if output.arrays == "packed" else 48) + 600 * levels * len(
        problem.channels
    )
    needed += (limits + 8) * (150 * levels + 24 * 100 * output.history)
    needed += warm_start_bytes(problem) * output.warm_start
    if needed > LARGEST_VALUE_BYTES:
        raise refusal(
            "/output",
            f"asks for a result of about {size(needed)}, and at most "
            f"{size(LARGEST_VALUE_BYTES)} can "
            'be stored: leave out covariances and history, and set arrays to "packed"'
            + ("; or share time among fewer users" if slots > 1 else ""),
        )
    return needed
