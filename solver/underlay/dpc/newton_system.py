"""The linear system of one Newton step, factored once and solved twice.

    (A + D_x) x + U^T m = covariance side
    -U x + (D + D_m) m  = multiplier side

Subcarriers meet only in the band limits' multipliers, so each one's covariances and own limits
are eliminated alone: the cost is linear in their number.
"""

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf

from underlay.dpc.dual_mac import DualMac
from underlay.dpc.hessian import hessians
from underlay.linalg import FloatArray, diagonal

# Twin users and duplicate limits make the Hessian singular, and rounding then indefinite.
_RIDGES = (1e-13, 1e-9, 1e-5)


class NewtonSystem:
    def __init__(
        self, point: DualMac, covariance_barrier: FloatArray, multiplier_barrier: FloatArray
    ) -> None:
        self._problem = point.problem
        for ridge in _RIDGES:
            if self._factor(point, covariance_barrier, multiplier_barrier, ridge):
                return
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def _factor(
        self,
        point: DualMac,
        covariance_barrier: FloatArray,
        multiplier_barrier: FloatArray,
        ridge: float,
    ) -> bool:
        subcarriers, limits = len(covariance_barrier), len(self._problem.columns)
        barrier, shared = covariance_barrier.reshape(subcarriers, -1), self._problem.shared
        self._triangles: list[FloatArray] = []
        self._coupling = np.empty((subcarriers, limits, barrier.shape[1]))
        reduced = np.empty((subcarriers, limits, limits))
        for chunk, second in hessians(point):
            entries = diagonal(second.covariances)
            entries += ridge * entries + barrier[chunk]
            for index in range(len(entries)):
                # LAPACK works in place on the transposes, which are in Fortran order.
                self._triangles.append(triangle := second.covariances[index].T)
                if dpotrf(triangle, 0, 0, 1)[1]:
                    return False
                dtrsm(1.0, triangle, second.mixed[index].T, 0, 0, 1, 0, 1)
            self._coupling[chunk] = second.mixed
            reduced[chunk] = second.multipliers + second.mixed @ second.mixed.swapaxes(1, 2)
        diagonal(reduced)[:] *= 1 + ridge
        band = np.add.reduce(reduced[:, :shared, :shared])
        diagonal(band)[:] += multiplier_barrier[:shared]
        self._local_inverse = None
        if shared < reduced.shape[1]:
            local = reduced[:, shared:, shared:]
            diagonal(local)[:] += multiplier_barrier[shared:].reshape(len(local), -1)
            self._local_inverse = np.linalg.inv(local)
            self._local_response = self._local_inverse @ reduced[:, shared:, :shared]
            band -= (reduced[:, :shared, shared:] @ self._local_response).sum(axis=0)
        self._band, self._pivots, singular = dgetrf(band)
        return not singular

    def solve(
        self, covariance_side: FloatArray, multiplier_side: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """x, shaped like `covariance_side`, and m."""
        problem, shared = self._problem, self._problem.shared
        work = covariance_side.reshape(len(covariance_side), -1).copy()
        self._substitute(work, transposed=True)
        side = multiplier_side + problem.collect((self._coupling @ work[..., None])[..., 0])
        if self._local_inverse is None:
            step = dgetrs(self._band, self._pivots, side)[0]
        else:
            local_side = side[shared:].reshape(len(work), -1, 1)
            pushed = (local_side * self._local_response).sum(axis=(0, 1))
            band = dgetrs(self._band, self._pivots, side[:shared] - pushed)[0]
            local = (self._local_inverse @ local_side)[..., 0] - self._local_response @ band
            step = np.concatenate([band, local.ravel()])
        work -= (problem.spread(step)[:, None] @ self._coupling)[:, 0]
        self._substitute(work, transposed=False)
        return work.reshape(covariance_side.shape), step

    def _substitute(self, vectors: FloatArray, *, transposed: bool) -> None:
        for index, triangle in enumerate(self._triangles):
            dtrsv(triangle, vectors[index], 1, 0, 0, transposed, 0, 1)
