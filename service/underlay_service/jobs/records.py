"""What is stored about a job. docs/operations.md describes the keys."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import orjson

FORMAT = 3
# Redis takes no value above 512 MiB.
LARGEST_VALUE_BYTES = 480 * 2**20
UNFINISHED = ("queued", "running")
WORKER_LEASE_S = 5.0
OVERRAN = (
    "The solve ran on for longer than UNDERLAY_OVERRUN_S past its time limit, in a step that "
    "cannot be interrupted, and was ended. Raise solver.time_limit_s, or make the problem smaller."
)


class NewerFormatError(Exception):
    """A later release stored the job."""

    def __init__(self, found: int) -> None:
        super().__init__(
            f"The job is stored in format {found}, and this release reads up to {FORMAT}: "
            "upgrade the API and every worker."
        )


def check_format(found: bytes) -> None:
    """Raises `NewerFormatError` unless this release reads that stored format."""
    if int(found) > FORMAT:
        raise NewerFormatError(int(found))


@dataclass(frozen=True)
class Submission:
    """A request that has been checked and packed."""

    payload: bytes
    fingerprint: str
    result_bytes: int
    time_limit_s: float
    deadline_s: float | None = None


@dataclass(frozen=True)
class Job:
    """`fields` is the job's hash. Results stay bytes from the worker to the client.

    `result` may be only the first of `result_length` bytes.
    """

    fields: dict[bytes, bytes]
    result: bytes | None = None
    result_length: int = 0

    @classmethod
    def from_reply(cls, flat: list[bytes], result: bytes | None = None) -> Self:
        return cls(dict(zip(flat[::2], flat[1::2], strict=True)), result, len(result or b""))

    def __post_init__(self) -> None:
        check_format(self.fields[b"format"])

    @property
    def id(self) -> str:
        return self.fields[b"id"].decode()

    @property
    def status(self) -> str:
        return self.fields[b"status"].decode()

    @property
    def ended(self) -> bool:
        return self.status not in UNFINISHED

    @property
    def seconds_to_deadline(self) -> float | None:
        """From its acceptance, while it has not started."""
        if self.status != "queued" or (deadline := self.fields.get(b"deadline_at")) is None:
            return None
        return (int(deadline) - int(self.fields[b"created_at"])) / 1000

    def document(self) -> dict[str, Any]:
        """Without the result, whose place is the last."""
        times = ("created_at", "started_at", "finished_at", "expires_at")
        return {
            "id": self.id,
            "status": self.status,
            **{name: _time(self.fields.get(name.encode())) for name in times},
            "progress": _json(self.fields.get(b"progress")),
            "error": _json(self.fields.get(b"error")),
            "result": None,
        }


def _time(milliseconds: bytes | None) -> str | None:
    if milliseconds is None:
        return None
    seconds, rest = divmod(int(milliseconds), 1000)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{rest:03d}Z"


def _json(stored: bytes | None) -> orjson.Fragment | None:
    return orjson.Fragment(stored) if stored else None
