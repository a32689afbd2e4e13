"""The weighted sum rate solver as the objectives use it: weights in, rates and a plane out."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from underlay.duality.dual_bound import start_at
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort, Proof, StopSearch
from underlay.duality.start import Start
from underlay.linalg import TINY, FloatArray, row_power
from underlay.model.checked import PRECODINGS
from underlay.model.finish import Answer, finish
from underlay.model.limit import available_power
from underlay.model.radio import IDEAL
from underlay.model.scaled import ScaledProblem, scale
from underlay.objectives.evidence import BestBounds, Evidence, plane_of
from underlay.objectives.goals import Goal
from underlay.objectives.narrowing import Narrowed
from underlay.protection.plans import protect
from underlay.search.plans import plan_for
from underlay.search.search import ROUNDING_ERRORS, search
from underlay.search.session import Session

# A network with more antennas is not solved as one array, even for a proof.
_JOINTLY = 256


@dataclass(frozen=True, eq=False)
class Column:
    """One set of beams that keeps every limit. `problem` gives its units and its users' order."""

    problem: ScaledProblem
    answer: Answer
    start: Start | None
    rates: FloatArray  # bit/s/Hz, in the caller's order
    power: float

    @property
    def weights(self) -> FloatArray:
        """That it was made for, in the caller's order."""
        return self.problem.weights[self.problem.callers.argsort()]

    @classmethod
    def of(cls, problem: ScaledProblem, answer: Answer, start: Start | None) -> "Column":
        nats, power = np.zeros(len(problem.callers)), 0.0
        for users, streams in zip(answer.users, answer.streams, strict=True):
            own = problem.radio.rates(streams.sinrs).sum(axis=2)
            nats += np.bincount(problem.callers[users].ravel(), own.ravel(), len(nats))
            power += float(row_power(streams.beams).sum())
        rates = nats / (problem.subcarriers * math.log(2))
        return cls(problem, answer, start, rates, power * problem.power_unit)


class Oracle:
    def __init__(self, problem: ScaledProblem, session: Session, evidence: BestBounds) -> None:
        self.problem, self.session, source = problem, session, problem.source
        self.evidence = evidence
        self.precoding = source.options.precoding
        self.exact = self.precoding.dirty_paper and self.precoding.bounded
        self.plan = protect(plan_for(source), source)._replace(rival=None)
        self._again = self.plan._replace(floor=None, floor_first=False)
        self._narrows = self.exact and not source.robust_limits and Narrowed.may_pay(problem)
        self._narrowed: Narrowed | None = None  # the latest solve's
        self.ceiling = source.power_ceiling

    def first_weights(self, goal: Goal) -> FloatArray:
        snrs = self.problem.channels.gains() / self.problem.subcarriers
        alone = np.log1p(snrs).sum(axis=0)[self.problem.callers.argsort()]
        return goal.first_weights(np.maximum(alone, TINY**0.25))

    def quick(self) -> "Oracle":
        """One whose beams this precoding could send too, at a fraction of the time."""
        if self.plan.floor is None:
            return self
        return Oracle(self.problem.with_precoding(PRECODINGS["rzf"]), self.session, self.evidence)

    def for_proofs(self) -> "Oracle | None":
        """Dirty-paper coding on ideal hardware, which bounds any transmitter."""
        source = self.problem.source
        if not source.provable or source.antennas > max(_JOINTLY, source.antenna_sets.sizes.max()):
            return None
        ideal = replace(
            source.sent_jointly(),
            radio=IDEAL,
            user_errors=[None] * len(source.channels),
            options=replace(source.options, precoding=PRECODINGS["dpc"]),
        )
        return Oracle(replace(self.problem, source=ideal), self.session, self.evidence)

    def ask(
        self,
        weights: FloatArray,
        tolerance: float,
        start: Start | None = None,
        power: float = math.inf,
        *,
        thorough: bool = True,
    ) -> Column:
        """The best rates at these weights, for at most so much total power."""
        problem = self._at_power(power).with_weights(weights)
        near, self._narrowed = self._narrowed, None
        if near is not None and near.start is start and not thorough and near.pays:
            with suppress(StopSearch, *ROUNDING_ERRORS), np.errstate(all="raise", under="ignore"):
                near = near.solve(problem, Effort(tolerance, self.session.checkpoint))
                column = Column.of(problem, finish(problem, near.point.precoder()), near.start)
                self._narrowed = near
                plane = plane_of(Proof(near.bound, near.point), self.ceiling)
                self.evidence.add(Evidence(plane, near.proof))
                return column
        plan = self.plan if start is None else self._again
        found = search(problem, plan, self.session, tolerance, start, thorough=thorough)
        # Even when time is up, there must be one answer and its bound.
        needed = self.session.stop_reason is None or (self.exact and self.evidence.empty)
        if (
            start is not None
            and needed
            and (found.start is None or (self.exact and self.evidence.empty and not found.proof))
        ):
            return self.ask(weights, tolerance, None, power)
        start, proof = found.start and found.start(), found.proof
        if self._narrows and proof is not None and proof.dual.value > 0:
            self._narrowed = Narrowed(problem, proof.dual)
            start = self._narrowed.start
        if proof is not None:
            self.evidence.add(Evidence(plane_of(proof, self.ceiling), lambda: proof))
        return Column.of(problem, found.answer, start)

    def _at_power(self, power: float) -> ScaledProblem:
        source = self.problem.source
        if power >= self.ceiling:
            return self.problem
        limits = [replace(source.limits[0], value=power), *source.limits[1:]]
        most = available_power(limits, source.antennas)
        return scale(replace(source, limits=limits, available_power=most))

    def reordered(self, column: Column, ranking: FloatArray) -> Column | None:
        """The same uplink in another order: all but free, and as good where weights tie."""
        if not self.precoding.dirty_paper or (start := column.start) is None:
            return None
        old, order = column.problem, (-ranking).argsort()
        sending = column.rates > 0
        before = old.callers[old.encoding_order]
        if (order[sending[order]] == before[sending[before]]).all():
            return None
        weights = np.empty(len(ranking))
        weights[order] = old.weights[old.encoding_order]
        with suppress(*ROUNDING_ERRORS), np.errstate(all="raise", under="ignore"):
            if self._narrowed is not None and self._narrowed.start is start:
                start = start_at(self._narrowed.point)
            if senders := start.senders_in(start.problem.with_weights(weights), following=False):
                point, problem = (
                    DualMac(senders[0], start.multipliers, senders[1]),
                    old.with_weights(weights),
                )
                return Column.of(problem, finish(problem, point.precoder()), column.start)
        return None
