"""An array's response toward a direction, and how fast its pattern can change with the angle."""

import math
from typing import NamedTuple

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, IndexArray
from underlay.protection.element import ElementPattern, in_panel

# Sampling leaves at most this share of tx times the power out of a pattern: below rounding's.
_TRUNCATION = 1e-24
# Two interpolations, one on top of the other, can amplify their errors by this much.
_AMPLIFICATION = 16
_ELLIPSES = 1 + np.geomspace(1e-3, 1e6, 200)
# A span's first cuts: two for each lobe of the pattern, and its ends and middle at the least.
_PER_LOBE, _FEWEST = 2, 3


class ElementColumn(NamedTuple):
    """A sub-array: the elements that one antenna feeds, with equal power and a fixed tilt."""

    rows: int = 1
    spacing: float = 0.5  # in wavelengths
    tilt: float = 0.0  # downward, in radians

    @property
    def height(self) -> float:
        """From the lowest element to the highest."""
        return (self.rows - 1) * self.spacing

    def gains(self, heights: FloatArray) -> FloatArray:
        """Toward unit vectors with these z in the panel's frame."""
        turns = self.spacing * (heights + math.sin(self.tilt))
        turns = turns - np.rint(turns)
        return np.asarray(self.rows * (np.sinc(self.rows * turns) / np.sinc(turns)) ** 2)


class Antennas:
    """A transmit array. Two are equal if they radiate alike.

    Args:
        positions: [tx, xyz] in the panel's frame, in wavelengths.
        labels: [tx]; antennas with one label share a polarisation.
        element: the elements' pattern, unless they are isotropic.
        subarray: what each antenna feeds.
        tilt: of the whole panel, downward, in radians.

    Attributes:
        positions: the same in the ground's frame.
        apertures: the longest baselines that the azimuth and the elevation turn.
    """

    def __init__(
        self,
        positions: FloatArray,
        labels: IndexArray,
        element: ElementPattern | None,
        subarray: ElementColumn,
        tilt: float,
    ) -> None:
        self._key = positions.tobytes(), labels.tobytes(), element, subarray, tilt
        self.element, self._subarray, self._tilt = element, subarray, tilt
        cosine, sine = math.cos(tilt), math.sin(tilt)
        positions = positions @ np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]])
        self.count, self.positions = len(positions), positions
        self._masks = labels == np.unique(labels)[:, None]
        self.polarisations = [np.flatnonzero(mask) for mask in self._masks]
        # Antennas that differ only in height make a column, which the azimuth turns as one.
        self.columns, column_of = np.unique(positions[:, :2], axis=0, return_inverse=True)
        self._in_column = 1.0 * (column_of == np.arange(len(self.columns))[:, None])
        highest_gain = subarray.rows * (element.peak if element else 1)
        self.truncation = _AMPLIFICATION * _TRUNCATION * self.count * highest_gain
        offsets = [positions[own, None] - positions[own] for own in self.polarisations]
        self.apertures = np.array(
            [max(np.linalg.norm(x[..., :axes], axis=2).max() for x in offsets) for axes in (2, 3)]
        ) + subarray.height * np.array([abs(sine), 1])

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Antennas) and self._key == other._key

    def subarray_gains(self, angles: FloatArray) -> FloatArray | float:
        """Toward [any, 2], azimuth and elevation in degrees."""
        if self._subarray.rows == 1:
            return 1.0
        return self._subarray.gains(in_panel(angles, self._tilt)[..., 2])

    def gains(self, angles: FloatArray) -> FloatArray:
        """Of one antenna, toward those: its sub-array's times its element's."""
        own = self.element.gains(angles) if self.element else np.ones(angles.shape[:-1])
        return own * self.subarray_gains(angles)

    def steering(self, angles: FloatArray, antennas: IndexArray | slice) -> ComplexArray:
        """sqrt(gain) exp(+2 pi j p . u) toward those, for some antennas: [any, antenna]."""
        phases = np.exp(2j * np.pi * (in_panel(angles, 0) @ self.positions[antennas].T))
        return np.asarray(np.sqrt(self.gains(angles))[..., None] * phases)

    def column_steering(self, azimuths: FloatArray, elevations: FloatArray) -> ComplexArray:
        """The horizontal factor of exp(+2 pi j p . u) on a grid: [elevation, azimuth, column]."""
        azimuths, flat = np.radians(azimuths), np.cos(np.radians(elevations))
        # A tilted panel has as many columns as antennas, but only a few values of x and of y.
        factors = []
        for own, toward in zip(self.columns.T, (np.cos(azimuths), np.sin(azimuths)), strict=True):
            values, places = np.unique(own, return_inverse=True)
            phases = np.multiply.outer(np.outer(flat, toward), 2 * np.pi * values)
            factors.append(np.exp(1j * phases).take(places, axis=2))
        return np.asarray(factors[0] * factors[1])

    def column_fields(
        self, beams: ComplexArray, antennas: IndexArray, elevations: FloatArray
    ) -> ComplexArray:
        """What each column sends of beams [stream, antenna]: [elevation, column, stream]."""
        heights = np.sin(np.radians(elevations))[:, None] * self.positions[antennas, 2]
        phased = np.exp(2j * np.pi * heights)[..., None] * np.ascontiguousarray(beams.T)
        return np.asarray(self._in_column[:, antennas] @ phased.view(float)).view(complex)

    def rows(self, angles: FloatArray) -> ComplexArray:
        """[any, polarisation, tx]."""
        return np.where(self._masks, self.steering(angles, slice(None))[..., None, :], 0)

    def samples_needed(self, half_spans: FloatArray) -> list[int]:
        """Chebyshev nodes on each axis that give the pattern to within `truncation`.

        Off the real axis by y radians, the pattern grows by at most exp(2 pi aperture sinh y). If
        that is M on the ellipse rho, n + 1 nodes leave at most 4 M rho^-n / (rho - 1).
        """
        counts = []
        for aperture, half_span in zip(self.apertures, np.radians(half_spans), strict=True):
            heights = np.minimum(half_span * (_ELLIPSES - 1 / _ELLIPSES) / 2, 100)
            growth = 2 * np.pi * aperture * np.sinh(heights)
            degrees = (growth + np.log(4 / (_ELLIPSES - 1) / _TRUNCATION)) / np.log(_ELLIPSES)
            counts.append(2 + int(degrees[heights < 100].min()) if aperture * half_span else 1)
        return counts

    def lobes(self, half_spans: FloatArray) -> IndexArray:
        """Directions on each axis that see every lobe."""
        widths = 2 * np.radians(half_spans) * self.apertures
        varies = half_spans > 0 if self.element else widths > 0
        return np.where(varies, _FEWEST + (_PER_LOBE * widths).astype(np.intp), 1)
