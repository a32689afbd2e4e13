"""The search for an objective's best schedule, and its comparison with simpler requests' answers.

Only dirty-paper coding with time sharing is a convex problem. Every other search is local, and can
end below the answer to a more restricted request: `rzf` or `zero_forcing` for `linear`, or one set
of beams for time sharing. So those are solved too, just as they would be alone, and the best wins.
"""

from typing import NamedTuple

from underlay.duality.start import Start
from underlay.model.checked import PRECODINGS
from underlay.model.scaled import ScaledProblem
from underlay.objectives.evidence import BestBounds
from underlay.objectives.goals import MET, Goal
from underlay.objectives.oracle import Oracle
from underlay.objectives.rounds import Rounds
from underlay.objectives.sharing import Scheduled, Sharing
from underlay.objectives.single.search import best_single
from underlay.search.session import Session

# Of the time: for the search, which leaves some for the last mix and the report; and, where one
# set of beams is to follow, for the bound.
_SEARCH_TIME, _BOUND_TIME = 0.9, 0.5
# On a band, time sharing this near its best says which users the PRGs should serve.
_NEAR_ENOUGH = 0.02
_QUICK = ("rzf", "zero_forcing")


class Attempt(NamedTuple):
    """One search. `with_time_sharing` is what that would reach, if it was found on the way."""

    outcome: Scheduled
    rounds: Rounds
    oracle: Oracle
    with_time_sharing: Scheduled | None
    stop_reason: str | None


class Attempts:
    """The searches for one objective. They add the bounds that they find to `bounds`."""

    def __init__(
        self, problem: ScaledProblem, session: Session, goal: Goal, bounds: BestBounds
    ) -> None:
        self._problem, self._session, self._goal, self._bounds = problem, session, goal, bounds
        self._tolerance = session.options.tolerance
        self._asked = problem.source.options.precoding.name, problem.source.objective.time_sharing
        self._known: dict[tuple[str, bool], Attempt] = {}

    def best(self, start: Start | None) -> Attempt:
        """For the request as it was made."""
        return self._best(*self._asked, start)

    def _best(self, precoding: str, shared: bool, start: Start | None = None) -> Attempt:
        if known := self._known.get((precoding, shared)):
            return known
        if shared:
            # Their slots are this search's first columns.
            others = self._restricted(precoding, shared, self._rounds(_SEARCH_TIME, False))
            own = self._search(precoding, shared, start, others)
        else:
            own = self._search(precoding, shared, start, [])
            others = [] if self._is_convex(own) else self._restricted(precoding, shared, own.rounds)
        self._known[precoding, shared] = own = own._replace(
            outcome=max([own.outcome, *others], key=lambda each: each.schedule.rank(self._goal)),
            stop_reason=own.stop_reason or own.rounds.stop_reason,
        )
        return own

    def _restricted(self, precoding: str, shared: bool, rounds: Rounds) -> list[Scheduled]:
        """The answers to the requests whose beams this one could send too, while there is time."""
        requests = [(name, shared) for name in _QUICK if precoding == "linear"]
        asked = self._problem.source.options.precoding
        if shared and not (asked.dirty_paper and asked.bounded):
            requests.append((precoding, False))
        outcomes = []
        for request in requests:
            if rounds.may_go_on():
                outcomes.append(self._best(*request).outcome)
                rounds.inner.skip()
        return outcomes

    def _is_convex(self, single: Attempt) -> bool:
        """SINR balancing is, with one antenna a user and one subcarrier, if all are served."""
        problem, source, goal = self._problem, self._problem.source, self._goal
        plain = not (source.impaired or source.robust_limits or (goal.served & ~goal.needy).any())
        met = goal.met_share(single.outcome.schedule.rates) >= MET
        return plain and met and problem.channels.width == problem.subcarriers == 1

    def _rounds(self, share_of_time: float, counted: bool) -> Rounds:
        rounds = Rounds(self._session, share_of_time)
        return rounds if counted else rounds.quietly()

    def _search(
        self, precoding: str, shared: bool, start: Start | None, known: list[Scheduled]
    ) -> Attempt:
        problem, goal, tolerance = self._problem, self._goal, self._tolerance
        asked, rival, stop_reason = (precoding, shared) == self._asked, None, None
        if precoding != self._asked[0]:
            problem = problem.with_precoding(PRECODINGS[precoding])
        if PRECODINGS[precoding].dirty_paper and not shared:
            first = self._rounds(_BOUND_TIME, asked)
            oracle = Oracle(problem, first.inner, self._bounds)
            rival = Sharing(oracle, first, start=start).solve(goal, tolerance / 2)
            stop_reason = first.stop_reason
        elif problem.bundles.count > 1 and not shared:
            first = self._rounds(_BOUND_TIME, False)
            quick = Oracle(problem, first.inner, self._bounds).quick()
            rival = Sharing(quick, first).solve(goal, _NEAR_ENOUGH)
        rounds = self._rounds(_SEARCH_TIME, asked)
        oracle = Oracle(problem, rounds.inner, self._bounds)
        if shared:
            columns = [column for each in known for column in each.schedule.columns]
            outcome = Sharing(oracle, rounds, columns, start).solve(goal, tolerance)
        else:
            outcome = best_single(oracle, rounds, goal, tolerance, rival)
        return Attempt(outcome, rounds, oracle, rival, stop_reason)
