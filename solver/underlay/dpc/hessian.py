"""Second derivatives of the dual MAC's value, one subcarrier apart from the next.

Steps are scaled, dS_i = T_i X_i T_i^H, and a Hermitian X is stored as the real matrix
Re X + Im X, which keeps inner products. With c the probes, level k contributes through

    P_k = B F_k^-1 B^H,    B F_k^-1 c^H    and    c F_k^-1 c^H,

and each of these is a running sum over the members up to k.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.linalg import ComplexArray, FloatArray, adjoint, chunks

# Up to this many terms, a matrix product forms running sums faster than a loop.
_SUM_BY_PRODUCT = 40


class Hessian(NamedTuple):
    covariances: FloatArray  # -d2/dX2, [subcarrier, n, n]; only the lower triangle is filled
    mixed: FloatArray  # -d2/dmu dX, [subcarrier, limit, n]
    multipliers: FloatArray  # d2/dmu2, [subcarrier, limit, limit]


def to_real(hermitian: ComplexArray) -> FloatArray:
    return hermitian.real + hermitian.imag


def to_hermitian(real: FloatArray) -> ComplexArray:
    half = real * (0.5 + 0.5j)
    return half + adjoint(half)


def hessians(point: DualMac) -> Iterator[tuple[slice, Hessian]]:
    """A few subcarriers at a time, so that each can be factored while it is in the cache."""
    subcarriers, members, width = point.factors.shape[:3]
    gains, streams = point.problem.gains, members * width
    size, (probes, limits) = streams * width, gains.shape
    levels, summers = point.members.levels
    widest = max(streams, probes)
    for chunk in chunks(subcarriers, members * widest**2):
        count = chunk.stop - chunk.start
        covariances, mixed = np.empty((count, size, size)), np.empty((count, limits, size))
        canceller = point.canceller[chunk].reshape(count, members, width, streams)
        probed = point.probed[chunk].reshape(count, members, width, probes)
        for panel in chunks(members, count * streams * widest):
            # Members before the panel have no part in its rows.
            first, end = panel.start, panel.stop * width
            summer = summers[chunk, levels.searchsorted(first) :, first:]
            own = adjoint(canceller[:, first:, :, first * width : end])
            rows = slice(first * width**2, end * width)
            others = canceller[:, first:, :, :end]
            _covariance_block(own, others, summer, covariances[:, rows, : rows.stop])
            mixed[..., rows] = gains.T @ _mixed_block(own, probed[:, first:], summer)
        yield (
            chunk,
            Hessian(covariances, mixed, gains.T @ _probe_block(point, chunk, probed) @ gains),
        )


def _sum_levels(summer: FloatArray, terms: ComplexArray) -> FloatArray:
    """sqrt(Delta_k) times the sum of `terms` up to k, as [subcarrier, level, re and im]."""
    flat = terms.reshape(*terms.shape[:2], -1).view(float)
    if flat.shape[1] <= _SUM_BY_PRODUCT:
        return np.asarray(summer @ flat)
    for member in range(1, flat.shape[1]):
        flat[:, member] += flat[:, member - 1]
    levels = summer.any(axis=0).sum(axis=1) - 1
    summed: FloatArray = flat[:, levels] * summer[..., :1]
    return summed


def _sum_of_squares(summed: FloatArray) -> FloatArray:
    both: FloatArray = np.einsum("fkx,fkx->fx", summed, summed)
    return both[:, ::2] + both[:, 1::2]


@lru_cache(maxsize=32)
def _own_identities(members: int, width: int) -> ComplexArray:
    """For each member, the identity over its own streams and zero over the others'."""
    owners = np.arange(members).repeat(width)
    own = owners == np.arange(members)[:, None, None]
    return np.asarray(np.eye(len(owners)) * own, complex)


def _covariance_block(
    own: ComplexArray, others: ComplexArray, summer: FloatArray, out: FloatArray
) -> None:
    """sum_k Delta_k tr(P_k X P_k Y) between a panel's members and all members up to its end."""
    count, _, streams, width = own.shape
    panel, columns = streams // width, others.shape[-1] // width
    terms = own @ others
    # -P_k = L^-H L^-1 - I, over the streams up to k.
    terms[:, :panel, :, -streams:] -= _own_identities(panel, width)
    summed = _sum_levels(summer, terms)
    if width == 1:
        out[:] = _sum_of_squares(summed).reshape(out.shape)
        return
    blocks = summed.view(complex).reshape(count, -1, panel, width, columns, width)
    pairs = blocks.transpose(0, 2, 4, 1, 3, 5).reshape(count, panel, columns, -1, width * width)
    kernel = (pairs.swapaxes(-1, -2) @ pairs.conj()).reshape(count, panel, columns, *[width] * 4)
    np.add(
        kernel.real.transpose(0, 1, 3, 5, 2, 4, 6),
        kernel.imag.transpose(0, 1, 3, 5, 2, 6, 4),
        out=out.reshape(count, panel, width, width, columns, width, width),
    )


def _mixed_block(own: ComplexArray, probed: ComplexArray, summer: FloatArray) -> FloatArray:
    """sum_k Delta_k (B F_k^-1 c^H)(...)^H for a panel's members: [subcarrier, probe, n]."""
    count, _, width, probes = probed.shape
    summed = _sum_levels(summer, probed.swapaxes(2, 3) @ own.swapaxes(2, 3))
    if width == 1:
        return _sum_of_squares(summed).reshape(count, probes, -1)
    vectors = summed.view(complex).reshape(count, summed.shape[1], -1, width)
    outer = vectors.transpose(0, 2, 3, 1) @ vectors.conj().transpose(0, 2, 1, 3)
    return to_real(outer).reshape(count, probes, -1)


def _probe_block(point: DualMac, chunk: slice, probed: ComplexArray) -> FloatArray:
    """w_1 |c R^-1 c'^H|^2 - sum_k Delta_k |c F_k^-1 c'^H|^2 for every two probes.

    Expanded, so that the two large terms never meet: at low SNR they are nearly equal.
    """
    count, members, _, probes = probed.shape
    whitener, flat = point.whitener[chunk], point.probed[chunk]
    seen = np.concatenate([whitener, whitener @ point.problem.limits.columns[chunk]], axis=2)
    sent = flat.swapaxes(1, 2) @ (flat.conj() * point.members.stream_weights[chunk, :, None])
    block: FloatArray = 2 * ((adjoint(seen) @ seen) * sent).real
    summer, back = point.members.levels[1][chunk], adjoint(probed)
    for rows in chunks(probes, count * members * probes):
        summed = _sum_levels(summer, back[:, :, rows] @ probed[..., : rows.stop])
        block[:, rows, : rows.stop] -= _sum_of_squares(summed).reshape(count, -1, rows.stop)
        if rows.start:
            block[:, : rows.start, rows] = block[:, rows, : rows.start].swapaxes(1, 2)
    return block
