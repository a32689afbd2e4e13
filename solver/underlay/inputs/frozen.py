"""Copies of the caller's lists and arrays that no one can change afterwards."""

from typing import Any, NoReturn

import numpy as np


class FrozenList(list[Any]):
    """Unlike a tuple, it can still be added to a list, and equal one."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a Problem cannot be changed: make another, as with dataclasses.replace(problem, ...)"
        )

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenList, (list(self),)


def frozen(array: np.ndarray) -> np.ndarray:
    """A copy over bytes, which cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
