"""Rechecks a solution from its beams and its certificate alone, trusting none of its figures."""

import numpy as np

from underlay.duality.certificate import recheck
from underlay.errors import ProblemError, refusal
from underlay.evaluation import Evaluation, evaluate_to
from underlay.inputs.units import quote
from underlay.model.checked import CheckedProblem
from underlay.model.fronthaul import unpacked
from underlay.model.limit import ImplicationError, count_leaves
from underlay.model.radio import IDEAL
from underlay.model.scaled import scale
from underlay.objectives.evidence import plane_of
from underlay.objectives.goals import MET, Plane, goal_of
from underlay.problem import Problem, checked
from underlay.solution import Certificate, Slot, Solution, Status, UserSolution

# Figures that were worked out in another way agree to this, and their gaps to the next.
_AGREEMENT = 1e-6
_GAP_ROUNDING = 1e-9
_MISSED = (Status.INFEASIBLE, Status.UNMET)


class _Findings(list[str]):
    def compare(
        self, name: str, claimed: object, true: float | np.ndarray, floor: float = 0.0
    ) -> None:
        stated = np.asarray(claimed, float)
        if (
            stated.shape != np.shape(true)
            or not np.abs(stated - true).max() <= _AGREEMENT * np.max(true) + floor
        ):
            self.append(
                f"{name} is stated as {stated.max(initial=0):.9g}, but is {np.max(true):.9g}."
            )


def verify(problem: Problem, solution: Solution) -> list[str]:
    """What is wrong with `solution`, a sentence each; empty if limits, rates and proof all hold."""
    source = checked(problem)
    if not isinstance(solution, Solution):
        mend = "underlay.evaluate takes other beams, and underlay.load_solution reads a file"
        raise refusal("/solution", f"expected an underlay.Solution, got {quote(solution)}: {mend}")
    try:
        actual = evaluate_to(0.0, problem, solution)
    except ProblemError as error:
        return [f"The beams do not fit the problem: {error}"]
    findings = _Findings(actual.radio_faults)
    if solution.slots is not None and not source.objective.time_sharing:
        findings.append("The result has slots, but the problem does not allow time_sharing.")
    for at, (slot, own) in enumerate(zip(solution.slots or [], actual.slots or [], strict=True)):
        findings += [f"slots[{at}]: {finding}" for finding in _on_figures(source, slot, own)]
    findings += _on_figures(source, solution, actual)
    findings.compare("weighted_sum_rate", solution.weighted_sum_rate, actual.weighted_sum_rate)
    findings.compare("sum_rate", solution.sum_rate, actual.sum_rate)

    stated, true = solution.objective, actual.objective
    met = 1.0 if true is None else true.met_share
    if true is not None:
        findings.compare("objective.value", stated and stated.value, true.value)
        findings.compare("objective.met_share", stated and stated.met_share, met)
    if (met < MET) != (solution.status in _MISSED):
        findings.append(f"The status is {solution.status}, with {met:.9g} of the guarantees met.")
    return [*findings, *_on_proof(source, solution, actual)]


def _on_figures(source: CheckedProblem, stated: Solution | Slot, actual: Evaluation) -> list[str]:
    findings, limits, largest = _Findings(), source.limits, source.radio.largest_weight
    if (count := count_leaves(stated.constraints)) != len(limits):
        findings.append(f"The result has {count} limits, but the problem has {len(limits)}.")
    for limit in limits:
        use = limit.within(actual.constraints)
        if use.broken:
            findings.append(
                f"{limit.name} is broken: {np.max(use.used):.9g} is used, of {use.limit:.9g}."
            )
        try:
            used = limit.within(stated.constraints).used
        except LookupError:
            findings.append(f"The result says nothing of {limit.name}.")
            continue
        if use.limit:
            findings.compare(f"The use of {limit.name}", used, use.used, _AGREEMENT * use.limit)
    if len(stated.users) != len(actual.users):
        return [*findings, f"The result has {len(stated.users)} users, not {len(actual.users)}."]
    for index, (user, true) in enumerate(zip(stated.users, actual.users, strict=True)):
        name = f"users[{index}]"
        findings.compare(f"The rate of {name}", user.rate, true.rate, 1e-9 * actual.sum_rate)
        findings.compare(f"The power of {name}", user.power, true.power)
        if actual.slots is None and source.radio is not IDEAL:
            findings.compare(f"An SINR of {name}", user.stream_sinrs, true.stream_sinrs, 1e-12)
            if largest is not None and not _steps_fit(user, largest):
                findings.append(f"The beam_steps of {name} do not give its beams' integers.")
            if source.radio.block_floating_point and not _bytes_fit(
                user, stated, source.radio.bits
            ):
                findings.append(f"The oran_weights of {name}, at weight_unit, are not its beams.")
    return findings


