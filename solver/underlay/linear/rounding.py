"""Integer weights whose rounding errors miss the nulls, by Babai's nearest plane."""

import numpy as np

from underlay.linalg import TINY, ComplexArray, FloatArray, diagonal, gather, row_power
from underlay.linear.band import Band, Links
from underlay.linear.uplink import uplinks
from underlay.model.streams import Streams

# Each beam is tried at these phases and shares of the range, which leave room for corrections.
_SHARES = np.linspace(0.99, 0.85, 7)
_PHASES = np.exp(0.5j * np.pi * np.linspace(0, 3, 7, endpoint=False))
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def integer_beams(
    band: Band, streams: Streams, multipliers: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """The streams' beams, rounded so that the error e costs the least e^H M e.

    Args:
        band: with a radio that has weight_bits.
        streams: one list for each PRG. M is that of their dual uplink.
        multipliers: of the limits.

    Returns:
        The beams with their powers, [PRG, stream, tx], and each one's step at unit length. In
        block floating point the powers are rounded too, and only all together may be scaled.

    Babai (1986).
    """
    radio, beams, multipliers = band.radio, streams.beams, band.floored(multipliers)
    assert radio.largest_weight is not None
    turned = beams[:, :, None] * _PHASES[:, None]
    # The worth of an integer, [PRG, stream, trial].
    units = np.abs(turned.view(float)).max(axis=3) / (radio.largest_weight * _SHARES)
    if radio.block_floating_point:
        sizes = np.sqrt(band.prgs.sizes)[:, None, None]
        units = sizes * _powers_of_two(units / sizes, radio.largest_exponent)
    units = np.where(units > 0, units, 1)
    integers, costs = np.zeros_like(turned), np.zeros_like(units)
    each = uplinks(Links(band, streams.users), streams, band.whiteners(multipliers))
    for limits, uplink in zip(band.limits_by_set, each, strict=True):
        part, metric = uplink.part, limits.noise(multipliers) + uplink.harm()
        targets = turned[:, part.places][..., part.antennas]
        targets = targets * (part.own[..., None] / units)[:, part.places, :, None]
        whole, own_costs = _nearest_plane(targets, metric, radio.largest_weight)
        integers.swapaxes(2, 3)[part.cells] += whole.swapaxes(2, 3)
        costs[:, part.places] += own_costs
    best = (costs * units**2).argmin(axis=2) + len(_PHASES) * np.arange(beams.shape[1])
    integers = gather(integers.reshape(len(beams), -1, beams.shape[2]), best)
    steps = 1 / np.maximum(np.sqrt(row_power(integers)), 1)
    if radio.block_floating_point:
        return integers * gather(units.reshape(len(beams), -1), best)[..., None], steps
    return integers * (steps * np.sqrt(row_power(beams)))[..., None], steps


def _powers_of_two(least: FloatArray, largest_exponent: int) -> FloatArray:
    """The smallest unit x 2^e that is no less than each. The strongest beam's just fits."""
    if not (top := least.min(axis=2).max()):
        return least
    exponents = np.ceil(np.log2(np.maximum(least / top, TINY))).clip(-largest_exponent, 0)
    return np.asarray(top * 2**exponents)


def _nearest_plane(
    trials: ComplexArray, metric: ComplexArray, largest: int
) -> tuple[ComplexArray, FloatArray]:
    """Integers near `trials`, [PRG, stream, trial, tx], and what each one's error costs."""
    count, antennas = len(trials), trials.shape[3]
    # The last antennas make up for all the others' errors. Neighbours are too alike to do that.
    order = (np.arange(antennas) * _GOLDEN_RATIO % 1).argsort()
    trials, metric = trials.take(order, axis=3), metric[:, order[:, None], order]
    # A correction must fit the range, so no direction may be that much cheaper than the costliest.
    ridged = metric.copy()
    entries = diagonal(ridged).real
    entries += entries.sum(axis=1, keepdims=True) / largest**2 + TINY
    root = np.linalg.cholesky(np.linalg.inv(ridged / entries.max(axis=1)[:, None, None]))
    feedback = root / diagonal(root)[:, None]

    targets = trials.reshape(count, -1, antennas)
    whole = targets.mT.copy()
    misses = np.zeros_like(whole)
    for antenna in range(antennas):
        wanted = (
            whole[:, antenna] + (feedback[:, None, antenna, :antenna] @ misses[:, :antenna])[:, 0]
        )
        parts = np.rint(wanted.view(float)).clip(-largest, largest)
        # An antenna that is switched off stays so, and so does an empty place.
        whole[:, antenna] = parts.view(complex) * (whole[:, antenna] != 0)
        misses[:, antenna] = whole[:, antenna] - wanted

    errors = whole.mT - targets
    costs = np.vecdot(errors, errors @ metric.mT).real
    return whole.mT.take(order.argsort(), axis=2).reshape(trials.shape), costs.reshape(
        trials.shape[:3]
    )
