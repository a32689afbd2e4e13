"""One call of `solve`: its clock, its count of iterations, and the caller's hooks."""

import sys
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import TypeVar

import numpy as np

from underlay import threads
from underlay.duality.iterate import Checkpoint, StopSearch
from underlay.model.checked import CheckedOptions
from underlay.solution import HistoryEntry, Progress

Returned = TypeVar("Returned")

# Operations a second, for a step of a kind that has not been timed: well below any BLAS.
_CAUTIOUS_SPEED = 1.5e10
# Small problems go at the speed of calls instead. Their first and last steps together take
# about so many times as long as scaling them did.
_FIRST_STEP_SCALINGS = 5
# Within a long iteration, `should_stop` is asked this often.
_ASK_EVERY_S = 0.05


class HookError(Exception):
    """Carries a hook's own error, as its cause, past the methods' handlers for rounding."""


class Session:
    """Searches may share one, as when an outer layer solves many times."""

    def __init__(
        self,
        options: CheckedOptions,
        on_progress: Callable[[Progress], None] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> None:
        self._started, self.options = perf_counter(), options
        self.time_limit_s = options.time_limit_s
        self._on_progress, self._should_stop = on_progress, should_stop
        self._callers_settings = np.geterr()
        self._marked = self._asked = self._longest_step = self._last_step = 0.0
        self._due: str | None = None
        self.iterations = 0
        self.history: list[HistoryEntry] = []
        self.stop_reason: str | None = None  # set only once a method has been cut short

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def inner(self, share: float) -> "Session":
        """For a layer's many searches: silent, and to end within this share of the time."""
        limit = share * self.options.time_limit_s
        options = replace(self.options, history=False, max_iterations=sys.maxsize)
        inner = Session(options, None, self._should_stop)
        inner._started, inner._callers_settings = self._started, self._callers_settings
        inner._marked, inner.time_limit_s, inner._due = self.seconds, limit, self._due
        inner._last_step = self._last_step
        return inner

    def count_iteration(self, gap: Callable[[], float | None]) -> None:
        self.iterations += 1
        # Finishing and reporting cost about as much as getting to the first iterate.
        self._last_step = self._last_step or self.seconds
        if self._on_progress is not None:
            self._call(self._on_progress, Progress(self.iterations, gap()))
        if self.iterations >= self.options.max_iterations:
            self._due = f"max_iterations ({self.iterations}) was reached"
        self._ask()

    def _ask(self) -> None:
        if self._should_stop is not None and self._due is None:
            self._asked = self.seconds
            if self._call(self._should_stop):
                self._due = "the caller asked to stop"

    def _call(self, hook: Callable[..., Returned], *arguments: object) -> Returned:
        try:
            with np.errstate(**self._callers_settings):
                return hook(*arguments)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise HookError from error

    def expected_end(self, operations: float = 0.0) -> float:
        """In seconds from the start, if one more step were taken and then the last one."""
        now = self.seconds
        self._longest_step, self._marked = max(self._longest_step, now - self._marked), now
        last_step = self._last_step or (_FIRST_STEP_SCALINGS * now if operations else 0.0)
        return now + max(self._longest_step, operations / _CAUTIOUS_SPEED) + last_step

    def checkpoint(self, operations: float = 0.0) -> None:
        if not threads.helping():
            self.check(self.expected_end(operations))

    def overtime_check(self) -> Checkpoint:
        """For the quick beams that a stopped solve falls back on. Only the clock stops those."""
        marked = self.seconds

        def check(operations: float = 0.0) -> None:
            nonlocal marked
            step, marked = self.seconds - marked, self.seconds
            # Another step, and then finishing and reporting.
            end = marked + step + (self._last_step or step)
            if end >= self.time_limit_s and not threads.helping():
                self.check(end)

        return check

    def skip(self) -> None:
        """What has run since the last checkpoint says nothing of the steps to come."""
        self._marked = self.seconds

    def check(self, expected_end: float = 0.0) -> None:
        """Raises `StopSearch` if the method may not go on."""
        if self._should_stop is not None and self._marked - self._asked > _ASK_EVERY_S:
            self._ask()
        limit = self.options.time_limit_s
        if self._due is None and expected_end >= self.time_limit_s:
            self._due = f"time_limit_s ({limit:g}) " + (
                "was reached" if self._marked >= limit else "left too little for another step"
            )
        if self._due is not None:
            self.stop_reason = self._due
            raise StopSearch
