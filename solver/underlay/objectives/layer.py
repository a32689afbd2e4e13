"""Any objective under any precoding, protection and radio."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from underlay.duality.start import Start
from underlay.linalg import BoolArray, FloatArray
from underlay.model.scaled import ScaledProblem
from underlay.objectives import verdict
from underlay.objectives.attempts import Attempts
from underlay.objectives.evidence import BestBounds
from underlay.objectives.goals import MET, Goal, WeightedSum, goal_of
from underlay.objectives.master import most_slots
from underlay.objectives.oracle import Column, Oracle
from underlay.objectives.pool import Schedule
from underlay.objectives.rounds import Rounds
from underlay.objectives.sharing import Scheduled, Sharing
from underlay.search import silence
from underlay.search.session import Session
from underlay.solution import Solution
from underlay.warm.memo import remember
from underlay.warm.recall import Recalled

# A rival with time sharing gets at most so many rounds, and one for each slot, to show its gain.
_RIVAL_ROUNDS, MOST_RIVAL_ROUNDS = 1, 60


def pursue(problem: ScaledProblem, session: Session, recalled: Recalled) -> Solution:
    """A warm start serves only the first of its solves."""
    findings = _findings(problem, session, recalled.start)
    longest = findings.schedule.columns[0]
    memo = remember(problem, longest.answer, longest.start, None, 0)
    return replace(verdict.solution(problem, session, findings), _start=memo)


def _findings(problem: ScaledProblem, session: Session, start: Start | None) -> verdict.Findings:
    stated, unreachable = goal_of(problem.source), _unreachable(problem)
    goal = stated.without(unreachable | (stated.most == 0))
    bounds, tolerance = BestBounds(goal), session.options.tolerance
    if not goal.served.any():
        nothing = Schedule([Column.of(problem, silence.answer(problem), None)], np.ones(1))
        return verdict.Findings(nothing, unreachable, bounds)

    shared = problem.source.objective.time_sharing
    attempts = Attempts(problem, session, goal, bounds)
    outcome, rounds, oracle, rival, stop_reason = attempts.best(start)

    if not oracle.exact and rounds.may_go_on():
        _seek_proof(oracle, rounds, goal, outcome, tolerance)
    if rival is None and not shared and rounds.may_go_on():
        rival = _with_time_sharing(oracle, rounds, goal, outcome.schedule)
    return verdict.Findings(
        outcome.schedule, unreachable, bounds, stop_reason, rival and rival.schedule
    )


def _unreachable(problem: ScaledProblem) -> BoolArray:
    everyone = problem.with_weights(np.ones(len(problem.callers)))
    return np.asarray(~everyone.audible[:, everyone.callers.argsort()].any(axis=0))


def _seek_proof(
    oracle: Oracle, rounds: Rounds, goal: Goal, outcome: Scheduled, tolerance: float
) -> None:
    """Dirty-paper coding bounds every precoding: at the answer's own slopes, or on a guarantee."""
    schedule = outcome.schedule
    missed = goal.met_share(schedule.rates) < MET
    if not (missed or oracle.precoding.bounded) or (prover := oracle.for_proofs()) is None:
        return
    if missed:
        nothing: FloatArray = np.zeros(len(goal.least))
        Sharing(prover, rounds.quietly()).solve(WeightedSum(nothing, goal.least, goal.most), 0.5)
    elif outcome.weights.any():
        weights = np.maximum(outcome.weights, 1e-12 * outcome.weights.max() * goal.served)
        prover.ask(weights, tolerance / 10, None, schedule.power if goal.minimised else math.inf)


def _with_time_sharing(oracle: Oracle, rounds: Rounds, goal: Goal, single: Schedule) -> Scheduled:
    """Just far enough to tell whether it would gain much."""
    value, calls = goal.value(single.rates, single.power), count()
    most = min(_RIVAL_ROUNDS + most_slots(goal), MOST_RIVAL_ROUNDS)

    def enough(reached: float, bound: float) -> bool:
        hopeless = goal.gap(value, bound) < verdict.MUCH
        return hopeless or goal.gap(value, reached) > 1.1 * verdict.MUCH or next(calls) > most

    sharing = Sharing(oracle.quick(), rounds.quietly(), list(single.columns))
    return sharing.solve(goal, verdict.MUCH / 4, enough)
