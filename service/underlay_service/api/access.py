"""Who may call: bearer keys, or without keys only callers that a web page cannot pose as."""

import hmac
import ipaddress
import re
from collections.abc import Callable, Coroutine
from hashlib import sha256
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from fastapi.security.utils import get_authorization_scheme_param
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from underlay_service.api.problems import note_refusal, problem
from underlay_service.settings import ANONYMOUS, Settings


class Keyring:
    def __init__(self, settings: Settings) -> None:
        # Digests have one length, so not even a key's length shows in the timing.
        self._owners = {
            sha256(key.encode()).digest(): x for key, x in settings.owners_by_key.items()
        }

    def owner(self, key: str | None) -> str | None:
        """The name under which this key's jobs are stored; None for a stranger."""
        if not self._owners:
            return ANONYMOUS
        offered = sha256((key or "").encode("latin-1")).digest()
        matches = [x for digest, x in self._owners.items() if hmac.compare_digest(offered, digest)]
        return matches[0] if matches else None


def identify(connection: HTTPConnection) -> str:
    """The owner of the key that a request or a WebSocket came with. Raises a 401 for a stranger."""
    scheme, key = get_authorization_scheme_param(connection.headers.get("authorization"))
    keyring: Keyring = connection.app.state.keyring
    offered = key if scheme.lower() == "bearer" else None
    if (owner := keyring.owner(offered)) is None:
        detail = (
            "That key is not valid." if offered else "Send a key, as Authorization: Bearer KEY."
        )
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    connection.scope["owner"] = owner
    return owner


class _Identify(HTTPBearer):
    """The scheme and the lookup in one, since each dependency costs a request a noticeable time."""

    async def __call__(self, request: Request) -> str:  # type: ignore[override]
        return identify(request)


_identify = _Identify(scheme_name="key", description="Needed when the service has keys.")
Owner = Annotated[str, Depends(_identify)]


class LeanRoute(APIRoute):
    """For an endpoint that takes just the request and its `Owner`, and returns a `Response`.

    FastAPI's search for parameters would be a twentieth of a small solve's time in the service.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        async def handle(request: Request) -> Response:
            response: Response = await self.endpoint(request, identify(request))
            return response

        return handle


class SameMachineOnly:
    """Without keys, any page in a local browser could call, directly or by DNS rebinding."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._any_address = app, settings.allow_anonymous
        self._names = {"localhost", settings.host.lower(), *settings.extra_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        complaint = self._complaint(Headers(scope=scope)) if scope["type"] != "lifespan" else None
        if complaint:
            note_refusal(scope, 403, complaint)
        await (problem(403, complaint) if complaint else self._app)(scope, receive, send)

    def _complaint(self, headers: Headers) -> str | None:
        host = headers.get("host", "localhost").lower()
        if not self._is_ours(re.sub(r":[0-9]+$", "", host).strip("[]")):
            return (
                "This Host is not allowed without keys: set UNDERLAY_API_KEYS, or add it to "
                "UNDERLAY_ALLOWED_HOSTS."
            )
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return "Calls from another Origin are not allowed without keys: set UNDERLAY_API_KEYS."
        return None

    def _is_ours(self, name: str) -> bool:
        if name in self._names:
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or self._any_address
        except ValueError:
            return False
