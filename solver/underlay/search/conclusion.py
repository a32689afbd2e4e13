"""What a search has found, as a `Solution`: its status, its proof and its warnings."""

from underlay.duality.certificate import eased, publish
from underlay.duality.start import Start
from underlay.model.checked import CheckedProblem
from underlay.model.finish import Answer
from underlay.model.scaled import ScaledProblem
from underlay.search import report, silence
from underlay.search.search import Found, proves
from underlay.search.session import Session
from underlay.solution import Certificate, Solution, Status

# A bound that may be this far above the dirty-paper optimum makes the gap misleading.
_LOOSE_BOUND = 0.01
_UNREACHABLE_NULL = (
    "Integer weights can hardly ever make an exact null, so the streams that an "
    "interference_limit of 0 would hear are not sent. Give a limit above 0."
)


def stopped_early(reason: str | None) -> str:
    return (
        f"Stopped early: {reason or 'rounding allows no more progress'}. This is the best answer "
        "so far, and keeps every limit."
    )


def radio_warnings(source: CheckedProblem) -> list[str]:
    nulls = source.radio.largest_weight is not None and not all(x.value for x in source.primaries)
    return [_UNREACHABLE_NULL] * nulls


def silent(problem: ScaledProblem, session: Session) -> Solution:
    bounded = session.options.precoding.bounded
    proof = (silence.certificate(problem), 0.0) if bounded else None
    status = Status.OPTIMAL if bounded else Status.CONVERGED
    return _assemble(
        problem,
        session,
        silence.answer(problem),
        proof,
        status,
        [silence.reason(problem, problem.source.weights)],
    )


def solution(problem: ScaledProblem, session: Session, found: Found) -> Solution:
    options, answer, published = session.options, found.answer, None
    if found.proof is not None:
        proof = eased(found.proof, answer.rate / (1 - options.tolerance))
        published = publish(proof), max(proof.bound, answer.rate)
        if proves(answer.rate, published[1], options.tolerance):
            return _assemble(problem, session, answer, published, Status.OPTIMAL, [])
    reason = session.stop_reason or ("rounding ended the iteration" if found.broke_down else None)
    end = found.start() if found.start and problem.source.antenna_sets.is_network else None
    if reason is None and not (options.precoding.dirty_paper and options.precoding.bounded):
        return _assemble(problem, session, answer, published, Status.CONVERGED, [], end)
    warnings = [stopped_early(reason)]
    if found.proof is not None:
        reached = max(found.proof.dual.assured_rate, answer.rate)
        if (looseness := 1 - reached / found.proof.bound) > _LOOSE_BOUND:
            warnings.append(
                f"The bound is unfinished too: it may be up to {looseness:.0%} above the optimum, "
                "so relative_gap may overstate what this answer loses by as much."
            )
    return _assemble(problem, session, answer, published, Status.STOPPED, warnings)


def _assemble(
    problem: ScaledProblem,
    session: Session,
    answer: Answer,
    proof: tuple[Certificate, float] | None,
    status: Status,
    warnings: list[str],
    end: Start | None = None,
) -> Solution:
    certificate, upper_bound, gap = None, None, None
    if proof is not None:
        certificate, bound = proof
        upper_bound, gap = problem.bits(bound), 1 - answer.rate / bound if bound else 0.0
    (users, unit), source = report.users(problem, answer), problem.source
    return Solution(
        status=status,
        weighted_sum_rate=problem.bits(answer.rate),
        sum_rate=sum([user.rate for user in users]),
        upper_bound=upper_bound,
        relative_gap=gap,
        encoding_order=report.encoding_order(problem),
        users=users,
        constraints=report.constraints(
            problem, report.used(problem, answer.precoder), certificate, end
        ),
        certificate=certificate,
        iterations=session.iterations,
        solve_seconds=session.seconds,
        warnings=warnings + radio_warnings(source),
        history=session.history if session.options.history else None,
        weight_unit=unit,
    )
