"""What a proxy in front needs: a path prefix, no redirects, and HEAD wherever there is GET."""

import re

from starlette.types import ASGIApp, Receive, Scope, Send

from underlay_service.settings import ROOT_PATH

_PREFIX = re.compile(ROOT_PATH)


class Proxied:
    """The proxy takes its prefix off the path, and names it in X-Forwarded-Prefix."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root_path = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            # A redirect would have to guess the scheme and the host that the caller used.
            if scope["path"].endswith("/"):
                scope = {**scope, "path": scope["path"].rstrip("/") or "/"}
            named = dict(scope["headers"]).get(b"x-forwarded-prefix", b"").decode("latin-1")
            if root := (self._root_path or (named if _PREFIX.fullmatch(named) else "")).rstrip("/"):
                scope = {**scope, "root_path": root, "path": root + scope["path"]}
            if scope.get("method") == "HEAD":
                # The server, whose own scope still says HEAD, leaves the body out.
                scope = {**scope, "method": "GET"}
        await self._app(scope, receive, send)
