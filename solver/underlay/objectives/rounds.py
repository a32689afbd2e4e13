"""The rounds of an objective as the caller sees them: its count, its history and its stops."""

from contextlib import suppress
from copy import copy

from underlay.duality.iterate import StopSearch
from underlay.linalg import FloatArray
from underlay.objectives.oracle import Column
from underlay.search import report
from underlay.search.session import Session


class Rounds:
    """`inner` is the session of the searches within a round."""

    def __init__(self, session: Session, share_of_time: float) -> None:
        self._session, self.inner = session, session.inner(share_of_time)
        self._counted = True

    def quietly(self) -> "Rounds":
        """For rounds that do not work on the answer."""
        quiet = copy(self)
        quiet._counted = False
        return quiet

    @property
    def stop_reason(self) -> str | None:
        return self._session.stop_reason or self.inner.stop_reason

    def count(self, latest: Column, rates: FloatArray, gap: float | None) -> None:
        """`rates` are those of the best answer so far."""
        if not self._counted:
            return
        session, problem = self._session, latest.problem
        session.count_iteration(lambda: gap)
        if session.options.history:
            rate = float(problem.source.weights @ rates)
            precoder = latest.answer.precoder
            session.history.append(report.history_entry(problem, session, precoder, rate, None))

    def checkpoint(self, operations: float = 0.0) -> None:
        self._session.check()
        self.inner.checkpoint(operations)

    def may_go_on(self) -> bool:
        with suppress(StopSearch):
            self.checkpoint()
        return self.stop_reason is None
