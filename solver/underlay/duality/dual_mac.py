"""The dual multiple-access channel (paper, Problem 4) at given multipliers and covariances.

With R = sum_l mu_l A_l, F_k = R + sum_{j<=k} H_j^H S_j H_j and Delta_k = w_k - w_{k+1}:

    value = sum_k Delta_k logdet F_k - w_1 logdet R

Write S = T T^H and stack the streams as B = T^H H R^-1/2. Every det(F_k) / det(R) is then a
leading minor of I + B B^H = L L^H, so one factorisation serves all k.
"""

from typing import NamedTuple

import numpy as np

from underlay.dispatch import has_kernel
from underlay.duality.working_set import Matrices, WorkingSet
from underlay.lazy import lazy
from underlay.linalg import (
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    column_products,
    diagonal,
    in_chunks,
    qr_triangle,
    squared,
    whiten_rows,
)
from underlay.model.precoder import Precoder
from underlay.model.terms import Terms

# With more rows than this many for each antenna, plus some, a root of F_K^-1 pays for itself.
_ROWS_PER_ANTENNA, _ROWS_REGARDLESS = 4, 64


class Reception(NamedTuple):
    """The base station's MMSE receiver with successive cancellation. Arrays begin [subcarrier]."""

    whitener: ComplexArray
    canceller: ComplexArray  # L^-1
    filters: ComplexArray  # u_s = (L^-1 B)_s, with F_k^-1 = I - sum_{s<=k} u_s^H u_s
    own_gains: FloatArray  # L_ss - 1 / L_ss
    interference: FloatArray  # what a downlink receiver, fixed at T, hears of the later beams
    sinrs: FloatArray
    # -d value / d mu_l = tr(A_l Q), where Q = sum_s w_s u_s^H u_s is what `precoder` sends.
    use_table: FloatArray
    use: FloatArray  # the same, flat
    value: float
    budget: float  # sum mu
    spent: float  # tr(G S), which is mu . use because scaling S and mu together changes nothing
    whitener_parts: ComplexArray | None = None  # a kernel's quicker form of it


@has_kernel
def receive(
    members: WorkingSet, multipliers: FloatArray, factors: Matrices, whitener: ComplexArray | None
) -> Reception:
    """The arguments are those of `DualMac`."""
    limits, weights = members.problem.limits, members.stream_weights
    whitener = limits.whitener(multipliers) if whitener is None else whitener
    rows = members.join([adjoint(t) @ h for t, h in zip(factors, members.channels, strict=True)])
    canceller, filters, own_gains, interference, term_use = in_chunks(
        _receive, max(rows.shape[1:]) ** 2, rows, weights, whitener, limits.terms
    )
    sinrs, table = own_gains / canceller.diagonal(0, 1, 2).real, term_use @ limits.gains
    use, value = limits.collect(table), float(np.vdot(weights, np.log1p(sinrs)))
    return Reception(
        *(whitener, canceller, filters, own_gains, interference, sinrs, table, use),
        *(value, float(multipliers.sum()), float(multipliers @ use)),
    )


