"""The arrays in a .npy, .npz or .mat file, shaped as the tool that saved them shows them."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

SUFFIXES = (".npy", ".npz", ".mat")
_DEEPEST_STRUCT = 8


class FileError(Exception):
    """A mistake in a file, or in how it was described. The message has the mend."""


@dataclass(frozen=True)
class Variable:
    """One array, or a MATLAB cell array of them."""

    name: str
    arrays: list[NDArray[Any]]
    is_cell: bool = False
    # MATLAB drops trailing axes of length 1, and has no arrays with fewer than two.
    from_matlab: bool = False

    def describe(self) -> str:
        shapes = ["x".join(map(str, array.shape)) or "a scalar" for array in self.arrays]
        if not self.is_cell:
            return f"{self.name}: {shapes[0]}"
        listed = (
            f"each {shapes[0]}"
            if len(set(shapes)) == 1
            else ", ".join(shapes[:6]) + ", ..." * (len(shapes) > 6)
        )
        return f"{self.name}: a cell array of {len(shapes)} ({listed})"


def holds_arrays(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(8)
    return path.suffix.lower() in SUFFIXES or start.startswith((b"\x93NUMPY", b"PK", b"MATLAB"))


def read_variables(path: Path) -> dict[str, Variable]:
    """The format is told from the content, since files get renamed."""
    with path.open("rb") as file:
        start = file.read(516)
    if start.startswith((b"# Created by Octave", b"Octave-1", b"\x89HDF", b"\x1f\x8b")):
        raise FileError(f"{path} is not in a MATLAB format: in Octave, use save -v7.")
    if not start.startswith((b"\x93NUMPY", b"PK")) and path.suffix.lower() in (".npy", ".npz"):
        raise FileError(
            f"{path} is not a NumPy file. Pickles are never loaded: save it with "
            "numpy.save or numpy.savez."
        )
    try:
        if start.startswith((b"\x93NUMPY", b"PK")):
            found = list(_numpy(path))
        elif start[512:] == b"\x89HDF":  # version 7.3, whatever the text before it says
            with h5py.File(path, "r") as file:
                found = list(_hdf5(file, ""))
        else:
            with warnings.catch_warnings(action="ignore"):
                contents = scipy.io.loadmat(path, appendmat=False)
            found = [
                v
                for name, value in contents.items()
                if not name.startswith("__")
                for v in _matlab(name, value)
            ]
    except FileError:
        raise
    except Exception as error:  # Each reader has its own many ways to fail on a damaged file.
        raise FileError(f"{path} is damaged, or not .npy, .npz or .mat: {error}") from None
    if not found:
        raise FileError(f"{path} holds no numeric array.")
    return {variable.name: variable for variable in found}


def _numeric(value: Any) -> NDArray[Any] | None:
    value = value.toarray() if hasattr(value, "toarray") else value  # sparse
    if not isinstance(value, np.ndarray) or value.size == 0:
        return None
    if value.dtype.names == ("real", "imag") and value.dtype["real"].kind in "iuf":
        return np.asarray(value["real"] + 1j * value["imag"])
    return value if value.dtype.kind in "iufc" else None


def _numpy(path: Path) -> Iterator[Variable]:
    pickled = FileError(
        f"{path} holds Python objects, and pickles are never loaded: save one numeric array, "
        "with zero rows for users who have fewer antennas."
    )
    with path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
        except ValueError as error:
            raise (
                pickled if "Object arrays" in str(error) else ValueError("it is cut short")
            ) from None
        contents, usable, refused = (
            {path.stem: loaded} if isinstance(loaded, np.ndarray) else loaded,
            False,
            False,
        )
        for name in contents:
            try:
                array = _numeric(contents[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                array, refused = None, True
            if array is not None:
                usable = True
                yield Variable(name, [array])
        if refused and not usable:
            raise pickled


def _cell(name: str, cells: list[NDArray[Any] | None]) -> Iterator[Variable]:
    arrays = [cell for cell in cells if cell is not None]
    # With a cell missing, the others' numbers would shift.
    if arrays and len(arrays) == len(cells):
        yield Variable(name, arrays, is_cell=True, from_matlab=True)


def _matlab(name: str, value: Any) -> Iterator[Variable]:
    if (array := _numeric(value)) is not None:
        yield Variable(name, [array], from_matlab=True)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for field in value.dtype.names:
            yield from _matlab(
                f"{name}.{field}", value[field].item() if value.size == 1 else value[field]
            )
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _cell(name, [_numeric(cell) for cell in value.ravel(order="F")])


def _hdf5(group: Any, prefix: str) -> Iterator[Variable]:
    """Version 7.3 stores every array with its axes reversed."""

    def array(node: Any) -> NDArray[Any] | None:
        if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty") or node.external:
            return None
        if (
            node.attrs.get("MATLAB_class") in (b"char", b"logical")
            or "MATLAB_object_decode" in node.attrs
        ):
            return None
        return _numeric(np.asarray(node[()]).T)

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        name, node = prefix + key, group[key]
        if isinstance(node, h5py.Group):
            if name.count(".") < _DEEPEST_STRUCT and "MATLAB_sparse" not in node.attrs:
                yield from _hdf5(node, f"{name}.")
        elif h5py.check_ref_dtype(node.dtype):
            yield from _cell(name, [array(group.file[reference]) for reference in node[()].ravel()])
        elif (values := array(node)) is not None:
            yield Variable(name, [values], from_matlab=True)
