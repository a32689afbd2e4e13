"""What given beams achieve at the users' receivers."""

from typing import NamedTuple

import numpy as np

from underlay.dispatch import has_kernel
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    IndexArray,
    adjoint,
    chunks,
    gather,
    in_chunks,
    joined,
    quadratic_forms,
    row_power,
    svd,
    times,
    whiten_rows,
)
from underlay.model.precoder import Precoder
from underlay.model.radio import IDEAL
from underlay.model.scaled import ScaledProblem


class ReceivedStreams(NamedTuple):
    """One group's beams, and what their receivers make of them."""

    beams: ComplexArray  # [subcarrier, member, stream, tx], with their powers
    receivers: ComplexArray  # [subcarrier, member, stream, rx]
    sinrs: FloatArray  # [subcarrier, member, stream]


@has_kernel
def receive_streams(problem: ScaledProblem, precoder: Precoder) -> list[ReceivedStreams]:
    """With dirty-paper coding a member hears only those encoded after it; without, all the others.

    Unless there is a radio, each member's beams are rotated so that linear receivers get its whole
    rate. Its covariance, and so every limit's use, stays as it is.
    """
    ranks = [problem.ranks[users] for users in precoder.users]
    pairs = zip(ranks, precoder.beams, strict=True)
    senders = joined([rank.repeat(beams.shape[2], axis=1) for rank, beams in pairs])[:, None]
    hears = np.less if problem.source.options.precoding.dirty_paper else np.not_equal
    receive = _separate if problem.radio is IDEAL else _as_they_are
    sent, received = precoder.flat(), []
    at = np.arange(len(sent))[:, None]
    for group, span, users, rank, beams in zip(
        problem.channels.groups,
        problem.channels.spans,
        precoder.users,
        ranks,
        precoder.beams,
        strict=True,
    ):
        channels, interferes = group[at, users - span.start], hears(rank[..., None], senders)
        if problem.errors is not None:
            leaked = _leaked(problem.errors, users, sent, interferes)
            channels = channels / np.sqrt(1 + leaked)[..., None, None]
        entries = users.shape[1] * group.shape[2] * sent.shape[1]
        received.append(
            ReceivedStreams(*in_chunks(receive, entries, channels, beams, sent, interferes))
        )
    return received


def _leaked(
    errors: ComplexArray, users: IndexArray, sent: ComplexArray, interferes: np.ndarray
) -> FloatArray:
    """tr(C Q') for each member."""
    parts = []
    for chunk in chunks(len(sent), users.shape[1] * sent.shape[2] ** 2):
        own = errors[0, users[chunk]] if len(errors) == 1 else gather(errors[chunk], users[chunk])
        parts.append(np.vecdot(quadratic_forms(own, sent[chunk]), interferes[chunk]))
    return np.asarray(np.maximum(joined(parts, 0), 0))


def _whitened(
    channels: ComplexArray, own: ComplexArray, sent: ComplexArray, interferes: np.ndarray
) -> tuple[ComplexArray, ComplexArray]:
    """What makes each member's noise and interference white, and its own beams after that."""
    heard = times(channels, sent.mT)
    heard *= interferes[:, :, None]
    whiteners, _ = whiten_rows(heard)
    return whiteners, whiteners @ (channels @ own.mT)


def _separate(
    channels: ComplexArray, own: ComplexArray, *others: np.ndarray
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    whiteners, signals = _whitened(channels, own, *others)
    left, gains, right = svd(signals)
    return right.conj() @ own, (adjoint(whiteners) @ left).mT, gains**2


def _as_they_are(
    channels: ComplexArray, own: ComplexArray, *others: np.ndarray
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    whiteners, signals = _whitened(channels, own, *others)
    filters, sinrs = mmse_streams(adjoint(signals))
    return own, filters.conj() @ whiteners.conj(), sinrs


def mmse_streams(rows: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """For one user's whitened streams y^H, [..., stream, rx]: each one's u^H, and its SINR."""
    inverse_root, half = whiten_rows(rows)
    filters = adjoint(inverse_root) @ half
    errors = row_power(inverse_root.mT)
    return filters, np.maximum(np.vecdot(filters, rows).real, 0) / errors
