"""Publishes the point that proves a bound, in a form that plain arithmetic can recheck."""

from collections.abc import Callable
from functools import partial

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.pricing import Priced
from underlay.iterate import Iterate
from underlay.linalg import adjoint
from underlay.report import by_scope, per_limit, scatter
from underlay.solution import Certificate

# Below this many nats a stream, log det(I + x) keeps too few digits.
_FAINT_RATE = 1e-8
# Condition numbers to bring R down to, as far as the tolerance allows, lest Cholesky fail on it.
_CONDITIONS = (3e15, 1e15, 1e14, 1e13)


def publish(proof: Iterate, rate: float) -> tuple[Certificate, float] | None:
    """The certificate and its bound. An easier point is used only if it proves as much."""
    dual, bound = proof.dual, proof.bound
    if dual is None:
        return None
    acceptable = max(bound, rate / (1 - dual.problem.source.options.tolerance))
    eases: list[Callable[[DualMac], DualMac | None]] = [_without_logarithms]
    if dual.multipliers.min() * min(_CONDITIONS) < dual.budget * dual.problem.traces.max():
        eases[:0] = [partial(_better_conditioned, condition=each) for each in _CONDITIONS]
    for ease in eases:
        if (easier := ease(dual)) is not None and (its_bound := Priced(easier).bound) <= acceptable:
            dual, bound = easier, its_bound
    return _in_callers_units(dual, bound), max(bound, rate)


def _better_conditioned(dual: DualMac, condition: float) -> DualMac | None:
    """Slack power limits may have prices so near zero that R is all but singular."""
    problem = dual.problem
    floor = (problem.traces * problem.spread(dual.multipliers)).sum(axis=1).max() / condition
    powers = problem.columns < problem.limits.power_limits
    multipliers = dual.multipliers.copy()
    prices = multipliers[: powers.sum()]
    if prices.min() >= floor:
        return None
    np.maximum(prices, floor, out=prices)
    return DualMac(problem, dual.members, multipliers, dual.factors)


def _without_logarithms(dual: DualMac) -> DualMac | None:
    """So faint a rate is linear in power, and the tangent at zero bounds it as well."""
    if dual.value >= _FAINT_RATE * dual.sinrs.size:
        return None
    return DualMac(dual.problem, dual.members, dual.multipliers, 0 * dual.factors, dual.whitener)


def _in_callers_units(dual: DualMac, bound: float) -> Certificate:
    """Scaled so that the multipliers are the shadow prices; the bound ignores that scale."""
    problem, source = dual.problem, dual.problem.source
    unit = problem.bits(dual.price or bound / dual.budget)
    table = np.zeros((problem.subcarriers, len(problem.limits.values)))
    table[:, problem.columns] = problem.spread(dual.multipliers) * (unit / problem.limit_units)
    stacked = scatter(problem, dual.members.users, unit * dual.factors @ adjoint(dual.factors))
    covariances = []
    for index, channel in enumerate(source.channels):
        count = min(channel.shape[1:])
        covariance = stacked[index, :, :count, :count]
        if (basis := problem.receive_bases.get(index)) is not None:
            covariance = basis @ covariance @ adjoint(basis)
        covariances.append(covariance if source.wideband else covariance[0])
    multipliers = by_scope(source, problem.limits, table, table[0])
    return Certificate(per_limit(source, multipliers), covariances)
