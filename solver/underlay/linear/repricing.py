"""A Newton step on the multipliers for linear beams, whose value is convex in them.

Multiplicative steps are too slow here: an antenna's price that has decayed must often grow back.
"""

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, adjoint, diagonal, squared
from underlay.multipliers import first_multipliers
from underlay.scaling import ScaledProblem


def whitened_probes(problem: ScaledProblem, whitener: ComplexArray) -> ComplexArray:
    """[subcarrier, direction, probe]."""
    return np.concatenate([whitener, whitener @ problem.limits.columns], axis=2)


def multiplier_curvature(
    problem: ScaledProblem,
    probes: ComplexArray,
    filters: ComplexArray,
    beams: ComplexArray,
    stiffness: FloatArray,
) -> FloatArray:
    """-d use / d mu with the streams held, [subcarrier, limit, limit].

    `beams` are whitened, and turn within I - filters^H filters. `stiffness` is how fast each
    stream's power falls as its beam gets dearer.
    """
    gains, taken, sent = problem.gains, filters @ probes, beams @ probes
    freedom = adjoint(probes) @ probes - adjoint(taken) @ taken
    turning = 2 * (freedom * (sent.swapaxes(1, 2) @ sent.conj())).real
    uses = squared(sent) @ gains
    curvature: FloatArray = gains.T @ turning @ gains + uses.swapaxes(1, 2) @ (
        uses * stiffness[..., None]
    )
    return curvature


class Repricer:
    def __init__(self, problem: ScaledProblem) -> None:
        self._shared, self._usual = problem.shared, first_multipliers(problem)

    def move(
        self, multipliers: FloatArray, excess: FloatArray, price: float, curvature: FloatArray
    ) -> FloatArray:
        """Toward no excess of use over price, and no price where there is room to spare."""
        shared = self._shared
        # Damped so that a price can at most vanish, or grow by itself plus its usual size.
        room = multipliers + self._usual * (excess > 0)
        damping = (np.abs(excess) + 1e-9 * price) / room
        band = slice(shared)
        moves = [
            _bounded_step(
                np.add.reduce(curvature[:, band, band])[None],
                excess[band],
                damping[band],
                multipliers[band],
            )
        ]
        if shared < len(multipliers):
            local = slice(shared, None)
            moves.append(
                _bounded_step(
                    curvature[:, local, local], excess[local], damping[local], multipliers[local]
                )
            )
        return np.concatenate(moves)


def _bounded_step(
    curvature: FloatArray, excess: FloatArray, damping: FloatArray, multipliers: FloatArray
) -> FloatArray:
    """A price that would turn negative is held at a tenth, and the others are solved for again."""
    shape = curvature.shape[:2]
    side, floor = excess.reshape(shape), -0.9 * multipliers.reshape(shape)
    entries = diagonal(curvature)
    entries[:] = np.abs(entries) + damping.reshape(shape)
    for _ in range(3):
        move = np.linalg.solve(curvature, side[..., None])[..., 0]
        below = move < 1.1 * floor
        if not below.any():
            break
        entries[below] *= 1e9
        side = np.where(below, entries * floor, side)
    return np.ravel(np.maximum(move, floor))
