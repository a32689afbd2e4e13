"""SINR balancing: the linear precoder's ascent on given streams, with an objective as its utility.

With one antenna a user, that finds the convex optimum of the least rate and of the least power
(Schubert and Boche, 2004).
"""

import math

import numpy as np

from underlay.duality.iterate import Checkpoint
from underlay.duality.multipliers import on_budget
from underlay.linalg import TINY, FloatArray
from underlay.linear.ascent import Ascent, Point, StreamAscent
from underlay.linear.band import Band
from underlay.linear.rounding import integer_beams
from underlay.model.finish import Answer, finish, inside_nulls
from underlay.model.scaled import ScaledProblem
from underlay.model.streams import Streams
from underlay.objectives.goals import SURELY_MET, Goal, WeightedSum
from underlay.objectives.oracle import Column
from underlay.objectives.single.final_powers import with_final_powers
from underlay.objectives.single.utility import ObjectiveUtility, SinrCosts, user_rates

# In one step the total power changes by at most so many nats.
_LONGEST_CUT = 1.5
# A stream that carries this share of its user's rate is not sent; nor a fading one with the next.
_FAINT, _STILL_NEEDED = 1e-6, 0.01
# About how a rate falls with the power that an excess would cost it, to compare unsettled steps.
_ELASTICITY, _GUARANTEE_SLACK = 0.3, 0.03
_MOST_ROUNDINGS = 5


