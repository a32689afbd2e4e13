""".mat files up to version 7."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from underlay_service.files.variables import (
    EMPTY,
    Contents,
    Item,
    Place,
    gather,
    items,
    part_names,
    places,
)

OBJECT = "a MATLAB object, such as a table or a gpuArray: save it as a plain array"


def read(path: Path) -> Contents:
    with warnings.catch_warnings(action="ignore"):
        loaded = scipy.io.loadmat(path, appendmat=False)
    named = {name: value for name, value in loaded.items() if not name.startswith("__")}
    found = (item for name, value in named.items() for item in _walk(name, value, ()))
    return gather(found, from_matlab=True)


def _walk(name: str, value: Any, place: Place) -> Iterator[Item]:
    value = value.toarray() if hasattr(value, "toarray") else value  # sparse
    if isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray):
        yield Item(
            "(unnamed)" if name == "None" else name, EMPTY if value is None else OBJECT, place
        )
    elif not value.size or not value.dtype.hasobject or part_names(value.dtype):
        yield from items(name, value, place)
    else:
        for index, own in places(value.shape):
            if value.dtype.names is None:
                yield from _walk(name, value[index], place + own)
            for key in value.dtype.names or ():
                yield from _walk(f"{name}.{key}", value[key][index], place + own)
