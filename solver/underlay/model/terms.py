"""The semidefinite matrices that the limits' A are weighted sums of.

A probe is a row c, and stands for c^H c. The antennas are the first probes, and `rows` are the
others. Curvature costs the square of the probes' number, so a receiver with many rows is instead
one term, a block C^H C. Terms are numbered in that order: antennas, rows, blocks.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from underlay.dispatch import has_kernel
from underlay.linalg import (
    GRAM_CONDITION_LIMIT,
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    diagonal,
    eigh,
    identity,
    in_chunks,
    inverse_cholesky,
    qr_triangle,
    row_power,
    spans,
    times,
)

# With so few rows, on so many subcarriers, R's root is quicker in closed form.
_ANTENNAS_PER_ROW, _MANY_SUBCARRIERS = 4, 4


class Blocks(NamedTuple):
    """Blocks of one shape. The subcarrier axis has length 1 if they hold on all."""

    roots: ComplexArray  # C, [subcarrier, block, row, tx]
    grams: ComplexArray | None  # C^H C, where that takes little more room

    @classmethod
    def of(cls, roots: ComplexArray, subcarriers: int) -> "Blocks":
        own_subcarriers, _, depth, antennas = roots.shape
        compact = own_subcarriers * antennas <= 2 * subcarriers * depth
        return cls(roots, adjoint(roots) @ roots if compact else None)

    def on(self, chunk: slice) -> "Blocks":
        if len(self.roots) == 1:
            return self
        return Blocks(self.roots[chunk], None if self.grams is None else self.grams[chunk])

    @property
    def rows(self) -> ComplexArray:
        return self.roots.reshape(len(self.roots), -1, self.roots.shape[3])

    def heard(self, columns: ComplexArray) -> ComplexArray:
        """C x for columns [subcarrier, tx, stream]: [subcarrier, block, row, stream]."""
        return (self.rows @ columns).reshape(len(columns), *self.roots.shape[1:3], -1)

    def images(self, rows: ComplexArray) -> ComplexArray:
        """u C^H C for rows u [subcarrier, stream, tx]: [subcarrier, block, stream, tx]."""
        if self.grams is None:
            return adjoint(self.heard(adjoint(rows))) @ self.roots
        return rows[:, None] @ self.grams

    def weighted_sum(self, weights: FloatArray) -> ComplexArray:
        if self.grams is None:
            repeated = weights.repeat(self.roots.shape[2], axis=1)[..., None]
            return adjoint(self.rows) @ (repeated * self.rows)
        flat = self.grams.reshape(*self.grams.shape[:2], -1).view(float)
        summed: ComplexArray = (weights[:, None] @ flat).view(complex)
        return summed.reshape(-1, *self.grams.shape[2:])


class Terms:
    """Indexing it gives the same for some of the subcarriers."""

    def __init__(
        self, rows: ComplexArray, blocks: list[Blocks], columns: ComplexArray | None = None
    ) -> None:
        self.rows, self.blocks = rows, blocks  # rows is [subcarrier, row, tx]
        self.columns = adjoint(rows) if columns is None else columns
        self.antennas: int = rows.shape[2]
        self.probes: int = self.antennas + rows.shape[1]
        self.block_rows: int = sum(block.rows.shape[1] for block in blocks)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chunk: slice) -> "Terms":
        if chunk.stop - chunk.start == len(self.rows):
            return self
        blocks = [block.on(chunk) for block in self.blocks]
        return Terms(self.rows[chunk], blocks, self.columns[chunk])

    def within(self, antennas: IndexArray | slice) -> "Terms":
        """For beams on those antennas alone."""
        blocks = [
            Blocks.of(np.ascontiguousarray(x.roots[..., antennas]), len(self)) for x in self.blocks
        ]
        return Terms(np.ascontiguousarray(self.rows[..., antennas]), blocks)

    def _with_weights(self, weights: FloatArray) -> Iterator[tuple[Blocks, FloatArray]]:
        places = spans(block.roots.shape[1] for block in self.blocks)
        for block, place in zip(self.blocks, places, strict=True):
            yield block, weights[:, self.probes :][:, place]

    def measure(self, beams: ComplexArray) -> FloatArray:
        """The power in each term, [subcarrier, term], of beams [subcarrier, stream, tx]."""
        columns = beams.swapaxes(1, 2)
        probes = [row_power(columns), row_power(self.rows @ columns)]
        return np.concatenate([*probes, *self.measure_blocks(beams)], axis=1)

    def measure_blocks(self, beams: ComplexArray) -> tuple[FloatArray, ...]:
        if not self.blocks:
            return ()
        return in_chunks(_block_powers, self.block_rows * beams.shape[1], beams, self)

    def change(self, beams: ComplexArray, step: ComplexArray) -> FloatArray:
        """The slope of `measure` at `beams` along `step`."""
        columns, moved = beams.mT, step.mT
        parts = [np.vecdot(columns, moved), np.vecdot(self.rows @ columns, self.rows @ moved)]
        for block in self.blocks:
            shape = len(beams), block.roots.shape[1], -1
            parts.append(
                np.vecdot(block.heard(columns).reshape(shape), block.heard(moved).reshape(shape))
            )
        return np.asarray(2 * np.concatenate(parts, axis=1).real)

    def between(self, left: ComplexArray, right: ComplexArray) -> ComplexArray:
        """y^H A x, for beams x [subcarrier, stream, any, tx] and each stream's own beam y.

        [subcarrier, stream, any, term].
        """
        heard = times(left, self.rows.mT) * (right @ self.rows.mT).conj()[:, :, None]
        parts = [left * right.conj()[:, :, None], heard]
        for block in self.blocks:
            parts.append(left @ block.images(right.conj()).transpose(0, 2, 3, 1))
        return np.concatenate(parts, axis=3)

    def applied(self, multipliers: FloatArray, beams: ComplexArray) -> ComplexArray:
        """R w for each beam, for R at these multipliers, [subcarrier, term]."""
        heard = multipliers[:, self.antennas : self.probes, None] * (self.rows @ beams.mT)
        images: ComplexArray = (
            beams * multipliers[:, None, : self.antennas] + (self.columns @ heard).mT
        )
        if self.blocks:
            for block, own in self._with_weights(multipliers):
                images += beams @ block.weighted_sum(own).mT
        return images

    def traces(self) -> FloatArray:
        """[subcarrier, term]."""
        traces = [np.ones((len(self), self.antennas)), row_power(self.rows)]
        for roots, _ in self.blocks:
            own = row_power(roots.reshape(*roots.shape[:2], -1))
            traces.append(np.broadcast_to(own, (len(self), own.shape[1])))
        return np.concatenate(traces, axis=1)

    def root_of_sum(self, weights: FloatArray) -> ComplexArray:
        """Rows whose Gram matrix is the weighted sum; terms with no weight have no rows."""
        probes: list[tuple[np.ndarray, FloatArray]] = [
            (identity(self.antennas)[None], weights[:, : self.antennas])
        ]
        probes.append((self.rows, weights[:, self.antennas : self.probes]))
        for block, own in self._with_weights(weights):
            probes.append((block.rows, own.repeat(block.roots.shape[2], axis=1)))
        scaled = []
        for rows, own in probes:
            seen = own.any(axis=0)
            scaled.append(np.sqrt(own[:, seen, None]) * rows[:, seen])
        return np.concatenate(scaled, axis=1)

    @has_kernel
    def whitener(self, multipliers: FloatArray, space: ComplexArray | None) -> ComplexArray:
        """W with W^H W = R^-1 inside `space`, for R at these multipliers, [subcarrier, term].

        `space` has orthonormal columns and then zero ones. W is [subcarrier, direction, tx].
        """
        entries = self.antennas * max(self.antennas, self.block_rows)
        return in_chunks(
            _whitener, entries, multipliers, self, *([] if space is None else [space])
        )[0]

    def beyond_antennas(self, multipliers: FloatArray) -> ComplexArray:
        """R, without the antennas' own multipliers on its diagonal."""
        noise = self.columns @ (multipliers[:, self.antennas : self.probes, None] * self.rows)
        if self.blocks:
            for block, own in self._with_weights(multipliers):
                noise += block.weighted_sum(own)
        return noise


