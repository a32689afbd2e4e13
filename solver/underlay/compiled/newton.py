"""The kernels for a Newton step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from underlay import threads
from underlay.compiled.dual_mac import packed
from underlay.compiled.linalg import LARGEST, turned_eigh
from underlay.dispatch import kernel_of
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Checkpoint
from underlay.kernels.solver import cones as cone_kernels
from underlay.kernels.solver import linearisation as kernels
from underlay.kernels.solver import newton_system
from underlay.linalg import ComplexArray, FloatArray, chunks
from underlay.methods.newton import cones, screening
from underlay.methods.newton.linearisation import Equations, NewtonStep, linearise
from underlay.methods.newton.newton_system import RIDGES

Pair = tuple[ComplexArray, ComplexArray]


class _Linearisation(Equations):
    def __init__(self, point: DualMac, duals: FloatArray, slacks: FloatArray) -> None:
        super().__init__(point.multipliers, slacks, point.use)
        self._point, self._duals, self._factors = point, duals, packed(point.factors[0])
        self._errors, error = kernels.cone_errors(
            *(point.canceller, self._factors, point.members.stream_weights),
            *(point.sinrs, point.reception.interference, duals),
        )
        self.error += error

    def factor(self, parts: ComplexArray, checkpoint: Checkpoint) -> bool:
        point, limits = self._point, self._point.problem.limits
        count, size, columns = limits.subcarriers, point.members.unknowns, len(limits.columns)
        self._pieces = chunks(count, (size + columns) ** 2 // 4)
        self._system = (
            np.empty((count, size, size)),
            np.empty((count, size, columns)),
            np.empty((count, columns, columns)),
        )
        self._band = np.zeros((limits.shared, limits.shared))

        def factor(*arguments: Any) -> bool:
            checkpoint()
            return newton_system.factor(*arguments)

        return threads.in_ranges(
            *(factor, self._pieces, point.canceller, point.filters, point.members.stream_weights),
            *(point.whitener, parts, limits.terms.rows, limits.gains, self._duals),
            *(self.slack_ratios, limits.shared, RIDGES[0], *self._system),
        ) and newton_system.factor_band(self._system[2], self.slack_ratios, self._band)

    def steps(
        self, barrier: float, guess: NewtonStep | None, trust: float, sides: FloatArray
    ) -> tuple[list[ComplexArray], list[ComplexArray], FloatArray]:
        count, size, columns = self._system[1].shape
        between = (
            sides,
            np.empty(self._errors.shape),
            np.empty((count, size)),
            np.empty((count, columns)),
        )
        step = np.empty_like(self._factors), np.empty_like(self._factors), np.empty_like(sides)
        foreseen = (guess.covariances[0], guess.duals[0]) if guess else step[:2]
        threads.in_ranges(
            *(kernels.push, self._pieces, *self._system, len(self._band), self._errors),
            *(self._duals, *foreseen, barrier, trust, *between),
        )
        threads.in_ranges(
            kernels.pull, self._pieces, *self._system, self._band, self._duals, *between, *step
        )
        return [step[0]], [step[1]], step[2]

    def blocking(self, move: NewtonStep, *, roughly: bool) -> float:
        return kernels.blocking(self._duals, move.covariances[0], move.duals[0], roughly)


@kernel_of(linearise)
def _linearise(
    point: DualMac, duals: Sequence[FloatArray], slacks: FloatArray, checkpoint: Checkpoint
) -> Equations | None:
    if (parts := point.reception.whitener_parts) is None or duals[0].shape[2] > LARGEST:
        return None
    equations = _Linearisation(point, packed(duals[0]), slacks)
    return equations if equations.factor(parts, checkpoint) else None


@kernel_of(cones.inside)
def _inside(
    factors: ComplexArray,
    gradients: ComplexArray,
    shortfalls: FloatArray,
    axes: ComplexArray,
    multiplier: float,
    barrier: float,
) -> Pair | None:
    if factors.shape[3] > LARGEST:
        return None
    done, roots, duals = cone_kernels.inside(
        packed(factors), packed(gradients), packed(shortfalls), packed(axes), multiplier, barrier
    )
    return (roots, duals) if done else None


@kernel_of(cones.moved)
def _moved(
    factors: ComplexArray,
    duals: FloatArray,
    growth: ComplexArray,
    change: ComplexArray,
    length: float,
) -> Pair | None:
    if factors.shape[3] > LARGEST:
        return None
    done, factors, new = cone_kernels.moved(
        packed(factors), packed(duals), packed(growth), packed(change), length
    )
    return (factors, new) if done else None


@kernel_of(cones.diagonalised)
def _diagonalised(
    factors: ComplexArray, duals: ComplexArray
) -> tuple[ComplexArray, FloatArray] | None:
    if (width := factors.shape[3]) > LARGEST:
        return None
    turned = factors.copy()
    return turned, turned_eigh(duals, turned.reshape(-1, width, width))


@kernel_of(screening.push)
def _push(
    factors: ComplexArray,
    gradients: ComplexArray,
    weights: FloatArray,
    multiplier: float,
    filling: float,
) -> ComplexArray | None:
    if factors.shape[3] > LARGEST:
        return None
    return cone_kernels.push(
        packed(factors), packed(gradients), packed(weights), multiplier, filling
    )
