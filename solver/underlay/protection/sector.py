"""`direction`: a limit that holds toward every azimuth and elevation in a box.

Its cuts are single directions. Each one's `case` is its angles, [subcarrier, 2], with one
subcarrier if they are the same on all.
"""

import math
from dataclasses import replace

import numpy as np

from underlay.lazy import lazy
from underlay.linalg import ComplexArray, FloatArray, chunks, qr_triangle, row_power
from underlay.model.limit import ImplicationError, InnerSolution, Limit
from underlay.model.size import COMPLEX_BYTES
from underlay.protection.antennas import Antennas
from underlay.protection.element import ElementPattern
from underlay.protection.peaks import Series, nodes, search_bytes
from underlay.solution import WorstCase, WorstDirections

# Cuts may grow to this many times their first number, plus a few.
_GROWTH, _EXTRA_CUTS = 4, 16
# A cut with this share of an even multiplier, and this much room, gives its place to a new one.
_IDLE_MULTIPLIER, _IDLE_USE = 0.02, 0.99
# Up to this many entries, the steering vectors of the samples are kept.
_KEPT_ENTRIES = 2**20
# Measured, for each sample, and each of its columns; further subcarriers' patterns take less.
_SECONDS_PER_SAMPLE, _SECONDS_PER_ENTRY, _OF_THE_FIRST_PATTERN = 1.5e-6, 1e-7, 0.15
# Rounding may carry a direction, or the sum of the shares, this far out.
_ROUNDING = 1e-9


