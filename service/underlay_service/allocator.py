"""Tunes the allocator and the garbage collector, which a library must not do."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(most_bytes: int = 2**30) -> None:
    """Page faults on fresh memory cost up to half of a solve, so glibc is to keep what is freed."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, most_bytes)


def return_freed_memory() -> None:
    """An idle worker should not keep it by the GiB."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def without_collection() -> Iterator[None]:
    """For imports. They leave next to no garbage, but a third of their time goes on looking."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
