"""The limits at their multipliers, and what beams use of them."""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Index1, Real1, Real2, Single2, part
from underlay.kernels.dense import add_scaled, inverse_root, squared, times
from underlay.kernels.tracker.state import Covariances, Heard, Limits, Streams


@part
def flat_weights(limits: Limits, covariances: Covariances, size: int) -> tuple[Real1, Real1]:
    """What each antenna's power and each covariance's cost on `size` average subcarriers."""
    multipliers, diagonals = limits.multipliers, limits.diagonals
    sums, diagonal = np.zeros(len(diagonals)), np.zeros(diagonals.shape[1])
    for f in range(len(multipliers)):
        for limit in range(len(sums)):
            sums[limit] += multipliers[f, limit] * size / len(multipliers)
    for limit in range(len(sums)):
        for at in range(len(diagonal)):
            diagonal[at] += sums[limit] * diagonals[limit, at]
    weights = np.zeros(len(covariances.limits))
    for at, limit in enumerate(covariances.limits):
        if limit >= 0:
            weights[at] = sums[limit] * limits.stress[limit, 1]
    return diagonal, weights


@part
def flat_matrix(covariances: Covariances, diagonal: Real1, weights: Real1) -> Complex2:
    """diag(diagonal) + the sum of weight * C."""
    matrix = np.zeros((len(diagonal), len(diagonal)), np.complex128)
    for at in range(len(diagonal)):
        matrix[at, at] = diagonal[at]
    for at in range(len(weights)):
        add_scaled(matrix, covariances.whole[at], weights[at])
    return matrix


@part
def whitener_on(matrix: Complex2, antennas: Index1) -> Single2:
    """V, [direction, tx], with V^H V the inverse of the matrix on the antennas that are marked."""
    members = np.flatnonzero(antennas)
    own = np.empty((len(members), len(members)), np.complex128)
    for i in range(len(members)):
        for j in range(len(members)):
            own[i, j] = matrix[members[i], members[j]]
    root, whitener = inverse_root(own), np.zeros((len(members), len(antennas)), np.complex64)
    for i in range(len(members)):
        for j in range(i + 1):
            whitener[i, members[j]] = root[i, j]
    return whitener


@part
def weighted_rows(limits: Limits, first: int, size: int, out: Single2) -> None:
    """The rows of `size` subcarriers from the `first`, times the roots of their multipliers."""
    rows, owners = limits.rows, limits.owners
    for f in range(first, first + size):
        for row in range(len(owners)):
            root = math.sqrt(limits.multipliers[f, owners[row]] * limits.stress[owners[row], 0])
            target, source = out[(f - first) * len(owners) + row], rows[f, row]
            for at in range(len(source)):
                target[at] = times(source[at], root)


@part
def hear_rows(limits: Limits, streams: Streams, sizes: Index1, heard: Heard) -> None:
    """Writes `heard.rows`."""
    rows, beams, starts, out = limits.rows, streams.directions, streams.starts, heard.rows
    for f in range(len(rows)):
        prg, place = divmod(f, sizes[0])
        for s in range(starts[prg], starts[prg + 1]):
            for row in range(rows.shape[1]):
                total = 0j
                for at in range(rows.shape[2]):
                    total += rows[f, row, at] * beams[s, at]
                out[s, place, row] = squared(total)


@part
def measure(
    limits: Limits,
    covariances: Covariances,
    streams: Streams,
    sizes: Index1,
    heard: Heard,
    stress: Real2,
    uses: Real2,
) -> None:
    """Writes the `uses`, [subcarrier, limit], under that `stress`."""
    diagonals, owners, belongs = limits.diagonals, limits.owners, covariances.limits
    beams, powers, starts = streams.directions, streams.powers, streams.starts
    sent, flat = np.empty(beams.shape[1]), np.empty(len(diagonals))
    for prg in range(len(sizes)):
        sent.fill(0)
        flat.fill(0)
        for s in range(starts[prg], starts[prg + 1]):
            for at in range(len(sent)):
                sent[at] += powers[s] * squared(beams[s, at])
            for at in range(len(belongs)):
                if belongs[at] >= 0:
                    flat[belongs[at]] += (
                        powers[s] * heard.covariances[s, at] * stress[belongs[at], 1]
                    )
        for limit in range(len(flat)):
            use = flat[limit]
            for at in range(len(sent)):
                use += diagonals[limit, at] * sent[at]
            for place in range(sizes[prg]):
                uses[prg * sizes[0] + place, limit] = use
        for s in range(starts[prg], starts[prg + 1]):
            for place in range(sizes[prg]):
                for row in range(len(owners)):
                    use = powers[s] * heard.rows[s, place, row] * stress[owners[row], 0]
                    uses[prg * sizes[0] + place, owners[row]] += use
