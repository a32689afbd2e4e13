"""The interior-point equations, linearised at one point: the HKM direction.

All is in the frame where S is the identity and Z is diagonal.
"""

from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.hessian import to_hermitian, to_real
from underlay.dpc.newton_system import NewtonSystem
from underlay.linalg import ComplexArray, FloatArray, adjoint, column_products, largest_eigenvalue


class Direction(NamedTuple):
    covariances: ComplexArray
    duals: ComplexArray
    multipliers: FloatArray
    slacks: FloatArray


class Linearisation:
    def __init__(
        self, point: DualMac, duals: FloatArray, slacks: FloatArray, damping: float
    ) -> None:
        self._multipliers, self._duals, self._slacks = point.multipliers, duals, slacks
        self.identity: np.ndarray = np.eye(duals.shape[-1])
        self.dual_matrices = duals[..., None] * self.identity
        self._pair_duals = 0.5 * (duals[..., :, None] + duals[..., None, :])
        self._slack_ratios = slacks / point.multipliers
        excess = point.scaled_gradients() - adjoint(point.factors) @ point.factors
        self._gradient_error = to_real(excess) + self.dual_matrices
        self._use_error = point.use + slacks - 1
        self.error = float(
            np.abs(self._gradient_error).sum() + point.multipliers @ np.abs(self._use_error)
        )

        covariance_barrier, multiplier_barrier = self._pair_duals, self._slack_ratios
        if damping:
            # Levenberg's damping: long steps along a flat direction undo the other equations.
            damping *= min(1, self.error / point.budget)
            powers = np.sqrt(column_products(point.factors, point.factors))
            covariance_barrier = (
                covariance_barrier + damping * powers[..., None] * powers[..., None, :]
            )
            multiplier_barrier = multiplier_barrier + damping / point.multipliers
        self._system = NewtonSystem(point, covariance_barrier, multiplier_barrier)

    def predictor(self) -> Direction:
        """Aims at no barrier at all."""
        return self._solve(-self.dual_matrices, -self._slacks)

    def corrector(
        self, barrier: float, emphasis: FloatArray, guess: Direction, trust: float
    ) -> Direction:
        """Aims at the barrier, less the products of changes that `guess` foresees."""
        cross = guess.duals @ guess.covariances
        products = barrier * emphasis - trust * guess.multipliers * guess.slacks
        return self._solve(
            barrier * self.identity
            - self.dual_matrices
            - 0.5 * trust * to_real(cross + adjoint(cross)),
            products / self._multipliers - self._slacks,
        )

    def _solve(self, dual_change: FloatArray, slack_change: FloatArray) -> Direction:
        """The arguments are the changes wanted in Z and in the slacks, if S and mu stood still."""
        real, moved = self._system.solve(
            self._gradient_error + dual_change, self._use_error + slack_change
        )
        both = to_hermitian(np.array([real, dual_change - self._pair_duals * real]))
        return Direction(both[0], both[1], moved, slack_change - self._slack_ratios * moved)

    def longest_step(self, move: Direction, *, roughly: bool = False) -> float:
        """How far along `move` the point stays inside every cone; roughly, by diagonals alone."""
        if roughly:
            ratios = move.duals.diagonal(0, 2, 3).real / self._duals
            matrices = -np.minimum(move.covariances.diagonal(0, 2, 3).real, ratios).min()
        else:
            scales = self._duals**-0.5
            relative = move.duals * (scales[..., :, None] * scales[..., None, :])
            matrices = largest_eigenvalue(-np.concatenate([move.covariances, relative])).max()
        limits = np.minimum(move.multipliers / self._multipliers, move.slacks / self._slacks)
        return 1 / max(1e-9, float(matrices), -float(limits.min()))
