"""Follows a method's iterates: keeps the best answer and bound, and secures a floor in time."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from underlay import threads
from underlay.duality.iterate import Effort, Iterate, Method, Proof, StopSearch
from underlay.duality.start import Start
from underlay.first_answer import always_quick
from underlay.model.finish import Answer, finish
from underlay.model.scaled import ScaledProblem
from underlay.search import report, silence
from underlay.search.plans import Plan
from underlay.search.session import Session

# No gap is claimed more finely than the rates and the bound can be computed.
_GAP_ROUNDING = 1e-13
# The floor is secured before this share of the time is gone: a quicker solve never pays for it,
# and a slower one pays within its limit.
_FLOOR_DUE = 0.5
ROUNDING_ERRORS = (np.linalg.LinAlgError, FloatingPointError)


def proves(rate: float, bound: float, tolerance: float) -> bool:
    return rate >= (1 - tolerance + _GAP_ROUNDING) * bound


class Found(NamedTuple):
    """The best answer of a search, and its best bound."""

    answer: Answer
    proof: Proof | None
    start: Callable[[], Start] | None  # for a search after this one
    broke_down: bool  # rounding raised an error in the method
    bounded: bool = False  # there should be a proof
    provable: bool = False  # and the answer should reach it

    def settles(self, tolerance: float) -> bool:
        """Whether a search from nothing could have ended no better."""
        if self.broke_down or not self.answer.rate > 0 or (self.bounded and self.proof is None):
            return False
        return not (self.provable and self.proof) or proves(
            self.answer.rate, self.proof.bound, tolerance
        )


def search(
    problem: ScaledProblem,
    plan: Plan,
    session: Session,
    tolerance: float,
    start: Start | None = None,
    *,
    thorough: bool = True,
) -> Found:
    """Until the answer is proven, the method ends, or the session has a `stop_reason`."""
    # An overflow must end the search, not reach the answer as NaN.
    with np.errstate(all="raise", under="ignore"):
        return _Search(problem, plan, session, tolerance).run(start, thorough)


class _Search:
    def __init__(
        self, problem: ScaledProblem, plan: Plan, session: Session, tolerance: float
    ) -> None:
        self._problem, self._plan, self._session, self._tolerance = (
            problem,
            plan,
            session,
            tolerance,
        )
        self._bounded = problem.source.options.precoding.bounded
        self._best = Iterate()
        self._finished_best: Answer | None = None
        self._proof: Proof | None = None
        self._late_proof: Callable[[], Proof] | None = None
        self._answers: list[Answer] = []  # the best of those finished on the side, if any
        self._floor: Iterate | None = None
        self._begun = False

    def run(self, start: Start | None, thorough: bool) -> Found:
        session, broke_down, cold = self._session, False, start is None
        try:
            if self._plan.floor_first and start is None:
                self._take(floor := self._secure_floor())
                start = floor.start() if self._plan.from_floor and floor.start else None
            effort = Effort(self._tolerance, self._checkpoint, start, thorough)
            for iterate in self._plan.method(self._problem, effort):
                # One that comes after a stop is what the method had, and so is still taken.
                if self._begun and session.stop_reason is None:
                    session.check()
                self._take(iterate)
                if self._best.pruned and self._is_proven():
                    break
            if cold and self._plan.rival is not None and not self._is_proven():
                self._run_rival(self._plan.rival)
        except StopSearch:
            pass
        except ROUNDING_ERRORS:
            broke_down = True
        with suppress(*ROUNDING_ERRORS):
            self._bound_latest()
        proven = self._is_proven()
        unfinished = broke_down or session.stop_reason or (self._bounded and not proven)
        if unfinished and self._plan.floor is not None and (start is None or not self._begun):
            floor = self._secure_floor()
            if not self._begun:
                self._take(floor)
            if self._proof is None:
                self._late_proof = floor.late_proof
                self._bound_latest()
        rivals = [] if proven and not self._plan.floor_first else self._answers
        answer = max([self._answer(), *rivals], key=lambda each: each.rate)
        return Found(
            answer,
            self._proof,
            self._best.start,
            broke_down,
            self._bounded,
            self._bounded and self._problem.source.options.precoding.dirty_paper,
        )

    def _checkpoint(self, operations: float = 0.0) -> None:
        if threads.helping():
            return
        session = self._session
        end = session.expected_end(operations)
        due = end > _FLOOR_DUE * session.time_limit_s
        if due and self._begun and self._floor is None and self._plan.floor is not None:
            self._secure_floor()
            end = session.expected_end(operations)
        session.check(end)

    def _secure_floor(self) -> Iterate:
        if self._floor is None:
            assert self._plan.floor is not None
            best, proof, effort = Iterate(), None, Effort(self._tolerance)
            if not always_quick(self._problem.source):
                effort = effort._replace(checkpoint=self._session.overtime_check())
            with suppress(StopSearch, *ROUNDING_ERRORS):
                for iterate in self._plan.floor(self._problem, effort):
                    proof = proof or iterate.late_proof
                    best = iterate if iterate.rate >= best.rate else best
            answer = self._finish(best)
            self._keep(answer)
            self._floor = Iterate(answer.rate, best.precoder, best.start, None, proof, pruned=False)
            if self._begun:
                self._session.skip()
        return self._floor

    def _run_rival(self, method: Method) -> None:
        best = Iterate()
        self._checkpoint()
        with suppress(*ROUNDING_ERRORS):
            for iterate in method(self._problem, Effort(self._tolerance, self._checkpoint)):
                best = iterate if iterate.precoder and iterate.rate >= best.rate else best
            self._keep(self._finish(best))

    def _keep(self, answer: Answer) -> None:
        self._answers = [max([*self._answers, answer], key=lambda each: each.rate)]

    def _is_proven(self) -> bool:
        """Only the rate of the finished, feasible beams counts, never a method's estimate."""
        return self._suffices(self._best.rate) and self._suffices(self._answer().rate)

    def _suffices(self, rate: float) -> bool:
        return self._proof is not None and proves(rate, self._proof.bound, self._tolerance)

    def _finish(self, iterate: Iterate) -> Answer:
        if iterate.precoder is None:
            return silence.answer(self._problem)
        return finish(self._problem, iterate.precoder())

    def _answer(self) -> Answer:
        if self._best is self._floor:
            return self._answers[0]
        if self._finished_best is None:
            self._finished_best = self._finish(self._best)
        return self._finished_best

    def _take(self, iterate: Iterate) -> None:
        self._begun = True
        if iterate.proof or iterate.late_proof:
            self._late_proof = iterate.late_proof
            self._offer(iterate.proof)
        newly_pruned = iterate.pruned and not self._best.pruned and self._suffices(iterate.rate)
        if iterate.precoder and (iterate.rate >= self._best.rate or newly_pruned):
            self._best, self._finished_best = iterate, None
        self._session.count_iteration(self._gap)
        if self._session.options.history:
            self._bound_latest()
            self._record(iterate)

    def _gap(self) -> float | None:
        if self._proof is None:
            return None
        return min(1.0, max(0.0, 1 - self._best.rate / self._proof.bound))

    def _offer(self, proof: Proof | None) -> None:
        if (
            self._bounded
            and proof is not None
            and (self._proof is None or proof.bound < self._proof.bound)
        ):
            self._proof = proof

    def _bound_latest(self) -> None:
        late, self._late_proof = self._late_proof, None
        if self._bounded and late is not None:
            self._offer(late())

    def _record(self, iterate: Iterate) -> None:
        if (build := iterate.precoder or self._best.precoder) is None:
            return
        precoder = build()
        self._keep(answer := finish(self._problem, precoder))
        entry = report.history_entry(
            self._problem, self._session, precoder, self._problem.bits(answer.rate), self._proof
        )
        self._session.history.append(entry)
