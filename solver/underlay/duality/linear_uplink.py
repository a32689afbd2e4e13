"""The dual uplink with linear MMSE filters, and an ascent of its weighted rate.

With B the rows t^H H R^-1/2 and E = (I + B B^H)^-1, the value is -sum_s w_s log E_ss. Its
stationary points are those of WMMSE, but with the beams eliminated it does not crawl at high
SNR, where WMMSE's receivers and beams hold each other in place.
"""

import numpy as np

from underlay.linalg import (
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    diagonal,
    inverse,
    squared,
    times,
    whiten_rows,
)
from underlay.model.whitened import WhitenedTerms

# Stands in for a weight of zero, whose stream has no beam to move.
_NO_WEIGHT = 1e-100


class Uplink:
    """Each subcarrier alone. `rows` is B, [subcarrier, stream, tx]."""

    def __init__(self, rows: ComplexArray, weights: FloatArray) -> None:
        inverse_root, self.half_filtered = whiten_rows(rows)
        back = adjoint(inverse_root)
        self.weights, self.errors = weights, back @ inverse_root
        self.own_errors = self.errors.diagonal(0, 1, 2).real
        self.filters = filters = back @ self.half_filtered
        # 1 - E_ss, formed so that a weak stream keeps its digits.
        self._caught = np.maximum(np.vecdot(filters, rows).real, 0)
        self.sinrs: FloatArray = self._caught / self.own_errors
        self.values: FloatArray = np.vecdot(weights, np.log1p(self.sinrs))
        self.beam_powers = weights / self.own_errors
        # Conjugated and whitened. Their covariance is -d value / d R, so they suit the multipliers.
        self.beams = filters * np.sqrt(self.beam_powers)[..., None]

    @property
    def stiffness(self) -> FloatArray:
        """How fast each stream's power falls as its beam costs more."""
        return 1 / np.maximum(self.weights, _NO_WEIGHT)

    def downlink_rate(self, noise: FloatArray) -> float:
        """The weighted rate of `beams`, received with t; `noise` is |t|^2 times the overload."""
        cross = squared(self.errors)
        diagonal(cross).fill(0)
        disturbance = (cross @ self.beam_powers[..., None])[..., 0] + noise + TINY
        return float(
            np.vdot(self.weights, np.log1p(self.beam_powers * self._caught**2 / disturbance))
        )


class Slope:
    """The gradient of value - multiplier |t|^2 in conj(t), and a model of its curvature."""

    def __init__(
        self, uplink: Uplink, channels: ComplexArray, vectors: ComplexArray, multiplier: float
    ) -> None:
        self._channels = channels
        # What each stream's user hears of each beam: [subcarrier, stream, rx, beam].
        self._heard = times(channels, adjoint(uplink.beams))
        self._mix = uplink.errors.conj() * np.sqrt(uplink.beam_powers)[:, None]
        self.gradient = (self._heard @ self._mix[..., None])[..., 0] - multiplier * vectors
        # Turning t lets in other beams, which must then bend away: that is the curvature.
        others = self._heard * (1 - np.eye(channels.shape[1]))[:, None]
        curvature = (others @ adjoint(others)) * uplink.own_errors[..., None, None]
        diagonal(curvature)[:] += multiplier
        self.compliance = 0.5 * inverse(curvature)

    def push(self) -> ComplexArray:
        return np.asarray(self.compliance @ self.gradient[..., None])[..., 0]

    def sensitivity(self, uplink: Uplink, terms: WhitenedTerms, gains: FloatArray) -> ComplexArray:
        """d gradient / d mu: [subcarrier, stream, rx, limit]. `terms` has the uplink's beams."""
        held = uplink.half_filtered
        free = self._channels - times(times(self._channels, adjoint(held)), held)
        beams_move = terms.between(free, self._mix.conj() @ uplink.beams)
        errors_move = terms.between(times(self._heard, uplink.beams), uplink.filters)
        raised = (terms.stream_uses() @ gains) * uplink.stiffness[..., None]
        powers_move = times(self._heard * self._mix[:, :, None], raised)
        moves = (errors_move - beams_move).reshape(len(free), -1, len(gains)) @ gains
        return np.asarray(moves.reshape(powers_move.shape) - powers_move)
