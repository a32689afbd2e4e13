"""Second derivatives of the dual MAC's value. docs/method.md, "The Hessian", has the same steps.

Steps in the covariances are scaled, dS_i = T_i X_i T_i^H, and a Hermitian X is stored as the
real matrix Re X + Im X, which keeps inner products. All is whitened, so R = I. With C = L^-1, U
the filters, and C_k, U_k their rows up to level k:

    covariances   sum_k Delta_k tr(P_k X P_k Y)           P_k = I - C_k^H C_k
    mixed         sum_k Delta_k tr(X E_k A E_k^H)         E_k = C_k^H U_k
    multipliers   2 Re tr(A Q A') - sum_k Delta_k tr(V_k A V_k A')      V_k = U_k^H U_k

P_k, E_k and V_k are running sums over slabs of rows. A probe, A = c^H c, then enters just as a
user with one antenna does. For a block, the levels add up in closed form, to the matrix
min(w_s, w_t) (U A U^H)_st.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Checkpoint
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    adjoint,
    chunks,
    diagonal,
    inner_products,
    reordering,
    squared,
    times,
)
from underlay.model.whitened import WhitenedTerms, bordered

# Up to this many slabs, a matrix product forms running sums faster than a loop.
_SUM_BY_PRODUCT = 40
# Below this many entries, one slow call is quicker than three fast ones.
_FEW_ENTRIES = 1000

# Axes are named as in `pair_products`, with f for the subcarrier.
_BY_PAIR = reordering("fkiajc", "fijkac")
_FROM_ACBD, _FROM_ADBC = reordering("fijacbd", "fiabjcd"), reordering("fijadbc", "fiabjcd")


class Hessian(NamedTuple):
    """n counts the unknowns: each group's [member, rx, rx] in turn."""

    covariances: FloatArray  # -d2/dX2, [subcarrier, n, n]; only the lower triangle is filled
    mixed: FloatArray  # -d2/dmu dX, [subcarrier, limit, n]
    multipliers: FloatArray  # d2/dmu2, [subcarrier, limit, limit]


class _Panel(NamedTuple):
    """Some members of one group, in a row."""

    columns: slice  # of Z
    unknowns: slice
    width: int


def to_real(hermitian: ComplexArray) -> FloatArray:
    """Re X + Im X: a Hermitian matrix as a real one with the same inner products."""
    return hermitian.real + hermitian.imag


def to_hermitian(real: FloatArray) -> ComplexArray:
    """The inverse of `to_real`."""
    half = real * (0.5 + 0.5j)
    return half + adjoint(half)


class Hessians(NamedTuple):
    """A few subcarriers at a time, so that each can be factored while it is in the cache."""

    chunks: list[slice]
    on: Callable[[slice], Hessian]


def hessians(point: DualMac, checkpoint: Checkpoint) -> Hessians:
    limits, weights = point.problem.limits, point.members.stream_weights
    (subcarriers, streams), gains = weights.shape, limits.gains
    entries = streams // point.members.slab * max(streams, limits.terms.probes) ** 2

    def on(chunk: slice) -> Hessian:
        terms = WhitenedTerms(limits.terms[chunk], point.whitener[chunk], point.filters[chunk])
        sums = LevelSums(point, chunk, terms.probed)
        covariances, mixed = sums.of_members(1, len(gains), checkpoint)
        held_back = sums.of_probes()
        if terms.images is not None:
            held_back = bordered(held_back, *sums.of_blocks(terms.images, terms.beams, mixed))
        multipliers = gains.T @ (terms.turning(weights[chunk]) - held_back) @ gains
        return Hessian(covariances, gains.T @ mixed.mT, multipliers)

    return Hessians(chunks(subcarriers, entries + streams * limits.terms.block_rows), on)


