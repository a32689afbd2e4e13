"""`linear.ideal.rzf.harmless`. It needs only E = (I + B B^H)^-1, of the streams that have power."""

import math

import numpy as np

from underlay.kernels.compiling import Complex3, Real2, kernel
from underlay.kernels.dense import squared, times
from underlay.kernels.solver import blas

# Above this SNR, E has lost too many digits to tell the filters' lengths.
_MOST_SNR = 1e7


@kernel
def harmless(
    modes: Complex3,
    weights: Real2,
    powers: Real2,
    tie_break: float,
    benefit: float,
    related: float,
    least_apart: float,
) -> tuple[bool, Real2]:
    count, streams, antennas = modes.shape
    overlaps, harms = np.zeros((count, streams, streams)), np.zeros((count, streams))
    rows, live = np.empty((streams, antennas), np.complex128), np.empty(streams, np.intp)
    gram = np.empty((streams, streams), np.complex128)
    root, errors, multiplier, kept = np.empty_like(gram), np.empty_like(gram), 0.0, powers.copy()
    for f in range(count):
        size = 0
        for s in range(streams):
            if powers[f, s] > 0:
                for n in range(antennas):
                    rows[size, n] = times(modes[f, s, n], math.sqrt(powers[f, s]))
                live[size], size = s, size + 1
        blas.gram(rows[:size], blas.PLAIN, gram, 0.0)
        for i in range(size):
            for j in range(size):
                root[i, j] = gram[i, j] if j <= i else 0
            root[i, i] += 1
            if not gram[i, i].real < _MOST_SNR:
                return False, kept
        if not blas.invert_cholesky(root[:size, :size]):
            return False, kept
        blas.gram(root[:size, :size], blas.ADJOINT, errors, 0.0)
        for i in range(size):
            s, own, caught, crossed = live[i], errors[i, i].real, 0.0, 0.0
            for j in range(size):
                entry = errors[max(i, j), min(i, j)]
                caught += (entry * gram[max(i, j), min(i, j)].conjugate()).real
                crossed += squared(entry) * (j != i)
                if j < i:
                    t, overlap = live[j], squared(entry) / (own * errors[j, j].real)
                    overlaps[f, s, t] = overlaps[f, t, s] = overlap
                    apart = math.log(max(1 - overlap, least_apart)) * (1 - benefit)
                    harms[f, s] -= apart * weights[f, t]
                    harms[f, t] -= apart * weights[f, s]
            multiplier += weights[f, s] * (caught - crossed / own)
            harms[f, s] -= weights[f, s] * math.log1p(max(caught, 0.0) / own)
    for f in range(count):
        for s in range(streams):
            harm = harms[f, s] + multiplier * powers[f, s] * (1 - benefit)
            harms[f, s] = harm * (1 + tie_break * s) * (s > 0)
        for s in range(streams):
            most = worst = 0.0
            for t in range(streams * (harms[f, s] > 0)):
                most = max(most, overlaps[f, s, t])
            for t in range(streams * (harms[f, s] > 0)):
                worst = max(worst, harms[f, t] * (overlaps[f, s, t] > related * most))
            kept[f, s] *= harms[f, s] <= worst
    return math.isfinite(multiplier), kept
