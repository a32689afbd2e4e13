"""The interior-point equations, linearised at one point: the HKM direction.

All is in the frame where S is the identity and Z is diagonal.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from underlay.dispatch import has_kernel
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Checkpoint
from underlay.duality.working_set import Matrices
from underlay.linalg import ComplexArray, FloatArray, adjoint, identity, largest_eigenvalue
from underlay.methods.newton.hessian import hessians, to_hermitian, to_real
from underlay.methods.newton.newton_system import NewtonSystem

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


@has_kernel
def linearise(
    point: DualMac, duals: Sequence[FloatArray], slacks: FloatArray, checkpoint: Checkpoint
) -> "Equations":
    """At that point, where Z has these diagonals. Raises LinAlgError if rounding is too much."""
    cones, shared = covariance_cones(point, duals), point.problem.limits.shared
    barriers = [cone.pair_duals for cone in cones], slacks / point.multipliers
    system = NewtonSystem(hessians(point, checkpoint), *barriers, shared)
    return Linearisation(cones, point.multipliers, slacks, point.use, system)


class Equations(ABC):
    """The KKT conditions with a barrier, linearised. A subclass has the semidefinite cones' part.

    Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
    """

    def __init__(self, multipliers: FloatArray, slacks: FloatArray, use: FloatArray) -> None:
        self._multipliers, self._slacks = multipliers, slacks
        self.slack_ratios, self._use_error = slacks / multipliers, use + slacks - 1
        self.error = float(multipliers.dot(np.abs(self._use_error)))

    @abstractmethod
    def steps(
        self, barrier: float, guess: NewtonStep | None, trust: float, sides: FloatArray
    ) -> tuple[Matrices, Matrices, FloatArray]:
        """Those of S, Z and mu. `sides` are those of the limits' equations."""

    @abstractmethod
    def blocking(self, move: NewtonStep, *, roughly: bool) -> float:
        """See `Cones.blocking`."""

    def predictor(self) -> NewtonStep:
        """Aims at no barrier at all."""
        return self._solve(0.0, None, 0.0, -self._slacks)

    def corrector(
        self, barrier: float, emphasis: FloatArray, guess: NewtonStep, trust: float
    ) -> NewtonStep:
        """Aims at the barrier, less the products of changes that `guess` foresees."""
        products = barrier * emphasis - trust * guess.multipliers * guess.slacks
        return self._solve(barrier, guess, trust, products / self._multipliers - self._slacks)

    def _solve(
        self, barrier: float, guess: NewtonStep | None, trust: float, slack_change: FloatArray
    ) -> NewtonStep:
        """`slack_change` is the one that is wanted, if S and mu stood still."""
        covariances, duals, moved = self.steps(
            barrier, guess, trust, self._use_error + slack_change
        )
        return NewtonStep(covariances, duals, moved, slack_change - self.slack_ratios * moved)

    def longest_step(self, move: NewtonStep, *, roughly: bool = False) -> float:
        """How far along `move` the point stays inside every cone."""
        limits = np.minimum(move.multipliers / self._multipliers, move.slacks / self._slacks)
        return 1 / max(
            _UNBLOCKED, -float(limits[limits.argmin()]), self.blocking(move, roughly=roughly)
        )


class Linearisation(Equations):
    """With any cones, and a system that solves for them."""

    def __init__(
        self,
        cones: list[Cones],
        multipliers: FloatArray,
        slacks: FloatArray,
        use: FloatArray,
        system: System,
    ) -> None:
        super().__init__(multipliers, slacks, use)
        self._cones, self._system = cones, system
        self.error += sum([float(np.abs(cone.error).sum()) for cone in cones])

    def steps(
        self, barrier: float, guess: NewtonStep | None, trust: float, sides: FloatArray
    ) -> tuple[Matrices, Matrices, FloatArray]:
        # Those that are wanted in Z, if S and mu stood still.
        changes = [barrier * x.emphasis * x.identity - x.dual_matrices for x in self._cones]
        if guess is not None:
            for change, cross in zip(
                changes, map(np.matmul, guess.duals, guess.covariances), strict=True
            ):
                change -= 0.5 * trust * to_real(cross + adjoint(cross))
        wanted = [cone.error + each for cone, each in zip(self._cones, changes, strict=True)]
        steps, moved = self._system.solve(wanted, sides)
        both = [
            to_hermitian(np.array([step, change - cone.pair_duals * step]))
            for cone, step, change in zip(self._cones, steps, changes, strict=True)
        ]
        return [x[0] for x in both], [x[1] for x in both], moved

    def blocking(self, move: NewtonStep, *, roughly: bool) -> float:
        groups = zip(self._cones, move.covariances, move.duals, strict=True)
        return max([cone.blocking(*step, roughly=roughly) for cone, *step in groups])
