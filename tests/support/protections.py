"""Each protection by a method of its own that the solver does not use.

Beams are [subcarrier, tx, stream].
"""

import numpy as np
from scipy.integrate import simpson
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial.transform import Rotation

from underlay import Element
from underlay.inputs.units import parse_power


def _each(beams, *arrays):
    return zip(
        beams, *(np.broadcast_to(x, (len(beams), *x.shape[-2:])) for x in arrays), strict=True
    )


class Ball:
    def __init__(self, channel, radius):
        self.channel, self.radius = channel, radius

    def use(self, beams):
        return np.array([self._worst(*each) for each in _each(beams, self.channel)])

    def _worst(self, beams, channel):
        """The S-procedure's dual, by a search over its one variable."""
        gains, axes = np.linalg.eigh(beams.conj().T @ beams)
        if gains[-1] <= 0:
            return 0.0
        heard, shares = (np.abs(channel @ beams @ axes) ** 2).sum(axis=0), gains / gains[-1]

        def ceiling(logarithm):
            above = np.exp(logarithm)
            return (1 + above) * (gains[-1] * self.radius**2 + heard @ (1 / (1 - shares + above)))

        return minimize_scalar(ceiling, bounds=(-35, 35), options={"xatol": 1e-7}).fun

    def implied(self, case, root):
        size = (np.abs(case.shift) ** 2).sum(axis=(-1, -2)) + np.einsum("...aa", case.spread).real
        assert np.max(size) <= self.radius**2 * (1 + 1e-12)
        return self.channel + case.shift, root(case.spread)


class Outage:
    accuracy = 1e-4

    def __init__(self, channel, error, probability):
        self.channel, self.error, self.probability = channel, error, probability

    def use(self, beams):
        return np.array([self._level(*each) for each in _each(beams, self.channel, self.error)])

    def _level(self, beams, channel, error):
        """The Bromwich integral on a straight line, its alternating tail summed by Euler's rule."""
        gains, axes = np.linalg.eigh((error @ beams).conj().T @ (error @ beams))
        heard, rows = (np.abs(channel @ beams @ axes) ** 2).sum(axis=0), len(channel)
        gains = np.maximum(gains, 0)
        deviation = np.sqrt(gains @ (rows * gains + 2 * heard))
        if deviation <= 1e-9 * heard.sum():
            return heard.sum()
        # All but e^-200 of the mass lies above this, so the rest may be taken to begin there.
        origin = max(0.0, heard.sum() - 20 * deviation)
        order = np.arange(400)
        binomials = np.exp(np.cumsum(np.log(np.r_[1, (31 - order[1:31]) / order[1:31]]))) / 2**30

        def tail(level):
            span = level - origin
            points = (12 + 1j * np.pi * order[:, None]) / span
            logarithms = points * (origin / len(gains) - heard / (1 + points * gains))
            logarithms -= rows * np.log1p(points * gains)
            terms = (-np.expm1(logarithms.sum(axis=1)) / points[:, 0]).real * (-1.0) ** order
            return np.exp(12) / span * (terms.cumsum() - terms[0] / 2)[-31:] @ binomials

        mean = heard.sum() + rows * gains.sum()
        low, high = max(mean - deviation, 0.1 * mean), mean + 12 * deviation
        return brentq(lambda x: tail(x) - self.probability, low, high, xtol=1e-10 * mean)


class Sector:
    def __init__(self, array, direction, per_subcarrier):
        self.positions, self.per_subcarrier = np.asarray(array.positions), per_subcarrier
        labels = (
            np.zeros(len(self.positions)) if array.polarisations is None else array.polarisations
        )
        self.masks = np.equal.outer(np.unique(labels), labels)
        self.gain, self.array = parse_power(direction.gain), array
        spans = direction.azimuth_deg, direction.elevation_deg
        self.box = np.array([np.broadcast_to(span, 2) for span in spans], float)

    def rows(self, azimuth, elevation):
        az, el = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
        toward = np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], -1)
        toward = toward @ Rotation.from_euler("y", self.array.tilt_deg or 0, True).as_matrix()
        phases = np.exp(2j * np.pi * toward @ self.positions.T)
        return (
            np.sqrt(self.gain * self._antenna_gain(toward))[..., None, None]
            * phases[..., None, :]
            * self.masks
        )

    def _antenna_gain(self, toward):
        (x, y, z), column, element = (
            np.moveaxis(toward, -1, 0),
            self.array.subarray,
            self.array.element,
        )
        gain = np.ones(z.shape)
        if column:
            step = 2j * np.pi * column.spacing * (z + np.sin(np.radians(column.tilt_deg)))
            gain = abs(sum(np.exp(row * step) for row in range(column.rows))) ** 2 / column.rows
        if element := Element() if element == "3gpp" else element:
            across = np.degrees(np.arctan2(y, x)) / element.azimuth_beamwidth_deg
            up = np.degrees(np.arcsin(z.clip(-1, 1))) / element.elevation_beamwidth_deg
            loss = np.minimum(12 * (across**2 + up**2), element.front_to_back_db)
            gain = gain * 10 ** ((element.gain_dbi - loss) / 10)
        return gain

    def mean(self):
        """G^H G by Simpson's rule, in steps of at most half a degree."""
        counts = 2 * np.ceil(np.ptp(self.box, axis=1)).astype(int) + 41
        azimuths, elevations = (np.linspace(*x, n) for x, n in zip(self.box, counts, strict=True))
        across, up = (simpson(np.eye(n)) for n in counts)
        weights = np.outer(up * np.cos(np.radians(elevations)), across)
        rows = self.rows(azimuths, elevations[:, None]) * np.sqrt(weights)[..., None, None]
        rows = rows.reshape(-1, rows.shape[-1])
        return rows.conj().T @ rows / weights.sum()

    def use(self, beams):
        if self.per_subcarrier:
            return np.array([self.peak(each) for each in beams])
        return np.full(len(beams), self.peak(np.hstack(beams)) / len(beams))

    def peak(self, beams):
        """A dense sweep, and a climb from its best points."""
        beams = np.linalg.qr(beams.conj().T, mode="r").conj().T
        widths = np.ptp(self.box, axis=1)

        def heard(shares):
            angles = self.box[:, 0] + widths * shares
            return (np.abs(self.rows(angles[..., 0], angles[..., 1]) @ beams) ** 2).sum((-1, -2))

        axes = [np.linspace(0, 1, 30 + int(2 * width) if width else 1) for width in widths]
        grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
        values = heard(grid)
        if (top := values.max()) == 0:
            return 0.0
        starts = grid[(-values).argsort()[:40]]
        steps = np.stack(np.meshgrid(*[[-1, -0.5, 0, 0.5, 1]] * 2), -1).reshape(-1, 2)
        for zoom in range(9):
            near = np.clip(starts[:, None] + steps / [len(x) for x in axes] / 2.5**zoom, 0, 1)
            starts = near[np.arange(len(near)), heard(near).argmax(axis=1)]
        return max(top, heard(starts).max())

    accuracy = 1e-3

    def implied(self, case, _):
        directions, shares = case.directions, np.atleast_2d(case.shares)
        assert ((directions >= self.box[:, 0]) & (directions <= self.box[:, 1])).all()
        assert shares.min() >= 0
        assert np.abs(shares.sum(axis=1) - 1).max() < 1e-12
        assert len(shares) == 1 or self.per_subcarrier
        rows = np.sqrt(shares)[..., None, None] * self.rows(*directions.T)
        return (rows.reshape(len(shares), -1, len(self.positions)),)
