"""Subcarriers that share their beams, as one subcarrier each.

A PRG's beams carry the power of all its subcarriers, so a short last PRG is no special case.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from underlay.linalg import ComplexArray, FloatArray, Scalar, qr_triangle
from underlay.model.limit import Limit
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.table import LimitTable


class Bundles:
    def __init__(self, subcarriers: int, size: int) -> None:
        self.subcarriers, self.size = subcarriers, min(size, subcarriers)
        self.count = -(-subcarriers // self.size)
        self.sizes = np.minimum(subcarriers - self.size * np.arange(self.count), self.size)
        self._scales = (self.sizes**-0.5)[:, None, None]
        self.exists = np.arange(self.size) < self.sizes[:, None]  # [PRG, place]

    def split(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """[subcarrier, ...] as [PRG, place, ...], with zeros after the band's end."""
        if missing := self.count * self.size - self.subcarriers:
            values = np.concatenate([values, np.zeros((missing, *values.shape[1:]), values.dtype)])
        return values.reshape(self.count, self.size, *values.shape[1:])

    def repeat(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """[PRG, ...] as [subcarrier, ...]."""
        return values if self.size == 1 else values.repeat(self.sizes, axis=0)

    def sent(self, beams: ComplexArray) -> ComplexArray:
        """The PRGs' beams, [PRG, stream, tx], as each subcarrier sends them."""
        return self.repeat(beams * self._scales)

    def hearing(self, rows: ComplexArray) -> ComplexArray:
        """Rows [subcarrier, row, tx] as they hear the PRGs' beams: [PRG, place, row, tx]."""
        whole = np.broadcast_to(rows, (self.subcarriers, *rows.shape[1:]))
        return self.split(whole) * self._scales[..., None]

    def limits(self, limits: ScaledLimits, power_unit: float) -> ScaledLimits:
        """Their flat vectors begin with those of `limits`, which must be plain."""
        if self.size == 1:
            return limits
        given, antennas = limits.table.limits, limits.terms.antennas
        bundled = [self.summed(limit) for limit in given if not limit.per_subcarrier]
        local = [self._apart(limit, antennas) for limit in given if limit.per_subcarrier]
        bundled += [places[place] for place in range(self.size) for places in local]
        return ScaledLimits(LimitTable(bundled, self.count, antennas), power_unit)

    def summed(self, limit: Limit) -> Limit:
        """As a plain limit on the sum over each PRG."""
        roots = []
        for root in limit.roots:
            if len(root) > 1:
                root = self.hearing(root).reshape(self.count, -1, root.shape[2])
            roots.append(qr_triangle(root) if root.shape[1] > root.shape[2] else root)
        return replace(limit, roots=tuple(roots), robust=None) if roots else limit

    def _apart(self, limit: Limit, antennas: int) -> list[Limit]:
        roots, gain = list(limit.roots), limit.antenna_gain / self.size
        if gain and self.sizes[-1] < self.size:
            roots, gain = (
                [*roots, limit.antenna_gain**0.5 * np.eye(antennas, dtype=complex)[None]],
                0,
            )
        heard = [self.hearing(root) for root in roots]
        return [
            replace(limit, roots=tuple(x[:, place] for x in heard), antenna_gain=gain, robust=None)
            for place in range(self.size)
        ]

    def worst(self, values: FloatArray | float) -> FloatArray | float:
        """[subcarrier, 1], or one for all, as the largest in each subcarrier's PRG."""
        return values if isinstance(values, float) else self.repeat(self.split(values).max(axis=1))
