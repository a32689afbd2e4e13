"""Large answers, sent in pieces at the reader's pace, so that what waits for it can be bounded."""

from collections import Counter
from collections.abc import AsyncIterator, Mapping

from fastapi import Response
from starlette.types import Receive, Scope, Send

from underlay_service.api.problems import retry_later
from underlay_service.settings import Settings

JSON = "application/json"
_PIECE_BYTES = 2**19


class Pieces(Response):
    """If they end short of `length`, the connection is closed, which tells the reader."""

    def __init__(
        self,
        pieces: AsyncIterator[bytes | memoryview],
        length: int,
        status: int = 200,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(None, status, {**(headers or {}), "Content-Length": str(length)}, JSON)
        self._pieces = pieces

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send(
            {"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers}
        )
        async for piece in self._pieces:
            await send({"type": "http.response.body", "body": piece, "more_body": True})
        await send({"type": "http.response.body"})


class Outbox:
    """Answers that exist only in memory. An owner who does not read its own gets no more."""

    def __init__(self, settings: Settings) -> None:
        self._unread, self._share = Counter[str](), settings.max_body_bytes // len(settings.owners)

    def check(self, owner: str) -> None:
        if self._unread[owner] > self._share:
            raise retry_later(429, "Too many of your answers are still unread. Read them first.")

    def reply(self, owner: str, body: bytes) -> Response:
        if len(body) <= _PIECE_BYTES // 8:
            return Response(body, media_type=JSON)

        async def pieces() -> AsyncIterator[memoryview]:
            self._unread[owner] += len(body)
            try:
                for start in range(0, len(body), _PIECE_BYTES):
                    yield memoryview(body)[start : start + _PIECE_BYTES]
            finally:
                self._unread[owner] -= len(body)

        return Pieces(pieces(), len(body))
