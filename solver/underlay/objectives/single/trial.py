"""One list of streams under the true limits: its balance, its cutting planes, and its best."""

from contextlib import suppress

import numpy as np

from underlay.duality.iterate import Checkpoint, StopSearch
from underlay.duality.start import Start
from underlay.linalg import FloatArray
from underlay.linear.band import Band
from underlay.model.scaled import ScaledProblem
from underlay.objectives.goals import SURELY_MET, Goal
from underlay.objectives.oracle import Column
from underlay.objectives.single.assignment import assigned_streams
from underlay.objectives.single.balance import Balance
from underlay.protection.layer import first_cuts, next_cuts

# After an answer that missed a guarantee, the next gets this many times the margin.
_MORE_MARGIN = 4
# Robust constraints have settled once they cost this many accuracies.
_CUT_ACCURACY = 10

Rank = tuple[float, ...]


def rank(goal: Goal, column: Column) -> Rank:
    """Where someone must go without, the more who are served, and the better, the better."""
    served = float(np.count_nonzero(column.rates[goal.needy]))
    rest = goal.without(column.rates == 0).rank(column.rates, column.power)
    return *goal.rank(column.rates, column.power), served, *rest


class Trial:
    """`problem`'s weights give the encoding order, and `wanted` says who gets a stream."""

    def __init__(
        self, problem: ScaledProblem, goal: Goal, columns: list[Column], wanted: Goal
    ) -> None:
        self._goal, self._problem, start = goal, problem, columns[0].start if columns else None
        robust_limits = problem.source.robust_limits
        self._band = Band(
            problem.with_limits(first_cuts(problem, start)) if robust_limits else problem
        )
        if (streams := assigned_streams(self._band, wanted.served, wanted.needy, columns)) is None:
            raise FloatingPointError("no stream can be sent")
        self.balance = Balance(self._band, goal, streams, self._multipliers(start))
        self.finished: list[Column] = []  # the best, once there is one
        self._margin, self._accuracy = 0.0, 0.0

    def _multipliers(self, start: Start | None) -> FloatArray:
        return self._band.first_multipliers if start is None else self._band.multipliers_from(start)

    @property
    def rank(self) -> Rank:
        return rank(self._goal, self.finished[0])

    def advance(self, steps: int, accuracy: float, checkpoint: Checkpoint) -> bool:
        """Ascends, and answers even if it is stopped. Returns whether more would gain little."""
        balance, goal, plain, settled = self.balance, self._goal, self._band.problem, False
        if accuracy != self._accuracy:
            self._margin = self._accuracy = accuracy
        balance.margin = self._margin
        with suppress(StopSearch):
            settled = balance.ascend(steps, accuracy / 2, checkpoint)
        start = self._band.start(balance.multipliers)
        answers = [Column.of(self._problem, x, start) for x in balance.answers(self._problem)]
        self.finished = [max([*self.finished, *answers], key=lambda column: rank(goal, column))]
        met = goal.met_share(answers[0].rates)
        if again := goal.minimised and 0 < met < SURELY_MET and balance.has_room:
            self._margin = _MORE_MARGIN * max(self._margin, 1 - met)
        if not (robust_limits := self._problem.source.robust_limits):
            return not again
        beams = self._band.prgs.sent(balance.streams.beams)
        fullest, true = (
            np.max(x.limits.overload(x.limits.use(beams))) for x in (plain, self._problem)
        )
        cuts = next_cuts(robust_limits, start, beams / max(fullest, 1) ** 0.5, accuracy)
        self._band = Band(plain.with_limits(cuts))
        balance.under(self._band, self._multipliers(start))
        held = bool(true <= max(fullest, 1) * (1 + _CUT_ACCURACY * accuracy))
        return settled and held and not again
