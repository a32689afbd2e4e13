"""How far a sounding is from its prediction, once its own phase and timing are taken out."""

import cmath
import math

import numpy as np

from underlay.kernels.compiling import (
    Complex1,
    Complex3,
    Real1,
    Real2,
    Single2,
    Single3,
    kernel,
    part,
)
from underlay.kernels.dense import squared


@kernel
def rotated(sounding: Complex3, scale: float, phase: float, slope: float) -> Single3:
    """scale exp(-j (phase + slope f)) times the sounding on subcarrier f."""
    result = np.empty(sounding.shape, np.complex64)
    factor, turn = cmath.rect(scale, -phase), cmath.rect(1.0, -slope)
    for f in range(len(sounding)):
        source, row = sounding[f].ravel(), result[f].ravel()
        for at in range(len(row)):
            row[at] = factor * source[at]
        factor *= turn
    return result


@part
def _best_offset(products: Complex1) -> tuple[float, float]:
    """As `underlay.inputs.alignment.best_offset`."""
    slope, lag = 0.0, 1
    while lag == 1 or 3 * lag <= 2 * len(products):
        total = 0j
        for f in range(len(products) - lag):
            total += products[f + lag] * products[f].conjugate()
        if total != 0:
            slope += cmath.phase(total * cmath.rect(1.0, -slope * lag)) / lag
        lag *= 2
    total, factor, turn = 0j, 1 + 0j, cmath.rect(1.0, -slope)
    for product in products:
        total, factor = total + product * factor, factor * turn
    return cmath.phase(total), slope


@kernel
def aligned_miss(
    sounding: Single3, predicted: Single3, basis: Single2, miss: Real1
) -> tuple[float, float, float, float]:
    """Writes the mean power of the aligned difference in each eigenbeam, and last in the rest.

    Args:
        sounding: [subcarrier, rx, tx].
        predicted: the same.
        basis: the eigenbeams, [tx, eigenbeam].
        miss: [tx]. The entries past the eigenbeams share what is outside them.

    Returns:
        A row's mean squared miss, aligned and as it is; and the sounding's phase and slope.
    """
    count, (antennas, rank) = len(sounding), basis.shape
    new, old = sounding.reshape(count, -1), predicted.reshape(count, -1)
    products, difference = np.empty(count, np.complex128), np.empty_like(new)
    plain = aligned = 0.0
    for f in range(count):
        product, power = np.complex64(0), np.float32(0)
        for at in range(new.shape[1]):
            product += old[f, at].conjugate() * new[f, at]
            power += squared(new[f, at] - old[f, at])
        products[f], plain = product, plain + float(power)
    phase, slope = _best_offset(products)
    factor, turn = cmath.rect(1.0, -phase), cmath.rect(1.0, -slope)
    for f in range(count):
        single, power = np.complex64(factor), np.float32(0)
        for at in range(new.shape[1]):
            difference[f, at] = entry = single * new[f, at] - old[f, at]
            power += squared(entry)
        factor, aligned = factor * turn, aligned + float(power)
    beams = np.dot(difference.reshape(-1, antennas), basis)
    rows, miss[:] = len(beams), 0
    for row in range(rows):
        for beam in range(rank):
            miss[beam] += squared(beams[row, beam]) / rows
    miss[rank:] = max(aligned / rows - miss.sum(), 0.0) / max(antennas - rank, 1)
    return aligned / rows, plain / rows, phase, slope


@kernel
def summarise(
    window: Real2, count: int, length: int, rows: int, terms: Real2
) -> tuple[float, float]:
    """What to expect of the next miss, from the last `length` of `count` in a ring of them.

    `terms` begins with the noise of a sounding. Its last two rows get the usual miss, and the
    prediction's error: that less the noise, plus its standard error over so many `rows` each.
    Returns those two rows' sums.
    """
    usual_sum = error_sum = 0.0
    for beam in range(window.shape[1]):
        terms[2, beam] = 0
    for back in range(count - length, count):
        at = back % len(window)
        for beam in range(window.shape[1]):
            terms[2, beam] += window[at, beam] / length
    for beam in range(window.shape[1]):
        usual = terms[2, beam]
        # Where the declared noise is too high, the miss itself is all that is known.
        terms[3, beam] = min(abs(usual - terms[0, beam]), usual) + usual / math.sqrt(rows * length)
        usual_sum, error_sum = usual_sum + usual, error_sum + terms[3, beam]
    return usual_sum, error_sum