def _on_proof(source: CheckedProblem, solution: Solution, actual: Evaluation) -> list[str]:
    name, claimed, value = "upper_bound", solution.upper_bound, actual.weighted_sum_rate
    if actual.objective is not None:
        name, value = "objective.bound", actual.objective.value
        claimed = None if solution.objective is None else solution.objective.bound
    if solution.certificate is None:
        if solution.status in (Status.OPTIMAL, Status.INFEASIBLE) or claimed is not None:
            return ["A bound or optimality is claimed, but there is no certificate."]
        return []
    try:
        with np.errstate(all="raise", under="ignore"):
            plane = _plane(source, solution.certificate)
    except ImplicationError as error:
        return [f"The certificate gives no bound: {error}."]
    except (ValueError, LookupError, FloatingPointError):
        return [
            "The certificate gives no bound: its shapes are wrong, or its multipliers "
            "leave R singular."
        ]
    goal, findings = goal_of(source), _Findings()
    if solution.status in _MISSED:
        refuted = goal.least.any() and goal.guarantees.bound(plane).value < 1
        if solution.status == Status.INFEASIBLE and not refuted:
            return ["The status is infeasible, but the certificate does not prove it."]
        return []
    bound = plane.height if actual.objective is None else goal.bound(plane).value
    findings.compare(name, claimed, bound)
    gap, tolerance = goal.gap(value, bound), source.options.tolerance
    if solution.status == Status.OPTIMAL and not gap <= tolerance + _GAP_ROUNDING:
        findings.append(
            f"The status is optimal, but the proven gap is {gap:.2e}, above {tolerance:g}."
        )
    return findings


def _plane(source: CheckedProblem, certificate: Certificate) -> Plane:
    weights, problem = source.weights, scale(source.sent_jointly())
    if not source.objective.plain and certificate.weights is not None:
        weights = np.maximum(np.asarray(certificate.weights, float).reshape(weights.shape), 0)
        problem = problem.with_weights(weights)
    if not problem.audible.any():
        return Plane(weights, 0.0, 0.0, 0.0)
    return plane_of(recheck(problem, certificate), source.power_ceiling)


def _steps_fit(user: UserSolution, largest: int) -> bool:
    steps, sent = user.beam_steps, np.asarray(user.stream_powers) > 0
    if steps is None or np.shape(steps) != sent.shape or not (steps[sent] > 0).all():
        return False
    weights = np.asarray(user.beamformers).mT[sent] / steps[sent, None]
    parts = np.array([weights.real, weights.imag])
    return bool((np.abs(parts - np.clip(parts.round(), -largest, largest)) <= _AGREEMENT).all())


def _bytes_fit(user: UserSolution, stated: Solution | Slot, bits: int) -> bool:
    beams = np.asarray(user.beamformers).mT * np.sqrt(user.stream_powers)[..., None]
    extensions, unit = np.array(user.oran_weights, object), stated.weight_unit or 0.0
    if extensions.shape != beams.shape[:-1] or not unit > 0:
        return False
    sent = np.zeros(beams.shape, complex)
    for at, extension in np.ndenumerate(extensions):
        try:
            sent[at] = 0 if extension is None else unit * unpacked(extension, beams.shape[-1], bits)
        except (ValueError, TypeError):
            return False
    return bool(
        (np.abs(sent - beams) <= _GAP_ROUNDING * np.abs(beams) + _GAP_ROUNDING * unit).all()
    )
