"""Where a worker process begins."""

from underlay_service.allocator import without_collection

if __name__ == "__main__":
    with without_collection():
        from underlay_service.runtime.worker import main

    main()
