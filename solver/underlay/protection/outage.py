"""`outage_probability`: a limit that Gaussian errors pass only with that probability.

The quantile is homogeneous in Q, so its gradient is a plain limit that touches it. That is the
mean of (G + e)^H (G + e) over the errors e that give exactly the quantile. The one cut's `case`
is the mean of e and of e^H e, which are averaged over the solves so far.
"""

from dataclasses import replace

import numpy as np

from underlay.linalg import (
    ComplexArray,
    FloatArray,
    adjoint,
    diagonal,
    in_chunks,
    row_power,
    semidefinite_root,
)
from underlay.model.limit import ImplicationError, InnerSolution, Limit
from underlay.model.size import COMPLEX_BYTES
from underlay.protection.quantile import Quantile, added_power
from underlay.protection.spectrum import Spectrum
from underlay.solution import WorstCase

# Far above the quantile's own error, and far below what a rate would show.
_SAFETY = 1e-5
# The beams flee whatever the cut stresses, so a whole step would oscillate. Steps shrink
# whenever they turn back, and recover while they do not.
_FIRST_STEP, _SHRINKING, _RECOVERY, _LONGEST_STEP = 0.6, 0.7, 1.4, 0.9
_ENTRIES_PER_AXIS = 128
# Measured, until the first answer.
_SECONDS_PER_SUBCARRIER = 2e-4


class Outage:
    """`error` is E, with E^H E the covariance of each row's error."""

    provable = False

    def __init__(self, channel: ComplexArray, error: ComplexArray, probability: float) -> None:
        self._channel, self._error, self._probability = channel, error, probability

    def _quantile(self, beams: ComplexArray) -> tuple[Spectrum, Quantile]:
        spectrum = Spectrum.of(self._channel, self._error, beams)
        rows, probability = self._channel.shape[1], self._probability
        parts = in_chunks(
            lambda gains, means: added_power(gains, means, rows, probability),
            _ENTRIES_PER_AXIS * spectrum.gains.shape[1],
            *(spectrum.gains, spectrum.mean_powers),
        )
        return spectrum, Quantile(*parts)

    def use(self, beams: ComplexArray) -> FloatArray:
        spectrum, added = self._quantile(beams)
        return (spectrum.known + added.level) * (1 + _SAFETY)

    def first_cuts(self, limit: Limit, subcarriers: int) -> list[Limit]:
        """The mean, as without a probability."""
        return [replace(limit, robust=None)]

    def stressed(self, mean: Limit, factor: float) -> Limit:
        """The first cut, with the errors' power so many times as large."""
        error, rows = self._error, self._channel.shape[1]
        count = max(len(error), len(self._channel))
        parts = self._channel, np.sqrt(factor * rows) * error
        root = np.concatenate([np.broadcast_to(x, (count, *x.shape[1:])) for x in parts], axis=1)
        case = 0.0, factor * rows * adjoint(error) @ error, None, _FIRST_STEP
        return replace(mean, antenna_gain=0.0, roots=(root,), case=case)

    def stress(self, cut: Limit, beams: ComplexArray) -> float:
        """The factor at which that would hear as much of these beams as this cut does."""
        known, error = (
            float(row_power(rows @ beams.mT).sum()) for rows in (self._channel, self._error)
        )
        heard = sum([float(row_power(root @ beams.mT).sum()) for root in cut.roots])
        return (heard - known) / (self._channel.shape[1] * error) if error and cut.case else 1.0

    def most_cuts(self) -> list[int]:
        return [sum(self._channel.shape[1:])]

    def least_seconds(self, subcarriers: int) -> float:
        return _SECONDS_PER_SUBCARRIER * subcarriers

    def working_bytes(self, subcarriers: int) -> int:
        antennas = int(self._channel.shape[2])
        return COMPLEX_BYTES * subcarriers * antennas * (10 * antennas + 2 * _ENTRIES_PER_AXIS)

    def next_cuts(self, cuts: list[Limit], inner: InnerSolution) -> list[Limit]:
        (cut,), rows = cuts, self._channel.shape[1]
        shift, second = self._moments(inner.beams)
        old_shift, old_second, last_change, step = cut.case or (
            0.0,
            rows * adjoint(self._error) @ self._error,
            None,
            np.full((len(shift), 1, 1), _FIRST_STEP),
        )
        change = second - old_second
        if last_change is not None:
            onward = (change * last_change.conj()).real.sum(axis=(1, 2), keepdims=True) >= 0
            step = np.minimum(step * np.where(onward, _RECOVERY, _SHRINKING), _LONGEST_STEP)
        shift, second = old_shift + step * (shift - old_shift), old_second + step * change
        spread = adjoint(semidefinite_root(second - adjoint(shift) @ shift))
        root = np.concatenate([self._channel + shift, spread], axis=1)
        return [replace(cut, antenna_gain=0.0, roots=(root,), case=(shift, second, change, step))]

    def _moments(self, beams: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Tilted by exp(s power), x_j has the mean s sqrt(l_j) mean_j v_j and the variance v_j.

        Here v_j = 1 / (1 - s l_j), and the quantile's weights average over s.
        """
        spectrum, (_, points, weights) = self._quantile(beams)
        sizes, rows = np.sqrt(spectrum.gains), self._channel.shape[1]
        slopes_of_use = (
            points[..., None] * sizes[:, None] / (1 - points[..., None] * spectrum.gains[:, None])
        )
        mean_slopes = (weights[:, None] @ slopes_of_use).real
        moments = (
            adjoint(spectrum.means)
            @ spectrum.means
            * (slopes_of_use.mT @ (weights[..., None] * slopes_of_use)).real
        )
        diagonal(moments)[:] += rows * mean_slopes[:, 0] * sizes
        along = adjoint(spectrum.axes) @ self._error
        untilted = rows * adjoint(self._error) @ self._error
        return (spectrum.means * mean_slopes) @ along, untilted + adjoint(along) @ moments @ along

    def worst_case(
        self, cuts: list[Limit], raw_multipliers: FloatArray, *, wideband: bool
    ) -> WorstCase:
        raise ImplicationError("an outage limit implies no plain one")

    def implied(self, limit: Limit, case: WorstCase | None, subcarriers: int) -> Limit:
        raise ImplicationError(
            f"{limit.name} has an outage_probability, which implies no plain limit"
        )
