"""A point of the dual MAC judged over all users: its bound, its answer, and who should send."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.iterate import Iterate, Precoder
from underlay.linalg import FloatArray, adjoint, column_products, eigh, largest_eigenvalue
from underlay.working_set import WorkingSet


class Priced:
    def __init__(self, point: DualMac) -> None:
        problem, members = point.problem, point.members
        self.point = point
        self.has_outsiders = members.users.shape[1] < len(problem.weights)
        if self.has_outsiders:
            everyone = point.gradients(WorkingSet.everyone(problem))
            self.gradients = everyone[members.index]
        else:
            self.gradients = everyone = point.gradients(members)
        self._all_gradients = everyone

    @cached_property
    def marginal_rates(self) -> FloatArray:
        """The rate that a unit of uplink power would buy each user, [subcarrier, user]."""
        return largest_eigenvalue(self._all_gradients)

    @cached_property
    def bound(self) -> float:
        return self.point.bound(float(self.marginal_rates.max()))

    @property
    def gap(self) -> float:
        return 1 - self.point.assured_rate / self.bound

    def relative_marginals(self) -> FloatArray:
        """At the optimum, 1 for a user who is served and less for the others."""
        return self.marginal_rates / self.point.price

    def iterate(self, tolerance: float, *, insist: bool = False) -> Iterate:
        """With `insist`, a stream on the edge of use stays if dropping it would undo the proof."""
        point, tidy = self.point, False
        if self.gap <= tolerance:
            for share in (10, 1e-2, 1e-5)[: 3 if insist else 1]:
                clean = self._without_dust(share * tolerance)
                if tidy := clean.assured_rate >= (1 - tolerance) * self.bound:
                    point = clean
                    break
            tidy = tidy or insist
        return Iterate(point.assured_rate, precoder_of(point), self.bound, self.point, tidy)

    def _without_dust(self, largest_share: float) -> DualMac:
        """The point with exactly no power on the streams that are on their way to zero."""
        point = self.point
        powers, rotation = eigh(adjoint(point.factors) @ point.factors)
        factors = point.factors @ rotation
        earned = column_products(factors, self.gradients @ factors)
        # Of a stream's power and its shortfall in marginal rate, one tends to zero.
        shares = powers * (powers.size / point.budget)
        shortfalls = 1 - earned / np.maximum(powers * point.price, 1e-300)
        dust = (shares < shortfalls) & (earned < largest_share * point.value)
        factors *= ~dust[..., None, :]
        return DualMac(point.problem, point.members, point.multipliers, factors, point.whitener)


def precoder_of(point: DualMac) -> Callable[[], Precoder]:
    return lambda: Precoder(point.members.users, point.beams())


def unpriced(point: DualMac) -> Iterate:
    """Too early for a proof, so the bound is worked out only if the search ends here."""
    return Iterate(point.assured_rate, precoder_of(point), dual=point, tidy=False)
