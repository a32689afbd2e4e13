"""`newton.linearisation` for one group of users, on the subcarriers from `low` to `high`."""

import math

import numpy as np

from underlay.kernels.compiling import Complex3, Complex4, Real1, Real2, Real3, Real4, kernel
from underlay.kernels.dense import diagonalise, squared, times
from underlay.kernels.solver import blas, newton_system
from underlay.kernels.solver.matrices import ACCURACY


@kernel
def cone_errors(
    canceller: Complex3,
    factors: Complex4,
    weights: Real2,
    sinrs: Real2,
    interference: Real2,
    duals: Real3,
) -> tuple[Real4, float]:
    """T^H G T - T^H T + Z, as real matrices; and the sum of their entries' sizes."""
    count, members, width = duals.shape
    errors, total = np.empty(factors.shape), 0.0
    for f in range(count):
        for i in range(members):
            for a in range(width):
                for b in range(width):
                    s, t, entry = i * width + a, i * width + b, 0j
                    if a == b:
                        entry += (
                            weights[f, s] * sinrs[f, s] / (1 + sinrs[f, s]) - interference[f, s]
                        )
                    else:
                        for k in range(max(s, t), members * width):
                            entry -= times(
                                canceller[f, k, s].conjugate() * canceller[f, k, t], weights[f, k]
                            )
                    for r in range(width):
                        entry -= factors[f, i, r, a].conjugate() * factors[f, i, r, b]
                    errors[f, i, a, b] = entry.real + entry.imag + duals[f, i, a] * (a == b)
                    total += abs(errors[f, i, a, b])
    return errors, total


@kernel
def push(
    low: int,
    high: int,
    triangles: Real3,
    couplings: Real3,
    reduced: Real3,
    shared: int,
    errors: Real4,
    duals: Real3,
    covariances: Complex4,
    dual_steps: Complex4,
    barrier: float,
    trust: float,
    sides: Real1,
    changes: Real4,
    work: Real2,
    pushed: Real2,
) -> None:
    """Writes the last three: the changes wanted in Z, and the sides after forward substitution.

    `covariances` and `dual_steps` are the guess, and are not read if it has no `trust`.
    """
    (_, members, width), limits = duals.shape, pushed.shape[1]
    for f in range(low, high):
        for i in range(members):
            for a in range(width):
                for b in range(width):
                    cross = 0j
                    for k in range(width * (trust > 0)):
                        cross += dual_steps[f, i, a, k] * covariances[f, i, k, b]
                        cross += covariances[f, i, a, k] * dual_steps[f, i, k, b]
                    change = (barrier - duals[f, i, a]) * (a == b)
                    changes[f, i, a, b] = change = change - 0.5 * trust * (cross.real + cross.imag)
                    work[f, (i * width + a) * width + b] = errors[f, i, a, b] + change
        for p in range(limits):
            pushed[f, p] = 0.0 if p < shared else sides[p + f * (limits - shared)]
        newton_system.forward(triangles[f], couplings[f], reduced[f], shared, work[f], pushed[f])


@kernel
def pull(
    low: int,
    high: int,
    triangles: Real3,
    couplings: Real3,
    reduced: Real3,
    band: Real2,
    duals: Real3,
    sides: Real1,
    changes: Real4,
    work: Real2,
    pushed: Real2,
    covariances: Complex4,
    dual_steps: Complex4,
    multipliers: Real1,
) -> None:
    """After `push` on all subcarriers. Writes the last three: the step."""
    (_, members, width), limits, shared = duals.shape, pushed.shape[1], len(band)
    step = np.empty(limits)
    for p in range(shared):
        step[p] = sides[p]
        for f in range(len(pushed)):
            step[p] += pushed[f, p]
    blas.substitute(band, blas.ADJOINT, step)
    blas.substitute(band, blas.PLAIN, step)
    for f in range(low, high):
        for p in range(shared, limits):
            step[p] = pushed[f, p]
        newton_system.backward(triangles[f], couplings[f], reduced[f], shared, work[f], step)
        for p in range(shared * (f > 0), limits):
            multipliers[p + f * (limits - shared)] = step[p]
        for i in range(members):
            for a in range(width):
                for b in range(width):
                    x, y = (
                        work[f, (i * width + a) * width + b],
                        work[f, (i * width + b) * width + a],
                    )
                    covariances[f, i, a, b] = complex(0.5 * (x + y), 0.5 * (x - y))
                    pair = 0.5 * (duals[f, i, a] + duals[f, i, b])
                    x, y = changes[f, i, a, b] - pair * x, changes[f, i, b, a] - pair * y
                    dual_steps[f, i, a, b] = complex(0.5 * (x + y), 0.5 * (x - y))


@kernel
def blocking(duals: Real3, covariances: Complex4, dual_steps: Complex4, roughly: bool) -> float:
    """The largest eigenvalue of any -dS or -Z^-1/2 dZ Z^-1/2; roughly, from their diagonals."""
    (count, members, width), most = duals.shape, -math.inf
    for f in range(count):
        for i in range(members):
            for a in range(width):
                most = max(
                    most,
                    -covariances[f, i, a, a].real,
                    -dual_steps[f, i, a, a].real / duals[f, i, a],
                )
    matrix, values = np.empty((width, width), np.complex128), np.empty(width)
    for f in range(0 if roughly else count):
        for i in range(2 * members):
            steps, bound = dual_steps if i % 2 else covariances, -math.inf
            for a in range(width):
                values[a] = 1 / math.sqrt(duals[f, i // 2, a]) if i % 2 else 1.0
            for a in range(width):
                disc = 0.0
                for b in range(width):
                    matrix[a, b] = entry = times(steps[f, i // 2, a, b], -values[a] * values[b])
                    disc += entry.real if a == b else math.sqrt(squared(entry))
                bound = max(bound, disc)
            # Gershgorin's discs show that most cannot be the one.
            if bound > most:
                diagonalise(matrix, matrix[:0], values, ACCURACY)
                for a in range(width):
                    most = max(most, values[a])
    return most
