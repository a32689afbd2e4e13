"""A primal-dual interior-point method for the saddle point, on a fixed working set.

Scaling S and mu together leaves the value alone, so both budgets can be priced at 1:

    min over mu >= 0   max over S >= 0   value(S, mu) - tr S + sum mu

    G_i + Z_i = I,   Z_i S_i = tau I,   use_l + slack_l = 1,   mu_l slack_l = tau

Each step is Mehrotra's predictor and corrector.
"""

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.linearisation import Direction, Linearisation
from underlay.linalg import ComplexArray, FloatArray, adjoint, cholesky, eigh

_EXTRA_CORRECTORS = 3


class InteriorPoint:
    """Holds the current `point`; `step` moves it."""

    def __init__(
        self, start: DualMac, gradients: ComplexArray, caution: float, damping: float
    ) -> None:
        """Begin near `start`, as far inside the cones as its distance from the optimum asks."""
        self._caution, self._damping = caution, damping
        # A deep null has a tiny multiplier. An equal barrier would hold it far above that.
        self._emphasis = np.maximum(start.problem.reach, 1) ** -0.5
        marginals, directions = eigh(gradients / start.price)
        self._cone_size = marginals.size + float(self._emphasis.sum())
        use = start.use / start.price
        excess = float(max(marginals.max(), use.max())) - 1
        margin = min(max(0.1 * excess, 1e-5, caution), 1)
        barrier = 0.25 * margin * min(1, 10 * margin) * start.spent / marginals.size
        shortfalls = (np.maximum(1 - marginals, 0) + margin)[..., None, :]
        self._slacks = np.maximum(1 - use, 0) + margin
        multipliers = start.price * start.multipliers + barrier * self._emphasis / self._slacks
        back = adjoint(directions)
        # The gradients are at hand, so one more multiplicative step is free.
        moved = 0.5 * (start.factors + gradients @ start.factors / start.price)
        covariances = start.price * moved @ adjoint(moved)
        factors = cholesky(covariances + (directions * (barrier / shortfalls)) @ back)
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
        point = self.point
        equations = Linearisation(point, self._duals, self._slacks, self._damping)
        guess = equations.predictor()
        length = min(1.0, equations.longest_step(guess, roughly=True))
        barrier = self._next_barrier(guess, length, equations.error)
        move = equations.corrector(barrier, self._emphasis, guess, length)
        longest = equations.longest_step(move)
        # One stream in thousands can block the step, and correcting again costs far less than one.
        for _ in range(_EXTRA_CORRECTORS):
            if longest >= 1:
                break
            again = equations.corrector(barrier, self._emphasis, move, 1.0)
            if (further := equations.longest_step(again)) <= longest:
                break
            move, longest = again, further

        closeness = self.complementarity / point.budget
        length = min(1.0, longest * min(max(0.995, 1 - 10 * closeness), 0.999, 1 - self._caution))
        if closeness > 0.03:
            # Far from the optimum, a multiplier near zero would make R nearly singular.
            length = min(
                length, 0.9 / max(0.9, -float((move.multipliers / point.multipliers).min()))
            )
        root = cholesky(equations.identity + length * move.covariances)
        duals = adjoint(root) @ (equations.dual_matrices + length * move.duals) @ root
        self._slacks = self._slacks + length * move.slacks
        self._settle(
            point, point.multipliers + length * move.multipliers, point.factors @ root, duals
        )

    def _next_barrier(self, guess: Direction, length: float, error: float) -> float:
        """tau: the further the predictor gets, the smaller."""
        now = self.complementarity
        curved = float(
            np.vdot(guess.duals, guess.covariances).real + guess.multipliers @ guess.slacks
        )
        predicted = max(0, 1 - length + length**2 * curved / now)
        # Closing it much faster than the equations converge would jam at the boundary, and so
        # would closing it further than the tolerance asks.
        enough = 0.4 * self.point.problem.source.options.tolerance * self.point.value
        wanted = max(now * max(predicted**2.5, 1e-4, self._caution), 0.005 * error, enough)
        return min(now, wanted) / self._cone_size
