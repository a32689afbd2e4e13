"""One receiver's last soundings, by delay and by eigenbeam."""

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import cherk
from scipy.linalg.lapack import cheevd

from underlay.kernels.compiling import Single1, Single2, Single3
from underlay.kernels.tracker import prediction
from underlay.linalg import ComplexArray, FloatArray
from underlay.tracking.memory import WINDOW

# A wider band is split, so that the transform's cost grows only as the band does.
_MOST_DELAYS = 64
# The eigenbeams come from about so many rows for each antenna, spread over the window.
_ROWS_PER_ANTENNA = 32
# An eigenbeam is predicted if it has so many times the noise, and this share of the strongest.
_ABOVE_NOISE, _WEAKEST = 1.1, 1e-6


@lru_cache(maxsize=_MOST_DELAYS)
def _transforms(size: int) -> tuple[Single2, Single2]:
    forward = np.fft.ifft(np.eye(size), norm="ortho").astype(np.complex64)
    return forward, forward.conj()


class Eigenbeams:
    """Of a receiver's covariance, the strongest first.

    Args:
        rows: of its channel, [row, tx].
        noise: the covariance of a row's noise, [tx, tx].

    Attributes:
        strong: those to predict, [tx, eigenbeam]; `back` is its adjoint.
        powers: of the channel in each, noise included; `noise` is the noise in each.
    """

    def __init__(self, rows: Single2, noise: ComplexArray) -> None:
        # BLAS reads the rows as columns, so this is the conjugate of rows^H rows.
        values, vectors, _ = cheevd(cherk(1 / len(rows), rows.T), overwrite_a=True)
        back = vectors.T[::-1]
        self.powers: FloatArray = np.maximum(values[::-1], 0, dtype=float)
        self.noise: FloatArray = np.vecdot(back, back @ noise).real
        above = self.powers > np.maximum(_ABOVE_NOISE * self.noise, _WEAKEST * self.powers[0])
        self.rank = 1 + int(above.nonzero()[0].max(initial=0))
        self.back: Single2 = back[: self.rank].copy()
        self.strong: Single2 = self.back.T.conj().copy()


class History:
    """Args:
        shape: of a sounding, [subcarrier, rx, tx].

    Attributes:
        times: of each place in the window; minus infinity while it is empty.
        coefficients: [place, coefficient], on the strong ones of `beams`.
    """

    beams: Eigenbeams
    coefficients: Single2

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._subcarriers, self._rx, antennas = shape
        bands = -(-self._subcarriers // _MOST_DELAYS)
        size = -(-self._subcarriers // bands)
        self._forward, self._inverse = _transforms(size)
        self._delays = np.empty((WINDOW, bands * size * self._rx, antennas), np.complex64)
        self.times, self.count = np.full(WINDOW, -np.inf), 0

    def __len__(self) -> int:
        return min(self.count, WINDOW)

    def add(self, time_s: float, sounding: Single3) -> None:
        """In the place of the oldest. After the first, call `project`."""
        place = self.count % WINDOW
        prediction.to_delay(sounding, self._forward, self._delays[place])
        if self.count:
            out = self.coefficients[place].reshape(-1, self.beams.rank)
            np.dot(self._delays[place], self.beams.strong, out)
        self.times[place], self.count = time_s, self.count + 1

    def eigenbeams(self, noise: ComplexArray) -> Eigenbeams:
        _, rows, antennas = self._delays.shape
        stride = min(max(1, len(self) * rows // (_ROWS_PER_ANTENNA * antennas)), WINDOW // 4)
        some = self._delays[(self.count - 1) % WINDOW % stride : len(self) : stride]
        return Eigenbeams(some.reshape(-1, antennas), noise)

    def project(self, beams: Eigenbeams) -> None:
        """Puts the whole window on these."""
        self.beams, (_, rows, antennas) = beams, self._delays.shape
        self.coefficients = np.empty((WINDOW, rows * beams.rank), np.complex64)
        out = self.coefficients[: len(self)].reshape(-1, beams.rank)
        np.dot(self._delays[: len(self)].reshape(-1, antennas), beams.strong, out)

    def channel(self, coefficients: Single1) -> Single3:
        """[subcarrier, rx, tx]."""
        shape = self._subcarriers, self._rx
        return prediction.to_channel(coefficients, self._inverse, self.beams.back, *shape)
