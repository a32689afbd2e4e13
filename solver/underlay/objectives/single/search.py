"""The best single set of beams: a few lists of streams are each balanced, and the best finished."""

from contextlib import suppress
from functools import partial

import numpy as np

from underlay.linalg import FloatArray
from underlay.objectives.goals import Goal
from underlay.objectives.oracle import Column, Oracle
from underlay.objectives.pool import Schedule
from underlay.objectives.rounds import Rounds
from underlay.objectives.sharing import Scheduled
from underlay.objectives.single.trial import Rank, Trial, rank
from underlay.objectives.slots import slot_sequence
from underlay.search.search import ROUNDING_ERRORS

# Steps and accuracy to compare lists; and steps for the winner, by precoding.
_ROUGH_STEPS, _ROUGHLY = 8, 5e-3
_FINE_STEPS = {"dpc": 150, "linear": 80, "zero_forcing": 24, "rzf": 12}
# The ascent goes this much further than the tolerance asks.
_PER_TOLERANCE = 0.3
# An optimum that is only local is not worth more digits.
_LOCALLY = 1e-3
# Answers of the winner, while robust constraints still move or a guarantee is just missed.
_MOST_FINISHES, _STEPS_BETWEEN_CUTS = 16, 6
# Lists are taken from so many solves at the goal's slopes, while one gains this much.
_MOST_LISTS, _WORTHWHILE = 3, 2e-3
# Keeps a user whose slope is 0 in the problem.
_LEAST_WEIGHT = 1e-12


def best_single(
    oracle: Oracle, rounds: Rounds, goal: Goal, tolerance: float, shared: Scheduled | None
) -> Scheduled:
    """`shared` is the best with time sharing, if that is known: its slots are good lists."""
    search = _Search(oracle, rounds, goal, shared.weights if shared else oracle.first_weights(goal))
    if shared is not None and oracle.precoding.dirty_paper:
        for column in shared.schedule.columns[:_MOST_LISTS]:
            search.attempt([column])
    else:
        choosy = (goal.counted & ~goal.needy).any()
        search.attempt([oracle.ask(search.weights, tolerance)] if choosy else [])
        if shared is not None:
            # Bundles can take turns as slots do.
            columns, shares = shared.schedule
            turns = slot_sequence(list(shares / shares.sum()), oracle.problem.bundles.count)
            search.attempt([columns[turn or 0] for turn in turns])

    problem = oracle.problem
    # With one antenna a user and one subcarrier, there is only one list that serves everyone.
    choice = problem.channels.width > 1 or problem.subcarriers > 1 or oracle.precoding.dirty_paper
    for _ in range(_MOST_LISTS if choice or (goal.served & ~goal.needy).any() else 0):
        before = search.rank
        capped = shared and oracle.exact and not _gains(before, shared.schedule.rank(goal))
        if capped or not rounds.may_go_on():
            break
        search.attempt([oracle.ask(search.weights, _ROUGHLY)])
        if not _gains(before, search.rank):
            break
    if search.rank[0] < 1 and (optional := goal.served & (goal.least == 0)).any():
        search.attempt([], goal.without(optional))
    local = choice and not oracle.precoding.dirty_paper
    search.finish(_PER_TOLERANCE * (max(tolerance, _LOCALLY) if local else tolerance))
    columns = search.columns or [oracle.ask(search.weights, tolerance)]
    return Scheduled(Schedule(columns, np.ones(1)), search.weights)


class _Search:
    def __init__(self, oracle: Oracle, rounds: Rounds, goal: Goal, weights: FloatArray) -> None:
        self._oracle, self._rounds, self._goal = oracle, rounds, goal
        self.weights = weights  # the goal's slopes at the best trial
        self.columns: list[Column] = []  # the best, once there is one
        self._best: Trial | None = None

    @property
    def rank(self) -> Rank:
        return (-1.0,) if self._best is None else self._best.rank

    def attempt(self, columns: list[Column], wanted: Goal | None = None) -> None:
        """The first is made even if there is no time, since it may be the only answer."""
        weights = self.weights
        if len(columns) == 1:
            self._keep(columns[0])
            weights = np.maximum(columns[0].weights, _LEAST_WEIGHT * self._goal.served)
        if self._best is None or self._rounds.may_go_on():
            with suppress(*ROUNDING_ERRORS), np.errstate(all="raise", under="ignore"):
                trial = Trial(
                    self._oracle.problem.with_weights(weights),
                    self._goal,
                    columns,
                    wanted or self._goal,
                )
                self._advance(trial, _ROUGH_STEPS, _ROUGHLY)

    def finish(self, accuracy: float) -> None:
        steps = _FINE_STEPS[self._oracle.precoding.name]
        steps = _STEPS_BETWEEN_CUTS if self._oracle.problem.source.robust_limits else steps
        with suppress(*ROUNDING_ERRORS), np.errstate(all="raise", under="ignore"):
            for _ in range(_MOST_FINISHES):
                if not (self._best and self._rounds.may_go_on()):
                    return
                if self._advance(self._best, steps, accuracy):
                    return

    def _advance(self, trial: Trial, steps: int, accuracy: float) -> bool:
        settled = trial.advance(steps, accuracy, self._rounds.checkpoint)
        self._keep(trial.finished[0])
        if trial.rank >= self.rank:
            self._best, self.weights = trial, trial.balance.weights
        self._rounds.count(trial.finished[0], self.columns[0].rates, None)
        return settled

    def _keep(self, column: Column) -> None:
        self.columns = [max([*self.columns, column], key=partial(rank, self._goal))]


def _gains(before: Rank, after: Rank) -> bool:
    pairs = zip(before[:3], after, strict=False)
    return any(new > old + _WORTHWHILE * abs(old) for old, new in pairs)
