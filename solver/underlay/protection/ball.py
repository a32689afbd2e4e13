"""`error_radius`: a limit that holds for every channel within a Frobenius distance r of G.

A cut has A = (G + shift)^H (G + shift) + spread, the mean over some errors of that size. With
spread = C^H C, its `case` is E = [shift; C], and |E| = r. The first cut moves toward the
optimum's own worst case. A precoder that can jump needs more: it also gets single errors, the
worst of earlier rounds.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from underlay.linalg import (
    TINY,
    ComplexArray,
    FloatArray,
    adjoint,
    identity,
    row_power,
    semidefinite_root,
    squared,
)
from underlay.model.limit import ImplicationError, InnerSolution, Limit
from underlay.model.size import COMPLEX_BYTES
from underlay.protection.spectrum import Spectrum
from underlay.solution import WorstCase, WorstError

# t is kept this far above the largest gain, which overstates the use by no more than that.
_LEAST_OFFSET = 1e-10
# Newton's method closes in from one side, and mostly in a handful of steps.
_SETTLED, _MOST_STEPS = 1e-5, 60
# The step's model has half of the true curvature, so this length lands on its optimum.
_STEP_LENGTH = 0.5
# Single errors that are kept; the cheapest make way.
_MOST_ERRORS = 32
# On a large band single errors only make the beams oscillate. There up to this much of the first
# is spread evenly instead, while the beams pass the limit, which keeps their steps short.
_MOST_EVENLY = 0.3
_MATRICES_AT_ONCE = 12
# Rounding may carry an error this far past the radius.
_ROUNDING = 1e-9
# Measured, until the first answer.
_SECONDS_PER_SUBCARRIER = 5e-4


def is_large(subcarriers: int, antennas: int) -> bool:
    """Whether it is a band with too many directions for single errors to cover."""
    return subcarriers > 1 and antennas >= _MOST_ERRORS // 2


class Ball:
    """The robust constraint max |(G + E) W|^2 <= limit over |E| <= r.

    Args:
        channel: G, [subcarrier, rx, tx].
        radius: r, on each subcarrier, in the channel's units.
    """

    provable = True

    def __init__(self, channel: ComplexArray, radius: float) -> None:
        self.channel, self.radius = channel, radius
        blank = np.zeros((len(channel), channel.shape[2], channel.shape[2]))
        self._padded = np.concatenate([channel, blank], axis=1)

    def use(self, beams: ComplexArray) -> FloatArray:
        """By the S-procedure: |G W|^2 + t r^2 + sum_j b_j l_j / (t - l_j), for any t > l_1.

        The l_j are the beams' gains and the b_j what G hears along each. The least is exact.
        """
        spectrum = Spectrum.of(self.channel, None, beams)
        return np.asarray(spectrum.known + self._added(spectrum.gains, spectrum.mean_powers)[0])

    def _added(self, gains: FloatArray, heard: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What the worst error adds, and its t - l_j."""
        top = gains.max(axis=1, keepdims=True) + TINY
        strengths, below = (heard / top) * (gains / top) / self.radius**2, 1 - gains / top
        offset = _level(strengths, below)
        worst = 1 + offset + (strengths / (offset + below)).sum(axis=1, keepdims=True)
        return (worst * top)[:, 0] * self.radius**2, (offset + below) * top

    def cut(self, limit: Limit, error: ComplexArray) -> Limit:
        """With `error` scaled to the radius."""
        error = error * (self.radius / (_sizes(error) + TINY))
        root = self._padded[:, : error.shape[1]] + error
        return replace(limit, antenna_gain=0.0, roots=(root,), case=error)

    def first_cuts(self, limit: Limit, subcarriers: int) -> list[Limit]:
        _, rows, antennas = self._padded.shape
        even = np.eye(rows, antennas, antennas - rows, complex)
        return [self.cut(replace(limit, robust=None), np.tile(even, (subcarriers, 1, 1)))]

    def most_cuts(self) -> list[int]:
        return [self._padded.shape[1], *[self.channel.shape[1]] * _MOST_ERRORS]

    def least_seconds(self, subcarriers: int) -> float:
        return _SECONDS_PER_SUBCARRIER * subcarriers

    def working_bytes(self, subcarriers: int) -> int:
        return _MATRICES_AT_ONCE * COMPLEX_BYTES * subcarriers * int(self._padded[0].size)

    def next_cuts(self, cuts: list[Limit], inner: InnerSolution) -> list[Limit]:
        shares = inner.raw_multipliers / (inner.raw_multipliers.sum(axis=1, keepdims=True) + TINY)
        band = is_large(inner.beams.shape[0], inner.beams.shape[2]) and not cuts[0].per_subcarrier
        evenly = inner.accuracy
        if band and cuts[0].value:
            excess = float(self.use(inner.beams).sum()) / cuts[0].value - 1
            evenly = max(evenly, min(2 * excess, _MOST_EVENLY))
        first = self.stepped(
            cuts[0], inner.beams, inner.whitener(), inner.raw_multipliers.sum(axis=1), evenly
        )
        new = [] if band else self._worst_errors(cuts[0], inner)
        most_binding = (-shares.max(axis=0)[1:]).argsort()[: _MOST_ERRORS - len(new)] + 1
        kept = [cuts[at] for at in sorted(most_binding)]
        numbers = count(1 + max(cut.cut for cut in cuts))
        return [first, *kept, *(replace(self.cut(first, e), cut=next(numbers)) for e in new)]

    def _worst_errors(self, limit: Limit, inner: InnerSolution) -> list[ComplexArray]:
        """The worst error, the worst without the strongest axis, and so on, while they pass."""
        spectrum, errors = Spectrum.of(self.channel, None, inner.beams), []
        heard, lengths = spectrum.mean_powers, np.sqrt(spectrum.gains)
        for first in range(min(lengths.shape[1], _MOST_ERRORS // 2)):
            added, gaps = self._added(spectrum.gains[:, first:], heard[:, first:])
            use = (np.max if limit.per_subcarrier else np.sum)(spectrum.known + added)
            if use <= limit.value * (1 + inner.accuracy):
                break
            along = spectrum.means[..., first:] * (lengths[:, first:] / gaps)[:, None]
            # Where G hears nothing along the strongest axis, the rest of the radius goes there.
            along[:, 0, 0] += np.sqrt(
                np.maximum(self.radius**2 - _sizes(along)[:, 0, 0] ** 2, 0)
            ) * np.exp(1j * np.angle(along[:, 0, 0]))
            errors.append(along @ adjoint(spectrum.axes[..., first:]))
        return errors

    def stepped(
        self,
        cut: Limit,
        beams: ComplexArray,
        whitener: ComplexArray,
        raw_multipliers: FloatArray,
        evenly: float,
    ) -> Limit:
        """A step toward the worst error, t E = Z W^H with Z = (G + E) W.

        The beams will bend away from the new E, which adds the curvature multiplier Z Z^H dE R^-1.
        Without it the step would oscillate. A share `evenly` of the error is spread over all
        directions: one that it left altogether would be free, and draw any power.
        """
        heard = cut.roots[0] @ beams.mT
        loudness, left = np.linalg.eigh(heard @ adjoint(heard))
        freedom, right = np.linalg.eigh(adjoint(whitener) @ whitener)
        bending = (
            np.maximum(raw_multipliers[:, None] * loudness, 0)[..., None]
            * np.maximum(freedom, 0)[:, None]
        )
        old = adjoint(left) @ cut.case @ right / self.radius
        gradient = adjoint(left) @ (heard @ beams.conj()) @ right / self.radius + bending * old
        new = _on_the_sphere(gradient, bending)
        error, (_, rows, antennas) = (
            left @ (old + _STEP_LENGTH * (new - old)) @ adjoint(right),
            self.channel.shape,
        )
        spread = adjoint(error[:, rows:]) @ error[:, rows:] + evenly / antennas * identity(antennas)
        error[:, rows:] = adjoint(np.linalg.cholesky(spread))
        return self.cut(cut, error)

    def worst_case(
        self, cuts: list[Limit], raw_multipliers: FloatArray, *, wideband: bool
    ) -> WorstCase:
        rows, raw_multipliers = (
            self.channel.shape[1],
            raw_multipliers + ~raw_multipliers.any(axis=1, keepdims=True),
        )
        shares = (raw_multipliers / raw_multipliers.sum(axis=1, keepdims=True)).T[..., None, None]
        shift = sum(share * x.case[:, :rows] for share, x in zip(shares, cuts, strict=True))
        spread = 0
        for share, cut in zip(shares, cuts, strict=True):
            apart = np.concatenate([cut.case[:, :rows] - shift, cut.case[:, rows:]], axis=1)
            spread = spread + share * adjoint(apart) @ apart
        return WorstError(*(np.asarray(x)[slice(None) if wideband else 0] for x in (shift, spread)))

    def implied(self, limit: Limit, case: WorstCase | None, subcarriers: int) -> Limit:
        if not isinstance(case, WorstError):
            raise ImplicationError(f"{limit.name} has a radius, but no shift and spread")
        rows, antennas = self.channel.shape[1:]
        shift = np.reshape(case.shift, (subcarriers, rows, antennas))
        root = adjoint(
            semidefinite_root(np.reshape(case.spread, (subcarriers, antennas, antennas)))
        )
        error = np.concatenate([shift, root], axis=1)
        if not _sizes(error).max() <= self.radius * (1 + _ROUNDING):
            raise ImplicationError(
                f"the shift and spread of {limit.name} lie outside its error_radius"
            )
        return replace(limit, antenna_gain=0.0, roots=(self._padded + error,), robust=None)


def _sizes(matrices: ComplexArray) -> FloatArray:
    return np.sqrt(row_power(matrices.reshape(len(matrices), -1)))[:, None, None]


def _on_the_sphere(gradient: ComplexArray, bending: FloatArray) -> ComplexArray:
    """pull / (t + bending), with the t >= 0 that gives it unit size; zero where nothing pulls."""
    scale = _sizes(gradient) + TINY
    gradient, bending = gradient / scale, bending / scale
    flat = len(gradient), -1
    return gradient / (
        _level(squared(gradient).reshape(flat), bending.reshape(flat))[..., None] + bending
    )


def _level(strengths: FloatArray, offsets: FloatArray) -> FloatArray:
    """For each row, the x > 0 with sum strength / (x + offset)^2 = 1; next to 0 if none has."""
    level: FloatArray = (np.sqrt(strengths) - offsets).max(
        axis=1, keepdims=True, initial=_LEAST_OFFSET
    )
    for _ in range(_MOST_STEPS):
        inverses = 1 / (level + offsets)
        parts = strengths * inverses**2
        total = parts.sum(axis=1, keepdims=True)
        if total.max() <= 1 + _SETTLED:
            break
        slope = np.vecdot(parts, inverses)[:, None] + TINY
        level += np.maximum(np.sqrt(total) - 1, 0) * total / slope
    return level
