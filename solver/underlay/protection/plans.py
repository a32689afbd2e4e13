"""Each precoding's plan, under robust constraints."""

from collections.abc import Generator, Iterator
from functools import partial

from underlay.duality.iterate import Effort, Iterate, Method
from underlay.linear.ideal.zero_forcing import zero_forcing
from underlay.methods.newton.method import newton
from underlay.model.checked import PRECODINGS, CheckedProblem
from underlay.model.finish import finish
from underlay.model.scaled import ScaledProblem
from underlay.model.size import COMPLEX_BYTES, Size
from underlay.protection.ball import Ball, is_large
from underlay.protection.ball_newton import newton_bytes, newton_with_radii
from underlay.protection.layer import Pace, protected
from underlay.search.plans import Plan, afresh

# A proof ends the rounds where there can be one.
_TO_A_PROOF = Pace(settled=0, patience=12, most_rounds=200, moves=(Ball,))
_WITHOUT_A_PROOF = Pace(settled=1e-3, patience=4, most_rounds=60, moves=(Ball,))
_LINEAR = Pace(settled=1e-3, patience=6, most_rounds=30)
# Each round's rounded weights change the rate by about this much anyway.
_IMPAIRED = Pace(settled=0.01, patience=1, most_rounds=20, progress=0.3)
_QUICK_IMPAIRED = _IMPAIRED._replace(settled=0.02, patience=2, most_rounds=12, reports=False)
_QUICK = Pace(settled=0.01, patience=2, most_rounds=12, reports=False)
# Under radii on a large band, `linear` finds its bound finely only if the answer comes that near.
_ROUGH_GUIDE, _FINE_GUIDE, _SMALL_GAP = 0.06, 1e-4, 0.1
_TABLES_ALIVE = 3


def protect(plan: Plan, problem: CheckedProblem) -> Plan:
    """The plan with each of its methods inside the cutting-plane loop, if any limit is robust."""
    if not problem.robust_limits:
        return plan
    precoding = problem.options.precoding
    plan = plan._replace(memory=partial(_bytes, plan, problem))
    quick = _QUICK_IMPAIRED if problem.impaired else _QUICK
    method: Method = partial(protected, plan.method, quick)
    if plan.floor is None:
        return plan._replace(method=method, warm=partial(afresh, method))
    pace = _TO_A_PROOF if precoding.bounded else _WITHOUT_A_PROOF
    method = optimum = partial(
        protected, newton_with_radii if _has_radii(problem) else newton, pace
    )
    if problem.impaired:
        method = partial(protected, plan.method, _IMPAIRED)
    elif not precoding.dirty_paper:
        method = partial(_guided, partial(protected, plan.method, _LINEAR), optimum)
    warm = plan.warm and partial(
        _warm, plan, (_IMPAIRED if problem.impaired else _LINEAR)._replace(confirms=False)
    )
    floor, rival = partial(protected, plan.floor, quick), None
    if not precoding.dirty_paper:
        rival = partial(protected, plan.rival or zero_forcing, quick)
    return plan._replace(method=method, warm=warm, floor=floor, rival=rival)


def _has_radii(problem: CheckedProblem) -> bool:
    return any(isinstance(limit.robust, Ball) for limit in problem.robust_limits)


def _warm(plan: Plan, pace: Pace, problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """Only the first round has new channels to follow."""
    methods = iter([plan.warm or plan.method])
    return protected(lambda *round: next(methods, plan.method)(*round), pace, problem, effort)


def _bytes(plan: Plan, problem: CheckedProblem, size: Size) -> int:
    robust_constraints = [
        limit.robust for limit in problem.robust_limits if limit.robust is not None
    ]
    needed = plan.memory(size) + max(
        robust.working_bytes(size.subcarriers) for robust in robust_constraints
    )
    # Each point that is kept has its own table of cuts.
    cuts = size.block_entries + 2 * size.subcarriers * size.antennas * (size.probes - size.antennas)
    needed += _TABLES_ALIVE * COMPLEX_BYTES * cuts
    radii = [robust.most_cuts()[0] for robust in robust_constraints if isinstance(robust, Ball)]
    return needed + (newton_bytes(size, radii) if radii and plan.floor else 0)


def _guided(
    linear: Method, optimum: Method, problem: ScaledProblem, effort: Effort
) -> Iterator[Iterate]:
    """The dirty-paper optimum gives the bound, and the first cutting planes."""
    if effort.start is not None:
        yield from linear(problem, effort)
        return
    costly = is_large(problem.subcarriers, problem.antennas) and _has_radii(problem.source)
    finely = effort._replace(tolerance=max(effort.tolerance, _FINE_GUIDE))
    roughly = finely._replace(tolerance=max(finely.tolerance, _ROUGH_GUIDE))
    guide = yield from _bounds(optimum, problem, roughly if costly else finely)
    assert guide.start is not None
    rate = 0.0
    for iterate in linear(problem, effort._replace(start=guide.start())):
        rate = max(rate, iterate.rate)
        yield iterate
    if costly and rate >= (1 - _SMALL_GAP) * guide.rate:
        yield from _bounds(optimum, problem, finely)


def _bounds(
    optimum: Method, problem: ScaledProblem, effort: Effort
) -> Generator[Iterate, None, Iterate]:
    """Its proofs until one is within the tolerance, and then its beams without the coding."""
    best, tolerance = Iterate(), effort.tolerance
    for iterate in optimum(problem.with_precoding(PRECODINGS["dpc"]), effort):
        yield Iterate(proof=iterate.proof, late_proof=iterate.late_proof)
        best = max(best, iterate, key=lambda each: each.rate)
        if iterate.proof and iterate.rate >= (1 - tolerance) * iterate.proof.bound:
            break
    assert best.precoder is not None
    # At low SNR the coding gains next to nothing, and these beams are the best that there are.
    yield Iterate(finish(problem, best.precoder()).rate, best.precoder, best.start)
    return best
