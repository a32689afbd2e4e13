"""A sounding's own phase and timing: one phase, and one slope of phase over the band.

Neither changes a rate or an interference, so neither is an error of the channel.
"""

import numpy as np

from underlay.linalg import ComplexArray


def best_offset(products: ComplexArray) -> tuple[float, float]:
    """The phase and the slope, in radians, of products[f] = size[f] exp(j (phase + slope f)).

    The slope is refined over lags that double, so that no step is ambiguous.
    """
    slope, lag = 0.0, 1
    while lag == 1 or 3 * lag <= 2 * len(products):
        if total := np.vdot(products[:-lag], products[lag:]):
            slope += float(np.angle(total * np.exp(-1j * slope * lag))) / lag
        lag *= 2
    return float(np.angle(products @ np.exp(-1j * slope * np.arange(len(products))))), slope


def aligned(sounding: ComplexArray, reference: ComplexArray) -> ComplexArray:
    """`sounding` with the phase and the timing of `reference`. Both are [subcarrier, rx, tx]."""
    phase, slope = best_offset((reference.conj() * sounding).sum(axis=(1, 2)))
    turns = np.exp(-1j * (phase + slope * np.arange(len(sounding))))
    return np.asarray(sounding * turns[:, None, None])
