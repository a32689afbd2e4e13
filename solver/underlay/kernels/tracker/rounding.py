"""Integer weights whose rounding errors miss the nulls: `linear.rounding`, with one trial."""

import math

import numpy as np

from underlay.kernels.compiling import Complex1, Complex2, Real1, part
from underlay.kernels.dense import cholesky, times
from underlay.linalg import TINY

# Of the integers' range: the rest is room for corrections.
_FULL_SCALE = 0.95


@part
def _nearest_plane(target: Complex1, factor: Complex2, largest: int, pull: Complex1) -> None:
    """Overwrites `target` with integers whose error e has a small |L^H e|. Babai (1986)."""
    pull.fill(0)
    for at in range(len(target) - 1, -1, -1):
        wanted = target[at] - times(pull[at], 1 / factor[at, at].real)
        real = min(max(np.rint(wanted.real), -largest), largest)
        imag = min(max(np.rint(wanted.imag), -largest), largest)
        # An antenna that is switched off stays so.
        whole = complex(real, imag) if target[at] != 0 else 0j
        error, target[at] = whole - target[at], whole
        for k in range(at):
            pull[k] += factor[at, k].conjugate() * error


@part
def round_beams(
    beams: Complex2, powers: Real1, metric: Complex2, largest: int, exponents: int
) -> Real1:
    """Makes each beam its step times integers, at unit length, and returns the steps.

    An error e costs e^H metric e. `metric` is overwritten. With so many `exponents` of block
    floating point, the `powers` along the beams are rounded too; with 0 they are not read.
    """
    antennas, trace = len(metric), TINY
    for at in range(antennas):
        trace += metric[at, at].real
    # A correction must fit the range, so no direction may be that much cheaper than the costliest.
    for at in range(antennas):
        metric[at, at] += trace / largest**2
    cholesky(metric, antennas)
    steps, pull = np.empty(len(beams)), np.empty(antennas, np.complex128)
    units, top = np.full(len(beams), TINY), TINY  # the worth of an integer
    for s in range(len(beams)):
        for at in range(antennas):
            units[s] = max(units[s], abs(beams[s, at].real), abs(beams[s, at].imag))
        units[s] /= _FULL_SCALE * largest
        top = max(top, units[s] * math.sqrt(powers[s]))
    for s in range(len(beams)):
        beam, scale, unit, length = beams[s], 1 / units[s], top, 0.0
        if exponents:
            for _ in range(exponents - 1):
                unit /= 2 if unit >= 2 * units[s] * math.sqrt(powers[s]) else 1
            scale = math.sqrt(powers[s]) / unit
        for at in range(antennas):
            beam[at] = times(beam[at], scale)
        _nearest_plane(beam, metric, largest, pull)
        for at in range(antennas):
            length += beam[at].real ** 2 + beam[at].imag ** 2
        steps[s] = 1 / max(math.sqrt(length), 1.0)
        if exponents:
            powers[s] = length * unit**2
        for at in range(antennas):
            beam[at] = times(beam[at], steps[s])
    return steps
