"""Other libraries' arrays as numpy's. They are known by their methods, so that none is imported."""

from typing import Any

import numpy as np

_PLAIN = (float, int, complex, str, type(None))


def from_tensors(value: Any) -> Any:
    """`value`, with a numpy array for each tensor in it. Anything else stays as it is."""
    if isinstance(value, (*_PLAIN, np.ndarray, np.generic)):
        return value
    if isinstance(value, list | tuple):
        if all(type(entry) in _PLAIN for entry in value):
            return value
        entries = [from_tensors(entry) for entry in value]
        return tuple(entries) if isinstance(value, tuple) else entries
    if hasattr(value, "detach") and hasattr(value, "resolve_conj"):
        try:
            return value.numpy(force=True)
        except TypeError:  # numpy has no bfloat16 or complex32
            return np.array(value.detach().tolist())
    return np.asarray(value) if hasattr(value, "__array__") else value


def as_scalar(value: Any) -> Any:
    """The one entry of an array or a tensor that has only one; else `value`."""
    array = from_tensors(value)
    return array.item() if isinstance(array, np.ndarray) and array.size == 1 else value
