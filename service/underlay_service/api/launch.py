"""Where the API process begins. Its helpers import this again, so it imports next to nothing."""

import multiprocessing
from multiprocessing import forkserver

from underlay_service.allocator import without_collection

if __name__ == "__main__":
    # Started first, so that it imports beside this process, and not after it.
    multiprocessing.set_forkserver_preload(["underlay_service.api.preload"])
    forkserver.ensure_running()

    with without_collection():
        from underlay_service.api.server import main

    main()