class Balance:
    """The least power is found as the limit on total power at which the guarantees are just met.

    Args:
        band: with plain limits.
        goal: the objective.
        streams: to begin with.
        multipliers: of the limits.
    """

    def __init__(self, band: Band, goal: Goal, streams: Streams, multipliers: FloatArray) -> None:
        self._band, self._stated, problem = band, goal, band.problem
        owners = problem.callers[streams.users[streams.powers > 0]]
        self._unserved = np.bincount(owners, minlength=len(problem.callers)) == 0
        self._goal = goal = goal.without(self._unserved)
        self._utility = ObjectiveUtility(goal.guarantees if goal.minimised else goal)
        nulling = problem.source.options.precoding.name == "zero_forcing"
        inner = StreamAscent(band, streams, self._utility, nulling=nulling, by_duality=True)
        self._ascent = Ascent(inner, on_budget(multipliers))
        self._allowed = 1.0  # the share of the first limit, on total power, that may be used
        self.margin = 0.0  # of the limits that the least power leaves, for the last powers to use
        self._ends: list[tuple[Streams, FloatArray]] = []  # the last step, and a better one before

    @property
    def multipliers(self) -> FloatArray:
        """Those of the stated limits."""
        multipliers = self._ascent.multipliers.copy()
        multipliers[0] /= self._allowed
        return on_budget(multipliers)

    @property
    def streams(self) -> Streams:
        return self._ascent.inner.streams

    @property
    def weights(self) -> FloatArray:
        """The objective's slopes in the users' rates."""
        logs, unserved = (
            np.where(self._goal.served, self._utility.marginal_costs, -np.inf),
            self._unserved,
        )
        if isinstance(self._goal, WeightedSum) and (seen := self._goal.counted & ~unserved).any():
            slopes = np.log(self._stated.weights + TINY)
            logs[unserved] = (slopes + np.median((logs - slopes)[seen]))[unserved]
        else:
            logs[unserved] = np.where(self._stated.served, logs[~unserved].max(), -np.inf)[unserved]
        return np.asarray(np.exp(logs - logs.max()))

    @property
    def has_room(self) -> bool:
        """Whether it could spend more power than it does."""
        return self._allowed < 1

    def under(self, band: Band, multipliers: FloatArray) -> None:
        """Goes on with other cutting planes for the robust constraints."""
        self._band, multipliers = band, multipliers.copy()
        multipliers[0] *= self._allowed
        self._ascent.restart(self._allowing(self._allowed), on_budget(multipliers))

    def _allowing(self, share: float) -> Band:
        self._allowed = share
        return self._band.with_first_lowered(share)

    def ascend(self, steps: int, accuracy: float, checkpoint: Checkpoint) -> bool:
        """Whether it has settled. The first step is taken even if there is no time."""
        inner, utility = self._ascent.inner, self._utility
        before, best = math.inf, (False, 0.0)
        fallback: list[tuple[Streams, FloatArray]] = []
        for _ in range(steps):
            if self._ends:
                checkpoint()
            point = self._ascent.step(checkpoint)
            excess = float(point.use.max()) - 1
            excess = excess if utility.spent else max(excess, 0)
            met = utility.goal.met_share(user_rates(inner.links, inner.interference.rates()))
            worth = met if met < 1 - accuracy else point.value
            self._ends = [end := (self._sending(), self.multipliers), *fallback]
            score = met > 1 - _GUARANTEE_SLACK, worth / max(1 + excess, 1) ** _ELASTICITY
            if score >= best and not self._goal.minimised:
                best, self._ends = score, (fallback := [end])
            cut = self._cut(point) if self._goal.minimised else 0.0
            if (
                max(excess, utility.change, abs(worth - before) / (worth + TINY), abs(cut))
                <= accuracy
            ):
                self._ends = [end]
                return True
            before = worth
            if cut:
                self._ascent.band = self._allowing(self._allowed * math.exp(cut))
        return False

    def _cut(self, point: Point) -> float:
        """The change in the total power's logarithm that would just meet the guarantees."""
        costs = SinrCosts(self._ascent.inner.interference)
        needed = math.log(costs.needed(self._goal.least) + TINY)
        cut = (needed * float(costs.costs.sum()) + self.margin) / float(point.multipliers[0])
        if cut < 0:
            cut = max(cut, needed - _LONGEST_CUT) + min(0.0, math.log(point.use[0] + TINY))
        return min(cut, _LONGEST_CUT, -math.log(self._allowed))

    def _sending(self) -> Streams:
        """Without the streams that the last allocation had no use for."""
        inner, live = self._ascent.inner, self._utility.costs.live
        owners, own = self._band.problem.callers[inner.links.users], inner.interference.rates()
        shares = own / (np.bincount(owners.ravel(), own.ravel())[owners] + TINY)
        wanted = live.copy()
        wanted[live] = self._utility.wanted > 0
        wanted |= self._goal.needy[owners] & (shares > _STILL_NEEDED)
        return inner.streams.only(live & wanted & (shares > _FAINT))

    def answers(self, problem: ScaledProblem) -> list[Answer]:
        """Within its true limits: where it stands, and its best step if it has not settled."""
        blocks = self._band.radio.block_floating_point
        answer = self._in_blocks if blocks else self._with_final_powers
        return [answer(problem, *end) for end in self._ends]

    def _with_final_powers(
        self, problem: ScaledProblem, streams: Streams, multipliers: FloatArray
    ) -> Answer:
        band, links = self._band, self._ascent.inner.links
        beams, steps = inside_nulls(band.problem, links.users, streams.beams), None
        if band.radio.largest_weight is not None:
            beams, steps = integer_beams(band, streams._replace(beams=beams), multipliers)
        beams = with_final_powers(problem, self._goal, links, beams, streams.powers)
        return finish(problem, band.precoder(links.users, beams, steps), fill=False)

    def _in_blocks(
        self, problem: ScaledProblem, streams: Streams, multipliers: FloatArray
    ) -> Answer:
        """Block floating point rounds the powers too, so guarantees are aimed at with a margin."""
        band, links, goal = self._band, self._ascent.inner.links, self._goal
        smooth, margin, columns = inside_nulls(band.problem, links.users, streams.beams), 0.0, []
        for _ in range(_MOST_ROUNDINGS):
            aim = goal.demanding(1 + margin)
            beams = with_final_powers(problem, aim, links, smooth, streams.powers)
            rounded = integer_beams(band, streams._replace(beams=beams), multipliers)
            answer = finish(problem, band.precoder(links.users, *rounded), fill=False)
            columns.append(Column.of(problem, answer, None))
            if (met := goal.met_share(columns[-1].rates)) >= SURELY_MET:
                break
            margin = 2 * margin + 1 - met
        return max(columns, key=lambda each: goal.rank(each.rates, each.power)).answer
