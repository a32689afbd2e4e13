"""The kernels for a point of the dual MAC."""

import math

import numpy as np

from underlay.dispatch import kernel_of
from underlay.duality import dual_mac
from underlay.duality.dual_mac import DualMac, Reception, are_many
from underlay.duality.working_set import Matrices, WorkingSet
from underlay.kernels.solver import dual_mac as kernels
from underlay.linalg import ComplexArray, FloatArray, chunks
from underlay.model.terms import Terms
from underlay.threads import in_ranges

packed = np.ascontiguousarray


def _whitener(
    terms: Terms, multipliers: FloatArray, space: ComplexArray | None
) -> tuple[ComplexArray, ComplexArray] | None:
    if space is not None or terms.blocks or terms.probes > 2 * terms.antennas:
        return None
    done, dense, parts = kernels.whiteners(packed(multipliers), terms.rows)
    return (dense, parts) if done else None


@kernel_of(Terms.whitener)
def whitener(
    terms: Terms, multipliers: FloatArray, space: ComplexArray | None
) -> ComplexArray | None:
    return None if (found := _whitener(terms, multipliers, space)) is None else found[0]


def covers(members: WorkingSet) -> bool:
    """Whether the users are one group, and the limits all probes, with no exact null."""
    limits = members.problem.limits
    return members.places is None and limits.free_space is None and not limits.terms.blocks


@kernel_of(dual_mac.receive)
def receive(
    members: WorkingSet, multipliers: FloatArray, factors: Matrices, given: ComplexArray | None
) -> Reception | None:
    if not covers(members):
        return None
    limits, weights, antennas = (
        members.problem.limits,
        members.stream_weights,
        members.problem.antennas,
    )
    found = None
    if given is None:
        found = _whitener(limits.terms, limits.spread(multipliers) @ limits.gains.T, None)
    count, streams = weights.shape
    dense, parts = found or (
        packed(limits.whitener(multipliers) if given is None else given),
        np.empty((count, 0, antennas), complex),
    )
    canceller, filters = (
        np.empty((count, streams, streams), complex),
        np.empty((count, streams, antennas), complex),
    )
    figures, table = np.empty((3, count, streams)), np.empty((count, len(limits.columns)))
    if not in_ranges(
        kernels.receive,
        chunks(count, max(streams, antennas) ** 2),
        *(
            packed(members.channels[0]),
            packed(factors[0]),
            weights,
            limits.terms.rows,
            limits.gains,
        ),
        *(dense, parts, canceller, filters, figures, table),
    ):
        return None
    use, value, budget, spent = kernels.totals(
        weights, figures[2], table, limits.shared, multipliers
    )
    if not math.isfinite(value + spent):
        return None
    return Reception(
        *(dense, canceller, filters, figures[0], figures[1], figures[2], table, use),
        *(value, budget, spent, parts),
    )


@kernel_of(DualMac.rate_at_fixed_receivers)
def rate_at_fixed_receivers(point: DualMac) -> float | None:
    if (found := point.reception).whitener_parts is None:
        return None
    rate = kernels.assured_rate(
        *(packed(point.factors[0]), point.members.stream_weights),
        *(found.own_gains, found.interference, np.array(point.overload).ravel()),
    )
    return rate if math.isfinite(rate) else None


@kernel_of(DualMac.gradients)
def gradients(point: DualMac, channels: ComplexArray, weights: FloatArray) -> ComplexArray | None:
    (count, users, width, antennas), parts = channels.shape, point.reception.whitener_parts
    # The kernel's work grows as the streams squared, and numpy's then does not.
    if parts is None or are_many(point.sinrs.shape[1], antennas):
        return None
    out = np.empty((count, users, width, width), complex)
    finite = in_ranges(
        kernels.gradients,
        chunks(count, users * width * (point.sinrs.shape[1] + antennas)),
        *(packed(channels), packed(weights), point.members.stream_weights),
        *(point.whitener, parts, point.filters, point.canceller, out),
    )
    return out if finite else None
