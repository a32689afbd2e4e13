"""The limits' terms in the frame where R is the identity: what their curvature is made of.

Beams and filters are rows u here, [subcarrier, stream, direction], and a term is W A W^H. So
u A u^H is the power that a beam puts into it.
"""

import numpy as np

from underlay.linalg import (
    ComplexArray,
    FloatArray,
    adjoint,
    inner_products,
    joined,
    squared,
    times,
)
from underlay.model.terms import Terms


class WhitenedTerms:
    """The terms, and how they act on given rows, `beams`."""

    def __init__(
        self, terms: Terms, whitener: ComplexArray, beams: ComplexArray, *, whitened: bool = True
    ) -> None:
        """Unless `whitened`, the beams are as they are sent."""
        self._terms, self._whitener, self.beams = terms, whitener, beams
        # W c^H, [subcarrier, direction, probe], and each beam as each probe hears it.
        self.probes = np.concatenate([whitener, whitener @ terms.columns], axis=2)
        if whitened:
            self.probed = beams @ self.probes
        else:
            self.probed = np.concatenate([beams.conj(), beams.conj() @ terms.columns], axis=2)
        self._sent = self.probed[..., : terms.antennas]
        self.images = self._images(self._sent) if terms.blocks else None

    def block_images(self, rows: ComplexArray) -> ComplexArray:
        """u A for every block and every row u: [subcarrier, block, row, direction]."""
        return self._images(rows @ self._whitener)

    def _images(self, rows: ComplexArray) -> ComplexArray:
        images = joined([block.images(rows) for block in self._terms.blocks])
        return times(images, adjoint(self._whitener))

    def matrices(self) -> ComplexArray:
        """Every term in full, [subcarrier, term, direction, direction]."""
        probes = self.probes.mT[..., None] * self.probes.mT.conj()[:, :, None]
        if self.images is None:
            return probes
        size = probes.shape[2]
        in_blocks = self.block_images(
            np.broadcast_to(np.eye(size, dtype=complex), probes[:, 0].shape)
        )
        return np.concatenate([probes, in_blocks], axis=1)

    def stream_uses(self) -> FloatArray:
        """u A u^H, [subcarrier, stream, term]."""
        if self.images is None:
            return squared(self.probed)
        heard = [squared(b.heard(adjoint(self._sent))).sum(axis=2).mT for b in self._terms.blocks]
        return np.concatenate([squared(self.probed), *heard], axis=2)

    def between(self, left: ComplexArray, right: ComplexArray) -> ComplexArray:
        """x A y^H, for rows x [subcarrier, stream, rx, direction] and each stream's own row y.

        [subcarrier, stream, rx, term].
        """
        probes = times(left, self.probes) * (right @ self.probes).conj()[:, :, None]
        if self.images is None:
            return probes
        in_blocks = left @ self.block_images(right).transpose(0, 2, 3, 1).conj()
        return np.concatenate([probes, in_blocks], axis=3)

    def turning(self, powers: FloatArray | None, held: ComplexArray | None = None) -> FloatArray:
        """2 Re tr(P A Q A') for every two terms: how one's multiplier turns beams from the other.

        Q = sum_s powers_s u_s^H u_s. The beams turn within P = I - held^H held.
        """
        weighted = self.probed if powers is None else self.probed * powers[..., None]
        free = self.probes if held is None else self.probes - adjoint(held) @ (held @ self.probes)
        sent = weighted.swapaxes(1, 2) @ self.probed.conj()
        probes: FloatArray = 2 * ((adjoint(self.probes) @ free) * sent).real
        if (images := self.images) is None:
            return probes
        turned = images if held is None else images - times(times(images, adjoint(held)), held)
        mixed = 2 * (times(turned, self.probes) * weighted.conj()[:, None]).real.sum(axis=2)
        if powers is not None:
            turned = turned * powers[:, None, :, None]
        return bordered(probes, mixed, 2 * inner_products(images, turned))


def bordered(probes: FloatArray, mixed: FloatArray, blocks: FloatArray) -> FloatArray:
    """A symmetric matrix over all terms, from its parts; `mixed` is [subcarrier, block, probe]."""
    return np.block([[probes, mixed.swapaxes(1, 2)], [mixed, blocks]])
