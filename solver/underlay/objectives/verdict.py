"""What the search for an objective has found, as a `Solution`: its status, proof and warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from underlay.duality.certificate import eased, publish
from underlay.linalg import BoolArray, FloatArray
from underlay.model.checked import CheckedProblem
from underlay.model.scaled import ScaledProblem
from underlay.objectives.evidence import BestBounds, plane_of
from underlay.objectives.goals import MET, Goal, Plane, goal_of
from underlay.objectives.pool import Schedule
from underlay.objectives.slots import mean_users
from underlay.search import conclusion, report, silence
from underlay.search.session import Session
from underlay.solution import (
    Certificate,
    Constraint,
    ObjectiveValue,
    PerLimit,
    Slot,
    Solution,
    Status,
)

# Time sharing that would gain this share is worth a warning.
MUCH = 0.1
# A user who cannot be reached adds nothing to the bound, and is priced out of it.
_PROHIBITIVE = 1e9
_NAMED, _IN_THE_WAY = 5, 0.01
# A slack limit's share of the bound is about the gap, so one with this many times more binds.
_GAPS_IN_THE_WAY = 10


class Findings(NamedTuple):
    schedule: Schedule
    unreachable: BoolArray
    bounds: BestBounds
    stop_reason: str | None = None
    rival: Schedule | None = None  # what time sharing has been shown to reach


class _Proven(NamedTuple):
    certificate: Certificate
    plane: Plane
    has_slopes: bool = False  # whether its multipliers are the objective's slopes


def solution(problem: ScaledProblem, session: Session, findings: Findings) -> Solution:
    source, goal, schedule = problem.source, goal_of(problem.source), findings.schedule
    uses = [report.used(column.problem, column.answer.precoder) for column in schedule.columns]
    slots = []
    for share, column, used in zip(schedule.shares.tolist(), schedule.columns, uses, strict=True):
        users, unit = report.users(column.problem, column.answer)
        order = report.encoding_order(column.problem)
        slots.append(Slot(share, users, order, report.constraints(problem, used, None), unit))
    shared = source.objective.time_sharing
    users = mean_users(slots) if shared else slots[0].users
    rates = np.array([user.rate for user in users])
    value, met = goal.value(rates, sum([user.power for user in users])), goal.met_share(rates)

    proven, bound, gap = _proven(problem, goal, findings, missed=met < MET), None, None
    if met < MET:
        beyond_all = proven is not None and goal.guarantees.bound(proven.plane).value < MET
        status = Status.INFEASIBLE if beyond_all else Status.UNMET
    else:
        if proven is not None:
            bound = (min if goal.minimised else max)(goal.bound(proven.plane).value, value)
            gap = goal.gap(value, bound)
        status = _status(source, goal, findings, gap)
    fullest = [
        reduce(np.maximum, each) if np.ndim(each[0]) else max(each)
        for each in zip(*uses, strict=True)
    ]
    multipliers = (
        proven.certificate if proven and proven.has_slopes and status == Status.OPTIMAL else None
    )
    constraints = report.constraints(problem, fullest, multipliers)

    warnings = _on_the_unserved(problem, goal, findings.unreachable, rates)
    if met < MET:
        warnings.append(_on_guarantees(source, goal, rates, constraints, proven, status))
    if status == Status.STOPPED or (findings.stop_reason and met < MET):
        warnings.append(conclusion.stopped_early(findings.stop_reason))
    warnings += _on_time_sharing(goal.without(findings.unreachable | (goal.most == 0)), findings)
    return Solution(
        status=status,
        weighted_sum_rate=float(source.weights @ rates),
        sum_rate=float(rates.sum()),
        upper_bound=None,
        relative_gap=gap,
        encoding_order=None if shared else slots[0].encoding_order,
        users=users,
        constraints=constraints,
        certificate=proven and proven.certificate,
        iterations=session.iterations,
        solve_seconds=session.seconds,
        warnings=warnings + conclusion.radio_warnings(source),
        history=session.history if session.options.history else None,
        objective=ObjectiveValue(goal.name, value, bound, met),
        slots=slots if shared else None,
        weight_unit=None if shared else slots[0].weight_unit,
    )


def _status(source: CheckedProblem, goal: Goal, findings: Findings, gap: float | None) -> Status:
    if gap is not None and gap <= source.options.tolerance:
        return Status.OPTIMAL
    precoding = source.options.precoding
    provable = precoding.dirty_paper and precoding.bounded and source.objective.time_sharing
    provable &= not (goal.needy & findings.unreachable).any()
    return Status.STOPPED if findings.stop_reason or provable else Status.CONVERGED


def _proven(
    problem: ScaledProblem, goal: Goal, findings: Findings, *, missed: bool
) -> _Proven | None:
    source, unreachable = problem.source, findings.unreachable
    if not (source.provable and (missed or source.options.precoding.bounded)):
        return None
    if source.antenna_sets.is_network and unreachable.any():
        return None  # a certificate is on sending jointly, which may reach them
    reachable = goal.without(unreachable)
    aim = reachable.guarantees if missed else reachable
    if (hopeless := unreachable & (goal.least > 0)).any() or (
        not findings.schedule.rates.any() and findings.bounds.best(aim) is None
    ):
        weights = (hopeless if hopeless.any() else unreachable) * 1.0
        return _Proven(
            replace(silence.certificate(problem), weights=weights), Plane(weights, 0.0, 0.0, 0.0)
        )
    if (evidence := findings.bounds.best(aim)) is None:
        return None
    proof = evidence.proof()
    plane, tolerance = plane_of(proof, evidence.plane.ceiling), source.options.tolerance
    value = aim.value(findings.schedule.rates, findings.schedule.power)
    easier = eased(proof, (1 + tolerance / 10) * proof.bound)
    its = plane_of(easier, plane.ceiling)
    gap, its_gap = (aim.gap(value, aim.bound(each).value) for each in (plane, its))
    if its_gap <= gap + tolerance / 2 and (missed or its_gap < tolerance or gap > tolerance):
        proof, plane = easier, its
    bound, gain = aim.bound(plane)
    if not math.isfinite(bound):
        return None
    worth = gain if 0 < gain < math.inf else 1.0
    weights = worth * plane.weights
    prohibitive = max(float(weights.max()), float(goal.weights.max())) * (
        2 if gain else _PROHIBITIVE
    )
    weights = np.where(unreachable & goal.counted, prohibitive, weights)
    plane = Plane(weights, worth * plane.free, worth * plane.slope, plane.ceiling)
    return _Proven(replace(publish(proof, worth), weights=weights), plane, gain > 0)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _named(place: str, given: str | None) -> str:
    return place if given is None else f"{place} ({str(given)[:40]!r})"


def _users(source: CheckedProblem, which: BoolArray) -> list[str]:
    return [_named(f"users[{at}]", source.user_ids[at]) for at in np.flatnonzero(which).tolist()]


def _on_the_unserved(
    problem: ScaledProblem, goal: Goal, unreachable: BoolArray, rates: FloatArray
) -> list[str]:
    source, warnings = problem.source, []
    if unreachable.all():
        return [silence.reason(problem, np.ones(len(rates)))]
    if (lost := unreachable & goal.needy).any():
        warnings.append(
            f"No beam can reach {_listed(_users(source, lost))}: the channel is zero, or inside a "
            "limit of 0. The others are served as if that were not so."
        )
    if (left := goal.needy & goal.counted & ~unreachable & (rates == 0)).any():
        warnings.append(f"No stream could be found for {_listed(_users(source, left))}.")
    if goal.name == "proportional_fair" and (idle := (goal.most == 0) & (goal.weights > 0)).any():
        warnings.append(
            f"The geometric mean is 0, since max_rate is 0 for {_listed(_users(source, idle))}: "
            "give those a weight of 0. The others are served fairly."
        )
    return warnings


def _on_guarantees(
    source: CheckedProblem,
    goal: Goal,
    rates: FloatArray,
    constraints: PerLimit[Constraint],
    proven: _Proven | None,
    status: Status,
) -> str:
    short = np.flatnonzero(rates < MET * goal.least)
    head = "The guarantees are not met, though another transmitter may meet them"
    least_cost = _IN_THE_WAY
    if proven is not None and status == Status.INFEASIBLE:
        most = goal.guarantees.bound(proven.plane).value
        head = f"No transmitter can meet more than {100 * most:.6g}% of every guarantee"
        if most > 0:
            gap = max(1 - goal.met_share(rates) / most, source.options.tolerance)
            least_cost = min(least_cost, _GAPS_IN_THE_WAY * gap)
        # Those whose guarantees cost most come first.
        short = short[(-(proven.plane.weights * goal.least)[short]).argsort(kind="stable")]
    names = _users(source, np.ones(len(rates), bool))
    users = [f"{names[at]} gets {rates[at]:.6g} of {goal.least[at]:.6g}" for at in short.tolist()]
    costs = [float(limit.within(constraints).active) for limit in source.limits]
    if proven is not None:
        # Each one's share of the bound: what relaxing it would gain.
        multipliers = proven.certificate.multipliers
        paid = np.array([x.value * np.sum(x.within(multipliers)) for x in source.limits])
        costs = (costs + paid / (paid.sum() or 1)).tolist()
    ranked = sorted(zip(costs, source.limits, strict=True), key=lambda pair: -pair[0])
    full = [limit for cost, limit in ranked if cost > least_cost]
    limits = _listed([_named(limit.name, limit.id) for limit in full])
    cause = (
        f"In the way: {limits}." if full else "No limit is in the way, but the streams on offer."
    )
    return f"{head}: {_listed(users)} bit/s/Hz. {cause}"


def _on_time_sharing(goal: Goal, findings: Findings) -> list[str]:
    if (rival := findings.rival) is None:
        return []
    own, mend = findings.schedule, "Set time_sharing to true."
    met, could = own.rank(goal)[0], rival.rank(goal)[0]
    if met < 1:
        gains = could == 1 or met < (1 - MUCH) * could
        return [f"Sharing time would meet {100 * could:.4g}% of every guarantee. {mend}"] * gains
    value, better = (goal.value(each.rates, each.power) for each in (own, rival))
    if could < 1 - MUCH / 10 or goal.gap(value, better) < MUCH:
        return []
    return [
        f"Sharing time would take {goal.name} from {value:.4g} to {better:.4g} or better. {mend}"
    ]
