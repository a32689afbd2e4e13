"""An array's response toward a direction, and how fast its pattern can change with the angle."""

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, IndexArray

# Sampling leaves at most this share of tx times the power out of a pattern: below rounding's.
_TRUNCATION = 1e-24
# Two interpolations, one on top of the other, can amplify their errors by this much.
_AMPLIFICATION = 16
_ELLIPSES = 1 + np.geomspace(1e-3, 1e6, 200)
# A span's first cuts: two for each lobe of the pattern, and its ends and middle at the least.
_PER_LOBE, _FEWEST = 2, 3


class Antennas:
    """`positions` is [tx, xyz], in wavelengths; antennas with one label share a polarisation."""

    def __init__(self, positions: FloatArray, labels: IndexArray) -> None:
        self.count, self.positions = len(positions), positions
        self._masks = labels == np.unique(labels)[:, None]
        self.polarisations = [np.flatnonzero(mask) for mask in self._masks]
        # Antennas that differ only in height make a column, which the azimuth turns as one.
        self.columns, column_of = np.unique(positions[:, :2], axis=0, return_inverse=True)
        self._in_column = 1.0 * (column_of == np.arange(len(self.columns))[:, None])
        self.truncation = _AMPLIFICATION * _TRUNCATION * self.count
        # The longest baselines that the azimuth and the elevation turn, within a polarisation.
        offsets = [positions[own, None] - positions[own] for own in self.polarisations]
        self.apertures = np.array(
            [max(np.linalg.norm(x[..., :axes], axis=2).max() for x in offsets) for axes in (2, 3)]
        )

    def steering(self, angles: FloatArray) -> ComplexArray:
        """exp(+2 pi j p . u) toward [any, 2], azimuth and elevation in degrees: [any, tx]."""
        azimuth, elevation = np.moveaxis(np.radians(angles), -1, 0)
        flat = np.cos(elevation)
        toward = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], -1)
        return np.asarray(np.exp(2j * np.pi * (toward @ self.positions.T)))

    def column_steering(self, azimuths: FloatArray, elevations: FloatArray) -> ComplexArray:
        """The horizontal factor of `steering` on a grid: [elevation, azimuth, column]."""
        azimuths, flat = np.radians(azimuths), np.cos(np.radians(elevations))
        along = np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1) @ self.columns.T
        return np.asarray(np.exp(2j * np.pi * flat[:, None, None] * along))

    def column_fields(
        self, beams: ComplexArray, antennas: IndexArray, elevations: FloatArray
    ) -> ComplexArray:
        """What each column sends of beams [stream, antenna]: [elevation, column, stream]."""
        heights = np.sin(np.radians(elevations))[:, None] * self.positions[antennas, 2]
        phased = np.exp(2j * np.pi * heights)[..., None] * np.ascontiguousarray(beams.T)
        return np.asarray(self._in_column[:, antennas] @ phased.view(float)).view(complex)

    def rows(self, angles: FloatArray) -> ComplexArray:
        """[any, polarisation, tx]."""
        return np.where(self._masks, self.steering(angles)[..., None, :], 0)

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
        return np.where(widths > 0, _FEWEST + (_PER_LOBE * widths).astype(np.intp), 1)
