"""HDF5: as h5py shows it, or as MATLAB does for its version 7.3."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from underlay_service.files import matlab
from underlay_service.files.variables import (
    DEEPEST,
    EMPTY,
    Contents,
    FileError,
    Item,
    Place,
    Stored,
    gather,
    items,
    places,
)

# Compressed chunks may span many draws, and should be unpacked once.
_CACHE_BYTES = 2**26
_MOST_ITEMS = 2_000_000
_OF_SCALES = ("CLASS", "NAME", "REFERENCE_LIST")
_MATLAB_CLASSES = {b"char": "text", b"logical": "true or false"}


def is_netcdf(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        marks = ("_Netcdf4Dimid", "_Netcdf4Coordinates")
        nodes = (file[key] for key in file if _is_here(file, key))
        return "_NCProperties" in file.attrs or any(
            x in node.attrs for node in nodes for x in marks
        )


def read(path: Path, *, from_matlab: bool) -> Contents:
    """The file stays open for as long as its arrays are in use."""
    file, found = h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES), []
    # Octave's own HDF5 has reversed axes too.
    from_matlab = from_matlab or any(
        "OCTAVE_NEW_FORMAT" in file[key].attrs for key in file if _is_here(file, key)
    )
    for item in _Walk(from_matlab).group("", file, (), ()):
        found.append(item)
        if len(found) > _MOST_ITEMS:
            raise FileError(f"{path} holds over {_MOST_ITEMS:,} arrays: save the channels as one.")
    return gather(found, from_matlab=from_matlab)


def _is_here(group: Any, key: str | bytes) -> bool:
    link = group.id.links.get_info(key if isinstance(key, bytes) else key.encode())
    return bool(link.type == h5py.h5l.TYPE_HARD)


def _text(name: str | bytes) -> str:
    """h5py gives the bytes of a name that is not UTF-8."""
    return name if isinstance(name, str) else name.decode("latin-1")


def _attribute(node: Any, key: str | bytes) -> Any:
    """None if there is none, or h5py cannot read its type."""
    with suppress(TypeError, ValueError, OSError):
        return node.attrs.get(key)
    return None


def _labels(node: Any) -> tuple[str, ...]:
    labels = _attribute(node, "DIMENSION_LABELS")
    return tuple(map(_text, labels)) if np.shape(labels) == (node.ndim,) and all(labels) else ()


class _Walk:
    def __init__(self, from_matlab: bool) -> None:
        self._matlab = from_matlab

    def group(self, name: str, group: Any, place: Place, above: tuple[Any, ...]) -> Iterator[Item]:
        prefix = name and name + ("." if self._matlab else "/")
        yield from self._attributes(name, group)
        for key in group:
            own = prefix + _text(key)
            if not _is_here(group, key):
                yield Item(own, "a link, which is not followed", place)
            elif not (self._matlab and _text(key).startswith("#")):
                try:
                    yield from self._node(own, group[key], place, (*above, group.id))
                except TypeError:  # h5py's way to say that numpy has no such type
                    yield Item(own, "text or another type that is no number", place)

    def _node(self, name: str, node: Any, place: Place, above: tuple[Any, ...]) -> Iterator[Item]:
        if len(above) > DEEPEST or node.id in above:
            yield Item(name, "nested in itself, or too deeply", place)
        elif "MATLAB_object_decode" in node.attrs:
            yield Item(name, matlab.OBJECT, place)
        elif "MATLAB_sparse" in node.attrs:
            yield from items(name, _dense(node), place)
        elif isinstance(node, h5py.Group):
            yield from self.group(name, node, place, above)
        elif not isinstance(node, h5py.Dataset) or not node.size or node.attrs.get("MATLAB_empty"):
            yield Item(name, EMPTY, place)
        elif node.external or node.is_virtual:
            yield Item(name, "kept in another file, which is not read", place)
        elif what := _MATLAB_CLASSES.get(node.attrs.get("MATLAB_class", b"")):
            yield Item(name, what, place)
        elif h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            references = np.asarray(node[()]).T if self._matlab else np.asarray(node[()])
            for index, own in places(references.shape):
                if not references[index]:
                    yield Item(name, EMPTY, place + own)
                    continue
                target = node.file[references[index]]
                yield from self._node(name, target, place + own, (*above, node.id))
        else:
            yield from self._dataset(name, node, place)

    def _dataset(self, name: str, node: Any, place: Place) -> Iterator[Item]:
        labels = () if self._matlab else _labels(node)
        for item in items(name, node, place):
            if self._matlab and isinstance(item.value, Stored):
                item = item._replace(value=_reversed(item.value))
            yield item._replace(axes=labels)
        yield from self._attributes(name, node)

    def _attributes(self, name: str, node: Any) -> Iterator[Item]:
        """A scale or a unit may be among them."""
        for key in () if self._matlab else node.attrs:
            if not _text(key).startswith("DIMENSION_") and key not in _OF_SCALES:
                value = _attribute(node, key)
                shown = f", {value!s:.40}" if np.isscalar(value) else ""
                yield Item(f"{name}@{_text(key)}", f"an attribute{shown}")


def _reversed(array: Stored) -> Stored:
    return replace(array, shape=array.shape[::-1], read=lambda at: array.read(at[::-1]).T)


def _dense(group: Any) -> np.ndarray:
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    if "data" not in group:
        return np.zeros(shape)
    (entries,) = (item.value for item in items("", group["data"]))
    assert isinstance(entries, Stored)
    matrix = csc_array(
        (entries.whole(), group["ir"][()].astype(int), group["jc"][()].astype(int)), shape
    )
    matrix.check_format()
    return np.asarray(matrix.toarray())
