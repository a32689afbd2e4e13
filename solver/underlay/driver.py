"""`solve`: scale the problem, follow a method, and report its best answer."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from underlay import report, silence
from underlay.certificate import publish
from underlay.dpc.newton import newton
from underlay.dpc.sipa import sipa
from underlay.finish import Answer
from underlay.iterate import Iterate
from underlay.linear.best import best_linear
from underlay.linear.rzf import rzf
from underlay.linear.zero_forcing import zero_forcing
from underlay.memory import keep_freed_memory
from underlay.problem import Problem, checked
from underlay.scaling import ScaledProblem, scale
from underlay.search import Search, proves
from underlay.solution import Certificate, Progress, Solution, Status

_LINEAR = {"linear": best_linear, "zero_forcing": zero_forcing, "rzf": rzf}


def solve(
    problem: Problem,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Solution:
    """The best beamformers for `problem`. They keep every limit, whatever the status.

    Both hooks are called after each iteration. Once `should_stop` returns true, the best answer
    so far is returned as `stopped`.
    """
    started = time.perf_counter()
    keep_freed_memory()
    scaled = scale(checked(problem))
    search = Search(scaled, started, on_progress, should_stop)
    if not scaled.audible.any():
        bounded = scaled.source.options.precoding in ("dpc", "linear")
        zero = (silence.certificate(scaled), 0.0) if bounded else None
        status = Status.OPTIMAL if bounded else Status.CONVERGED
        warnings = [silence.reason(scaled)]
        return _solution(scaled, search, silence.answer(scaled), zero, status, warnings)
    # An overflow must end the search, not reach the answer as NaN.
    with np.errstate(all="raise", under="ignore"):
        search.follow(_iterates(scaled, search))
        answer = search.answer()
    proof = publish(search.proof, answer.rate)
    if proof is not None and proves(answer.rate, proof[1], scaled.source.options.tolerance):
        return _solution(scaled, search, answer, proof, Status.OPTIMAL, [])
    if search.stop_reason is None and scaled.source.options.precoding != "dpc":
        return _solution(scaled, search, answer, proof, Status.CONVERGED, [])
    reason = search.stop_reason or "rounding allows no more progress"
    warnings = [f"Stopped early: {reason}. This is the best answer so far, and keeps every limit."]
    return _solution(scaled, search, answer, proof, Status.STOPPED, warnings)


def _iterates(problem: ScaledProblem, search: Search) -> Iterator[Iterate]:
    options = problem.source.options
    if options.precoding != "dpc":
        return _LINEAR[options.precoding](problem)
    if options.method == "sipa":
        return sipa(problem, options.tolerance, options.step_size, search.must_stop)
    return newton(problem, options.tolerance)


def _solution(
    problem: ScaledProblem,
    search: Search,
    answer: Answer,
    proof: tuple[Certificate, float] | None,
    status: Status,
    warnings: list[str],
) -> Solution:
    options = problem.source.options
    certificate, upper_bound, gap = None, None, None
    if proof is not None:
        certificate, bound = proof
        upper_bound, gap = problem.bits(bound), 1 - answer.rate / bound if bound else 0.0
    users = report.users(problem, answer)
    constraints = report.constraints(problem, answer, certificate)
    return Solution(
        status=status,
        weighted_sum_rate=problem.bits(answer.rate),
        sum_rate=sum(user.rate for user in users),
        upper_bound=upper_bound,
        relative_gap=gap,
        encoding_order=problem.order.tolist() if options.precoding == "dpc" else None,
        users=users,
        constraints=constraints,
        certificate=certificate,
        iterations=search.iterations,
        solve_seconds=search.seconds,
        warnings=warnings,
        history=search.history if options.history else None,
    )
