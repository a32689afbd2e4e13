"""The dual uplink with linear MMSE filters, and a climb of its weighted rate.

With B the rows t^H H R^-1/2 and E = (I + B B^H)^-1, the value is -sum_s w_s log E_ss. Its
stationary points are those of WMMSE, but with the beams eliminated it does not crawl at high
SNR, where WMMSE's receivers and beams hold each other in place.
"""

import numpy as np

from underlay.linalg import (
    ComplexArray,
    FloatArray,
    adjoint,
    diagonal,
    inverse,
    squared,
    whiten_rows,
)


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

    def downlink_rate(self, noise: FloatArray) -> float:
        """The weighted rate of `beams`, received with t; `noise` is |t|^2 times the overload."""
        cross = squared(self.errors)
        diagonal(cross).fill(0)
        disturbance = (cross @ self.beam_powers[..., None])[..., 0] + noise + 1e-300
        return float(
            np.vdot(self.weights, np.log1p(self.beam_powers * self._caught**2 / disturbance))
        )


class Slope:
    """The gradient of value - price |t|^2 in conj(t), and a model of its curvature."""

    def __init__(
        self, uplink: Uplink, channels: ComplexArray, vectors: ComplexArray, price: float
    ) -> None:
        subcarriers, count, width, antennas = channels.shape
        self._uplink, self._channels = uplink, channels.reshape(subcarriers, -1, antennas)
        # What each stream's user hears of each beam: [subcarrier, stream, rx, beam].
        self._heard = (self._channels @ adjoint(uplink.beams)).reshape(
            subcarriers, count, width, count
        )
        self._mix = uplink.errors.conj() * np.sqrt(uplink.beam_powers)[:, None]
        self.gradient = (self._heard @ self._mix[..., None])[..., 0] - price * vectors
        # Turning t lets in other beams, which must then bend away: that is the curvature.
        others = self._heard * (1 - np.eye(count))[:, None]
        curvature = (others @ adjoint(others)) * uplink.own_errors[..., None, None]
        diagonal(curvature)[:] += price
        self.compliance = 0.5 * inverse(curvature)

    def push(self) -> ComplexArray:
        return np.asarray(self.compliance @ self.gradient[..., None])[..., 0]

    def sensitivity(self, probes: ComplexArray) -> ComplexArray:
        """d gradient / d price of each whitened probe: [subcarrier, stream, rx, probe]."""
        uplink, blocks = self._uplink, (*self._heard.shape[:3], -1)
        heard = self._heard.reshape(*self._channels.shape[:2], -1)
        sent = uplink.beams @ probes
        free = probes - adjoint(uplink.half_filtered) @ (uplink.half_filtered @ probes)
        beams_move = (self._channels @ free).reshape(blocks) * (self._mix @ sent.conj())[:, :, None]
        errors_move = (heard @ sent).reshape(blocks) * (uplink.filters @ probes).conj()[:, :, None]
        raised = squared(sent) / np.maximum(uplink.weights, 1e-100)[..., None]
        powers_move = (self._heard * self._mix[:, :, None]).reshape(heard.shape) @ raised
        return np.asarray(errors_move - beams_move - powers_move.reshape(blocks))
