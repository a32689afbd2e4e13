"""The linear system of one Newton step, factored once and solved twice.

    (A + D_x) x + U^T m = covariance side
    -U x + (D + D_m) m  = multiplier side

Subcarriers meet only in the band limits' multipliers, so each one's covariances and own limits
are eliminated alone: the cost is linear in their number. Multipliers are flat vectors, as in
`ScaledLimits`.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf

from underlay import threads
from underlay.linalg import FloatArray, diagonal, joined
from underlay.methods.newton.hessian import Hessians

# Twin users and duplicate limits make the Hessian singular, and rounding then indefinite.
RIDGES = (1e-13, 1e-9, 1e-5)


def _eliminate(matrix: FloatArray, coupling: FloatArray) -> bool:
    """L L^T gets L in its lower triangle, and `coupling` is multiplied by L^-T."""
    # LAPACK works in place on the transposes, which are in Fortran order.
    if dpotrf(triangle := matrix.T, 0, 0, 1)[1]:
        return False
    dtrsm(1.0, triangle, coupling.T, 0, 0, 1, 0, 1)
    return True


class NewtonSystem:
    """Eliminates each subcarrier's covariances, which leaves a small system in the multipliers."""

    def __init__(
        self,
        hessians: Hessians,
        covariance_barriers: Sequence[FloatArray],
        multiplier_barrier: FloatArray,
        shared: int,
    ) -> None:
        self._shared, barrier = shared, _flat(covariance_barriers)
        for ridge in RIDGES:
            if self._factor(hessians, barrier, multiplier_barrier, ridge):
                return
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def _factor(
        self,
        hessians: Hessians,
        barrier: FloatArray,
        multiplier_barrier: FloatArray,
        ridge: float,
    ) -> bool:
        subcarriers, shared = len(barrier), self._shared
        local_barrier = multiplier_barrier[shared:].reshape(subcarriers, -1)
        own = local_barrier.shape[1]
        self._coupling = np.empty((subcarriers, shared + own, barrier.shape[1]))
        self._local_coupling = np.empty((subcarriers, shared, own))

        def eliminated(chunk: slice) -> tuple[FloatArray, FloatArray, FloatArray] | None:
            """Its factors, and what is left for the band's limits."""
            second = hessians.on(chunk)
            entries = diagonal(second.covariances)
            entries += ridge * entries + barrier[chunk]
            if not all(map(_eliminate, second.covariances, second.mixed)):
                return None
            self._coupling[chunk] = second.mixed
            reduced = second.multipliers + second.mixed @ second.mixed.mT
            diagonal(reduced)[:] *= 1 + ridge
            left, local = (
                np.add.reduce(reduced[:, :shared, :shared]),
                reduced[:, shared:, shared:].copy(),
            )
            if own:
                # At low SNR the condition of `local` is 1 / SNR. An explicit inverse would cost
                # twice as many digits as its factor does, and leave none in the band's matrix.
                coupling = self._local_coupling[chunk]
                diagonal(local)[:] += local_barrier[chunk]
                coupling[:] = reduced[:, :shared, shared:]
                if not all(map(_eliminate, local, coupling)):
                    return None
                left -= np.add.reduce(coupling @ coupling.mT)
            return second.covariances, local, left

        self._triangles: list[FloatArray] = []
        self._local_triangles: list[FloatArray] = []
        band = np.diag(multiplier_barrier[:shared])
        for part in threads.each(eliminated, hessians.chunks):
            if part is None:
                return False
            self._triangles.extend(part[0].mT)
            self._local_triangles.extend(part[1].mT if own else ())
            band += part[2]
        self._band, self._pivots, singular = dgetrf(band)
        return not singular

    def solve(
        self, covariance_sides: Sequence[FloatArray], multiplier_side: FloatArray
    ) -> tuple[list[FloatArray], FloatArray]:
        """x, shaped like `covariance_sides`, which it may overwrite, and m."""
        shared = self._shared
        work: FloatArray = np.ascontiguousarray(_flat(covariance_sides))
        _substitute(self._triangles, work, transposed=True)
        pushed = (self._coupling @ work[..., None])[..., 0]
        step: FloatArray
        if not self._local_triangles:
            step = dgetrs(self._band, self._pivots, multiplier_side + np.add.reduce(pushed))[0]
            work -= step @ self._coupling
        else:
            local = multiplier_side[shared:].reshape(len(work), -1) + pushed[:, shared:]
            _substitute(self._local_triangles, local, transposed=True)
            side = pushed[:, :shared] - (self._local_coupling @ local[..., None])[..., 0]
            band = dgetrs(self._band, self._pivots, multiplier_side[:shared] + side.sum(axis=0))[0]
            local -= band @ self._local_coupling
            _substitute(self._local_triangles, local, transposed=False)
            step = np.concatenate([band, local.ravel()])
            work -= band @ self._coupling[:, :shared]
            work -= (local[:, None] @ self._coupling[:, shared:])[:, 0]
        _substitute(self._triangles, work, transposed=False)
        steps: list[FloatArray] = []
        start = 0
        for part in covariance_sides:
            steps.append(work[:, start : (start := start + part[0].size)].reshape(part.shape))
        return steps, step


def _substitute(triangles: list[FloatArray], vectors: FloatArray, *, transposed: bool) -> None:
    for index, triangle in enumerate(triangles):
        dtrsv(triangle, vectors[index], 1, 0, 0, transposed, 0, 1)


def _flat(parts: Sequence[FloatArray]) -> FloatArray:
    """[subcarrier, unknown]."""
    return joined([part.reshape(len(part), -1) for part in parts])
