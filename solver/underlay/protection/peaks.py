"""The peaks of a smooth function on a box, with a proven ceiling on what lies between samples.

With each coordinate written as cos(t), its Chebyshev series is sum c_kl cos(k t_1) cos(l t_2).
Every peak, at the box's edge too, then has no slope in t. So a point within (h_1, h_2) of the
highest one is below it by at most half the curvature times that distance squared. The series
bounds the curvature against the function's size inside the box, however deep a null that is in.

An element's gain has corners, and so no such series. It is a factor with bounds of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import scipy

from underlay.linalg import FloatArray, IndexArray, chunks, joined

# The ceiling is at most this far above the true peak; or this, on a ridge of very many cells.
CEILING_ACCURACY, _ON_A_RIDGE = 1e-7, 2e-5
# Points of the first grid for each term of the series, and parts that a cell is then cut into.
_OVERSAMPLING, _ZOOM = 4, 4
# The grid is made finer, up to this size, while that is cheaper than zooming on each high cell.
_LARGEST_GRID, _ZOOM_COST = 2**23, 0.02
# So many cells are no peaks, but a ridge.
_RIDGE_CELLS = 4096
# Where a factor jumps, zooming ends at so many cells, or at this width, with the ceiling so far.
_MOST_CELLS, _NARROWEST = 16 * _RIDGE_CELLS, 1e-9
# A factor's first grid has at least so many points on each axis that it varies along.
_FEWEST_POINTS = 32


class Factor(Protocol):
    """A positive function of t by which the series is multiplied. Points are [any, 2]."""

    least: float
    peak: float
    roughness: FloatArray  # about how fast its logarithm bends along each axis

    def at(self, points: FloatArray) -> FloatArray: ...

    def bounds(
        self, points: FloatArray, widths: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Along lines to each cell's centre from within it: its highest, and ceilings on its
        logarithm's |slope| and downward curvature."""


def nodes(count: int) -> FloatArray:
    """The t at which to sample."""
    return (np.arange(count) + 0.5) * (np.pi / count)


def _centres(around: FloatArray, offsets: list[FloatArray], places: IndexArray) -> FloatArray:
    """Of flat places in [centre, first offset, second offset]."""
    cell, first, second = np.unravel_index(places, (len(around), *map(len, offsets)))
    return np.asarray(around[cell] + np.stack([offsets[0][first], offsets[1][second]], axis=1))


def search_bytes(samples: list[int]) -> int:
    """A ceiling on what a search holds at once."""
    first = _OVERSAMPLING**2 * samples[0] * samples[1]
    return 36 * min(_LARGEST_GRID, 64 * first) + 24 * _ZOOM * _RIDGE_CELLS * max(samples)


