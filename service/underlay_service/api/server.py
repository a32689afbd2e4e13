"""The API process. `runtime.supervisor` starts it, and hands it the open port."""

import gc
import socket
import sys

import uvicorn

from underlay_service import logs
from underlay_service.api.app import create_app
from underlay_service.jobs.wakeups import Wakeups
from underlay_service.runtime.children import announce_ready, die_with_parent
from underlay_service.settings import Settings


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
