"""A mean over a sector, by solid angle: one plain limit, with A = the mean of G^H G."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from underlay.linalg import ComplexArray, FloatArray, adjoint, chunks
from underlay.protection.antennas import Antennas

# From and to, in degrees, for the azimuth and the elevation.
Box = tuple[tuple[float, float], tuple[float, float]]

# Gauss's rule with so many nodes integrates a wave of so many radians to 1e-12.
_NODES, _RADIANS = 16, 20
# An element's pattern has a corner, and the rule's error there falls as a piece's width squared.
_PIECES_PER_BEAMWIDTH, _FEWEST_PIECES = 4, 2
# Of A's largest eigenvalue: rounding may have hidden this much, so it is added in all directions.
_ROUNDING = 2e-15
# Integrals that a process keeps. Each is at most tx x tx: 1 MiB for 256 antennas.
_KEPT = 64
# A complex exponential takes as long as so many complex multiplications in a matrix product.
_PER_EXPONENTIAL = 200


def _pieces(antennas: Antennas, box: Box) -> list[int]:
    """On each axis; 0 where it has no span."""
    per_degree = 2 * np.pi * np.radians(antennas.apertures) / _RADIANS
    if antennas.element:
        per_degree += _PIECES_PER_BEAMWIDTH / min(antennas.element.beamwidths)
    return [
        max(math.ceil(density * (last - first)), _FEWEST_PIECES) * (last > first)
        for density, (first, last) in zip(per_degree, box, strict=True)
    ]


def multiplications(antennas: Antennas, box: Box) -> float:
    """About the work of `mean_root`."""
    nodes = math.prod(max(_NODES * count, 1) for count in _pieces(antennas, box))
    places = len(np.unique(antennas.positions, axis=0))
    return nodes * (places + 4) * (places + _PER_EXPONENTIAL)


def _rule(first: float, last: float, pieces: int) -> tuple[FloatArray, FloatArray]:
    if not pieces:
        return np.array([first]), np.ones(1)
    nodes, weights = leggauss(_NODES)
    shares = (np.arange(pieces)[:, None] + (nodes + 1) / 2).ravel() / pieces
    return first + (last - first) * shares, np.tile(weights, pieces)


@lru_cache(maxsize=_KEPT)
def mean_root(antennas: Antennas, box: Box) -> ComplexArray:
    """C, [row, tx], such that C^H C is the mean of G^H G over the box. Callers share it."""
    if not any(pieces := _pieces(antennas, box)):
        return antennas.rows(np.array(box)[:, 0])
    (azimuths, across), (elevations, up) = (
        _rule(*span, count) for span, count in zip(box, pieces, strict=True)
    )
    up = up * np.cos(np.radians(elevations))
    # Polarisations mostly share their places.
    _, some, place_of = np.unique(antennas.positions, True, True, axis=0)
    mean = np.zeros((len(some), len(some)), complex)
    for chunk in chunks(len(up), len(across) * len(some) // 4):
        angles = np.stack(np.meshgrid(azimuths, elevations[chunk]), axis=-1).reshape(-1, 2)
        rows = antennas.steering(angles, some)
        rows *= np.sqrt(np.outer(up[chunk] / up.sum(), across / across.sum())).reshape(-1, 1)
        mean += adjoint(rows) @ rows
    root = np.zeros((antennas.count, antennas.count), complex)
    for own in antennas.polarisations:
        values, vectors = np.linalg.eigh(mean[np.ix_(place_of[own], place_of[own])])
        values = np.maximum(values, 0) + _ROUNDING * values[-1]
        root[np.ix_(own, own)] = np.sqrt(values)[:, None] * adjoint(vectors)
    root.setflags(write=False)
    return root
