"""Rechecks a solution from its beams and its certificate alone, trusting none of its figures."""

import numpy as np

from underlay import report
from underlay.dpc.dual_mac import DualMac
from underlay.dpc.pricing import Priced
from underlay.errors import ProblemError
from underlay.evaluation import evaluate
from underlay.linalg import adjoint, semidefinite_root
from underlay.problem import Problem, checked
from underlay.scaling import ScaledProblem, scale
from underlay.solution import Certificate, Solution, Status
from underlay.working_set import WorkingSet

_AGREEMENT = 1e-6
# Rechecking a gap has rounding of its own.
_GAP_ROUNDING = 1e-9


def verify(problem: Problem, solution: Solution) -> list[str]:
    """What is wrong with `solution`, a sentence each; empty if limits, rates and proof all hold."""
    try:
        actual = evaluate(problem, solution)
    except ProblemError as error:
        return [f"The beams do not fit the problem: {error}"]
    findings = []

    def compare(name: str, claimed: object, true: float | np.ndarray, floor: float = 0.0) -> None:
        stated = np.asarray(claimed, float)
        if (
            stated.shape != np.shape(true)
            or not np.abs(stated - true).max() <= _AGREEMENT * np.max(true) + floor
        ):
            findings.append(
                f"{name} is stated as {stated.max(initial=0):.9g}, but is {np.max(true):.9g}."
            )

    uses, stated_uses = report.flatten(actual.constraints), report.flatten(solution.constraints)
    if len(uses) != len(stated_uses):
        findings.append(
            f"The result has {len(stated_uses)} limits, but the problem has {len(uses)}."
        )
    for name, use, stated in zip(
        report.limit_names(actual.constraints),
        uses,
        [*stated_uses, *[None] * len(uses)],
        strict=False,
    ):
        if use.broken:
            findings.append(
                f"{name} is broken: {np.max(use.used):.9g} is used, of {use.limit:.9g}."
            )
        if stated is not None and use.limit:
            compare(f"The use of {name}", stated.used, use.used, _AGREEMENT * use.limit)
    for index, (user, true) in enumerate(zip(solution.users, actual.users, strict=True)):
        compare(f"The rate of users[{index}]", user.rate, true.rate, 1e-9 * actual.sum_rate)
        compare(f"The power of users[{index}]", user.power, true.power)
    compare("weighted_sum_rate", solution.weighted_sum_rate, actual.weighted_sum_rate)
    compare("sum_rate", solution.sum_rate, actual.sum_rate)

    if solution.certificate is None:
        if solution.status == Status.OPTIMAL or solution.upper_bound is not None:
            findings.append("A bound or optimality is claimed, but there is no certificate.")
        return findings
    try:
        with np.errstate(all="raise", under="ignore"):
            bound = _upper_bound(scale(checked(problem)), solution.certificate)
    except (ValueError, IndexError, FloatingPointError):
        return [
            *findings,
            "The certificate gives no bound: its shapes are wrong, or its multipliers "
            "leave R singular.",
        ]
    compare("upper_bound", solution.upper_bound, bound)
    gap, tolerance = (
        1 - actual.weighted_sum_rate / bound if bound else 0.0,
        checked(problem).options.tolerance,
    )
    if solution.status == Status.OPTIMAL and not gap <= tolerance + _GAP_ROUNDING:
        findings.append(
            f"The status is optimal, but the proven gap is {gap:.2e}, above {tolerance:g}."
        )
    return findings


def _upper_bound(problem: ScaledProblem, certificate: Certificate) -> float:
    """Weak duality holds at any point, so negative parts are dropped, not refused."""
    if not problem.audible.any():
        return 0.0
    subcarriers, users, width, _ = problem.channels.shape
    given = [
        np.broadcast_to(price, subcarriers) for price in report.flatten(certificate.multipliers)
    ]
    table = np.maximum(np.transpose(given), 0)[:, problem.columns] * problem.limit_units
    multipliers = np.concatenate([table[0, : problem.shared], table[:, problem.shared :].ravel()])
    covariances = np.zeros((subcarriers, users, width, width), complex)
    for position, index in enumerate(problem.order.tolist()):
        covariance = certificate.mac_covariances[index]
        if (basis := problem.receive_bases.get(index)) is not None:
            covariance = adjoint(basis) @ covariance @ basis
        covariances[:, position, : covariance.shape[-1], : covariance.shape[-1]] = covariance
    sending = covariances.any(axis=(2, 3))
    members = WorkingSet.best(
        problem, sending.astype(float), max(1, int(sending.sum(axis=1).max()))
    )
    point = DualMac(problem, members, multipliers, semidefinite_root(covariances[members.index]))
    return problem.bits(Priced(point).bound)
