"""Linear beams for forecast channels in a few steps: what Python calls of the kernels for that."""

import numpy as np

from underlay.kernels.compiling import Complex2, Index1, Real1, Real2, kernel
from underlay.kernels.tracker import finish, multipliers
from underlay.kernels.tracker.ascent import allocate, steer
from underlay.kernels.tracker.downlink import hear
from underlay.kernels.tracker.limits import hear_rows
from underlay.kernels.tracker.rounding import round_beams
from underlay.kernels.tracker.selection import select
from underlay.kernels.tracker.state import Covariances, Heard, Limits, Statistics, Streams, Users


@kernel
def ascend(
    users: Users,
    covariances: Covariances,
    limits: Limits,
    statistics: Statistics,
    multiplier: float,
    rounds: int,
    largest_weight: int,
    uses: Real2,
) -> tuple[Streams, Heard, Real1, float, Complex2]:
    """Chooses streams, and takes a few steps from the multipliers and `statistics`, which move too.

    Args:
        users: with their forecast channels.
        covariances: with the forecasts' errors.
        limits: with the primary users' forecast channels.
        statistics: from the last call.
        multiplier: of the total cost, to choose streams at.
        rounds: steps to take.
        largest_weight: of the integers that beams are made of, or 0.
        uses: gets each limit's, [subcarrier, limit]. Some may be above 1.

    Returns:
        The streams, what is heard of them, each one's integer step, the new multiplier, and the
        matrix by which rounding errors cost.
    """
    streams = select(users, covariances, limits, statistics, multiplier)
    _, count, width, _ = users.channels.shape
    total, size = len(streams.users), users.sizes[0]
    heard = Heard(
        np.empty((total, count * width), np.complex64),
        np.empty((total, len(covariances.white))),
        np.empty((total, size, len(limits.owners))),
        np.empty((total, size, users.most_on_a_prg)),
    )
    steps: Real1 = np.zeros(total)
    metric: Complex2 = np.zeros((0, 0), np.complex128)
    if total == 0:
        return streams, heard, steps, multiplier, metric
    for left in range(rounds, 0, -1):
        metric = steer(users, covariances, limits, statistics, streams)
        if left == 1:
            finish.into_nulls(limits.spaces, users, streams, True)
            if largest_weight:
                steps = round_beams(streams.directions, streams.powers, metric, largest_weight, 0)
                finish.into_nulls(limits.spaces, users, streams, False)
        multiplier = allocate(users, covariances, limits, statistics, streams, heard, uses)
        multipliers.update(limits, uses)
    finish.drop_faint(streams)
    finish.true_uses(covariances, limits, streams, users.sizes, heard, uses)
    return streams, heard, steps, multiplier, metric


@kernel
def round_in_blocks(
    users: Users,
    covariances: Covariances,
    limits: Limits,
    streams: Streams,
    heard: Heard,
    metric: Complex2,
    largest_weight: int,
    exponents: int,
    uses: Real2,
) -> Real1:
    """Rounds the beams, with their powers, to block floating point, and measures them again.

    Returns each one's integer step.
    """
    steps = round_beams(streams.directions, streams.powers, metric, largest_weight, exponents)
    finish.into_nulls(limits.spaces, users, streams, False)
    hear(users, covariances, streams, heard)
    hear_rows(limits, streams, users.sizes, heard)
    finish.true_uses(covariances, limits, streams, users.sizes, heard, uses)
    return steps


@kernel
def conclude(
    users: Users, streams: Streams, heard: Heard, uses: Real2, local: Index1, apart: bool
) -> Real1:
    """Scales the powers to keep every limit. Returns each user's nats, summed over subcarriers."""
    if not finish.keep_limits(streams, users.sizes, uses, local, apart):
        streams.powers.fill(0)
        return np.zeros(len(users.weights))
    return finish.rates(users, streams, heard)
