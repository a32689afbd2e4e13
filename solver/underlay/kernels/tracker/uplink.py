"""Beam directions, as the MMSE filters of the dual uplink: `linear.uplink`.

    M = M0 + sum over a PRG's senders of q g^H g,

where M0 has all that is the same on every PRG: the power limits, and the errors at their usual
uplink powers. So one whitener serves the band, and each PRG inverts only I + Z Z^H, for its white
senders Z. Those are its streams' receivers and the limits' rows.
"""

import math

import numpy as np

from underlay.kernels.compiling import Complex1, Complex2, Index1, Single1, Single2, inlined, part
from underlay.kernels.dense import cholesky, conjugated, inverse_root, solve, times
from underlay.kernels.tracker.limits import weighted_rows
from underlay.kernels.tracker.state import Limits, Streams, Users

# At the ceiling a subcarrier's smoothed rate bends this much more than below it.
_STIFFNESS_AT_CEILING = 4
# Of a diagonal: keeps a Gram matrix from single precision definite.
_RIDGE = 1e-6
_NO_SINR = 1e-75


@part
def below_ceiling(sinr: float, snr_gap: float, top_sinr: float) -> float:
    """The smoothed ceiling's slope: from 1 well below it to 0 well above."""
    return 1 / (1 + ((snr_gap + sinr) / (snr_gap + top_sinr)) ** 2)


@part
def senders(users: Users, limits: Limits, streams: Streams) -> tuple[Single2, Index1]:
    """[sender, tx], and where each PRG's begin: sqrt(q) v^H H, and then the limits' rows."""
    channels, sizes, places, receivers = (
        users.channels,
        users.sizes,
        users.places,
        streams.receivers,
    )
    rx, starts = receivers.shape[2], np.zeros(len(sizes) + 1, np.intp)
    for prg in range(len(sizes)):
        own = len(places) * (streams.starts[prg + 1] - streams.starts[prg])
        starts[prg + 1] = starts[prg] + own + sizes[prg] * len(limits.owners)
    rows = np.zeros((starts[-1], channels.shape[3]), np.complex64)
    for prg in range(len(sizes)):
        row = starts[prg]
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            for place in places:
                root = math.sqrt(streams.uplink_powers[s, place] * sizes[0] / len(places))
                target = rows[row]
                for r in range(rx):
                    factor = np.complex64(times(receivers[s, place, r].conjugate(), root))
                    source = channels[prg, streams.users[s], place * rx + r]
                    for at in range(len(target)):
                        target[at] += factor * source[at]
                row += 1
        weighted_rows(limits, prg * sizes[0], sizes[prg], rows[row:])
    return rows, starts


@inlined
def _mix(
    users: Users,
    streams: Streams,
    s: int,
    root: Complex2,
    first: int,
    matrix: Complex2,
    mix: Complex1,
) -> None:
    """How much of each of its senders a beam takes, by a proximal Newton step."""
    places = users.places
    for i in range(len(places)):
        sinr = streams.sinrs[s, places[i]] + _NO_SINR
        counted = below_ceiling(sinr, users.snr_gap, users.top_sinr)
        anchor = min(1, (1 + _STIFFNESS_AT_CEILING * (1 - counted)) / sinr)
        # Each row is divided by 1 - anchor, which makes the matrix Hermitian.
        free = max(1 - anchor, 1e-12)
        target = math.sqrt(streams.uplink_powers[s, places[i]]) * (1 / sinr + anchor) / free
        mix[i] = times(streams.amplitudes[s, places[i]], target)
        for j in range(i + 1):
            mse = 0j
            for k in range(first + i, len(root)):
                mse += root[k, first + i].conjugate() * root[k, first + j]
            matrix[i, j] = mse
        matrix[i, i] += anchor / free
    if cholesky(matrix, len(places)):
        solve(matrix, mix, len(places))


@inlined
def _combination(root: Complex2, first: int, mix: Complex1, work: Complex1, out: Single1) -> None:
    """conj((I + Z Z^H)^-1 mix), scaled to fit single precision."""
    work.fill(0)
    largest = 1e-300
    for k in range(first, len(root)):
        half = 0j
        for i in range(len(mix)):
            half += root[k, first + i] * mix[i]
        for at in range(k + 1):
            work[at] += root[k, at] * half.conjugate()
    for at in range(len(work)):
        largest = max(largest, abs(work[at].real), abs(work[at].imag))
    for at in range(len(work)):
        out[at] = times(work[at], 1 / largest)


@part
def directions(
    users: Users, streams: Streams, rows: Single2, starts: Index1, whitener: Single2, wanted: Index1
) -> Single2:
    """[stream, tx], at any length, for the streams that are `wanted`; zero for the others.

    `rows` and `starts` are from `senders`, and `whitener` is V, with V^H V = M0^-1.
    """
    white, places = np.dot(rows, conjugated(whitener).T), len(users.places)
    turned, filters = conjugated(white), np.zeros((len(wanted), len(whitener)), np.complex64)
    small, mix = np.empty((places, places), np.complex128), np.empty(places, np.complex128)
    for prg in range(len(starts) - 1):
        low, high = streams.starts[prg], streams.starts[prg + 1]
        if not wanted[low:high].any():
            continue
        own = white[starts[prg] : starts[prg + 1]]
        matrix = np.dot(own, turned[starts[prg] : starts[prg + 1]].T).astype(np.complex128)
        for at in range(len(own)):
            matrix[at, at] = 1 + matrix[at, at].real * (1 + _RIDGE)
        root, work = inverse_root(matrix), np.empty(len(own), np.complex128)
        combinations = np.zeros((high - low, len(own)), np.complex64)
        for s in range(low, high):
            if wanted[s]:
                _mix(users, streams, s, root, (s - low) * places, small, mix)
                _combination(root, (s - low) * places, mix, work, combinations[s - low])
        np.dot(combinations, own, filters[low:high])
    return conjugated(np.dot(filters, whitener))
