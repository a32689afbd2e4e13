"""Exits 0 if this container's role, `api` or `worker`, is healthy. It imports little."""

import os
import sys
import time

# The supervisor touches its file each second, while it has a worker and Redis answers.
_STALE_S = 5


def api_answers() -> bool:
    import socket

    with socket.create_connection(
        ("127.0.0.1", int(os.environ.get("UNDERLAY_PORT", 8000))), 3
    ) as link:
        link.sendall(b"HEAD /healthz HTTP/1.0\r\n\r\n")
        return link.recv(12).endswith(b" 200")


def worker_is_alive() -> bool:
    return time.time() - os.stat(os.environ["UNDERLAY_HEALTH_FILE"]).st_mtime < _STALE_S


if __name__ == "__main__":
    sys.exit(not {"api": api_answers, "worker": worker_is_alive}[sys.argv[1]]())
