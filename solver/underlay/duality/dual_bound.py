"""A point of the dual MAC judged over all users: its bound, its answer, and who should send."""

from functools import partial

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Iterate, Proof
from underlay.duality.start import Start
from underlay.duality.working_set import WorkingSet
from underlay.lazy import lazy
from underlay.linalg import (
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    column_products,
    eigh,
    joined,
    largest_eigenvalue,
)
from underlay.model.scaled import ScaledProblem

# What a stream may earn and be negligible, as a multiple of the tolerance. The later, stricter
# ones are for a stream on the very edge of use, without which there is no proof.
_NEGLIGIBLE_SHARES = (10, 1e-2, 1e-5)


class DualBound:
    """The Lagrange dual bound on the weighted sum rate, from one point of the dual MAC.

    It takes every user's marginal rate there, so it holds whatever the working set.
    Zhang, Xin and Liang (2008); docs/method.md has the equation.
    """

    def __init__(self, point: DualMac) -> None:
        problem, members = point.problem, point.members
        self.point = point
        self.has_outsiders = members.count < problem.channels.users
        if self.has_outsiders:
            weights = problem.weights[None].repeat(problem.subcarriers, axis=0)
            groups = zip(problem.channels.groups, problem.channels.spans, strict=True)
            self._everyones = [point.gradients(group, weights[:, span]) for group, span in groups]
            self.gradients = members.pick(self._everyones)
        else:
            self.gradients = list(map(point.gradients, members.channels, members.weights))
            self._everyones = self.gradients

    @lazy
    def marginal_rates(self) -> FloatArray:
        """The rate that a unit of uplink power would buy each user, [subcarrier, user]."""
        return joined([largest_eigenvalue(gradients) for gradients in self._everyones])

    @lazy
    def bound(self) -> float:
        return self.point.bound(float(self.marginal_rates.max()))

    @property
    def gap(self) -> float:
        return 1 - self.point.assured_rate / self.bound

    def proof(self) -> Proof:
        return Proof(self.bound, self.point)

    def relative_marginals(self) -> FloatArray:
        """At the optimum, 1 for a user who is served and less for the others."""
        return self.marginal_rates / self.point.multiplier

    def iterate(self, tolerance: float, *, insist: bool = False) -> Iterate:
        """With `insist`, a stream on the edge of use stays if dropping it would undo the proof."""
        point, pruned = self.point, False
        if self.gap <= tolerance:
            for share in _NEGLIGIBLE_SHARES if insist else _NEGLIGIBLE_SHARES[:1]:
                clean = self._pruned(share * tolerance)
                if pruned := clean.assured_rate >= (1 - tolerance) * self.bound:
                    point = clean
                    break
            pruned = pruned or insist
        start = partial(start_at, self.point)
        return Iterate(point.assured_rate, point.precoder, start, self.proof(), pruned=pruned)

    def _pruned(self, largest_share: float) -> DualMac:
        """The point with exactly no power on the streams that are on their way to zero."""
        point, kept, any_negligible = self.point, [], False
        for factors, gradients in zip(point.factors, self.gradients, strict=True):
            powers, rotation = eigh(adjoint(factors) @ factors)
            factors = factors @ rotation
            earned = column_products(factors, gradients @ factors)
            # Of a stream's power and its shortfall in marginal rate, one tends to zero.
            shares = powers * (point.sinrs.size / point.budget)
            shortfalls = 1 - earned / np.maximum(powers * point.multiplier, TINY)
            negligible = (shares < shortfalls) & (earned < largest_share * point.value)
            kept.append(factors * ~negligible[..., None, :])
            any_negligible |= bool(negligible.any())
        return (
            DualMac(point.members, point.multipliers, kept, point.whitener)
            if any_negligible
            else point
        )


def proof_at(point: DualMac) -> Proof:
    """The upper bound that this point proves, in scaled nats."""
    return DualBound(point).proof()


def without_bound(point: DualMac) -> Iterate:
    """Too early for a proof, so the bound is worked out only if the search ends here."""
    start, proof = partial(start_at, point), partial(proof_at, point)
    return Iterate(point.assured_rate, point.precoder, start, late_proof=proof, pruned=False)


def start_at(point: DualMac) -> Start:
    """For a later solve: its multipliers, and its uplink covariances at unit total power."""
    scale = sum([np.vdot(factors, factors).real for factors in point.factors]) ** -0.5
    senders = point.members.users, [scale * factors for factors in point.factors]
    return Start(point.problem, point.multipliers / point.budget, senders)


def proof_at_zero(
    problem: ScaledProblem, multipliers: FloatArray, whitener: ComplexArray, best_gain: float
) -> Proof:
    """The tangent where no one sends: loose at any real SNR, but all but free.

    `best_gain` is the largest eigenvalue of any w H R^-1 H^H.
    """
    users = [np.full((problem.subcarriers, 1), span.start) for span in problem.channels.spans]
    members = WorkingSet(problem, users)
    factors = [np.zeros((*shape, shape[2]), complex) for shape in members.shapes]
    point = DualMac(members, multipliers, factors, whitener)
    return Proof(point.bound(best_gain), point)
