"""Tunes the C allocator, which a library must not do, but a program of its own may."""

import ctypes
from contextlib import suppress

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
