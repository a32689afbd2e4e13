"""A primal-dual interior-point method for the saddle point, on a fixed working set.

Scaling S and mu together leaves the value alone, so both budgets can be priced at 1:

    min over mu >= 0   max over S >= 0   value(S, mu) - tr S + sum mu

    G_i + Z_i = I,   Z_i S_i = tau I,   use_l + slack_l = 1,   mu_l slack_l = tau

Each step is Mehrotra's predictor and corrector along the HKM direction, in the frame where
S is the identity and Z is diagonal.
"""

from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.hessian import to_hermitian, to_real
from underlay.dpc.newton_system import NewtonSystem
from underlay.linalg import ComplexArray, FloatArray, adjoint, eigh, largest_eigenvalue


class _Direction(NamedTuple):
    covariances: ComplexArray
    duals: ComplexArray
    multipliers: FloatArray
    slacks: FloatArray


class InteriorPoint:
    """Holds the current `point`; `step` moves it."""

    def __init__(self, start: DualMac, gradients: ComplexArray, caution: float) -> None:
        """Begin near `start`, as far inside the cones as its distance from the optimum asks."""
        self._caution = caution
        self._identity: np.ndarray = np.eye(gradients.shape[-1])
        # A deep null has a tiny multiplier. An equal barrier would hold it far above that.
        self._emphasis = np.maximum(start.problem.reach, 1) ** -0.5
        marginals, directions = eigh(gradients / start.price)
        self._cone_size = marginals.size + float(self._emphasis.sum())
        use = start.use / start.price
        excess = float(max(marginals.max(), use.max())) - 1
        margin = min(max(0.15 * excess, 1e-5, caution), 1)
        barrier = 0.25 * margin * min(1, 10 * margin) * start.spent / marginals.size
        shortfalls = (np.maximum(1 - marginals, 0) + margin)[..., None, :]
        self._slacks = np.maximum(1 - use, 0) + margin
        multipliers = start.price * start.multipliers + barrier * self._emphasis / self._slacks
        back = adjoint(directions)
        covariances = start.price * start.factors @ adjoint(start.factors)
        factors = np.linalg.cholesky(covariances + (directions * (barrier / shortfalls)) @ back)
        duals = adjoint(factors) @ (directions * shortfalls) @ back @ factors
        self._settle(start, multipliers, factors, duals)

    def _settle(
        self, old: DualMac, multipliers: FloatArray, factors: ComplexArray, duals: ComplexArray
    ) -> None:
        self._duals, rotation = eigh(duals)
        self.point = DualMac(old.problem, old.members, multipliers, factors @ rotation)
        # tr(Z S) + mu . slack, which the true gap is seldom much below.
        self.complementarity = float(self._duals.sum() + multipliers @ self._slacks)

    def step(self) -> None:
        point, duals, slacks, identity = self.point, self._duals, self._slacks, self._identity
        factors, multipliers = point.factors, point.multipliers
        dual_matrices = duals[..., None] * identity
        pair_duals = 0.5 * (duals[..., :, None] + duals[..., None, :])
        slack_ratios = slacks / multipliers
        system = NewtonSystem(point, pair_duals, slack_ratios)
        gradient_error = to_real(point.scaled_gradients() - adjoint(factors) @ factors)
        gradient_error += dual_matrices
        use_error = point.use + slacks - 1

        def direction(dual_target: FloatArray, slack_target: FloatArray) -> _Direction:
            """Each target is the wanted change in Z, or slack, if S, or mu, stood still."""
            real, moved = system.solve(gradient_error + dual_target, use_error + slack_target)
            both = to_hermitian(np.array([real, dual_target - pair_duals * real]))
            return _Direction(both[0], both[1], moved, slack_target - slack_ratios * moved)

        to_zero = -dual_matrices, -slacks
        guess = direction(*to_zero)
        length = min(1.0, self._longest_step(guess, roughly=True))
        cross, cross_limits = guess.duals @ guess.covariances, guess.multipliers * guess.slacks
        complementarity = self.complementarity
        curved = float(
            np.vdot(guess.duals, guess.covariances).real + guess.multipliers @ guess.slacks
        )
        predicted = max(0, 1 - length + length**2 * curved / complementarity)
        # Closing the barrier much faster than the equations converge would jam at the boundary.
        error = float(np.abs(gradient_error).sum() + multipliers @ np.abs(use_error))
        shrink = max(predicted**2, 0.01 * error / complementarity, 1e-4, self._caution)
        barrier = min(1, shrink) * complementarity / self._cone_size
        move = direction(
            to_zero[0] + barrier * identity - 0.5 * length * to_real(cross + adjoint(cross)),
            to_zero[1] + (barrier * self._emphasis - length * cross_limits) / multipliers,
        )

        closeness = complementarity / point.budget
        fraction = min(max(0.99, 1 - 10 * closeness), 0.999, 1 - self._caution)
        length = min(1.0, fraction * self._longest_step(move))
        if closeness > 0.03:
            # Far from the optimum, a multiplier near zero would make R nearly singular.
            length = min(length, 0.9 / max(0.9, -float((move.multipliers / multipliers).min())))
        root = np.linalg.cholesky(identity + length * move.covariances)
        self._slacks = slacks + length * move.slacks
        moved_duals = adjoint(root) @ (dual_matrices + length * move.duals) @ root
        self._settle(point, multipliers + length * move.multipliers, factors @ root, moved_duals)

    def _longest_step(self, move: _Direction, *, roughly: bool = False) -> float:
        """How far along `move` the point stays inside every cone; roughly, by diagonals alone."""
        if roughly:
            ratios = move.duals.diagonal(0, 2, 3).real / self._duals
            matrices = -np.minimum(move.covariances.diagonal(0, 2, 3).real, ratios).min()
        else:
            scales = self._duals**-0.5
            relative = move.duals * (scales[..., :, None] * scales[..., None, :])
            matrices = largest_eigenvalue(-np.concatenate([move.covariances, relative])).max()
        limits = np.minimum(move.multipliers / self.point.multipliers, move.slacks / self._slacks)
        return 1 / max(1e-9, float(matrices), -float(limits.min()))
