"""HTTP and WebSockets, with bounds on what a slow client can hold, even one with no key."""

import asyncio
import time
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from underlay_service.api.problems import log_refusal

_MOST_HEADER_BYTES, _MOST_CONNECTIONS = 64 * 2**10, 4096
_SLOWEST_BYTES_PER_S = 128 * 2**10
# The route gives a slow body its 408; this is for one that no route is reading.
_AFTER_THE_ROUTE_S = 2


def allowed_seconds(count: int, grace_s: float) -> float:
    """For so many bytes, in either direction."""
    return grace_s + count / _SLOWEST_BYTES_PER_S


class BoundedHttp(HttpToolsProtocol):
    """`inspect` is called now and then, which costs a request less than timers would."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._in_headers, self._received = True, 0
        self._sending_since: float | None = time.monotonic()
        self._read_by: float | None = None
        if len(self.connections) > _MOST_CONNECTIONS:
            owing = [each for each in self.connections if isinstance(each, BoundedHttp)]
            min(owing, key=lambda each: each._sending_since or float("inf"))._drop(
                "too many connections"
            )

    def data_received(self, data: bytes) -> None:
        if self._in_headers and self._received > _MOST_HEADER_BYTES:
            self._drop("its headers are too large")
            return
        self._sending_since = self._sending_since or time.monotonic()
        self._received += len(data)
        super().data_received(data)

    def on_headers_complete(self) -> None:
        self._in_headers, self._sending_since = False, time.monotonic()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._in_headers, self._received, self._sending_since = True, 0, None
        super().on_message_complete()

    def resume_writing(self) -> None:
        self._read_by = None
        super().resume_writing()

    def inspect(self, grace_s: float) -> None:
        now, unread = time.monotonic(), self.transport.get_write_buffer_size()
        self._read_by = (
            (self._read_by or now + allowed_seconds(unread, grace_s)) if unread else None
        )
        if self._read_by is not None and now > self._read_by:
            self._drop("it reads too slowly")
            return
        allowed = grace_s
        if not self._in_headers:
            allowed = allowed_seconds(self._received, grace_s) + _AFTER_THE_ROUTE_S
        if self._sending_since is not None and now > self._sending_since + allowed:
            self._drop("it sends too slowly")

    def _drop(self, reason: str) -> None:
        log_refusal("connection dropped", client=self.client and self.client[0], detail=reason)
        self.connections.discard(self)
        self.transport.abort()


class BoundedWebSocket(WebSocketsSansIOProtocol):
    """It can be closed even if its peer reads nothing."""

    _closing_since: float | None = None

    async def send(self, message: Any) -> None:
        if message["type"] == "websocket.close":
            self.writable.set()
        await super().send(message)

    def inspect(self, grace_s: float) -> None:
        if self.close_sent or self.transport.is_closing():
            self._closing_since = self._closing_since or time.monotonic()
            if time.monotonic() > self._closing_since + max(grace_s, self.close_timeout):
                self.transport.abort()
