"""The dual multiple-access channel (paper, Problem 4) at given multipliers and covariances.

With R = sum_l mu_l A_l, F_k = R + sum_{j<=k} H_j^H S_j H_j and Delta_k = w_k - w_{k+1}:

    value = sum_k Delta_k logdet F_k - w_1 logdet R

Write S = T T^H and stack the streams as B = T^H H R^-1/2. Every det(F_k) / det(R) is then a
leading minor of I + B B^H = L L^H, so one factorisation serves all k.
"""

import numpy as np

from underlay.linalg import (
    GRAM_CONDITION_LIMIT,
    ComplexArray,
    FloatArray,
    adjoint,
    column_products,
    diagonal,
    in_chunks,
    inverse_cholesky,
    qr_triangle,
    squared,
    whiten_rows,
)
from underlay.scaling import ScaledProblem
from underlay.working_set import WorkingSet


def noise_whitener(problem: ScaledProblem, multipliers: FloatArray) -> ComplexArray:
    """W with W^H W = R^-1 inside the free space, [subcarrier, direction, tx]."""
    prices = problem.spread(multipliers) @ problem.gains.T
    space = () if problem.free_space is None else (problem.free_space,)
    return in_chunks(_whitener, problem.antennas**2, prices, problem.limits.rows, *space)[0]


def _whitener(
    probe_prices: FloatArray, rows: ComplexArray, basis: ComplexArray | None = None
) -> tuple[ComplexArray]:
    antennas = rows.shape[2]
    if basis is None:
        antenna_prices, row_prices = probe_prices[:, :antennas], probe_prices[:, antennas:, None]
        noise = adjoint(rows) @ (row_prices * rows)
        noise_diagonal = diagonal(noise).real
        if (noise_diagonal / antenna_prices).max() < GRAM_CONDITION_LIMIT:
            noise_diagonal += antenna_prices
            return (inverse_cholesky(noise),)
        basis = np.broadcast_to(np.eye(antennas, dtype=complex), noise.shape)
    # The basis's zero columns get a noise of their own, so that the matrix can be inverted.
    padding = np.eye(basis.shape[2]) * ~basis.any(axis=1, keepdims=True)
    root = np.sqrt(probe_prices)[..., None] * np.concatenate([basis, rows @ basis], axis=1)
    triangle = qr_triangle(np.concatenate([root, padding], axis=1))
    return (adjoint(basis @ np.linalg.inv(triangle)),)


