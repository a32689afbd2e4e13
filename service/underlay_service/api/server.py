"""The API process. `runtime.supervisor` starts it, and hands it the open port."""

import gc
import socket
import sys

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from underlay_service import logs
from underlay_service.api.app import create_app
from underlay_service.jobs.wakeups import Wakeups
from underlay_service.runtime.children import announce_ready, die_with_parent
from underlay_service.settings import Settings

_MOST_HEADER_BYTES = 64 * 2**10


class _BoundedHeaders(HttpToolsProtocol):
    """uvicorn's fast parser would buffer headers without end, from anyone, before any key check."""

    _header_bytes: int | None = 0

    def data_received(self, data: bytes) -> None:
        if self._header_bytes is not None:
            if self._header_bytes > _MOST_HEADER_BYTES:
                self.transport.close()
                return
            self._header_bytes += len(data)
        super().data_received(data)

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._header_bytes = 0
        super().on_message_complete()


class _Server(uvicorn.Server):
    wakeups: Wakeups

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()
        announce_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Waiting callers get their job as it stands, instead of a closed connection.
        self.wakeups.close()
        await super().shutdown(sockets)


def main() -> None:
    port, parent = map(int, sys.argv[1:])
    die_with_parent(parent)
    settings = Settings()
    logs.configure("api", settings)
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        http=_BoundedHeaders,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    server.wakeups = app.state.wakeups
    server.run([socket.socket(fileno=port)])


if __name__ == "__main__":
    main()
