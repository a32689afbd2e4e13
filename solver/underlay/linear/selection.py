"""Greedy choice of streams for zero forcing, judged by its exact rate."""

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, adjoint, eigh, row_power, squared
from underlay.linear.streams import StreamList

# What is left of a channel after projection is rounding below this share of it.
_DEPENDENT = 1e-20


def _profit(floors: FloatArray, weights: FloatArray, price: float) -> FloatArray:
    """max over p of w log(1 + p / floor) - price p."""
    sinrs = np.maximum(weights / (price * floors) - 1, 0)
    profit: FloatArray = weights * (np.log1p(sinrs) - sinrs / (1 + sinrs))
    return profit


def greedy_streams(channels: ComplexArray, weights: FloatArray, price: float) -> StreamList:
    """Add the stream that gains most, less what nulling it costs the others, until none gains.

    channels is whitened, [subcarrier, user, rx, tx]. The vectors have unit length.
    """
    subcarriers, users, width, antennas = channels.shape
    most, at = min(antennas, users * width), np.arange(subcarriers)
    chosen = StreamList(
        np.zeros((subcarriers, most), np.intp), np.zeros((subcarriers, most, width), complex)
    )
    # Each channel as a part outside the chosen rows, and its coefficients on them.
    parts = np.concatenate([channels, np.zeros((subcarriers, users, width, most))], axis=3)
    outside, flat = parts[..., :antennas], parts.reshape(subcarriers, users * width, -1)
    noise = _DEPENDENT * row_power(channels.reshape(subcarriers, users, -1)) + 1e-200
    floors, stream_weights = np.ones((subcarriers, most)), np.zeros((subcarriers, most))
    profit = np.zeros(subcarriers)
    for count in range(most):
        gains, vectors = eigh(outside @ adjoint(outside))
        vectors, usable = vectors[..., -1], gains[..., -1] > noise
        gains = np.maximum(gains[..., -1], noise)
        offers = (vectors.conj()[..., None, :] @ parts)[..., 0, :]
        raised = (
            floors[:, None, :count]
            + squared(offers[..., antennas : antennas + count]) / gains[..., None]
        )
        profits = _profit(raised, stream_weights[:, None, :count], price).sum(axis=2)
        profits += _profit(1 / gains, weights, price)
        increases = (profits - profit[:, None]) * usable
        taken = increases.max(axis=1) > 1e-12 * profit
        if count == 0:
            # A first stream harms no one, and the price is only a guess: go by an even share.
            increases = weights * np.log1p(gains / (subcarriers * most)) * usable
            taken = increases.any(axis=1)
        user = increases.argmax(axis=1)
        if not taken.any():
            return StreamList(chosen.users[:, : max(1, count)], chosen.vectors[:, : max(1, count)])
        offer, gain = offers[at, user], gains[at, user]
        chosen.users[:, count], chosen.vectors[:, count] = user, vectors[at, user] * taken[:, None]
        floors[taken, :count] = raised[at, user][taken]
        floors[:, count], stream_weights[:, count] = 1 / gain, weights[user] * taken
        profit = np.where(taken, profits[at, user], profit)
        shares = (
            flat[..., :antennas] @ (offer[:, :antennas].conj() * (taken / gain)[:, None])[..., None]
        )
        offer[:, antennas + count] = -1
        flat -= shares * offer[:, None]
    return chosen
