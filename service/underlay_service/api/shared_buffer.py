"""A file in memory through which the API and a helper hand each other values, in turn.

A socket would wake each side once for every 200 KiB. Only what the other side pickled is
unpickled: a caller's bytes stay bytes.
"""

import os
import pickle
import tempfile
from typing import Any

# More than this is given back to the system after use.
_KEPT_BYTES = 16 * 2**20


def _new_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("underlay")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class SharedBuffer:
    NOTE_BYTES = 8

    def __init__(self, descriptor: int | None = None) -> None:
        self.file = open(_new_file() if descriptor is None else descriptor, "r+b", 0)  # noqa: SIM115

    def put(self, value: object) -> bytes:
        """Returns the note that tells the other side of it."""
        self.file.seek(0)
        pickle.dump(value, self.file, pickle.HIGHEST_PROTOCOL)
        return self.file.tell().to_bytes(self.NOTE_BYTES)

    def take(self, note: bytes) -> Any:
        length = int.from_bytes(note)
        value = pickle.loads(os.pread(self.file.fileno(), length, 0))
        if length > _KEPT_BYTES:
            os.ftruncate(self.file.fileno(), 0)
        return value