def _block_powers(beams: ComplexArray, terms: Terms) -> tuple[FloatArray, ...]:
    heard = (block.heard(beams.swapaxes(1, 2)) for block in terms.blocks)
    return tuple(row_power(each.reshape(*each.shape[:2], -1)) for each in heard)


def _low_rank_whitener(multipliers: FloatArray, terms: Terms) -> ComplexArray | None:
    """(I + B^H B)^-1/2 D^-1/2, where R = D^1/2 (I + B^H B) D^1/2, by the eigenvectors of B B^H."""
    if not (own := multipliers[:, : terms.antennas]).min() > 0:
        return None
    scales = own[:, None] ** -0.5
    rows = terms.rows * np.sqrt(multipliers[:, terms.antennas :, None]) * scales
    if not rows.shape[1]:
        return np.asarray(identity(terms.antennas) * scales + 0j)
    gains, axes = eigh(rows @ adjoint(rows))
    if gains.max() > GRAM_CONDITION_LIMIT:
        return None
    turned, roots = adjoint(axes) @ rows, np.sqrt(1 + gains)
    whitener: ComplexArray = adjoint(turned) @ (
        turned * (scales / (-roots * (1 + roots))[..., None])
    )
    diagonal(whitener)[:] += scales[:, 0]
    return whitener


def _whitener(
    multipliers: FloatArray, terms: Terms, space: ComplexArray | None = None
) -> tuple[ComplexArray]:
    few = _ANTENNAS_PER_ROW * terms.rows.shape[1] <= terms.antennas
    few &= len(multipliers) >= _MANY_SUBCARRIERS and space is None and not terms.blocks
    if few and (whitener := _low_rank_whitener(multipliers, terms)) is not None:
        return (whitener,)
    if space is None or terms.blocks:
        noise, antenna_multipliers = (
            terms.beyond_antennas(multipliers),
            multipliers[:, : terms.antennas],
        )
        entries = diagonal(noise).real
        benign = space is None and (entries < GRAM_CONDITION_LIMIT * antenna_multipliers).all()
        entries += antenna_multipliers
        if benign:
            return (inverse_cholesky(noise),)
    if space is None:
        space = np.broadcast_to(np.eye(terms.antennas, dtype=complex), noise.shape)
    # The space's zero columns get a noise of their own, so that the matrix can be inverted.
    padding = np.eye(space.shape[2]) * ~space.any(axis=1, keepdims=True)
    if terms.blocks:
        # Their many rows make QR slow, and mostly leave R far from singular.
        with suppress(np.linalg.LinAlgError):
            whitener = inverse_cholesky(adjoint(space) @ noise @ space + padding) @ adjoint(space)
            if (entries * row_power(whitener.swapaxes(1, 2))).max() < GRAM_CONDITION_LIMIT:
                return (whitener,)
    triangle = qr_triangle(
        np.concatenate([terms.root_of_sum(multipliers) @ space, padding], axis=1)
    )
    return (adjoint(space @ np.linalg.inv(triangle)),)
