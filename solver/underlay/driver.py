"""`solve`: scale the problem, search it, and report the best answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from underlay import threads as threading
from underlay.compiled.choice import for_one_solve
from underlay.duality.dual_bound import start_at
from underlay.errors import refusal
from underlay.inputs.units import quote
from underlay.model.scaled import ScaledProblem, scale
from underlay.objectives.layer import pursue
from underlay.objectives.slots import in_slots
from underlay.problem import Problem, checked, input_warnings
from underlay.protection.plans import protect
from underlay.search import conclusion, silence
from underlay.search.plans import plan_for
from underlay.search.search import Found, search
from underlay.search.session import HookError, Session
from underlay.solution import Progress, Solution
from underlay.warm.memo import Memo, Unwritten, remember
from underlay.warm.recall import Recalled, recall

# A memo takes a noticeable share of so small a solve, whose arrays in turn cost little to keep.
_SMALL_ENTRIES = 1024


def solve(
    problem: Problem,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    start: Solution | str | None = None,
    threads: int | Callable[[], int] = 1,
) -> Solution:
    """The best beamformers for `problem`. They keep every limit, whatever the status.

    Both hooks are called after each iteration, and `should_stop` within long ones too. Once it
    returns true, the best answer so far is returned as `stopped`. `start` is an earlier solution
    of a similar problem, or its `warm_start`. A large wideband solve uses up to `threads` cores,
    for the same answer; a function is asked again before each step.
    """
    if not isinstance(start, Solution | str | None):
        raise refusal("/warm_start", f"expected a Solution or its warm_start, got {quote(start)}")
    if not (callable(threads) or (isinstance(threads, int | np.integer) and threads >= 1)):
        raise refusal("/threads", f"expected a whole number from 1, got {quote(threads)}")
    for name, hook in (("on_progress", on_progress), ("should_stop", should_stop)):
        if not (hook is None or callable(hook)):
            raise refusal(f"/{name}", f"expected a function, got {quote(hook)}")
    source, earlier = checked(problem), start._start if isinstance(start, Solution) else start
    try:
        with for_one_solve() as kernels, threading.using(threads):
            session = Session(source.options, on_progress, should_stop)
            with np.errstate(all="warn", under="ignore"):
                scaled = scale(source)
                recalled = Recalled() if start is None else recall(earlier or "", scaled)
                plain = source.objective.plain
                solution = (_weighted_sum if plain else pursue)(scaled, session, recalled)
            solution.warnings.extend(filter(None, [recalled.warning, *input_warnings(problem)]))
            vars(solution)["kernels"] = kernels
            return in_slots(solution) if source.objective.time_sharing else solution
    except HookError as wrapped:
        failure = wrapped.__cause__
    assert failure is not None
    raise failure


def _weighted_sum(problem: ScaledProblem, session: Session, recalled: Recalled) -> Solution:
    if not problem.audible.any():
        memo = remember(problem, silence.answer(problem), None, None, 0)
        return replace(conclusion.silent(problem, session), _start=memo)
    plan, tolerance = protect(plan_for(problem.source), problem.source), session.options.tolerance
    found = None
    if (start := recalled.start) is not None:
        warm = plan._replace(method=plan.warm or plan.method)
        found = search(problem, warm, session, tolerance, start, thorough=not recalled.age)
        if session.stop_reason is None and not found.settles(tolerance):
            found = None
    found = found or search(problem, plan, session, tolerance)
    make = partial(_memo, problem, found, recalled.age)
    small = problem.subcarriers * problem.channels.rows * problem.antennas <= _SMALL_ENTRIES
    solution = conclusion.solution(problem, session, found)
    return replace(solution, _start=Unwritten(make) if small else make())


def _memo(problem: ScaledProblem, found: Found, age: int) -> Memo:
    dual = found.proof.dual if found.proof and not found.provable else None
    bound = start_at(dual) if dual is not None and dual.value > 0 else None
    return remember(problem, found.answer, found.start and found.start(), bound, age)
