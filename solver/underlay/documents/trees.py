"""Nested records in .npz and .mat files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

# A list of numbers or of texts is stored as an array, and an empty entry of a list as this.
_NOTHING = np.zeros((0, 0))


def save_npz(path: Path, tree: dict[str, Any]) -> None:
    # Given a name, numpy would add .npz to one that ends in .NPZ.
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **dict(_flat(tree, "")))


def _flat(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Named by path, as users/0/beamformers, so that loading needs no pickle."""
    if isinstance(value, list) and not all(np.isscalar(item) for item in value):
        value = {at: _NOTHING if item is None else item for at, item in enumerate(value)}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{name}/{key}" if name else key)
    elif value is not None:
        yield name, np.asarray(value)


def load_npz(path: Path) -> Any:
    """The inverse of `save_npz`, with lists for real arrays. Raises ValueError."""
    tree: dict[str, Any] = {}
    with np.load(path, allow_pickle=False) as file:
        for name, array in file.items():
            *parents, last = name.split("/")
            branch = tree
            for parent in parents:
                if not isinstance(branch := branch.setdefault(parent, {}), dict):
                    raise ValueError(f"{parent} is both an array and a record")
            if np.shape(array) != _NOTHING.shape:
                branch[last] = array if np.iscomplexobj(array) else np.asarray(array).tolist()
            else:
                branch[last] = None
    return _with_lists(tree)


def _with_lists(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value and all(key.isdigit() for key in value):
        return [_with_lists(value[key]) for key in sorted(value, key=int)]
    return {key: _with_lists(item) for key, item in value.items()}


def save_mat(path: Path, tree: dict[str, Any]) -> None:
    from scipy.io import savemat  # slow to import, and seldom needed

    savemat(path, _for_matlab(tree), appendmat=False, long_field_names=True, do_compression=True)


def _for_matlab(value: Any) -> Any:
    """Records become structs, lists of anything but numbers cell arrays, and null []."""
    if isinstance(value, dict):
        return {key: _for_matlab(item) for key, item in value.items()}
    if isinstance(value, list) and not all(isinstance(item, int | float) for item in value):
        cells = np.empty(len(value), object)
        for index, item in enumerate(value):
            cells[index] = _for_matlab(item)
        return cells
    if isinstance(value, str):
        return str(value)
    return _NOTHING if value is None else value
