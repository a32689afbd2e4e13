"""Forecasts into the arrays of `state`, in double precision."""

import math

import numpy as np

from underlay.kernels.compiling import (
    Complex2,
    Complex3,
    Real1,
    Single2,
    Single3,
    Single4,
    kernel,
)
from underlay.kernels.dense import conjugated, times


@kernel
def load_user(channel: Single3, factor: float, channels: Single4, user: int, size: int) -> None:
    """`factor` times the channel, [subcarrier, rx, tx], into PRGs of that size."""
    rx = channels.shape[2] // size
    for f in range(len(channel)):
        for r in range(channel.shape[1]):
            source = channel[f, r].view(np.float32)
            row = channels[f // size, user, f % size * rx + r].view(np.float32)
            for at in range(len(row)):
                row[at] = np.float32(factor) * source[at]


@kernel
def load_rows(channel: Single3, factor: float, rows: Complex3, first: int) -> None:
    """`factor` times the channel, into each subcarrier's rows from the `first`."""
    for f in range(len(channel)):
        for r in range(channel.shape[1]):
            for at in range(channel.shape[2]):
                rows[f, first + r, at] = times(channel[f, r, at], factor)


@kernel
def load_covariance(
    beams: Single2, errors: Real1, factor: float, roots: Complex2, rounded: Single2, whole: Complex2
) -> float:
    """`factor` times a forecast's error covariance, into the first rows of its roots and `whole`.

    Returns the white part.
    """
    least, root = errors[-1] if len(beams) < len(errors) else errors.min(), roots[: len(beams)]
    for beam in range(len(beams)):
        size = math.sqrt(factor * max(errors[beam] - least, 0.0))
        for n in range(beams.shape[1]):
            rounded[beam, n] = root[beam, n] = times(beams[beam, n], size)
    np.dot(conjugated(root).T, root, whole)
    for n in range(len(whole)):
        whole[n, n] += factor * least
    return float(factor * least)
