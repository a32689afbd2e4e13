"""Follows a method's iterates: keeps the best answer and bound, and says when to stop."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from underlay import report, silence
from underlay.dpc.dual_mac import DualMac
from underlay.dpc.pricing import Priced
from underlay.finish import Answer, finish
from underlay.iterate import Iterate
from underlay.scaling import ScaledProblem
from underlay.solution import HistoryEntry, Progress

DEFAULT_MAX_ITERATIONS = 10_000
# No gap is claimed more finely than the rates and the bound can be computed.
_GAP_ROUNDING = 1e-13


def proves(rate: float, bound: float, tolerance: float) -> bool:
    return rate >= (1 - tolerance + _GAP_ROUNDING) * bound


class Search:
    def __init__(
        self,
        problem: ScaledProblem,
        started: float,
        on_progress: Callable[[Progress], None] | None,
        should_stop: Callable[[], bool] | None,
    ) -> None:
        self._problem, self._options, self._started = problem, problem.source.options, started
        self._on_progress, self._should_stop = on_progress, should_stop
        self._best = self.proof = Iterate()
        self._unpriced: DualMac | None = None
        self._answer: Answer | None = None
        self._best_recorded: Answer | None = None
        self.iterations = 0
        self.history: list[HistoryEntry] = []
        self.stop_reason: str | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def follow(self, iterates: Iterator[Iterate]) -> None:
        """Until the answer is proven, the method ends, or there is a `stop_reason`."""
        previous, last_step = self.seconds, 0.0
        try:
            for iterate in iterates:
                self._take(iterate)
                if self._best.tidy and self.is_proven():
                    return
                if self.iterations >= (self._options.max_iterations or DEFAULT_MAX_ITERATIONS):
                    self.stop_reason = f"max_iterations ({self.iterations}) was reached"
                now = self.seconds
                # Leave time for another iteration like this one, and for the last step, which
                # costs about as much as the first.
                last_step = last_step or now
                if self.must_stop(reserve=now - previous + last_step):
                    break
                previous = now
        except (np.linalg.LinAlgError, FloatingPointError):
            self.stop_reason = "rounding ended the iteration"
        with suppress(np.linalg.LinAlgError, FloatingPointError):
            self._price_latest()

    def must_stop(self, reserve: float = 0.0) -> bool:
        if self.stop_reason is None:
            if self.seconds + reserve >= self._options.time_limit_s:
                self.stop_reason = f"time_limit_s ({self._options.time_limit_s:g}) was reached"
            elif self._should_stop is not None and self._should_stop():
                self.stop_reason = "the caller asked to stop"
        return self.stop_reason is not None

    def is_proven(self) -> bool:
        """Only the rate of the finished, feasible beams counts, never a method's estimate."""
        return self._suffices(self._best.rate) and self._suffices(self._finished_best().rate)

    def _suffices(self, rate: float) -> bool:
        return proves(rate, self.proof.bound, self._options.tolerance)

    def answer(self) -> Answer:
        answer, recorded = self._finished_best(), self._best_recorded
        if recorded is not None and recorded.rate > answer.rate and not self.is_proven():
            return recorded
        return answer

    def _finished_best(self) -> Answer:
        if self._answer is None:
            build = self._best.precoder
            self._answer = (
                finish(self._problem, build()) if build else silence.answer(self._problem)
            )
        return self._answer

    def _take(self, iterate: Iterate) -> None:
        self.iterations += 1
        if iterate.bound < self.proof.bound:
            self.proof = iterate
        tidier = iterate.tidy and not self._best.tidy and self._suffices(iterate.rate)
        if iterate.rate >= self._best.rate or tidier:
            self._best, self._answer = iterate, None
        if iterate.dual is not None:
            self._unpriced = iterate.dual if iterate.bound == np.inf else None
        if self._options.history:
            self._price_latest()
            self._record(iterate)
        if self._on_progress is not None:
            gap = None
            if self.proof.dual is not None:
                gap = min(1.0, max(0.0, 1 - self._best.rate / self.proof.bound))
            self._on_progress(Progress(self.iterations, gap))

    def _price_latest(self) -> None:
        if (
            self._unpriced is not None
            and (bound := Priced(self._unpriced).bound) < self.proof.bound
        ):
            self.proof = Iterate(bound=bound, dual=self._unpriced)
        self._unpriced = None

    def _record(self, iterate: Iterate) -> None:
        problem, build = self._problem, iterate.precoder or self._best.precoder
        if build is None:
            return
        precoder = build()
        answer = finish(problem, precoder)
        if self._best_recorded is None or answer.rate > self._best_recorded.rate:
            self._best_recorded = answer
        self.history.append(
            HistoryEntry(
                iteration=self.iterations,
                seconds=self.seconds,
                weighted_sum_rate=problem.bits(answer.rate),
                upper_bound=problem.bits(self.proof.bound) if self.proof.dual else None,
                used=report.per_limit(problem.source, report.used(problem, precoder.beams)),
            )
        )
