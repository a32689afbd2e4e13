"""Exits 0 if this container's role, `api` or `worker`, is healthy. It imports little."""

import os
import sys
import time

# The supervisor touches its file each second, while it has a worker and Redis answers.
_STALE_S = 5


def setting(name: str, default: str) -> str:
    """An empty variable keeps the default, as it does for the service."""
    return os.environ.get(f"UNDERLAY_{name}") or default


def api_answers() -> bool:
    import socket

    host = setting("HOST", "127.0.0.1").strip("[]")
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    with socket.create_connection((host, int(setting("PORT", "8000"))), 3) as link:
        link.sendall(b"HEAD /healthz HTTP/1.0\r\n\r\n")
        return link.recv(12).endswith(b" 200")


def worker_is_alive() -> bool:
    if not (path := setting("HEALTH_FILE", "")):
        raise ValueError("set UNDERLAY_HEALTH_FILE, for the worker and for this check")
    return time.time() - os.stat(path).st_mtime < _STALE_S


if __name__ == "__main__":
    try:
        sys.exit(not {"api": api_answers, "worker": worker_is_alive}[sys.argv[1]]())
    except (OSError, ValueError) as error:
        sys.exit(f"unhealthy: {error}")
