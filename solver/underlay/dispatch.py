"""Lets a compiled kernel stand in for a numpy function, in the solves that have chosen that."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# What stands in for each function that has a kernel. `underlay.compiled` fills it.
KERNELS: dict[Callable[..., Any], Callable[..., Any]] = {}
in_use: ContextVar[dict[Callable[..., Any], Callable[..., Any]] | None] = ContextVar(
    "kernels", default=None
)


def has_kernel(function: Function) -> Function:
    """Marks a function of positional arguments. It still runs wherever its kernel returns None."""

    @wraps(function)
    def chosen(*arguments: Any) -> Any:
        if (kernels := in_use.get()) and (found := kernels[chosen](*arguments)) is not None:
            return found
        return function(*arguments)

    return cast(Function, chosen)


def kernel_of(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Marks what stands in for that function. It returns None for a case that it does not cover."""

    def register(kernel: Function) -> Function:
        KERNELS[function] = kernel
        return kernel

    return register
