"""A Newton step on the multipliers for linear beams, whose value is convex in them.

Multiplicative steps are too slow here: a multiplier that has decayed must often grow back.
"""

from collections.abc import Iterable

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, chunks, diagonal, joined
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.whitened import WhitenedTerms

# Of the multiplier: the least damping, for a limit that is met exactly.
_LEAST_DAMPING = 1e-9
# A multiplier falls by at most this share in a step. One that would go well past that is pinned
# there by a huge curvature, and the others are solved for again, a few times.
_MOST_FALL, _WELL_PAST, _PINNING, _PASSES = 0.9, 1.1, 1e9, 3
_SHRINKING, _RECOVERY, _SHORTEST = 0.6, 1.2, 0.1


def multiplier_curvature(
    gains: FloatArray, terms: WhitenedTerms, held: ComplexArray | None, stiffness: FloatArray
) -> FloatArray:
    """-d use / d mu with the streams held, [subcarrier, limit, limit].

    The beams of `terms` turn within I - held^H held. `stiffness` is how fast each stream's power
    falls as its beam costs more.
    """
    uses = terms.stream_uses() @ gains
    return gains.T @ terms.turning(None, held) @ gains + uses.mT @ (uses * stiffness[..., None])


class StepLength:
    """Of an iteration that may oscillate: it shrinks when a step turns back, and else recovers."""

    def __init__(self) -> None:
        self.length = 1.0
        self._last: FloatArray = np.zeros(0)

    def after(self, move: FloatArray) -> float:
        last, self._last = self._last, move
        turned = last.shape == move.shape and np.vdot(move, last) < -0.5 * np.vdot(last, last)
        self.length = min(max(self.length * (_SHRINKING if turned else _RECOVERY), _SHORTEST), 1.0)
        return self.length


class DualUpdate:
    """Takes the curvature a few subcarriers at a time, since it has the limits' number squared.

    Args:
        limits: whose multipliers move.
        first_multipliers: their usual sizes.
        streams: on each subcarrier.
        most_growth: how many of Newton's steps a limit that is far overrun may take at once.
    """

    def __init__(
        self,
        limits: ScaledLimits,
        first_multipliers: FloatArray,
        streams: int,
        most_growth: float = 1,
    ) -> None:
        self._limits, self._usual, terms = limits, limits.spread(first_multipliers), limits.terms
        self._most_growth = most_growth
        entries = len(limits.gains) ** 2 + streams * terms.block_rows
        self.chunks = chunks(
            limits.subcarriers, entries + (streams + terms.antennas) * terms.probes
        )

    def move(
        self,
        multipliers: FloatArray,
        multiplier: float,
        models: Iterable[tuple[FloatArray, FloatArray]],
    ) -> FloatArray:
        """Toward no excess of use over multiplier, and no multiplier where there is room to spare.

        For each of `chunks`, `models` has the use, [subcarrier, limit], and its curvature.
        """
        shared, table = self._limits.shared, self._limits.spread(multipliers)
        band, local = slice(shared), slice(shared, None)
        band_use, band_curvature, moves = np.zeros((1, shared)), np.zeros((1, shared, shared)), []
        for chunk, (use, curvature) in zip(self.chunks, models, strict=True):
            band_use += np.add.reduce(use[:, band])
            band_curvature += np.add.reduce(curvature[:, band, band])
            if shared < table.shape[1]:
                own = use[:, local], table[chunk, local], self._usual[chunk, local]
                moves.append(self._bounded_step(curvature[:, local, local], multiplier, *own))
        own = band_use, table[:1, band], self._usual[:1, band]
        return joined([self._bounded_step(band_curvature, multiplier, *own), *moves], 0)

    def _bounded_step(
        self,
        curvature: FloatArray,
        multiplier: float,
        use: FloatArray,
        multipliers: FloatArray,
        usual: FloatArray,
    ) -> FloatArray:
        side, floor = use - multiplier, -_MOST_FALL * multipliers
        # Damped so that a multiplier can at most vanish, or grow by itself plus its usual size.
        damping = (np.abs(side) + _LEAST_DAMPING * multiplier) / (multipliers + usual * (side > 0))
        # A null's use falls as 1 / mu^2, so Newton's method does better on its inverse root.
        ratios = np.maximum(use / multiplier, 1)
        side = side * np.minimum(2 * ratios / (1 + np.sqrt(ratios)), self._most_growth)
        entries = diagonal(curvature)
        entries[:] = np.abs(entries) + damping
        for _ in range(_PASSES):
            move = np.linalg.solve(curvature, side[..., None])[..., 0]
            below = move < _WELL_PAST * floor
            if not below.any():
                break
            entries[below] *= _PINNING
            side = np.where(below, entries * floor, side)
        return np.ravel(np.maximum(move, floor))
