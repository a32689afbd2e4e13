"""Greedy choice of streams for zero forcing, judged by its exact rate."""

from collections.abc import Sequence

import numpy as np

from underlay.duality.iterate import Checkpoint, StopSearch
from underlay.duality.streams import NO_GAIN, StreamList
from underlay.linalg import ComplexArray, FloatArray, adjoint, eigh, joined, squared, widened
from underlay.model.channels import Channels
from underlay.model.radio import IDEAL, CheckedRadio

# What is left of a channel after projection is rounding below this share of it.
_DEPENDENT = 1e-20
# So is a gain below this share of the Lagrangian.
_NO_INCREASE = 1e-12


def _lagrangian(
    floors: FloatArray, weights: FloatArray, multiplier: float, radio: CheckedRadio
) -> FloatArray:
    """max over p of w rate(p / floor) - multiplier p."""
    costs = (multiplier * radio.snr_gap) * floors
    levels = np.clip(weights / costs - 1, 0, radio.top_sinr / radio.snr_gap)
    lagrangian: FloatArray = weights * np.log1p(levels) - costs * levels
    return lagrangian


def strongest_modes(grams: Sequence[ComplexArray], width: int) -> tuple[FloatArray, ComplexArray]:
    """Each user's largest eigenvalue and its vector, padded to `width`, from each group's stack."""
    gains, vectors = [], []
    for stack in grams:
        values, directions = eigh(stack)
        gains.append(values[..., -1])
        vectors.append(widened(directions[..., -1], width))
    return joined(gains), joined(vectors)


def through(vectors: ComplexArray, channels: Channels) -> ComplexArray:
    """v^H H for each user's own vector: [subcarrier, user, tx]."""
    groups = zip(channels.groups, channels.spans, strict=True)
    return joined([(vectors[:, at, None, : h.shape[2]].conj() @ h)[:, :, 0] for h, at in groups])


def greedy_streams(
    channels: Channels,
    weights: FloatArray,
    multiplier: float,
    checkpoint: Checkpoint,
    radio: CheckedRadio = IDEAL,
) -> StreamList:
    """Add the stream that gains most, less what nulling it costs the others, until none gains.

    channels is whitened. The vectors have unit length. A stop leaves the streams so far.
    """
    subcarriers, antennas = channels.subcarriers, channels.antennas
    most, at = int(min(antennas, channels.rows, radio.max_streams)), np.arange(subcarriers)
    chosen = StreamList(
        np.zeros((subcarriers, most), np.intp),
        np.zeros((subcarriers, most, channels.width), complex),
    )
    # Each channel as a part outside the chosen rows, and its coefficients on them.
    parts = Channels(
        [np.concatenate([h, np.zeros((*h.shape[:3], most))], axis=3) for h in channels.groups]
    )
    outside = [part[..., :antennas] for part in parts.groups]
    noise = _DEPENDENT * channels.gains() + NO_GAIN
    floors, stream_weights = np.ones((subcarriers, most)), np.zeros((subcarriers, most))
    served = np.zeros(noise.shape, np.intp)
    lagrangian, count = np.zeros(subcarriers), 0
    while count < most and (count == 0 or _has_time(checkpoint)):
        gains, vectors = strongest_modes([h @ adjoint(h) for h in outside], channels.width)
        usable, gains, candidates = (
            (gains > noise) & (served < radio.max_streams_per_user),
            np.maximum(gains, noise),
            through(vectors, parts),
        )
        raised = (
            floors[:, None, :count]
            + squared(candidates[..., antennas : antennas + count]) / gains[..., None]
        )
        lagrangians = _lagrangian(raised, stream_weights[:, None, :count], multiplier, radio).sum(
            axis=2
        )
        lagrangians += _lagrangian(1 / gains, weights, multiplier, radio)
        increases = (lagrangians - lagrangian[:, None]) * usable
        taken = increases.max(axis=1) > _NO_INCREASE * lagrangian
        if count == 0:
            # A first stream harms no one, and the multiplier is only a guess: go by an even share.
            increases = weights * radio.rates(gains / (subcarriers * most)) * usable
            taken = increases.any(axis=1)
        if not taken.any():
            break
        user = increases.argmax(axis=1)
        candidate, gain = candidates[at, user], gains[at, user]
        chosen.users[:, count], chosen.vectors[:, count] = user, vectors[at, user] * taken[:, None]
        floors[taken, :count] = raised[at, user][taken]
        floors[:, count], stream_weights[:, count] = 1 / gain, weights[user] * taken
        served[at, user] += taken
        lagrangian = np.where(taken, lagrangians[at, user], lagrangian)
        along = (candidate[:, :antennas].conj() * (taken / gain)[:, None])[..., None]
        candidate[:, antennas + count] = -1
        for part in parts.groups:
            flat = part.reshape(subcarriers, -1, antennas + most)
            flat -= (flat[..., :antennas] @ along) * candidate[:, None]
        count += 1
    return StreamList(chosen.users[:, : max(1, count)], chosen.vectors[:, : max(1, count)])


def _has_time(checkpoint: Checkpoint) -> bool:
    try:
        checkpoint()
    except StopSearch:
        return False
    return True
