"""One step of `linear.ascent` on every PRG: new directions, and then receivers and powers."""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Index1, Real1, Real2, Single2, part
from underlay.kernels.dense import squared, times
from underlay.kernels.tracker.downlink import find_gains, hear, turn_to_mmse
from underlay.kernels.tracker.limits import (
    flat_matrix,
    flat_weights,
    hear_rows,
    measure,
    whitener_on,
)
from underlay.kernels.tracker.power import charges, fill, settle
from underlay.kernels.tracker.state import Covariances, Heard, Limits, Statistics, Streams, Users
from underlay.kernels.tracker.uplink import directions, senders
from underlay.linalg import TINY

# A user's own errors do not disturb it. Where they are this share of its beams' cost, it gets an
# uplink without them; but only so many users do, since each takes as long as all the others.
_OWN_SHARE, _MOST_APART = 0.4, 2
_POWER_STEPS = 2
# A user's statistics move by this share toward what a step shows.
_FOLLOWING = 0.2


@part
def _at_unit_length(found: Single2, wanted: Index1, beams: Complex2) -> None:
    for s in range(len(wanted)):
        if wanted[s]:
            length = TINY
            for at in range(beams.shape[1]):
                length += squared(complex(found[s, at]))
            for at in range(beams.shape[1]):
                beams[s, at] = times(found[s, at], 1 / math.sqrt(length))


@part
def steer(
    users: Users, covariances: Covariances, limits: Limits, statistics: Statistics, streams: Streams
) -> Complex2:
    """Writes new directions, of unit length. Returns the M0 of `kernels.tracker.uplink`."""
    diagonal, weights = flat_weights(limits, covariances, users.sizes[0])
    rows, starts = senders(users, limits, streams)
    shares, left = statistics.own_shares.copy(), np.ones(len(streams.users), np.intp)
    wanted, own, count = np.empty_like(left), np.empty_like(left), 0
    while True:
        apart = shares.argmax() if count < _MOST_APART and shares.max() > _OWN_SHARE else -1
        for user in range(len(shares)):
            weights[user] = statistics.uplink_powers[user] * (user != apart)
        for s in range(len(left)):
            wanted[s] = left[s] and (apart < 0 or streams.users[s] == apart)
            left[s] -= wanted[s]
        matrix = flat_matrix(covariances, diagonal, weights)
        for at, antennas in enumerate(users.sets):
            for s in range(len(left)):
                own[s] = wanted[s] and users.set_of_user[streams.users[s]] == at
            if own.any():
                found = directions(users, streams, rows, starts, whitener_on(matrix, antennas), own)
                _at_unit_length(found, own, streams.directions)
        if apart < 0:
            return matrix
        shares[apart], count = 0, count + 1


@part
def _to_unit_cost(
    covariances: Covariances, limits: Limits, streams: Streams, sizes: Index1, heard: Heard
) -> None:
    """Scales each direction, and what is heard of it, so that w^H R w = 1."""
    diagonal, weights = flat_weights(limits, covariances, 1)
    beams, owners = streams.directions, limits.owners
    for prg in range(len(sizes)):
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            cost = 0.0
            for at in range(len(diagonal)):
                cost += sizes[prg] * diagonal[at] * squared(beams[s, at])
            for at in range(len(weights)):
                cost += sizes[prg] * weights[at] * heard.covariances[s, at]
            for place in range(sizes[prg]):
                for row in range(len(owners)):
                    multiplier = limits.multipliers[prg * sizes[0] + place, owners[row]]
                    cost += multiplier * limits.stress[owners[row], 0] * heard.rows[s, place, row]
            factor = 1 / cost if cost > 0 else 0.0
            for at in range(len(diagonal)):
                beams[s, at] = times(beams[s, at], math.sqrt(factor))
            parts, root = heard.channels[s].view(np.float32), np.float32(math.sqrt(factor))
            for at in range(len(parts)):
                parts[at] *= root
            for at in range(len(weights)):
                heard.covariances[s, at] *= factor
            for place in range(sizes[prg]):
                for row in range(len(owners)):
                    heard.rows[s, place, row] *= factor


@part
def _follow(statistics: Statistics, streams: Streams, heard: Heard, charged: Real1) -> None:
    prgs, seen = len(streams.starts) - 1, np.zeros((4, len(statistics.own_shares)))
    for s, owner in enumerate(streams.users):
        own = statistics.uplink_powers[owner] * heard.covariances[s, owner]
        seen[0, owner] += streams.uplink_powers[s].sum() / prgs
        seen[1, owner] += streams.costs[s] * own / (own + charged[s])
        seen[2, owner] += streams.costs[s]
        for user in range(seen.shape[1]):
            seen[3, user] += heard.covariances[s, user] * streams.powers[s] * (user != owner) / prgs
    for user in range(seen.shape[1]):
        for values, now in (
            (statistics.uplink_powers, seen[0, user]),
            (statistics.own_shares, seen[1, user] / (seen[2, user] + TINY)),
            (statistics.disturbances, 1 + seen[3, user]),
        ):
            values[user] += _FOLLOWING * (now - values[user])


@part
def allocate(
    users: Users,
    covariances: Covariances,
    limits: Limits,
    statistics: Statistics,
    streams: Streams,
    heard: Heard,
    uses: Real2,
) -> float:
    """Receivers and powers for the directions, under the one limit that the multipliers make.

    It writes `heard` and the limits' `uses`, [subcarrier, limit], and moves the `statistics`.
    Returns that one limit's multiplier.
    """
    hear(users, covariances, streams, heard)
    hear_rows(limits, streams, users.sizes, heard)
    _to_unit_cost(covariances, limits, streams, users.sizes, heard)
    find_gains(users, streams, heard)
    charged = charges(users, streams, heard.gains)
    for s in range(len(charged)):
        streams.powers[s] = streams.costs[s] / charged[s]
    turn_to_mmse(users, streams, heard)
    find_gains(users, streams, heard)
    for _ in range(_POWER_STEPS):
        settle(users, streams, heard.gains)
        fill(users, streams, heard.gains)
    multiplier = settle(users, streams, heard.gains)
    measure(limits, covariances, streams, users.sizes, heard, limits.stress, uses)
    _follow(statistics, streams, heard, charged)
    return multiplier
