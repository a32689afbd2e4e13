"""Pieces of one solve on several cores. The answer does not depend on how many."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

Item = TypeVar("Item")
Returned = TypeVar("Returned")

# With fewer pieces than this for each, threads lose more at the interpreter's lock than they gain.
_PIECES_EACH = 2


class _ThreadPool:
    def __init__(self, count: Callable[[], int]) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    @property
    def pool(self) -> ThreadPoolExecutor:
        self._pool = self._pool or ThreadPoolExecutor(os.cpu_count(), "underlay")
        return self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


_pool: ContextVar[_ThreadPool | None] = ContextVar("crew", default=None)
_helping: ContextVar[bool] = ContextVar("helping", default=False)
helping = _helping.get  # whether this is not the caller's own thread


@contextmanager
def using(threads: int | Callable[[], int]) -> Iterator[None]:
    pool = None if threads == 1 else _ThreadPool(threads if callable(threads) else lambda: threads)
    token = _pool.set(pool)
    try:
        yield
    finally:
        _pool.reset(token)
        if pool is not None:
            pool.close()


def in_ranges(kernel: Callable[..., Any], pieces: list[slice], *arguments: Any) -> bool:
    """`kernel(low, high, *arguments)` for each piece. Returns False if any of them did."""
    if len(pieces) == 1:
        return kernel(pieces[0].start, pieces[0].stop, *arguments) is not False
    return False not in each(lambda piece: kernel(piece.start, piece.stop, *arguments), pieces)


def each(function: Callable[[Item], Returned], items: Sequence[Item]) -> list[Returned]:
    if len(items) < 2 * _PIECES_EACH or (pool := _pool.get()) is None:
        return [function(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    left = list(enumerate(items))[::-1]

    def work(*, helps: bool) -> None:
        _pool.set(None)
        _helping.set(helps)
        try:
            while True:
                try:
                    at, item = left.pop()
                except IndexError:
                    return
                outcomes[at] = function(item)
        finally:
            left.clear()

    more = min(pool.count(), len(items) // _PIECES_EACH) - 1
    # Each in a copy of the context, which holds numpy's error settings too.
    helpers = [pool.pool.submit(copy_context().run, work, helps=True) for _ in range(more)]
    try:
        copy_context().run(work, helps=False)
    finally:
        for helper in helpers:
            helper.exception()
    for helper in helpers:
        helper.result()
    return outcomes
