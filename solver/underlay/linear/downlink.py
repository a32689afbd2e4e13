"""What the streams' receivers hear of given beams, and better receivers for them."""

import math
from typing import NamedTuple

import numpy as np

from underlay.linalg import (
    RIDGE,
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    diagonal,
    inverse,
    quadratic_forms,
    row_power,
    squared,
    unit,
)
from underlay.linear.band import Links

# Of Newton's step: all receivers move at once, and each one's beams follow too.
_STEP_LENGTH = 0.3


class Gains(NamedTuple):
    """For beams of unit cost, at receivers of unit length."""

    amplitudes: ComplexArray  # of a stream's own beam, [list, stream, subcarrier]
    leaks: FloatArray  # the power of the others', [list, stream, subcarrier, beam]


class Downlink:
    """H w for every stream's channel and every beam.

    Args:
        links: the streams' channels, whitened to unit noise.
        directions: beams of unit cost, [list, stream, tx].
    """

    def __init__(self, links: Links, directions: ComplexArray) -> None:
        (lists, count, _), shape = directions.shape, links.parts[0].channels.shape[:4]
        by_beam, leaks = np.zeros((lists, count, math.prod(shape[1:])), complex), None
        if links.errors is not None:
            leaks = np.zeros((*links.errors.shape[:3], count))
        for part in (part for part in links.parts if part.own.any()):
            beams = directions[part.cells] * part.own[:, part.places, None]
            by_beam[:, part.places] += beams @ part.channels.reshape(lists, -1, beams.shape[2]).mT
            if part.errors is not None and leaks is not None:
                flat = part.errors.reshape(lists, -1, *part.errors.shape[3:])
                leaks[..., part.places] += quadratic_forms(flat, beams).reshape(
                    *leaks.shape[:3], -1
                )
        heard = np.ascontiguousarray(by_beam.mT).reshape(*shape, count)
        # [list, stream, subcarrier, rx]; and the same by beam, for the beams that disturb it.
        self._own = diagonal(heard.transpose(0, 2, 3, 1, 4)).transpose(0, 3, 1, 2).copy()
        heard *= links.hears[:, None]
        self._others = heard
        self._error_leaks: FloatArray | None = None
        if leaks is not None:
            self._error_leaks = np.maximum(leaks, 0) * (1 - links.same_user[:, :, None])

    def gains(self, receivers: ComplexArray) -> Gains:
        """At these receivers, [list, stream, subcarrier, rx]."""
        leaks = squared((receivers.conj()[..., None, :] @ self._others)[..., 0, :])
        if self._error_leaks is not None:
            leaks += self._error_leaks
        return Gains(np.vecdot(receivers, self._own), leaks)

    def exposure(self, powers: FloatArray) -> FloatArray:
        """The power of each other beam at all of a stream's antennas: [list, stream, beam]."""
        parts = self._others.view(float)
        both = np.einsum("lsfrb,lsfrb->lsb", parts, parts)
        return np.asarray((both[..., ::2] + both[..., 1::2]) * powers[:, None])

    def _disturbance(self, powers: FloatArray) -> tuple[ComplexArray, FloatArray]:
        others = self._others * np.sqrt(powers)[:, None, None, None]
        if self._error_leaks is None:
            return others, np.ones((1, 1, 1, 1))
        return others, 1 + self._error_leaks @ powers[:, None, :, None]

    def mmse_receivers(self, powers: FloatArray) -> ComplexArray:
        """v = J^-1 H w at unit length, where J is all else that the receiver hears."""
        others, noise = self._disturbance(powers)
        covariance = others @ adjoint(others)
        entries = diagonal(covariance).real
        entries += RIDGE * entries + noise
        return unit((inverse(covariance) @ self._own[..., None])[..., 0])

    def turned_receivers(
        self, receivers: ComplexArray, powers: FloatArray, mse: ComplexArray
    ) -> ComplexArray:
        """After a Newton step on each stream's receivers, which knows that the beams will follow.

        Turning a receiver lets in other beams, but they can then steer around all of that except
        the share `mse`. With mse = I this would aim at the MMSE receiver, as WMMSE does. That
        crawls at high SNR, where beams and receivers hold each other in place.
        """
        others, noise = self._disturbance(powers)
        lists, count, subcarriers, width, _ = others.shape
        let_in = adjoint(receivers.conj()[..., None, :] @ others)
        disturbing = (others @ let_in)[..., 0] + noise * receivers
        amplitudes = np.vecdot(receivers, self._own).conj()
        inverse_sinrs = np.vecdot(receivers, disturbing).real / (squared(amplitudes) + TINY**0.5)
        slope = self._own * (amplitudes * inverse_sinrs)[..., None] - disturbing

        flat = others.reshape(lists, count, -1, count)
        curvature = (flat @ adjoint(flat)).reshape(lists, count, subcarriers, width, -1, width)
        curvature *= mse.conj()[:, :, :, None, :, None]
        curvature = curvature.reshape(lists, count, subcarriers * width, -1)
        entries = diagonal(curvature).real
        entries += RIDGE * entries + np.broadcast_to(noise, slope.shape).reshape(entries.shape)
        side = _STEP_LENGTH * slope.reshape(lists, count, -1, 1)
        step = inverse(curvature) @ side if subcarriers == 1 else np.linalg.solve(curvature, side)
        step = step.reshape(slope.shape)
        return unit(receivers + step / np.maximum(1, np.sqrt(row_power(step)))[..., None])
