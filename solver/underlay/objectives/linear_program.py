"""Mehrotra's interior-point method, for a small dense program whose costs may have logarithms.

A general solver takes longer to set up than this takes to finish, and its vertices give weights
that swing from one round to the next, where these are central.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from underlay.dispatch import has_kernel
from underlay.linalg import FloatArray, diagonal

_MOST_STEPS, _REACH = 80, 0.995
RIDGES = (1e-15, 1e-12, 1e-8)
# A step closes the gap by at most this factor, and to no less than this share of the accuracy.
_MOST_CLOSING, _OF_ACCURACY = 1e-3, 0.3
_UNBLOCKED, _JAMMED = 1e-9, 1e-8


class PrimalDual(NamedTuple):
    values: FloatArray
    multipliers: FloatArray  # of the rows


@np.errstate(all="ignore")
def minimise(
    costs: FloatArray,
    logs: FloatArray,
    matrix: FloatArray,
    side: FloatArray,
    guess: PrimalDual,
    accuracy: float,
) -> PrimalDual:
    """costs . v - logs . log v, over v >= 0 with matrix v <= side. The guess need not be feasible.

    With a side below zero the rows hold exactly: missing one a little may be worth any amount.
    A logarithm's weight just takes the barrier's place: v * its slack = that weight.
    """
    rows, count = matrix.shape
    both = np.empty((2, count + rows))
    values, slacks = both
    values[:count], values[count:] = guess.values, side - matrix @ guess.values
    slacks[:count], slacks[count:] = costs + guess.multipliers @ matrix, guess.multipliers
    # As far inside as the guess is wrong.
    wrong = max(-float(both.min()), accuracy)
    np.maximum(both, 0, out=both)
    matrix = np.hstack([matrix, np.eye(rows)])
    costs, logs = (np.concatenate([each, np.zeros(rows)]) for each in (costs, logs))
    multipliers, linear, left = (
        guess.multipliers.copy(),
        (logs == 0) / np.count_nonzero(logs == 0),
        1.0,
    )
    exactly = side.min() < 0
    least = logs + wrong * linear
    both += np.maximum(np.sqrt(least + 0.25 * (values - slacks) ** 2) - 0.5 * (values + slacks), 0)
    for _ in range(_MOST_STEPS):
        wanted = logs - values * slacks
        gap = float(np.abs(wanted).sum())
        if max(gap, left) <= accuracy and (
            not exactly or (matrix @ values - values[count:] <= side).all()
        ):
            break
        aim = gap, max(_MOST_CLOSING * gap, _OF_ACCURACY * accuracy)
        misfit = costs + multipliers @ matrix - slacks
        move, turn, length = newton_step(matrix, side, both, misfit, wanted, linear, *aim)
        if not (length := min(1.0, _REACH * length)) > _JAMMED:
            break
        both += length * move
        multipliers += length * turn
        left *= 1 - length
    return PrimalDual(values[:count], slacks[count:])


@has_kernel
def newton_step(
    matrix: FloatArray,
    side: FloatArray,
    both: FloatArray,
    misfit: FloatArray,
    wanted: FloatArray,
    linear: FloatArray,
    gap: float,
    least: float,
) -> tuple[FloatArray, FloatArray, float]:
    """The predictor and the corrector. Returns as `_Equations.solve`, with no room if it fails."""
    equations = _Equations(matrix, both, misfit, side)
    if equations.root is None:
        return both, side, 0.0
    move, _, length = equations.solve(wanted)
    length = min(1.0, length)
    barrier = max(gap * (1 - length) ** 2, least)
    move, turn, length = equations.solve(wanted + barrier * linear - length * move[0] * move[1])
    return move, turn, length if np.isfinite(move).all() else 0.0


class _Equations:
    def __init__(
        self, matrix: FloatArray, both: FloatArray, misfit: FloatArray, side: FloatArray
    ) -> None:
        self._matrix, self._both, self._misfit = matrix, both, misfit
        self._ratios = both[0] / both[1]
        self._side = matrix @ (both[0] - self._ratios * misfit) - side
        normal = (matrix * self._ratios) @ matrix.T
        for ridge in RIDGES:
            diagonal(normal)[:] *= 1 + ridge
            root, failed = dpotrf(normal)
            self.root = None if failed else root
            if not failed:
                return

    def solve(self, wanted: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """For a wanted change in values * slacks: their move, the multipliers', and its room."""
        assert self.root is not None
        move, pushed = np.empty_like(self._both), wanted / self._both[1]
        turn = dpotrs(self.root, self._side + self._matrix @ pushed)[0]
        move[1] = self._misfit + turn @ self._matrix
        move[0] = pushed - self._ratios * move[1]
        return move, turn, 1 / max(-float((move / self._both).min()), _UNBLOCKED)
