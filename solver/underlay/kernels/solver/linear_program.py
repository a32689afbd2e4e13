"""`objectives.linear_program.newton_step`."""

import math

import numpy as np

from underlay.kernels.compiling import Real1, Real2, kernel
from underlay.kernels.solver import blas


@kernel
def newton_step(
    matrix: Real2,
    side: Real1,
    both: Real2,
    misfit: Real1,
    wanted: Real1,
    linear: Real1,
    gap: float,
    least: float,
    ridge: float,
) -> tuple[Real2, Real1, float]:
    rows, count = matrix.shape
    scaled, normal = np.empty((count, rows)), np.zeros((rows, rows))
    move, turn, pushed = np.zeros((2, count)), np.empty(rows), np.empty(count)
    for k in range(count):
        for i in range(rows):
            scaled[k, i] = matrix[i, k] * math.sqrt(both[0, k] / both[1, k])
    blas.add_gram_real(scaled, normal, 1.0)
    for i in range(rows):
        normal[i, i] *= 1 + ridge
    if not blas.eliminate(normal, normal[:, :0]):
        return move, turn, 0.0
    barrier = length = room = 0.0
    for _ in range(2):
        for k in range(count):
            aim = wanted[k] + barrier * linear[k] - length * move[0, k] * move[1, k]
            pushed[k], move[1, k] = aim / both[1, k], misfit[k]
            move[0, k] = both[0, k] - both[0, k] / both[1, k] * misfit[k] + pushed[k]
        for i in range(rows):
            turn[i] = -side[i]
        blas.add_product(matrix, blas.PLAIN, move[0], turn, 1.0)
        blas.substitute(normal, blas.ADJOINT, turn)
        blas.substitute(normal, blas.PLAIN, turn)
        blas.add_product(matrix, blas.ADJOINT, turn, move[1], 1.0)
        blocking, total = 1e-9, 0.0
        for k in range(count):
            move[0, k] = pushed[k] - both[0, k] / both[1, k] * move[1, k]
            blocking = max(blocking, -move[0, k] / both[0, k], -move[1, k] / both[1, k])
            total += move[0, k]
        room = 1 / blocking if math.isfinite(total) else 0.0
        length = min(1.0, room)
        barrier = max(gap * (1 - length) ** 2, least)
    return move, turn, room
