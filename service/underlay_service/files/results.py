"""Saves a result as .json, .npz or .mat."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from underlay import Solution
from underlay_service.schema import request, result

SUFFIXES = (".json", ".npz", ".mat")


def save(path: Path, solution: Solution, output: request.OutputInput) -> None:
    if path.suffix.lower() == ".json":
        path.write_bytes(request.dumps(result.document(solution, output)) + b"\n")
        return
    tree = result.document(solution, output, write_array=np.asarray)
    tree["rates"] = np.array([user.rate for user in solution.users])
    if path.suffix.lower() == ".mat":
        scipy.io.savemat(
            path, _for_matlab(tree), appendmat=False, long_field_names=True, do_compression=True
        )
        return
    # Given a name, numpy would add .npz to one that ends in .NPZ.
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **dict(_flat(tree, "")))


def _flat(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Named by path, as users/0/beamformers, so that loading needs no pickle."""
    if isinstance(value, list) and not all(np.isscalar(item) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{name}/{key}" if name else key)
    elif value is not None:
        yield name, np.asarray(value)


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
    return np.zeros((0, 0)) if value is None else value