class DualMac:
    """Rates, filters and gradients at one point. `factors` is T, [subcarrier, member, rx, rx]."""

    def __init__(
        self,
        problem: ScaledProblem,
        members: WorkingSet,
        multipliers: FloatArray,
        factors: ComplexArray,
        whitener: ComplexArray | None = None,
    ) -> None:
        self.problem, self.members = problem, members
        self.multipliers, self.factors = multipliers, factors
        self.whitener = noise_whitener(problem, multipliers) if whitener is None else whitener
        weights = members.stream_weights
        # canceller: L^-1.
        # filters: the MMSE filters u_s = (L^-1 B)_s, with F_k^-1 = I - sum_{s<=k} u_s^H u_s.
        # probed: each filter as every probe sees it, conjugated, [subcarrier, stream, probe].
        self.canceller, self.filters, self.probed, own_gains, self._interference, probe_use = (
            in_chunks(
                _receive,
                max(weights.shape[1], problem.antennas) ** 2,
                *(members.channels, weights, factors, self.whitener, problem.limits.columns),
            )
        )
        self.sinrs: FloatArray = own_gains / self.canceller.diagonal(0, 1, 2).real
        self.value = float(np.vdot(weights, np.log1p(self.sinrs)))
        # -d value / d mu_l = tr(A_l Q), where Q = sum_s w_s u_s^H u_s is what `beams` sends.
        use_table = probe_use @ problem.gains
        self.use = problem.collect(use_table)
        self.budget = float(multipliers.sum())
        # tr(G S), which equals mu . use because scaling S and mu together changes nothing.
        self.spent = float(multipliers @ self.use)
        self.price = self.spent / self.budget

        # A floor on the rate of `beams` once they are feasible: that of receivers fixed at T.
        noise = column_products(factors, factors).reshape(weights.shape)
        floor = self._interference + noise * problem.overload(use_table) + 1e-300
        self.assured_rate = float(np.vdot(weights, np.log1p(weights * own_gains**2 / floor)))

    def gradients(self, users: WorkingSet) -> ComplexArray:
        """d value / d S_i = H_i (sum_{k>=i} Delta_k F_k^-1) H_i^H, for members and others alike."""
        _, count, width, antennas = users.channels.shape
        return in_chunks(
            _gradients,
            count * width * (self.sinrs.shape[1] + antennas),
            *(users.channels, users.weights, self.members.stream_weights),
            *(self.whitener, self.filters, self.canceller),
        )[0]

    def scaled_gradients(self) -> ComplexArray:
        """T^H G T for the members: the diagonal blocks of w I - L^-H w L^-1, at little cost."""
        subcarriers, members, width = self.factors.shape[:3]
        weights = self.members.stream_weights
        columns = self.canceller.reshape(subcarriers, -1, members, width).swapaxes(1, 2)
        blocks = (adjoint(columns) * -weights[:, None, None]) @ columns
        # A weak stream's entry would cancel to nothing; its SINR has kept the digits.
        entries = weights * self.sinrs / (1 + self.sinrs) - self._interference
        diagonal(blocks)[:] = entries.reshape(subcarriers, members, width)
        return blocks

    def bound(self, best_marginal_rate: float) -> float:
        """Weak duality: no feasible transmitter beats the tangent plane of `value` in S."""
        return self.value - self.spent + self.budget * best_marginal_rate

    def beams(self) -> ComplexArray:
        """Downlink beams sqrt(w_s) u_s^H, [subcarrier, stream, tx]: optimal at the saddle point."""
        directions = self.probed[..., : self.problem.antennas].conj()
        return directions * np.sqrt(self.members.stream_weights)[..., None]


def _receive(
    channels: ComplexArray,
    weights: FloatArray,
    factors: ComplexArray,
    whitener: ComplexArray,
    probe_columns: ComplexArray,
) -> tuple[ComplexArray, ComplexArray, ComplexArray, FloatArray, FloatArray, FloatArray]:
    """The base station's MMSE receiver with successive cancellation."""
    streams = (adjoint(factors) @ channels).reshape(*weights.shape, -1) @ adjoint(whitener)
    canceller, filters = whiten_rows(streams)
    # L_ss - 1 / L_ss, formed so that a weak stream keeps its digits.
    own_gains = np.maximum(np.vecdot(filters, streams).real, 0)
    unwhitened = filters @ whitener
    probed = np.concatenate([unwhitened, unwhitened @ probe_columns], axis=2)
    # What each stream's downlink receiver, fixed at T, hears of the later beams.
    cross = squared(canceller)
    diagonal(cross).fill(0)
    row = weights[:, None]
    return canceller, filters, probed, own_gains, (row @ cross)[:, 0], (row @ squared(probed))[:, 0]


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
    if rows.shape[1] > 4 * rows.shape[2] + 64:
        # For many rows it pays to find a square root of F_K^-1 first.
        halves = [np.eye(rows.shape[2]) - back @ filters, adjoint(canceller) @ filters]
        remainder = rows @ adjoint(qr_triangle(np.concatenate(halves, axis=1)))
    else:
        remainder = np.concatenate([rows - heard @ filters, heard @ canceller], axis=2)
    heard, remainder = heard.reshape(blocks), remainder.reshape(blocks)
    lead = np.maximum(weights[..., None] - stream_weights[:, None], 0)
    last = weights[..., None, None] * (remainder @ adjoint(remainder))
    return (last + heard @ (heard.conj() * lead[:, :, None]).swapaxes(2, 3),)
