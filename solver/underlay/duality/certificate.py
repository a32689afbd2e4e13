"""The point that proves a bound, to and from a form that plain arithmetic can recheck."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from underlay.duality.dual_bound import proof_at
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Proof
from underlay.duality.working_set import WorkingSet, count_by_group
from underlay.linalg import FloatArray, adjoint, joined, semidefinite_root
from underlay.model.checked import CheckedProblem
from underlay.model.limit import Limit, by_scope, cuts_of, per_limit
from underlay.model.scaled import ScaledProblem
from underlay.solution import Certificate, WorstCase

# Below this many nats a stream, log det(I + x) keeps too few digits.
_FAINT_RATE = 1e-8
# Condition numbers to bring R down to, as far as the tolerance allows, lest Cholesky fail on it.
_CONDITIONS = (3e15, 1e15, 1e14, 1e13)


def eased(proof: Proof, acceptable: float) -> Proof:
    """A point that is easier to recheck, if there is one with an `acceptable` bound."""
    dual, acceptable = proof.dual, max(acceptable, proof.bound)
    eases: list[Callable[[DualMac], DualMac | None]] = [_without_logarithms]
    if dual.multipliers.min() * min(_CONDITIONS) < dual.budget * dual.problem.limits.traces.max():
        eases[:0] = [partial(_better_conditioned, condition=each) for each in _CONDITIONS]
    for ease in eases:
        if (easier := ease(proof.dual)) is not None and (
            its := proof_at(easier)
        ).bound <= acceptable:
            proof = its
    return proof


def _better_conditioned(dual: DualMac, condition: float) -> DualMac | None:
    """Slack power limits may have multipliers so near zero that R is all but singular."""
    limits = dual.problem.limits
    floor = (limits.traces * limits.spread(dual.multipliers)).sum(axis=1).max() / condition
    powers = np.flatnonzero(limits.table.is_power[limits.columns])
    if dual.multipliers[powers].min() >= floor:
        return None
    multipliers = dual.multipliers.copy()
    multipliers[powers] = np.maximum(multipliers[powers], floor)
    return DualMac(dual.members, multipliers, dual.factors)


def _without_logarithms(dual: DualMac) -> DualMac | None:
    """So faint a rate is linear in power, and the tangent at zero bounds it as well."""
    if not 0 < dual.value < _FAINT_RATE * dual.sinrs.size:
        return None
    nothing = [np.zeros_like(factors) for factors in dual.factors]
    return DualMac(dual.members, dual.multipliers, nothing, dual.whitener)


def publish(proof: Proof, worth: float = 1.0) -> Certificate:
    """Scaled so that the multipliers are the shadow prices; the bound ignores that scale.

    A unit of weighted rate has so much `worth`.
    """
    dual, problem = proof.dual, proof.dual.problem
    source, limits = problem.source, problem.limits
    unit = worth * problem.bits(dual.multiplier or proof.bound / dual.budget)
    table = limits.raw_multipliers(dual.multipliers) * (unit / problem.power_unit)
    covariances, at = {}, slice(None) if source.wideband else 0
    for group, (users, factors) in enumerate(zip(dual.members.users, dual.factors, strict=True)):
        stacked = problem.scatter(group, users, unit * factors @ adjoint(factors))
        for index, covariance in zip(problem.callers_in(group), stacked, strict=True):
            count = source.channels[index].shape[1]
            if (basis := problem.receive_bases.get(index)) is not None:
                covariance = basis @ covariance @ adjoint(basis)
            covariances[index] = covariance[at, :count, :count]
    cases, published = None, limits.table.limits
    if source.robust_limits:
        (table, cases), published = _merged(source, published, table), source.limits
    multipliers = by_scope(published, table, table[0], wideband=source.wideband)
    in_order = [covariances[at] for at in sorted(covariances)]
    return Certificate(per_limit(published, multipliers), in_order, cases)


def _merged(
    source: CheckedProblem, plain: Sequence[Limit], raw_multipliers: FloatArray
) -> tuple[FloatArray, list[WorstCase | None]]:
    """Each robust constraint's cuts as one plain limit, whose multiplier is the sum of theirs."""
    merged, cases = [], []
    for limit in source.limits:
        places, case = cuts_of(limit, plain), None
        merged.append(raw_multipliers[:, places].sum(axis=1))
        if limit.robust is not None:
            members = [plain[at] for at in places]
            case = limit.robust.worst_case(
                members, raw_multipliers[:, places], wideband=source.wideband
            )
        cases += [] if limit.is_power else [case]
    return np.transpose(merged), cases


def recheck(problem: ScaledProblem, certificate: Certificate) -> Proof:
    """Weak duality holds at any point, so negative parts are dropped."""
    subcarriers, cases = problem.subcarriers, certificate.worst_cases or []
    if problem.source.robust_limits:
        problem = problem.with_limits(
            [
                each.robust.implied(each, cases[each.index or 0], subcarriers)
                if each.robust
                else each
                for each in problem.source.limits
            ]
        )
    limits = problem.limits
    raw_multipliers = (limit.within(certificate.multipliers) for limit in limits.table.limits)
    table: FloatArray = np.transpose(
        [np.broadcast_to(each, subcarriers) for each in raw_multipliers]
    )
    multipliers = limits.flatten(np.maximum(table, 0)[:, limits.columns] * limits.units)
    stacks = []
    for group, channels in enumerate(problem.channels.groups):
        stacks.append(np.zeros((*channels.shape[:3], channels.shape[2]), complex))
        for place, index in enumerate(problem.callers_in(group)):
            covariance = certificate.mac_covariances[index]
            if (basis := problem.receive_bases.get(index)) is not None:
                covariance = adjoint(basis) @ covariance @ basis
            stacks[-1][:, place, : covariance.shape[-1], : covariance.shape[-1]] = covariance
    sending = joined([np.asarray(stack.any(axis=(2, 3))) for stack in stacks])
    members = WorkingSet.best(problem, sending.astype(float), count_by_group(problem, sending))
    factors = [semidefinite_root(stack) for stack in members.pick(stacks)]
    return proof_at(DualMac(members, multipliers, factors))
