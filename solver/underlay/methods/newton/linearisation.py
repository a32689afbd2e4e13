"""The interior-point equations, linearised at one point: the HKM direction.

All is in the frame where S is the identity and Z is diagonal.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.working_set import Matrices
from underlay.linalg import ComplexArray, FloatArray, adjoint, identity, largest_eigenvalue
from underlay.methods.newton.hessian import to_hermitian, to_real

# Where nothing blocks a step, its longest length is the inverse of this.
_UNBLOCKED = 1e-9


class NewtonStep(NamedTuple):
    covariances: Matrices
    duals: Matrices
    multipliers: FloatArray
    slacks: FloatArray


class System(Protocol):
    def solve(
        self, covariance_sides: Sequence[FloatArray], multiplier_side: FloatArray
    ) -> tuple[list[FloatArray], FloatArray]: ...


class Cones:
    """The equations of a stack of semidefinite matrices, such as one group's covariances.

    `duals` is Z's diagonal, and Z + `excess` is to be zero. `emphasis` scales their barrier.
    """

    def __init__(self, duals: FloatArray, excess: FloatArray, emphasis: Any = 1.0) -> None:
        self.duals, self.identity, self.emphasis = duals, identity(duals.shape[-1]), emphasis
        self.dual_matrices = duals[..., None] * self.identity
        self.pair_duals = 0.5 * (duals[..., :, None] + duals[..., None, :])
        self.error = excess + self.dual_matrices

    def blocking(self, covariances: ComplexArray, duals: ComplexArray, *, roughly: bool) -> float:
        """The inverse of the longest step that stays inside; roughly, by diagonals alone."""
        if roughly:
            ratios = duals.diagonal(0, 2, 3).real / self.duals
            return -float(np.minimum(covariances.diagonal(0, 2, 3).real, ratios).min())
        scales = self.duals**-0.5
        relative = duals * (scales[..., :, None] * scales[..., None, :])
        return float(largest_eigenvalue(-np.concatenate([covariances, relative])).max())


def covariance_cones(point: DualMac, duals: Sequence[FloatArray]) -> list[Cones]:
    """The semidefinite cones of the uplink covariances, for each group of users."""
    return [
        Cones(own, to_real(gradients - adjoint(factors) @ factors))
        for factors, gradients, own in zip(
            point.factors, point.scaled_gradients(), duals, strict=True
        )
    ]


class Linearisation:
    """The KKT conditions with a barrier, linearised.

    Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
    """

    def __init__(
        self,
        cones: list[Cones],
        multipliers: FloatArray,
        slacks: FloatArray,
        use: FloatArray,
        system: System,
    ) -> None:
        self.cones, self._multipliers, self._slacks = cones, multipliers, slacks
        self._system, self._slack_ratios = system, slacks / multipliers
        self._use_error = use + slacks - 1
        self.error = float(multipliers @ np.abs(self._use_error))
        self.error += sum([float(np.abs(cone.error).sum()) for cone in cones])

    def predictor(self) -> NewtonStep:
        """Aims at no barrier at all."""
        return self._solve([-cone.dual_matrices for cone in self.cones], -self._slacks)

    def corrector(
        self, barrier: float, emphasis: FloatArray, guess: NewtonStep, trust: float
    ) -> NewtonStep:
        """Aims at the barrier, less the products of changes that `guess` foresees."""
        changes = []
        for cone, covariances, duals in zip(
            self.cones, guess.covariances, guess.duals, strict=True
        ):
            cross = duals @ covariances
            foreseen = 0.5 * trust * to_real(cross + adjoint(cross))
            changes.append(barrier * cone.emphasis * cone.identity - cone.dual_matrices - foreseen)
        products = barrier * emphasis - trust * guess.multipliers * guess.slacks
        return self._solve(changes, products / self._multipliers - self._slacks)

    def _solve(self, dual_changes: list[FloatArray], slack_change: FloatArray) -> NewtonStep:
        """The arguments are the changes wanted in Z and in the slacks, if S and mu stood still."""
        sides = [cone.error + each for cone, each in zip(self.cones, dual_changes, strict=True)]
        steps, moved = self._system.solve(sides, self._use_error + slack_change)
        direction = NewtonStep([], [], moved, slack_change - self._slack_ratios * moved)
        for cone, step, change in zip(self.cones, steps, dual_changes, strict=True):
            both = to_hermitian(np.array([step, change - cone.pair_duals * step]))
            direction.covariances.append(both[0])
            direction.duals.append(both[1])
        return direction

    def longest_step(self, move: NewtonStep, *, roughly: bool = False) -> float:
        """How far along `move` the point stays inside every cone."""
        limits = np.minimum(move.multipliers / self._multipliers, move.slacks / self._slacks)
        blocking = max(_UNBLOCKED, -float(limits.min()))
        for cone, covariances, duals in zip(self.cones, move.covariances, move.duals, strict=True):
            blocking = max(blocking, cone.blocking(covariances, duals, roughly=roughly))
        return 1 / blocking
