"""An antenna element's pattern, in the form of TR 38.901's Table 7.3-1, on a tilted panel."""

import math
from dataclasses import dataclass

import numpy as np

from underlay.linalg import FloatArray

_NATS_PER_DB = math.log(10) / 10
# Of the loss in dB: 3 at half a beamwidth from the boresight.
_LOSS_AT_A_BEAMWIDTH = 12
# Nearer than this to the panel's pole, an azimuth says nothing.
_AT_THE_POLE = 1e-30


def in_panel(angles: FloatArray, tilt: float) -> FloatArray:
    """Unit vectors [any, xyz] in the frame of a panel that is turned down by `tilt` radians.

    `angles` is [any, 2]: azimuth and elevation over the ground, in degrees.
    """
    azimuth, elevation = np.moveaxis(np.radians(angles), -1, 0)
    flat, up = np.cos(elevation), np.sin(elevation)
    ahead, cosine, sine = flat * np.cos(azimuth), math.cos(tilt), math.sin(tilt)
    parts = ahead * cosine - up * sine, flat * np.sin(azimuth), ahead * sine + up * cosine
    return np.stack(parts, axis=-1)


@dataclass(frozen=True)
class ElementPattern:
    """The gain is peak exp(-min(L, front_to_back)), with L = a az^2 + b el^2 in the panel's frame.

    Attributes:
        beamwidths: at half power, in azimuth and elevation, in degrees.
        tilt: of the panel, in radians.
    """

    gain_dbi: float
    beamwidths: tuple[float, float]
    front_to_back_db: float
    tilt: float

    @property
    def peak(self) -> float:
        """The gain at the boresight."""
        return math.exp(_NATS_PER_DB * self.gain_dbi)

    @property
    def least(self) -> float:
        """The gain at the back."""
        return math.exp(_NATS_PER_DB * (self.gain_dbi - self.front_to_back_db))

    @property
    def curvatures(self) -> FloatArray:
        """a and b, for radians."""
        return np.asarray(_NATS_PER_DB * _LOSS_AT_A_BEAMWIDTH / np.radians(self.beamwidths) ** 2)

    def _off_boresight(self, angles: FloatArray) -> FloatArray:
        x, y, z = np.moveaxis(in_panel(angles, self.tilt), -1, 0)
        return np.asarray(np.abs(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], -1)))

    def _at(self, off_boresight: FloatArray) -> FloatArray:
        gains = self.peak * np.exp(-(off_boresight**2) @ self.curvatures)
        return np.asarray(np.maximum(gains, self.least))

    def gains(self, angles: FloatArray) -> FloatArray:
        """Toward [any, 2]: azimuth and elevation over the ground, in degrees."""
        return self._at(self._off_boresight(angles))

    def bounds(
        self, angles: FloatArray, speeds: FloatArray, bends: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """On any path of unit duration that ends at these `angles`, [cell, 2].

        Args:
            angles: over the ground, in degrees.
            speeds: ceilings on the two angles' first derivatives along it, in radians.
            bends: the same for their second derivatives.

        Returns:
            The highest gain on it, and ceilings on |L'| and L''.
        """
        off = self._off_boresight(angles)
        if self.tilt:
            flat = np.minimum(np.cos(np.radians(angles[:, 1])) + speeds[1], 1)
            speed = np.hypot(speeds[0] * flat, speeds[1])
            bend = flat * (speeds[0] ** 2 + bends[0]) + speeds[1] * (2 * speeds[0] + speeds[1])
            bend += bends[1]
            # The panel's azimuth turns ever faster toward its pole.
            radius = np.maximum(np.cos(off[:, 1]) - speed, _AT_THE_POLE)
            speeds = np.stack([speed / radius, speed], axis=1)
            bends = np.stack([bend + speed**2 / radius, bend + speed**2], axis=1) / radius[:, None]
        highest, farthest = self._at(np.maximum(off - speeds, 0)), off + 2 * speeds
        shaped = highest > self.least
        slope = 2 * (farthest * speeds) @ self.curvatures
        return (
            highest,
            slope * shaped,
            2 * (speeds**2 + farthest * bends) @ self.curvatures * shaped,
        )