class _ElementGain:
    """An element's pattern over a box, in the coordinates t of `peaks`."""

    def __init__(self, element: ElementPattern, box: FloatArray) -> None:
        self._element, self._box = element, box
        self.least, self.peak = element.least, element.peak
        self._half_spans = np.radians(0.5 * np.ptp(box, axis=1))
        self.roughness = element.curvatures.max() * self._half_spans * (self._half_spans + np.pi)

    def at(self, points: FloatArray) -> FloatArray:
        return self._element.gains(_angles(self._box, points))

    def bounds(
        self, points: FloatArray, widths: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        speeds = self._half_spans * widths
        return self._element.bounds(_angles(self._box, points), speeds, speeds * widths)


def _angles(box: FloatArray, points: FloatArray) -> FloatArray:
    angles: FloatArray = box.mean(axis=1) + 0.5 * np.ptp(box, axis=1) * np.cos(points)
    return angles.clip(box[:, 0], box[:, 1])


class Sector:
    """`box` is [azimuth or elevation, from or to], in degrees; `room` is the most cuts."""

    provable = True

    def __init__(
        self, antennas: Antennas, box: FloatArray, gain: float, room: int, *, per_subcarrier: bool
    ) -> None:
        self._antennas, self._box, self._gain = antennas, box, gain
        self._per_subcarrier, self._room = per_subcarrier, room
        self._middle, self._half_spans = box.mean(axis=1), 0.5 * np.ptp(box, axis=1)
        self.samples = antennas.samples_needed(self._half_spans)
        self._entries = math.prod(self.samples) * len(antennas.columns)  # of their steering vectors
        self._element = _ElementGain(antennas.element, box) if antennas.element else None

    def rows(self, angles: FloatArray) -> ComplexArray:
        """G toward [any, 2]: [any, polarisation, tx]."""
        return math.sqrt(self._gain) * self._antennas.rows(angles)

    @lazy
    def _sample_axes(self) -> list[FloatArray]:
        """The azimuths and the elevations at which the pattern is sampled."""
        return [
            _angles(self._box, nodes(count)[:, None])[:, axis]
            for axis, count in enumerate(self.samples)
        ]

    @lazy
    def _steering(self) -> ComplexArray | None:
        few = self._entries <= _KEPT_ENTRIES
        return self._antennas.column_steering(*self._sample_axes) if few else None

    @lazy
    def _sample_gains(self) -> FloatArray | float:
        angles = _mesh(self._sample_axes).reshape(*self.samples, 2)
        return self._gain * self._antennas.subarray_gains(angles)

    def _pattern(self, beams: ComplexArray) -> Series:
        """For beams [stream, tx]."""
        antennas, (azimuths, elevations), kept = self._antennas, self._sample_axes, self._steering
        powers = np.zeros(self.samples[::-1])
        parts = [(own, beams[:, own]) for own in antennas.polarisations]
        # Fewer rows with the same covariance; QR keeps the digits of a deep null.
        parts = [(own, qr_triangle(x) if len(x) > 2 * x.shape[1] else x) for own, x in parts]
        for chunk in chunks(len(elevations), (len(azimuths) + len(beams)) * len(antennas.columns)):
            some = elevations[chunk]
            steering = antennas.column_steering(azimuths, some) if kept is None else kept[chunk]
            for own, part in parts:
                powers[chunk] += row_power(steering @ antennas.column_fields(part, own, some))
        return Series(self._sample_gains * powers.T, self._element)

    def _apart(self, beams: ComplexArray) -> ComplexArray:
        """The sets of beams that each have a worst direction: [set, stream, tx]."""
        return beams if self._per_subcarrier else beams.reshape(1, -1, beams.shape[2])

    def use(self, beams: ComplexArray) -> FloatArray:
        sets = self._apart(beams)
        ceilings = np.array([self._pattern(each).ceiling() for each in sets])
        if self._half_spans.any():
            powers = row_power(sets.reshape(len(sets), -1))
            ceilings += self._gain * self._antennas.truncation * powers
        # Over a band only the sum counts.
        return ceilings if self._per_subcarrier else np.full(len(beams), ceilings[0] / len(beams))

    def _cuts(self, limit: Limit, angles: FloatArray) -> list[Limit]:
        """For angles [subcarrier, cut, 2]."""
        rows = self.rows(angles)
        return [
            replace(limit, roots=(rows[:, at],), robust=None, cut=at, case=angles[:, at])
            for at in range(angles.shape[1])
        ]

    @lazy
    def _first_angles(self) -> FloatArray:
        """As close as the pattern's lobes, and denser at the edges, where its peaks crowd."""
        return self.grid(1, max(4, self._room // 2))

    def grid(self, density: int, most: int) -> FloatArray:
        """At `most` so many angles, [direction, 2], `density` times as close as the first cuts."""
        counts = density * (self._antennas.lobes(self._half_spans) - 1) + 1
        while counts.prod() > most:
            counts[counts.argmax()] -= 1
        spaced = [np.linspace(0, np.pi, count) if count > 1 else nodes(1) for count in counts]
        return _angles(self._box, _mesh(spaced))

    def first_cuts(self, limit: Limit, subcarriers: int) -> list[Limit]:
        return self._cuts(limit, self._first_angles[None])

    def most_cuts(self) -> list[int]:
        most = _GROWTH * len(self._first_angles) + _EXTRA_CUTS if self._half_spans.any() else 1
        return [len(self._antennas.polarisations)] * min(most, self._room)

    def working_bytes(self, subcarriers: int) -> int:
        cuts = len(self.most_cuts())
        sets = subcarriers if self._per_subcarrier else 1
        one_elevation = self._entries // self.samples[1]
        steering = COMPLEX_BYTES * max(min(self._entries, _KEPT_ENTRIES), one_elevation)
        # Under that scope, the certificate has a share of every direction for every subcarrier.
        return 3 * steering + search_bytes(self.samples) + 2 * sets**2 * cuts

    def least_seconds(self, subcarriers: int) -> float:
        patterns = 1 + _OF_THE_FIRST_PATTERN * (subcarriers - 1) * self._per_subcarrier
        once = _SECONDS_PER_SAMPLE * math.prod(self.samples) + _SECONDS_PER_ENTRY * self._entries
        return once * patterns

    def next_cuts(self, cuts: list[Limit], inner: InnerSolution) -> list[Limit]:
        """With the peaks that pass the limit, in the places of idle cuts where there are any."""
        sets, limit = self._apart(inner.beams), cuts[0]
        if limit.value == 0:
            return cuts
        old = np.broadcast_to(np.stack([x.case for x in cuts], axis=1), (len(sets), len(cuts), 2))
        heard = self.rows(old).reshape(len(sets), -1, sets.shape[2]) @ sets.mT
        uses = row_power(heard.reshape(len(sets), len(cuts), -1)) / limit.value
        room, found = len(self.most_cuts()), []
        for beams, raw_multipliers, use in zip(sets, inner.raw_multipliers, uses, strict=False):
            above = limit.value * (1 + inner.accuracy)
            peaks = _angles(self._box, self._pattern(beams).peaks(above, inner.accuracy))[
                : room // 2
            ]
            idle = (raw_multipliers <= _IDLE_MULTIPLIER * raw_multipliers.mean()) & (
                use < _IDLE_USE
            )
            cheapest = np.lexsort((raw_multipliers, ~idle))
            places = [*cheapest[: idle.sum()], *range(len(cuts), room), *cheapest[idle.sum() :]]
            found.append((places[: len(peaks)], peaks))
        count = max(len(cuts), *(1 + max(places, default=0) for places, _ in found))
        # A subcarrier that needs fewer cuts than the others repeats its first ones.
        angles = old[:, np.arange(count) % len(cuts)]
        for own, (places, peaks) in zip(angles, found, strict=True):
            own[places] = peaks
        return self._cuts(limit, angles)

    def worst_case(
        self, cuts: list[Limit], raw_multipliers: FloatArray, *, wideband: bool
    ) -> WorstCase:
        apart = self._per_subcarrier and wideband
        raw_multipliers = raw_multipliers if apart else raw_multipliers[:1]
        raw_multipliers = raw_multipliers + ~raw_multipliers.any(axis=1, keepdims=True)
        angles = np.broadcast_to(
            np.stack([x.case for x in cuts], axis=1), (*raw_multipliers.shape, 2)
        )
        directions, places = np.unique(angles.reshape(-1, 2), axis=0, return_inverse=True)
        shares = np.zeros((len(raw_multipliers), len(directions)))
        at = np.arange(len(raw_multipliers))[:, None], places.reshape(raw_multipliers.shape)
        np.add.at(shares, at, raw_multipliers / raw_multipliers.sum(axis=1, keepdims=True))
        return WorstDirections(directions, shares if apart else shares[0])

    def implied(self, limit: Limit, case: WorstCase | None, subcarriers: int) -> Limit:
        if not isinstance(case, WorstDirections):
            raise ImplicationError(f"{limit.name} has a direction, but no directions and shares")
        directions, shares = np.reshape(case.directions, (-1, 2)), np.atleast_2d(case.shares)
        if not (np.abs(directions - self._middle) <= self._half_spans + _ROUNDING).all():
            raise ImplicationError(f"a direction of {limit.name} lies outside its sector")
        mixture = shares.min() >= 0 and shares.sum(axis=1).max() <= 1 + _ROUNDING
        if not mixture or len(shares) not in (1, subcarriers if self._per_subcarrier else 1):
            raise ImplicationError(f"the shares of {limit.name} are no mixture")
        # Each subcarrier has a share in only a few of them.
        used = (-shares).argsort(axis=1)[:, : max(1, (shares > 0).sum(axis=1).max())]
        rows = (
            self.rows(directions[used])
            * np.sqrt(np.take_along_axis(shares, used, 1))[..., None, None]
        )
        return replace(limit, roots=(rows.reshape(len(shares), -1, rows.shape[3]),), robust=None)


def _mesh(axes: list[FloatArray]) -> FloatArray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
