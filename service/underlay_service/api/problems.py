"""Every error as RFC 9457 problem+json."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from starlette.types import Scope

from underlay import ProblemError
from underlay.documents.text import NotJsonError
from underlay.hosting import MOST_FAULTS, Fault
from underlay_service.jobs.records import NewerFormatError
from underlay_service.jobs.replicas import UnreplicatedError
from underlay_service.jobs.store import StoreUnavailableError
from underlay_service.logs import Throttled
from underlay_service.schema.admission import TooLargeError

MEDIA_TYPE = "application/problem+json"
_METHODS = ("GET", "POST", "DELETE")
log_refusal = Throttled(lines_per_second=10)


def note_refusal(scope: Scope, status: int, detail: object) -> None:
    """By its route, not its path, in which a caller may have put anything."""
    log_refusal(
        "request refused",
        logging.WARNING if status >= 500 else logging.INFO,
        status=status,
        method=scope.get("method", "GET"),
        route=getattr(scope.get("route"), "path", None),
        owner=scope.get("owner"),
        client=(scope.get("client") or [None])[0],
        detail=str(detail)[:300],
    )


def retry_later(status: int, detail: str, seconds: int = 1) -> HTTPException:
    return HTTPException(status, detail, {"Retry-After": str(seconds)})


def problem(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
    }
    errors = {"errors": faults[:MOST_FAULTS]} if faults else {}
    return Response(orjson.dumps(body | errors), status, headers, MEDIA_TYPE)


def _refused(status: int, faults: Sequence[Fault]) -> Response:
    first = str(faults[0]) if faults[0].pointer else f"The request {faults[0].detail}"
    return problem(status, first + (" (and more: see errors)" if len(faults) > 1 else ""), faults)


async def _answer(request: Request, error: Exception) -> Response:
    response = _response(request, error)
    said = orjson.loads(response.body)["detail"]
    note_refusal(
        request.scope,
        response.status_code,
        error if isinstance(error, StoreUnavailableError) else said,
    )
    return response


def _response(request: Request, error: Exception) -> Response:
    match error:
        case NotJsonError():
            return _refused(400, error.faults)
        case TooLargeError():
            return _refused(413, error.faults)
        case ProblemError():
            return _refused(422, error.faults)
        case RequestValidationError():
            faults = [
                Fault("", f"has a wrong {e['loc'][0]} parameter {e['loc'][-1]}: {e['msg']}")
                for e in error.errors()
            ]
            return _refused(422, faults)
        case HTTPException(status_code=405):
            allowed = ", ".join(_allowed_methods(request))
            return problem(405, f"This route takes {allowed}.", headers={"Allow": allowed})
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return problem(400, "The connection closed before the request was answered.")
        case NewerFormatError():
            return problem(503, str(error), headers={"Retry-After": "10"})
        case UnreplicatedError():
            return problem(503, str(error), headers={"Retry-After": "1"})
        case StoreUnavailableError():
            return problem(
                503,
                "The job store is down or full. Try again shortly.",
                headers={"Retry-After": "1"},
            )
    return problem(500, "The service failed unexpectedly; its log has the trace.")


def _allowed_methods(request: Request) -> list[str]:
    """Starlette would name only those of the first route with this path."""
    return [
        method
        for method in _METHODS
        if method != request.method
        and any(
            route.matches({**request.scope, "method": method})[0] == Match.FULL
            for route in request.app.routes
        )
    ]


def install(app: FastAPI) -> None:
    expected = (
        ProblemError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        NewerFormatError,
    )
    for kind in (*expected, StoreUnavailableError, Exception):
        app.add_exception_handler(kind, _answer)