class LevelSums:
    """Works on Z = [U c^H, C], whose columns are the probes and then each group's streams."""

    def __init__(self, point: DualMac, chunk: slice, probed: ComplexArray) -> None:
        self._members = members = point.members
        self._chunk, self._probes, canceller = chunk, probed.shape[2], point.canceller[chunk]
        if members.places is not None:
            canceller = np.take_along_axis(canceller, members.places[chunk, None], 2)
        self._rows = np.concatenate([probed, canceller], axis=2)
        self._slabs = self._rows.reshape(len(probed), -1, members.slab, self._rows.shape[2])
        self._levels, self._summers = members.levels[0], members.levels[1][chunk]
        self._groups: list[_Panel] = []

    def of_members(
        self, probe_width: int, terms: int, checkpoint: Checkpoint
    ) -> tuple[FloatArray, FloatArray]:
        """The covariances' block, and the probes' part of the mixed one, [subcarrier, n, term].

        With a `probe_width` above 1, so many probes in a row share a matrix of multipliers.
        """
        count, slabs, _, columns = self._slabs.shape
        size, probes, begins = self._members.unknowns, self._probes, (self._probes, 0)
        covariances, mixed = np.empty((count, size, size)), np.empty((count, size, terms))
        for _, members, width in self._members.shapes:
            for some in chunks(members, count * slabs * width * columns):
                checkpoint()
                own, so_far = (
                    _panel(begins, some, width),
                    _panel(begins, slice(0, some.stop), width),
                )
                sums, rows = self.rows_of(own.columns), own.unknowns
                out = mixed[:, rows, : probes * probe_width]
                pair_products(sums[..., :probes], width, probe_width, out)
                for other in (*self._groups, so_far):
                    out = covariances[:, rows, other.unknowns]
                    pair_products(sums[..., other.columns], width, other.width, out)
            self._groups.append(so_far)
            begins = so_far.columns.stop, so_far.unknowns.stop
        return covariances, mixed

    def of_probes(self) -> FloatArray:
        """sum_k Delta_k |c V_k c'^H|^2."""
        (count, slabs), probes = self._slabs.shape[:2], self._probes
        summed = np.empty((count, probes, probes))
        for rows in chunks(probes, count * slabs * probes):
            summed[:, rows, : rows.stop] = _sum_of_squares(self.rows_of(rows))
            if rows.start:
                summed[:, : rows.start, rows] = summed[:, rows, : rows.start].mT
        return summed

    def rows_of(self, rows: slice) -> ComplexArray:
        """These rows of sqrt(Delta_k) (Z_k^H Z_k - I_k), up to the diagonal's end, for each level.

        I_k is the identity on the streams up to level k. So the probes' rows hold c V_k c'^H, and
        the streams' rows hold E_k c^H and then -P_k.
        """
        members, first = self._members, 0
        streams = slice(rows.start - self._probes, rows.stop - self._probes)
        if streams.start > 0 or (streams.start == 0 and members.places is not None):
            # C is lower triangular, so the slabs before these streams have no part in them.
            first = members.earliest(streams.start, self._chunk) // members.slab
        slabs = self._slabs[:, first:]
        terms = adjoint(slabs[..., rows]) @ slabs[..., : rows.stop]
        if streams.start >= 0:
            diagonal(terms[..., rows])[:] -= members.in_slab[self._chunk, first:, streams]
        summers = (
            self._summers[:, self._levels.searchsorted(first) :, first:] if first else self._summers
        )
        return _running_sums(summers, terms)

    def of_blocks(
        self, images: ComplexArray, filters: ComplexArray, mixed: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Fills their part of `mixed`; returns their sums with the probes and with each other."""
        weights, both = self._members.stream_weights[self._chunk], self._rows
        filtered = times(images, adjoint(filters))  # U A U^H
        levelled = filtered * np.minimum(weights[:, :, None], weights[:, None])[:, None]
        through, probes = times(levelled, both), self._probes
        for columns, unknowns, width in self._groups:
            left, right = (
                each[..., columns].reshape(*each.shape[:3], -1, width).swapaxes(2, 3)
                for each in (both[:, None], through)
            )
            own = to_real(adjoint(left) @ right).reshape(*images.shape[:2], -1)
            mixed[:, unknowns, probes:] = own.mT
        with_probes = (through[..., :probes] * both[:, None, :, :probes].conj()).real.sum(axis=2)
        return with_probes, inner_products(filtered, levelled)


def _panel(begins: tuple[int, int], members: slice, width: int) -> _Panel:
    column, unknown = begins
    return _Panel(
        slice(column + members.start * width, column + members.stop * width),
        slice(unknown + members.start * width**2, unknown + members.stop * width**2),
        width,
    )


def _running_sums(summer: FloatArray, terms: ComplexArray) -> ComplexArray:
    """sqrt(Delta_k) times the sum of `terms`, [subcarrier, slab, ...], up to each level k."""
    flat = terms.reshape(*terms.shape[:2], -1).view(float)
    if flat.shape[1] <= _SUM_BY_PRODUCT:
        summed = summer @ flat
    else:
        for slab in range(1, flat.shape[1]):
            flat[:, slab] += flat[:, slab - 1]
        summed = flat[:, summer.any(axis=0).sum(axis=1) - 1] * summer[..., :1]
    sums: ComplexArray = summed.view(complex)
    return sums.reshape(*summed.shape[:2], *terms.shape[2:])


def _sum_of_squares(summed: ComplexArray) -> FloatArray:
    """sum_k |z|^2 of [subcarrier, level, row, column]."""
    if summed.size < _FEW_ENTRIES:
        return np.asarray(squared(summed).sum(axis=1))
    parts = summed.view(float)
    both: FloatArray = np.einsum("fkrx,fkrx->frx", parts, parts)
    return both[..., ::2] + both[..., 1::2]


def pair_products(projections: ComplexArray, width: int, other_width: int, out: FloatArray) -> None:
    """sum_k tr(P_k X P_k Y), for X at entry (a, b) of member i and Y at (c, d) of member j.

    With K[a, c, b, d] = sum_k P_k[ia, jc] conj(P_k[ib, jd]), it is Re K[a, c, b, d] +
    Im K[a, d, b, c]. `projections` is [subcarrier, level, i and a, j and c].
    """
    if width == other_width == 1:
        out[:] = _sum_of_squares(projections)
        return
    count, levels, rows, columns = projections.shape
    i, j, a, c = rows // width, columns // other_width, width, other_width
    pairs = projections.reshape(count, levels, i, a, j, c).transpose(_BY_PAIR)
    pairs = pairs.reshape(count, i, j, levels, a * c)
    kernel = (pairs.mT @ pairs.conj()).reshape(count, i, j, a, c, a, c)
    np.add(
        kernel.real.transpose(_FROM_ACBD),
        kernel.imag.transpose(_FROM_ADBC),
        out=out.reshape(count, i, a, a, j, c, c),
    )
