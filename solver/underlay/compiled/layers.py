"""The kernels for RZF's choice of streams, an outage limit's level, and the shares of time."""

from typing import Any

import numpy as np

from underlay.compiled.dual_mac import packed
from underlay.dispatch import kernel_of
from underlay.kernels.solver.linear_program import newton_step
from underlay.kernels.solver.outage import added_power
from underlay.kernels.solver.rzf import harmless
from underlay.linalg import ComplexArray, FloatArray
from underlay.linear.ideal import rzf
from underlay.objectives import linear_program
from underlay.protection import quantile


@kernel_of(rzf.harmless)
def _harmless(
    modes: ComplexArray, weights: FloatArray, powers: FloatArray
) -> tuple[FloatArray, None] | None:
    done, kept = harmless(
        *(packed(modes), packed(weights), packed(powers)),
        *(rzf.TIE_BREAK, rzf.BENEFIT_OF_DOUBT, rzf.RELATED, rzf.LEAST_APART),
    )
    return (kept, None) if done else None


@kernel_of(quantile.added_power)
def _added_power(
    gains: FloatArray, means: FloatArray, rows: int, probability: float
) -> quantile.Quantile | None:
    found = added_power(
        *(packed(gains), packed(means), rows, probability),
        *(quantile.PATH, quantile.WEIGHTS, quantile.NEWTON_STEPS),
    )
    return quantile.Quantile(*found) if np.isfinite(found[0]).all() else None


@kernel_of(linear_program.newton_step)
def _newton_step(*arguments: Any) -> tuple[FloatArray, FloatArray, float] | None:
    with_ridge: list[Any] = [*arguments, linear_program.RIDGES[0]]
    found = newton_step(*with_ridge)
    return found if found[2] > 0 else None
