"""What the streams' receivers hear of given directions, and MMSE receivers: `linear.downlink`."""

import math

import numpy as np

from underlay.kernels.compiling import part
from underlay.kernels.dense import cholesky, solve, squared, times
from underlay.kernels.tracker.state import Covariances, Heard, Streams, Users

_RIDGE = 1e-12


@part
def hear(users: Users, covariances: Covariances, streams: Streams, heard: Heard) -> None:
    """Writes `heard.channels` and `heard.covariances`."""
    beams, starts, rows = (
        streams.directions.astype(np.complex64),
        streams.starts,
        covariances.starts,
    )
    for prg in range(len(users.sizes)):
        low, high = starts[prg], starts[prg + 1]
        if high > low:
            channels = users.channels[prg].reshape(-1, beams.shape[1])
            np.dot(beams[low:high], channels.T, heard.channels[low:high])
    through = np.dot(covariances.rounded_roots[: rows[-1]], beams.T).view(np.float32)
    lengths, sums = np.zeros(len(beams)), np.empty(2 * len(beams), np.float32)
    for s in range(len(beams)):
        for at in range(beams.shape[1]):
            lengths[s] += squared(beams[s, at])
    for at in range(len(covariances.white)):
        sums.fill(0)
        for row in range(rows[at], rows[at + 1]):
            parts = through[row]
            for k in range(len(sums)):
                sums[k] += parts[k] * parts[k]
        for s in range(len(beams)):
            heard.covariances[s, at] = (
                covariances.white[at] * lengths[s] + sums[2 * s] + sums[2 * s + 1]
            )


@part
def turn_to_mmse(users: Users, streams: Streams, heard: Heard) -> None:
    """v = J^-1 H w at unit length, where J is all that the receiver hears."""
    starts, owners, powers, receivers = (
        streams.starts,
        streams.users,
        streams.powers,
        streams.receivers,
    )
    rx, width, channels = receivers.shape[2], users.channels.shape[2], heard.channels
    matrix, vector = np.empty((rx, rx), np.complex128), np.empty(rx, np.complex128)
    for prg in range(len(users.sizes)):
        low, high = starts[prg], starts[prg + 1]
        for s in range(low, high):
            noise = 1.0
            for t in range(low, high):
                noise += heard.covariances[t, owners[s]] * powers[t] * (owners[t] != owners[s])
            for place in range(users.sizes[prg]):
                first = owners[s] * width + place * rx
                for i in range(rx):
                    vector[i] = channels[s, first + i]
                    for j in range(i + 1):
                        entry = 0j
                        for t in range(low, high):
                            own = times(channels[t, first + i], powers[t] * (t != s))
                            entry += own * channels[t, first + j].conjugate()
                        matrix[i, j] = entry
                    matrix[i, i] = matrix[i, i].real * (1 + _RIDGE) + noise
                if cholesky(matrix, rx):
                    solve(matrix, vector, rx)
                length = 0.0
                for i in range(rx):
                    length += squared(vector[i])
                if length > 0:
                    for i in range(rx):
                        receivers[s, place, i] = times(vector[i], 1 / math.sqrt(length))


@part
def find_gains(users: Users, streams: Streams, heard: Heard) -> None:
    """Writes `heard.gains` and the streams' amplitudes, at their present receivers."""
    starts, owners, receivers = streams.starts, streams.users, streams.receivers
    rx, width, channels = receivers.shape[2], users.channels.shape[2], heard.channels
    for prg in range(len(users.sizes)):
        low, high = starts[prg], starts[prg + 1]
        for s in range(low, high):
            for place in range(users.sizes[prg]):
                first = owners[s] * width + place * rx
                for t in range(low, high):
                    amplitude = 0j
                    for r in range(rx):
                        amplitude += receivers[s, place, r].conjugate() * channels[t, first + r]
                    leak = heard.covariances[t, owners[s]] * (owners[t] != owners[s])
                    heard.gains[s, place, t - low] = squared(amplitude) + leak
                    if t == s:
                        streams.amplitudes[s, place] = amplitude
