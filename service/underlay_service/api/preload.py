"""What the process that forks the API's helpers imports for them."""

from underlay_service.allocator import without_collection

with without_collection():
    from underlay_service.api import helper  # noqa: F401
