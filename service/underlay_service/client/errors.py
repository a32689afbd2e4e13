"""What the client raises."""

import json
from collections.abc import Mapping
from typing import Any

from underlay.hosting import Fault

TRY_AGAIN = (408, 429, 502, 503, 504)


class ServiceError(Exception):
    """Its message is the server's. `status` is the HTTP status, if a reply was an error."""

    def __init__(
        self, message: str, status: int | None = None, faults: tuple[Fault, ...] = ()
    ) -> None:
        super().__init__(message)
        self.status, self.faults = status, faults


def from_reply(problem: Mapping[str, Any], status: int) -> ServiceError:
    """From the JSON in which the service says what is wrong."""
    faults = tuple(Fault(x["pointer"], x["detail"]) for x in problem.get("errors", ()))
    message = "\n".join(map(str, faults)) if len(faults) > 1 else str(problem["detail"])
    return ServiceError(message, status, faults)


def from_response(body: bytes | bytearray, status: int, phrase: str) -> ServiceError:
    """From any HTTP error, even a proxy's."""
    try:
        return from_reply(json.loads(body), status)
    except (ValueError, KeyError, TypeError, AttributeError):
        return ServiceError(f"The server answered {status} {phrase}.", status)