class DualMac:
    """Rates, filters and gradients at one point. `factors` is T; streams are in encoding order."""

    def __init__(
        self,
        members: WorkingSet,
        multipliers: FloatArray,
        factors: Matrices,
        whitener: ComplexArray | None = None,
    ) -> None:
        self.problem, self.members = members.problem, members
        self.multipliers, self.factors = multipliers, factors
        self.reception = found = receive(members, multipliers, factors, whitener)
        self.whitener, self.canceller, self.filters = found.whitener, found.canceller, found.filters
        self.sinrs, self.use, self.value = found.sinrs, found.use, found.value
        self.budget, self.spent = found.budget, found.spent
        self.multiplier = self.spent / self.budget

    @lazy
    def overload(self) -> FloatArray | float:
        """What the power of `precoder` must be divided by, to just meet the fullest limit."""
        limits, table = self.problem.limits, self.reception.use_table
        if limits.table.robust_constraints:
            table = limits.with_worst_cases(table, self.precoder().flat())
        return limits.overload(table)

    @lazy
    def assured_rate(self) -> float:
        """A floor on the rate of `precoder` once it is feasible."""
        return self.rate_at_fixed_receivers()

    @has_kernel
    def rate_at_fixed_receivers(self) -> float:
        weights, found = self.members.stream_weights, self.reception
        noise = self.members.join([column_products(each, each) for each in self.factors])
        floor = found.interference + noise * self.overload + TINY
        return float(np.vdot(weights, np.log1p(weights * found.own_gains**2 / floor)))

    @has_kernel
    def gradients(self, channels: ComplexArray, weights: FloatArray) -> ComplexArray:
        """d value / d S_i = H_i (sum_{k>=i} Delta_k F_k^-1) H_i^H, for members and others alike."""
        _, count, width, antennas = channels.shape
        return in_chunks(
            _gradients,
            count * width * (self.sinrs.shape[1] + antennas),
            *(channels, weights, self.members.stream_weights),
            *(self.whitener, self.filters, self.canceller),
        )[0]

    def scaled_gradients(self) -> Matrices:
        """T^H G T for the members: the diagonal blocks of w I - L^-H w L^-1, at little cost."""
        members, weights = self.members, self.members.stream_weights
        # A weak stream's entry would cancel to nothing; its SINR has kept the digits.
        entries = members.split(
            weights * self.sinrs / (1 + self.sinrs) - self.reception.interference
        )
        blocks, negated = [], -weights[:, None, None]
        for columns, own in zip(members.split(self.canceller.swapaxes(1, 2)), entries, strict=True):
            blocks.append((columns.conj() * negated) @ columns.swapaxes(2, 3))
            diagonal(blocks[-1])[:] = own
        return blocks

    def bound(self, best_marginal_rate: float) -> float:
        """Weak duality: no feasible transmitter beats the tangent plane of `value` in S."""
        return self.value - self.spent + self.budget * best_marginal_rate

    def directions(self) -> ComplexArray:
        """The filters as downlink beams, [subcarrier, stream, tx]."""
        return (self.filters @ self.whitener).conj()

    def precoder(self) -> Precoder:
        """The beams sqrt(w_s) u_s^H, which are optimal at the saddle point."""
        beams = self.directions() * np.sqrt(self.members.stream_weights)[..., None]
        return Precoder(self.members.users, self.members.split(beams))


def _receive(
    rows: ComplexArray, weights: FloatArray, whitener: ComplexArray, terms: Terms
) -> tuple[ComplexArray, ComplexArray, FloatArray, FloatArray, FloatArray]:
    streams = rows @ adjoint(whitener)
    canceller, filters = whiten_rows(streams)
    # Formed so that a weak stream keeps its digits.
    own_gains = np.maximum(np.vecdot(filters, streams).real, 0)
    beams = (filters @ whitener).conj() * np.sqrt(weights)[..., None]
    cross = squared(canceller)
    diagonal(cross).fill(0)
    return canceller, filters, own_gains, (weights[:, None] @ cross)[:, 0], terms.measure(beams)


def are_many(rows: int, antennas: int) -> bool:
    """Whether so many rows repay one QR factorisation for all the gradients."""
    return rows > _ROWS_PER_ANTENNA * antennas + _ROWS_REGARDLESS


def _gradients(
    channels: ComplexArray,
    weights: FloatArray,
    stream_weights: FloatArray,
    whitener: ComplexArray,
    filters: ComplexArray,
    canceller: ComplexArray,
) -> tuple[ComplexArray]:
    """As sums of squares, with h F_K^-1 h^H = min_x |h - x B|^2 + |x|^2.

    The plain form, I less the filters' projections, subtracts numbers as large as the SNR.
    """
    blocks = (*channels.shape[:3], -1)
    rows = channels.reshape(len(channels), -1, channels.shape[-1]) @ adjoint(whitener)
    back = adjoint(filters)
    heard = rows @ back
    if are_many(*rows.shape[1:]):
        halves = [np.eye(rows.shape[2]) - back @ filters, adjoint(canceller) @ filters]
        remainder = rows @ adjoint(qr_triangle(np.concatenate(halves, axis=1)))
    else:
        remainder = np.concatenate([rows - heard @ filters, heard @ canceller], axis=2)
    heard, remainder = heard.reshape(blocks), remainder.reshape(blocks)
    lead = np.maximum(weights[..., None] - stream_weights[:, None], 0)
    last = weights[..., None, None] * (remainder @ adjoint(remainder))
    return (last + heard @ (heard.conj() * lead[:, :, None]).swapaxes(2, 3),)
