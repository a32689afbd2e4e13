"""A primal-dual interior-point method for the saddle point, on a fixed working set.

Scaling S and mu together leaves the value alone, so both budgets can be priced at 1:

    min over mu >= 0   max over S >= 0   value(S, mu) - tr S + sum mu

    G_i + Z_i = I,   Z_i S_i = tau I,   use_l + slack_l = 1,   mu_l slack_l = tau

Each step is Mehrotra's predictor and corrector.
"""

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort
from underlay.duality.working_set import Matrices
from underlay.linalg import FloatArray, eigh
from underlay.methods.newton import cones
from underlay.methods.newton.linearisation import Equations, NewtonStep, linearise

# The start lies inside the cones by this share of its worst excess of gradient or use.
_MARGIN_PER_EXCESS, _LEAST_MARGIN = 0.1, 1e-5
# Its barrier is this share of the margin, and falls as the square of margins below the next.
_FIRST_BARRIER, _NEAR_MARGIN = 0.25, 0.1
# One stream in thousands can block a step, and correcting again costs far less than another.
_EXTRA_CORRECTORS, _LONG_ENOUGH = 3, 0.97
# A step goes this share of the way to a cone's boundary: the further, the closer the optimum.
_LEAST_REACH, _MOST_REACH, _REACH_PER_CLOSENESS = 0.995, 0.999, 10
# While the barrier is above this share of the budget, a multiplier falls at most tenfold.
_FAR, _MOST_FALL = 0.03, 0.9
# A limit's use has a pole where R is singular, which the linear model does not see: there a
# multiplier looks free to drop. A step near the pole costs a step for each doubling back,
# so one that raises a use by more than this factor is shortened instead.
_MOST_OVERSHOOT, _SHORTENING, _MOST_SHORTENINGS = 1.5, 0.7, 12
# The barrier falls as this power of what the predictor leaves, and by at most four digits.
_CENTRING_POWER, _MOST_CLOSING = 2.5, 1e-4
# It would jam at the boundary below this share of the equations' error, or of the gap to prove.
_BARRIER_PER_ERROR, _BARRIER_PER_GAP = 0.005, 0.4


class InteriorPoint:
    """Holds the current `point`; `step` moves it."""

    def __init__(self, start: DualMac, gradients: Matrices, effort: Effort) -> None:
        """Begin near `start`, as far inside the cones as its distance from the optimum asks."""
        self._effort, multiplier = effort, start.multiplier
        # A deep null has a tiny multiplier. An equal barrier would hold it far above that.
        self._emphasis = np.maximum(start.problem.limits.reach, 1) ** -0.5
        self._cone_size = start.sinrs.size + float(self._emphasis.sum())
        gradients = [each / multiplier for each in gradients]
        spectra, use = list(map(eigh, gradients)), start.use / multiplier
        excess = float(max(use.max(), *[marginals.max() for marginals, _ in spectra])) - 1
        margin = min(max(_MARGIN_PER_EXCESS * excess, _LEAST_MARGIN), 1)
        barrier = _FIRST_BARRIER * margin * min(1, margin / _NEAR_MARGIN)
        barrier *= start.spent / start.sinrs.size
        slacks = np.maximum(1 - use, 0) + margin
        factors, duals = [], []
        for old, gradient, (marginals, axes) in zip(start.factors, gradients, spectra, strict=True):
            shortfalls = np.maximum(1 - marginals, 0) + margin
            root, dual = cones.inside(old, gradient, shortfalls, axes, multiplier, barrier)
            factors.append(root)
            duals.append(dual)
        multipliers = multiplier * start.multipliers + barrier * self._emphasis / slacks
        self._begin(start, multipliers, slacks, factors, duals, (margin, barrier))

    def _begin(
        self,
        start: DualMac,
        multipliers: FloatArray,
        slacks: FloatArray,
        factors: Matrices,
        duals: Matrices,
        margin_and_barrier: tuple[float, float],
    ) -> None:
        """This and the next three are where a subclass adds cones of its own, after the users'."""
        self._settle(start, multipliers, slacks, factors, duals)

    def _point_at(self, old: DualMac, multipliers: FloatArray) -> DualMac:
        return DualMac(old.members, multipliers, self._factors)

    def _least_barrier(self, error: float) -> float:
        return _BARRIER_PER_ERROR * error

    def _linearise(self) -> Equations:
        return linearise(self.point, self._duals, self._slacks, self._effort.checkpoint)

    def _settle(
        self,
        old: DualMac,
        multipliers: FloatArray,
        slacks: FloatArray,
        factors: Matrices,
        duals: Matrices,
    ) -> None:
        self._slacks, self._duals = slacks, []
        self._factors: Matrices = []
        # tr(Z S) + mu . slack, which the true gap is seldom much below.
        self.complementarity = float(multipliers @ slacks)
        for own, matrices in zip(factors, duals, strict=True):
            turned, values = cones.diagonalised(own, matrices)
            self._duals.append(values)
            self._factors.append(turned)
            self.complementarity += float(values.sum())
        self.point = self._point_at(old, multipliers)

    def step(self) -> None:
        point, slacks, frames, diagonals = self.point, self._slacks, self._factors, self._duals
        move, length = self._plan(self._linearise())
        for _ in range(_MOST_SHORTENINGS):
            groups = zip(frames, diagonals, move.covariances, move.duals, strict=True)
            ends = [cones.moved(*group, length) for group in groups]
            factors, duals = [x[0] for x in ends], [x[1] for x in ends]
            multipliers = point.multipliers + length * move.multipliers
            self._settle(point, multipliers, slacks + length * move.slacks, factors, duals)
            if _fullest(self.point) <= _MOST_OVERSHOOT * max(1.0, _fullest(point)):
                return
            length *= _SHORTENING

    def _plan(self, equations: Equations) -> tuple[NewtonStep, float]:
        guess = equations.predictor()
        length = min(1.0, equations.longest_step(guess, roughly=True))
        barrier = self._next_barrier(guess, length, equations.error)
        move = equations.corrector(barrier, self._emphasis, guess, length)
        longest = equations.longest_step(move)
        for _ in range(_EXTRA_CORRECTORS):
            if longest >= _LONG_ENOUGH:
                break
            again = equations.corrector(barrier, self._emphasis, move, 1.0)
            if (further := equations.longest_step(again)) <= longest:
                break
            move, longest = again, further

        closeness = self.complementarity / self.point.budget
        reach = min(max(_LEAST_REACH, 1 - _REACH_PER_CLOSENESS * closeness), _MOST_REACH)
        length = min(1.0, reach * longest)
        if closeness > _FAR:
            fall = -float((move.multipliers / self.point.multipliers).min())
            length = min(length, _MOST_FALL / max(_MOST_FALL, fall))
        return move, length

    def _next_barrier(self, guess: NewtonStep, length: float, error: float) -> float:
        """tau: the further the predictor gets, the smaller."""
        now = self.complementarity
        curved = guess.multipliers @ guess.slacks
        curved += sum(map(np.vdot, guess.duals, guess.covariances)).real
        predicted = max(0, 1 - length + length**2 * float(curved) / now)
        wanted = max(
            now * max(predicted**_CENTRING_POWER, _MOST_CLOSING),
            self._least_barrier(error),
            _BARRIER_PER_GAP * self._effort.tolerance * self.point.value,
        )
        return float(min(now, wanted)) / self._cone_size


def _fullest(point: DualMac) -> float:
    return point.overload if isinstance(point.overload, float) else float(point.overload.max())
