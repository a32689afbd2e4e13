"""Integer weights whose rounding errors miss the nulls, by Babai's nearest plane."""

import numpy as np

from underlay.linalg import TINY, ComplexArray, FloatArray, diagonal, gather, row_power
from underlay.linear.band import Band, Links
from underlay.linear.uplink import DualUplink
from underlay.model.streams import Streams

# Each beam is tried at these phases and shares of the range, which leave room for corrections.
_TRIALS = np.linspace(0.99, 0.85, 7) * np.exp(0.5j * np.pi * np.linspace(0, 3, 7, endpoint=False))


def integer_beams(
    band: Band, streams: Streams, multipliers: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """The streams' beams, rounded so that the error e costs the least e^H M e.

    Args:
        band: with a radio that has weight_bits.
        streams: one list for each PRG. M is that of their dual uplink.
        multipliers: of the limits.

    Returns:
        The beams with their powers, [PRG, stream, tx], and each one's step at unit length.

    Babai (1986).
    """
    assert band.radio.largest_weight is not None
    multipliers = band.floored(multipliers)
    uplink = DualUplink(Links(band, streams.users), streams, band.limits.whitener(multipliers))
    metric = band.limits.noise(multipliers) + uplink.harm()
    return _nearest_plane(streams.beams, metric, band.radio.largest_weight)


def _nearest_plane(
    beams: ComplexArray, metric: ComplexArray, largest: int
) -> tuple[ComplexArray, FloatArray]:
    count, streams, antennas = beams.shape
    # A correction must fit the range, so no direction may be that much cheaper than the costliest.
    ridged = metric.copy()
    entries = diagonal(ridged).real
    entries += entries.sum(axis=1, keepdims=True) / largest**2 + TINY
    root = np.linalg.cholesky(np.linalg.inv(ridged / entries.max(axis=1)[:, None, None]))
    feedback = root / diagonal(root)[:, None]

    turned = beams[:, :, None] * _TRIALS[:, None]
    peaks = np.abs(turned.view(float)).max(axis=3, keepdims=True)
    scales = (largest * np.abs(_TRIALS)[:, None]) / (peaks + TINY * (peaks == 0))
    scales = np.where(peaks > 0, scales, 1)
    targets = (turned * scales).reshape(count, -1, antennas)
    whole, used = targets.mT.copy(), np.asarray(beams.any(axis=1))
    misses = np.zeros_like(whole)
    for antenna in range(antennas):
        wanted = (
            whole[:, antenna] + (feedback[:, None, antenna, :antenna] @ misses[:, :antenna])[:, 0]
        )
        parts = np.rint(wanted.view(float)).clip(-largest, largest)
        # An antenna that is switched off stays so.
        whole[:, antenna] = parts.view(complex) * used[:, antenna, None]
        misses[:, antenna] = whole[:, antenna] - wanted

    whole = whole.mT
    errors = whole - targets
    costs = np.vecdot(errors, errors @ metric.mT).real / (row_power(targets) + TINY)
    best = costs.reshape(count, streams, -1).argmin(axis=2)
    integers = gather(whole, best + len(_TRIALS) * np.arange(streams))
    lengths = np.sqrt(row_power(integers))
    steps = 1 / np.maximum(lengths, 1)
    return integers * (steps * np.sqrt(row_power(beams)))[..., None], steps
