""".npy and .npz. Pickles are never loaded, so neither are object arrays."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from underlay_service.files.variables import Contents, FileError, Item, gather, items

_OBJECTS = "Python objects"


def _pickled(path: Path) -> FileError:
    return FileError(
        f"{path} holds Python objects, and pickles are never loaded. If you trust it, load it "
        "with allow_pickle=True, and save plain arrays: numpy.savez('h.npz', *arrays) takes one "
        "for each user."
    )


def read_npy(path: Path) -> Contents:
    try:
        first = np.load(path, mmap_mode="r")
    except ValueError as error:
        raise (
            _pickled(path) if "objects" in str(error) else ValueError("it is cut short")
        ) from None
    if first.offset + first.nbytes == (size := path.stat().st_size):
        return gather(items(path.stem, first))
    # numpy.save, called again on an open file, appends.
    found: list[Item] = []
    with path.open("rb") as file:
        while file.tell() < size:
            found += items(path.stem, np.load(file), (len(found),))
    return gather(found)


def read_npz(path: Path) -> Contents:
    contents = gather(_members(path))
    if not contents.variables and _OBJECTS in contents.others.values():
        raise _pickled(path)
    return contents


def _members(path: Path) -> Iterator[Item]:
    with np.load(path) as archive:
        for name in archive:
            try:
                member = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                yield Item(name, _OBJECTS)
                continue
            if isinstance(member, np.ndarray):
                yield from items(name, member)
            else:
                yield Item(name, "a file in the archive")
