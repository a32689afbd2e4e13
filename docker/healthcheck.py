"""Exits 0 if this container's role, `api` or `worker`, is healthy."""

import os
import sys
from http.client import HTTPConnection


def api_answers() -> bool:
    connection = HTTPConnection("127.0.0.1", int(os.environ.get("UNDERLAY_PORT", 8000)), timeout=3)
    connection.request("GET", "/healthz")
    return connection.getresponse().status == 200


def worker_is_alive() -> bool:
    from underlay_service.jobs.ledger import Ledger
    from underlay_service.runtime.pool import name_prefix

    workers = Ledger(os.environ["UNDERLAY_REDIS_URL"], timeout_s=3).live_workers()
    return any(name.startswith(name_prefix()) for name in workers)


if __name__ == "__main__":
    sys.exit(not {"api": api_answers, "worker": worker_is_alive}[sys.argv[1]]())
