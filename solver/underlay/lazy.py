"""`functools.cached_property` without its lock, which Python 3.11 shares among all instances."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy(Generic[Value]):
    """A property that is computed once for each instance."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: object, _: object = None) -> Value:
        value = instance.__dict__[self._name] = self._compute(instance)
        return value
