"""The API process. `runtime.supervisor` starts it, and hands it the open port."""

import gc
import socket
import sys

import uvicorn

from underlay_service import logs
from underlay_service.allocator import keep_freed_memory
from underlay_service.api.app import create_app
from underlay_service.api.protocol import BoundedHttp, BoundedWebSocket
from underlay_service.api.track import Trackers
from underlay_service.jobs.wakeups import Wakeups
from underlay_service.runtime.children import announce_ready, die_with_parent
from underlay_service.settings import Settings

_INSPECT_EVERY_TICKS = 5


class _Server(uvicorn.Server):
    wakeups: Wakeups
    trackers: Trackers
    settings: Settings

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()
        announce_ready()

    async def on_tick(self, counter: int) -> bool:
        if counter % _INSPECT_EVERY_TICKS == 0:
            for connection in list(self.server_state.connections):
                if isinstance(connection, BoundedHttp | BoundedWebSocket):
                    connection.inspect(self.settings.client_timeout_s)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Waiting callers get their job as it stands, instead of a closed connection.
        self.wakeups.close()
        await self.trackers.close()
        await super().shutdown(sockets)


def main() -> None:
    port, parent = map(int, sys.argv[1:])
    die_with_parent(parent)
    keep_freed_memory(2**26)
    settings = Settings()
    logs.configure("api", settings)
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        http=BoundedHttp,
        log_config=None,
        access_log=False,
        server_header=False,
        ws=BoundedWebSocket,
        ws_max_size=settings.max_body_bytes,
        ws_ping_interval=None,
        ws_per_message_deflate=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    server.wakeups, server.settings = app.state.wakeups, settings
    server.trackers = app.state.trackers
    server.run([socket.socket(fileno=port)])
