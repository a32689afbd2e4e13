"""`solve`: scale the problem, search it, and report the best answer."""

from collections.abc import Callable

import numpy as np

from underlay.model.scaled import ScaledProblem, scale
from underlay.objectives.layer import pursue
from underlay.objectives.slots import in_slots
from underlay.problem import Problem, checked
from underlay.protection.plans import protect
from underlay.search import conclusion
from underlay.search.plans import plan_for
from underlay.search.search import search
from underlay.search.session import HookError, Session
from underlay.solution import Progress, Solution


def solve(
    problem: Problem,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Solution:
    """The best beamformers for `problem`. They keep every limit, whatever the status.

    Both hooks are called after each iteration, and `should_stop` within long ones too. Once it
    returns true, the best answer so far is returned as `stopped`.
    """
    source = checked(problem)
    session = Session(source.options, on_progress, should_stop)
    try:
        with np.errstate(all="warn", under="ignore"):
            scaled = scale(source)
            solution = (_weighted_sum if source.objective.plain else pursue)(scaled, session)
            return in_slots(solution) if source.objective.time_sharing else solution
    except HookError as wrapped:
        failure = wrapped.__cause__
    assert failure is not None
    raise failure


def _weighted_sum(problem: ScaledProblem, session: Session) -> Solution:
    if not problem.audible.any():
        return conclusion.silent(problem, session)
    plan = protect(plan_for(problem.source), problem.source)
    found = search(problem, plan, session, session.options.tolerance)
    return conclusion.solution(problem, session, found)
