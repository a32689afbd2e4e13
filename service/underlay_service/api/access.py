"""Who may call: bearer keys, or without keys only callers that a web page cannot pose as."""

import hmac
import ipaddress
import re
from hashlib import sha256
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from underlay_service.api.problems import problem
from underlay_service.settings import Settings

_ANONYMOUS = "anonymous"
_bearer = HTTPBearer(
    auto_error=False, scheme_name="key", description="Needed when UNDERLAY_API_KEYS is set."
)


class Keyring:
    def __init__(self, keys: list[str]) -> None:
        # Digests have one length, so not even a key's length shows in the timing.
        self._digests = [sha256(key.encode()).digest() for key in keys]

    def owner(self, key: str | None) -> str | None:
        """The name under which this key's jobs are stored; None for a stranger."""
        if not self._digests:
            return _ANONYMOUS
        offered = sha256((key or "").encode("latin-1")).digest()
        matches = [hmac.compare_digest(offered, digest) for digest in self._digests]
        return offered[:16].hex() if any(matches) else None


async def _identify(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    keyring: Keyring = request.app.state.keyring
    owner = keyring.owner(credentials.credentials if credentials else None)
    if owner is None:
        detail = (
            "That key is not valid." if credentials else "Send a key, as Authorization: Bearer KEY."
        )
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return owner


Owner = Annotated[str, Depends(_identify)]


class SameMachineOnly:
    """Without keys, any page in a local browser could call, directly or by DNS rebinding."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._any_address = app, settings.allow_anonymous
        self._names = {"localhost", settings.host.lower(), *settings.extra_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        complaint = self._complaint(Headers(scope=scope)) if scope["type"] == "http" else None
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