class Series:
    def __init__(self, samples: FloatArray, factor: Factor | None = None) -> None:
        """`samples` is [node, node], of a function that is nowhere negative."""
        self._factor = factor
        # As the type-3 transform wants them: all but the first of each axis count twice.
        halves = scipy.fft.dctn(samples, 2) / (4 * samples.size)
        self._orders = [np.arange(count) for count in halves.shape]
        terms = halves * np.outer(*(np.where(orders, 2, 1) for orders in self._orders))
        # Terms too small to matter are counted in the ceiling, and then left out.
        sizes, allowed = np.abs(terms), 0.1 * CEILING_ACCURACY * samples.max()
        allowed *= factor.least / factor.peak if factor else 1
        kept = [
            max(1, int((sizes.sum(axis=1 - axis)[::-1].cumsum() > allowed).sum()))
            for axis in (0, 1)
        ]
        self._halves, self._terms = halves[: kept[0], : kept[1]], terms[: kept[0], : kept[1]]
        self._orders = [orders[:count] for orders, count in zip(self._orders, kept, strict=True)]
        self._left_out = float(sizes.sum() - np.abs(self._terms).sum())
        self._shape = [_OVERSAMPLING * count if count > 1 else 1 for count in kept]
        if factor:
            self._shape = np.maximum(self._shape, _FEWEST_POINTS * (factor.roughness > 0)).tolist()

    def _grid(self, shape: list[int]) -> tuple[FloatArray, FloatArray]:
        """Values at the cells' centres, and the cells' half widths."""
        return scipy.fft.dctn(self._halves, 3, shape), 0.5 * np.pi / np.array(shape)

    def _around(self, centres: FloatArray, offsets: list[FloatArray]) -> FloatArray:
        """[centre, first offset, second offset]."""
        # Many centres share a coordinate, and the longer axis is summed once for each.
        long = int(self._terms.shape[1] > self._terms.shape[0])
        places, waves = [], []
        for axis in (long, 1 - long):
            distinct, place = np.unique(centres[:, axis], return_inverse=True)
            places.append(place)
            waves.append(
                np.cos((distinct[:, None] + offsets[axis])[..., None] * self._orders[axis])
            )
        summed = waves[0] @ (self._terms.T if long else self._terms)
        parts = chunks(len(centres), summed[0].size)
        values = joined([summed[places[0][x]] @ waves[1][places[1][x]].mT for x in parts], 0)
        return values.mT if long else values

    def _hidden(self, widths: FloatArray, swing: float = np.inf) -> float:
        """How far below a peak its cell's centre can be; by Bernstein too, given the `swing`."""
        phases = np.add.outer(self._orders[0] * widths[0], self._orders[1] * widths[1]) ** 2
        by_terms = 0.5 * float(np.vdot(np.abs(self._terms), phases))
        return min(by_terms, 0.25 * swing * float(phases[-1, -1])) if by_terms else 0.0

    def _blur(self, widths: FloatArray, height: float) -> float:
        """About the same, with the factor, near a peak of that height."""
        if (factor := self._factor) is None:
            return self._hidden(widths)
        return factor.peak * self._hidden(widths) + height * float(factor.roughness @ widths**2)

    def _ceilings(
        self, values: FloatArray, points: FloatArray, widths: FloatArray, hidden: float
    ) -> tuple[FloatArray, FloatArray]:
        """The product at the cells' centres, and the most that a peak within each can be.

        At a peak the series' slope cancels the factor's. So where that is at most p, and its
        curvature k, the centre has at least (1 - p) exp(p - k / 2) of it, less what is `hidden`.
        A series that is nowhere negative also stays below (sqrt(value) + sqrt(hidden))^2.
        """
        assert self._factor is not None
        values, gains = np.maximum(values + self._left_out, 0), self._factor.at(points)
        highest, slope, bend = self._factor.bounds(points, widths)
        ceilings, gentle = highest * (values**0.5 + hidden**0.5) ** 2, (slope < 1) & (bend < 1)
        growth = np.exp(bend[gentle] / 2 - slope[gentle]) / (1 - slope[gentle])
        ceilings[gentle] = np.minimum(
            ceilings[gentle], (gains * (values + hidden))[gentle] * growth
        )
        return gains * values, ceilings

    def _high(
        self,
        values: FloatArray,
        locate: Callable[[IndexArray], FloatArray],
        widths: FloatArray,
        hidden: float,
        best: float,
    ) -> tuple[FloatArray, float, float]:
        """The centres of the cells that may hold the highest peak, the best so far, and a ceiling.

        `locate` gives the centres of places in the flat `values`.
        """
        values, top = values.ravel(), np.array([values.argmax()])
        if (factor := self._factor) is None:
            best = max(best, float(values[top[0]]))
            high = locate(np.flatnonzero(values >= best - hidden))
            return high, best, best + hidden + self._left_out
        best = max(best, float(factor.at(locate(top))[0] * values[top[0]]))
        lowest = max((max(best, 0) / factor.peak) ** 0.5 - hidden**0.5, 0) ** 2 - self._left_out
        cells = np.flatnonzero((values >= min(lowest, values[top[0]])) | (lowest <= 0))
        ceilings = np.empty(len(cells))
        for chunk in chunks(len(cells), 4):
            some = cells[chunk]
            heights, ceilings[chunk] = self._ceilings(values[some], locate(some), widths, hidden)
            best = max(best, float(heights.max()))
        return locate(cells[ceilings >= best]), best, max(best, float(ceilings.max()))

    def ceiling(self) -> float:
        """Proven: nothing in the box is higher."""
        shape = self._shape
        while True:
            values, widths = self._grid(shape)
            # The true highest and lowest each lie within `_hidden` of the grid's.
            widest = sum(
                orders[-1] * width for orders, width in zip(self._orders, widths, strict=True)
            )
            swing = float(np.ptp(values)) / (1 - 0.5 * widest**2)
            hidden = self._hidden(widths, swing)
            axes = [nodes(count) for count in shape]
            locate = partial(_centres, np.zeros((1, 2)), axes)
            centres, best, ceiling = self._high(values, locate, widths, hidden, -np.inf)
            zooming = _ZOOM_COST * len(centres) * self._terms.size
            if zooming <= values.size or 4 * values.size > _LARGEST_GRID or not hidden:
                break
            shape = [2 * count if count > 1 else 1 for count in shape]

        while ceiling - best - self._left_out * (self._factor is None) > 0.5 * best * (
            CEILING_ACCURACY if len(centres) <= _RIDGE_CELLS else _ON_A_RIDGE
        ):
            # Cutting along an axis that hides next to nothing would only multiply the cells.
            alone = np.array([self._blur(widths * axis, best) for axis in np.eye(2)])
            cuts = np.where(alone * _ZOOM > alone.max(), _ZOOM, 1)
            many = self._factor and len(centres) > _MOST_CELLS
            if many or not len(centres) or widths[alone.argmax()] < _NARROWEST or cuts.max() == 1:
                break
            widths = widths / cuts
            offsets = [
                np.arange(1 - cut, cut, 2) * width for cut, width in zip(cuts, widths, strict=True)
            ]
            values, hidden = self._around(centres, offsets), self._hidden(widths, swing)
            locate = partial(_centres, centres, offsets)
            centres, best, ceiling = self._high(values, locate, widths, hidden, best)
        return ceiling

    def _times_factor(
        self, values: FloatArray, centres: FloatArray, offsets: list[FloatArray]
    ) -> FloatArray:
        if self._factor is None:
            return values
        places, flat = np.arange(values.size), values.flatten()
        for chunk in chunks(values.size, 2):
            flat[chunk] *= self._factor.at(_centres(centres, offsets, places[chunk]))
        return flat.reshape(values.shape)

    def peaks(self, above: float, accuracy: float) -> FloatArray:
        """The t of the local peaks higher than `above`, highest first: [peak, 2].

        They lie on a lattice that is no finer than `accuracy` needs, so that many recur.
        """
        values, widths = self._grid(self._shape)
        values = self._times_factor(values, np.zeros((1, 2)), [nodes(x) for x in self._shape])
        edged = np.pad(values, 1, "edge")
        rows = np.maximum(np.maximum(edged[:-2], edged[2:]), edged[1:-1])
        highest = np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])
        found = np.argwhere((values >= highest) & (values + self._blur(widths, above) > above))
        centres: FloatArray = (2 * found + 1) * widths
        heights = values[tuple(found.T)]
        reaches = [_ZOOM if count > 1 else 0 for count in self._shape]
        widths = 2 * widths
        while len(centres) and self._blur(widths / 2, top := heights.max()) > accuracy * top > 0:
            widths = widths / _ZOOM
            offsets = [
                np.arange(-far, far + 1) * width for far, width in zip(reaches, widths, strict=True)
            ]
            near = self._times_factor(self._around(centres, offsets), centres, offsets)
            near = near.reshape(len(centres), -1)
            best = near.argmax(axis=1) + near.shape[1] * np.arange(len(near))
            centres, heights = _centres(centres, offsets, best), near.max(axis=1)
        order = (-heights).argsort()
        return centres[order[heights[order] > above]]
