"""The cutting-plane method: solve with plain limits (cuts), add the worst cases, and solve again.

Every answer is finished against the robust constraints, so it keeps them after any round.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from underlay.duality.iterate import Effort, Iterate, Method, Proof, StopSearch
from underlay.duality.start import Start
from underlay.linalg import ComplexArray
from underlay.model.finish import finish, fit_limits
from underlay.model.limit import InnerSolution, Limit, cuts_of
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem

# A round need only be this much more accurate than the last one's cuts were, or than the
# tolerance. Cuts are not worth moving for less than the last share.
_FIRST_TOLERANCE, _PER_LOSS, _PER_TOLERANCE, _WORTH_MOVING = 1e-2, 0.1, 0.4, 0.1
# While the worst case costs this share of the rate, cuts are still missing, whatever the progress.
_FAR_LOSS = 0.2


class Pace(NamedTuple):
    """When the rounds of a method end, if no proof ends them first."""

    settled: float  # the worst case costs less than this share of the rate, which changes as little
    patience: int  # so many rounds in a row have made no progress
    most_rounds: int
    progress: float = 0.01  # a gain of this share of what is left to gain
    reports: bool = True  # its iterates count, though only a round has an answer; needs a floor
    moves: tuple[type, ...] = ()  # robust constraints whose cuts the method moves by itself
    confirms: bool = True  # false ends them on the robust constraints' cost alone


def protected(
    method: Method, pace: Pace, problem: ScaledProblem, effort: Effort
) -> Iterator[Iterate]:
    """`problem` has the robust constraints. A `start` brings its cuts with it."""
    start, tolerance = effort.start, max(effort.tolerance, _FIRST_TOLERANCE)
    plain = problem.with_limits(first_cuts(problem, start))
    moving = [x for x in problem.source.robust_limits if not isinstance(x.robust, pace.moves)]
    best, last, bound, idle = 0.0, 0.0, np.inf, 0
    for count in range(pace.most_rounds):
        if not moving:
            tolerance = effort.tolerance
        iterates = method(
            plain, Effort(tolerance, effort.checkpoint, start, effort.thorough and not count)
        )
        found, stop = yield from _run(iterates, tolerance, pace.reports)
        if found.precoder is None or found.start is None:
            raise stop or FloatingPointError("a round found no beams")
        start, precoder = found.start(), found.precoder()
        plain = start.problem
        precoder = fit_limits(plain, precoder)
        rate = finish(problem, precoder).rate
        yield found._replace(rate=rate, precoder=partial(_same, precoder))
        if stop is not None:
            raise stop

        loss = max(0.0, 1 - rate / found.rate) if found.rate > 0 else 0.0
        left = min(bound, found.proof.bound if found.proof else np.inf)
        gain = max(0.0, rate - best) + (bound - left if bound < np.inf else 0.0)
        wanted = pace.progress * max(loss, pace.settled, effort.tolerance) * rate
        idle = 0 if gain > wanted or loss > _FAR_LOSS else idle + 1
        change = abs(rate - last) / (rate or 1) if pace.confirms else 0.0
        settled = max(loss, change) <= pace.settled
        if settled or idle >= pace.patience or not moving:
            return
        effort.checkpoint()
        best, last, bound = max(best, rate), rate, left
        accuracy = max(effort.tolerance, pace.settled)
        plain = plain.with_limits(
            next_cuts(moving, start, precoder.flat(), _WORTH_MOVING * accuracy)
        )
        tolerance = max(_PER_TOLERANCE * accuracy, min(_PER_LOSS * loss, tolerance))


def _same(precoder: Precoder) -> Precoder:
    return precoder


def _run(
    iterates: Iterator[Iterate], tolerance: float, reports: bool
) -> Generator[Iterate, None, tuple[Iterate, StopSearch | None]]:
    """The best answer with the best proof, and the stop that cut them short, if one did."""
    best, stop = Iterate(), None
    proof: Proof | None = None
    late: Callable[[], Proof] | None = None
    try:
        for iterate in iterates:
            late = iterate.late_proof or (None if iterate.proof else late)
            if iterate.proof and (proof is None or iterate.proof.bound < proof.bound):
                proof = iterate.proof
            proven = proof is not None and iterate.rate >= (1 - tolerance) * proof.bound
            if iterate.precoder and (iterate.rate >= best.rate or (proven and iterate.pruned)):
                best = iterate
            if proven and iterate.pruned:
                break
            if reports:
                yield Iterate(proof=iterate.proof)
    except StopSearch as error:
        stop = error
    return best._replace(proof=proof, late_proof=late), stop


def first_cuts(problem: ScaledProblem, start: Start | None) -> list[Limit]:
    """The problem's limits, each robust one replaced by its cuts: the start's, if it has any."""
    earlier, limits = [] if start is None else start.problem.limits.table.limits, []
    for limit in problem.limits.table.limits:
        if limit.robust is None:
            limits.append(limit)
        else:
            known = [replace(earlier[at], robust=None) for at in cuts_of(limit, earlier)]
            limits += known or limit.robust.first_cuts(limit, problem.subcarriers)
    return limits


def next_cuts(
    robust_limits: list[Limit], start: Start, beams: ComplexArray, accuracy: float
) -> list[Limit]:
    """The start's plain limits, with the cuts moved to the worst cases of these beams.

    Args:
        robust_limits: those whose cuts are to move.
        start: where the last solve ended.
        beams: its answer, [subcarrier, stream, tx], in scaled units.
        accuracy: a relative excess that is not worth a cut.
    """
    limits, plain = start.problem.limits, list(start.problem.limits.table.limits)
    whitener = cache(partial(limits.whitener, start.multipliers))
    raw_multipliers, beams = (
        limits.raw_multipliers(start.multipliers),
        beams * start.problem.power_unit**0.5,
    )
    # From the last, so that the places of the others stay as they are.
    for limit in reversed(robust_limits):
        assert limit.robust is not None
        places = cuts_of(limit, plain)
        own = slice(places[0], places[-1] + 1)
        plain[own] = limit.robust.next_cuts(
            plain[own], InnerSolution(beams, whitener, raw_multipliers[:, own], accuracy)
        )
    return plain
