"""Greedy choice of each PRG's streams: `duality.selection`, in the dual uplink and with errors.

Channels are whitened by the M0 of `uplink`, so a beam already pays for what it leaks
through others' errors. The limits' rows, and then each chosen mode, join the uplink as senders,
by a step of Cholesky's factorisation of the channels' Gram matrix. Each set of antennas has such
an uplink of its own, which hears every stream.
"""

import math
from typing import NamedTuple

import numpy as np

from underlay.kernels.compiling import (
    Complex1,
    Complex2,
    Complex3,
    Index1,
    Real1,
    Single2,
    inlined,
    part,
)
from underlay.kernels.dense import conjugated, squared, times
from underlay.kernels.tracker.limits import flat_matrix, flat_weights, weighted_rows, whitener_on
from underlay.kernels.tracker.state import Covariances, Limits, Statistics, Streams, Users
from underlay.linalg import TINY

# Power iterations for a user's strongest mode: from nothing, and from its last one.
_FIRST_ITERATIONS, _ITERATIONS = 4, 2


class _Factorisation(NamedTuple):
    """Of one PRG. Its rows are the users' white channels, and then the limits' rows."""

    rows: Single2  # [row, tx]
    columns: Single2  # [sender, row]: Cholesky's
    mixes: Single2  # [stream, row]: each row's coefficient on that stream's mode
    errors: Real1  # [stream]: one over its mode's gain, once the others are steered around
    grams: Complex3  # [user, place and rx, the same]: of what is left of its channel


@inlined
def _strongest_mode(
    grams: Complex3, modes: Complex2, user: int, fresh: bool, work: Complex1
) -> float:
    """Moves the user's mode toward its leading eigenvector, and returns about the eigenvalue."""
    width, length, best = len(work), 0.0, 0
    if fresh:
        for i in range(width):
            modes[user, i] = 0
            best = i if grams[user, i, i].real > grams[user, best, best].real else best
        modes[user, best] = 1
    for _ in range(_FIRST_ITERATIONS if fresh else _ITERATIONS):
        length = 0.0
        for i in range(width):
            entry = 0j
            for j in range(width):
                entry += grams[user, i, j] * modes[user, j]
            work[i], length = entry, length + squared(entry)
        length = math.sqrt(length)
        for i in range(width):
            modes[user, i] = times(work[i], 1 / (length + TINY))
    return length


@inlined
def _gain(grams: Complex3, modes: Complex2, user: int) -> float:
    total = 0.0
    for i in range(modes.shape[1]):
        for j in range(modes.shape[1]):
            total += (modes[user, i].conjugate() * grams[user, i, j] * modes[user, j]).real
    return max(total, 0.0)


@part
def _load(users: Users, sending: int, loads: Index1, room: Index1) -> None:
    """Counts a stream of that set. The users of an antenna that is then full have no more room."""
    for at in range(len(loads)):
        loads[at] += users.sets[sending, at]
        if users.sets[sending, at] and loads[at] == users.most_on_an_antenna:
            for user in range(len(room)):
                room[user] *= 1 - users.sets[users.set_of_user[user], at]


@part
def _lagrangian(level: float, top: float) -> float:
    """The most of log(1 + x) - x / level, for x = SINR / snr_gap up to `top`."""
    x = min(level - 1, top)
    return math.log(1 + x) - x / level if x > 0 else 0.0


@inlined
def _along(matrix: Single2, at: int, first: int, mode: Complex1) -> complex:
    total = 0j
    for i in range(len(mode)):
        total += mode[i].conjugate() * matrix[at, first + i]
    return total


@part
def _join(
    state: _Factorisation,
    sender: int,
    stream: int,
    first: int,
    mode: Complex1,
    share: float,
    power: float,
) -> None:
    """The rows from `first`, mixed by `mode`, send with that power. `stream` is -1 for a limit."""
    rows, columns, mixes, grams = state.rows, state.columns, state.mixes, state.grams
    sent, column = np.zeros(rows.shape[1], np.complex64), columns[sender]
    for i in range(len(mode)):
        factor, row = np.complex64(mode[i]), rows[first + i]
        for at in range(len(sent)):
            sent[at] += factor * row[at].conjugate()
    np.dot(rows, sent, column)
    for k in range(sender):
        factor, earlier = np.complex64(_along(columns, k, first, mode).conjugate()), columns[k]
        for at in range(len(column)):
            column[at] -= factor * earlier[at]
    inverse = 1 / math.sqrt(max(_along(columns, sender, first, mode).real, 0.0) + 1 / power)
    for at in range(len(column)):
        column[at] = times(column[at], inverse)
    for s in range(stream + 1):
        mix, own = times(share * (s == stream) - _along(mixes, s, first, mode), inverse), mixes[s]
        state.errors[s], factor = state.errors[s] + squared(mix), np.complex64(mix)
        for at in range(len(column)):
            own[at] += factor * column[at]
    width = grams.shape[1]
    for user in range(len(grams)):
        for i in range(width):
            for j in range(i + 1):
                entry = (
                    grams[user, i, j]
                    - column[user * width + i] * column[user * width + j].conjugate()
                )
                grams[user, i, j], grams[user, j, i] = entry, entry.conjugate()


@part
def _begin(rows: Single2, users: int, width: int, most: int, places: int) -> _Factorisation:
    """With the limits' rows as the only senders."""
    limits = len(rows) - users * width
    grams = np.empty((users, width, width), np.complex128)
    for user in range(users):
        for i in range(width):
            for j in range(i + 1):
                entry, first, second = (
                    np.complex64(0),
                    rows[user * width + i],
                    rows[user * width + j],
                )
                for at in range(len(first)):
                    entry += first[at] * second[at].conjugate()
                grams[user, i, j], grams[user, j, i] = entry, entry.conjugate()
    columns = np.empty((limits + most * places, len(rows)), np.complex64)
    state = _Factorisation(
        rows, columns, np.zeros((most, len(rows)), np.complex64), np.zeros(most), grams
    )
    for sender in range(limits):
        _join(state, sender, -1, users * width + sender, np.ones(1, np.complex128), 0.0, 1.0)
    return state


@part
def _add(users: Users, streams: Streams, s: int, mode: Complex1, gain: float, power: float) -> None:
    """Stream `s` listens on that mode, and sends that uplink power on each subcarrier."""
    rx = streams.receivers.shape[2]
    for at, place in enumerate(users.places):
        share = TINY
        for r in range(rx):
            share += squared(mode[at * rx + r])
        for r in range(rx):
            streams.receivers[s, place, r] = times(mode[at * rx + r], 1 / math.sqrt(share))
        streams.uplink_powers[s, place] = power * (share > TINY)
        streams.sinrs[s, place] = power * gain * share
        streams.amplitudes[s, place] = math.sqrt(share)


@part
def _choose(
    users: Users,
    statistics: Statistics,
    streams: Streams,
    prg: int,
    states: list[_Factorisation],
    multiplier: float,
) -> None:
    weights, width = users.weights, len(users.places) * streams.receivers.shape[2]
    most, top, sets = users.most_on_a_prg, users.top_sinr / users.snr_gap, users.set_of_user
    loads = np.zeros(users.sets.shape[1], np.intp)
    modes, work = np.empty((len(weights), width), np.complex128), np.empty(width, np.complex128)
    # A stream's water level, over its floor, is its user's `worth` times its gain.
    worth, gains, served = np.empty(len(weights)), np.empty(len(weights)), users.most_streams.copy()
    for user in range(len(weights)):
        noise = statistics.disturbances[user] * (1 - statistics.own_shares[user])
        worth[user] = weights[user] / (multiplier * noise * users.snr_gap)
    low, count, last = streams.starts[prg], 0, -1
    values, owners = np.empty(most), streams.users[low:]
    while count < most:
        best, most_increase = -1, 0.0
        for user in range(len(weights)):
            # A user's gain only falls, so its last one shows whether it can still be the best.
            if not served[user] or (
                count
                and weights[user] * _lagrangian(worth[user] * gains[user], top) <= most_increase
            ):
                continue
            gains[user] = gain = _strongest_mode(
                states[sets[user]].grams, modes, user, count == 0 or user == last, work
            )
            level = worth[user] * gain
            increase = weights[user] * _lagrangian(level, top)
            if count == 0:
                # A first stream is judged as if alone, or those served so far would stay for ever.
                increase = weights[user] * math.log1p(
                    weights[user] * gain / (multiplier * users.snr_gap)
                )
            for s in range(count):
                if increase <= most_increase:
                    break
                state, there = states[sets[owners[s]]], level
                if sets[owners[s]] != sets[user]:
                    there = worth[user] * _gain(state.grams, modes, user)
                raised = squared(_along(state.mixes, s, user * width, modes[user]))
                raised *= worth[user] / (there + 1)
                after = _lagrangian(worth[owners[s]] / (state.errors[s] + raised), top)
                increase += weights[owners[s]] * (after - values[s])
            if increase > most_increase:
                best, most_increase = user, increase
        if best < 0:
            break
        hold = min(top / (worth[best] * gains[best]), 1.0)
        cost = hold * weights[best] / multiplier
        power = cost / statistics.disturbances[best]
        owners[count], streams.holds[low + count] = best, hold
        streams.costs[low + count] = cost * users.sizes[prg]
        _add(users, streams, low + count, modes[best], gains[best], power)
        served[best], count, last = served[best] - 1, count + 1, best
        _load(users, sets[best], loads, served)
        if count < most:
            for at, place in enumerate(users.places):
                sender = (
                    len(states[0].rows)
                    - len(weights) * width
                    + (count - 1) * len(users.places)
                    + at
                )
                receiver, share = (
                    streams.receivers[low + count - 1, place],
                    streams.amplitudes[low + count - 1, place].real,
                )
                first = best * width + at * len(receiver)
                for state in states:
                    _join(state, sender, count - 1, first, receiver, share, power)
            for s in range(count):
                error = states[sets[owners[s]]].errors[s]
                values[s] = _lagrangian(worth[owners[s]] / error, top)
    streams.starts[prg + 1] = low + count


@part
def _silent(users: Users, count: int) -> Streams:
    prgs, _, width, antennas = users.channels.shape
    size = users.sizes[0]
    return Streams(
        np.zeros(prgs + 1, np.intp),
        np.zeros(count, np.intp),
        np.zeros((count, antennas), np.complex128),
        np.zeros(count),
        np.zeros((count, size, width // size), np.complex128),
        np.zeros((count, size), np.complex128),
        np.zeros((count, size)),
        np.zeros((count, size)),
        np.zeros(count),
        np.zeros(count),
    )


@part
def _first(streams: Streams, count: int) -> Streams:
    return Streams(
        streams.starts,
        streams.users[:count],
        streams.directions[:count],
        streams.powers[:count],
        streams.receivers[:count],
        streams.amplitudes[:count],
        streams.sinrs[:count],
        streams.uplink_powers[:count],
        streams.costs[:count],
        streams.holds[:count],
    )


@part
def select(
    users: Users,
    covariances: Covariances,
    limits: Limits,
    statistics: Statistics,
    multiplier: float,
) -> Streams:
    """Streams with no beams yet. `multiplier` is that of the total cost: the higher, the fewer."""
    prgs, count, _, antennas = users.channels.shape
    streams = _silent(users, prgs * users.most_on_a_prg)
    sizes, places, rx = users.sizes, users.places, streams.receivers.shape[2]
    diagonal, weights = flat_weights(limits, covariances, sizes[0])
    for user in range(count):
        weights[user] = statistics.uplink_powers[user]
    matrix, own = flat_matrix(covariances, diagonal, weights), count * len(places) * rx
    whiteners = [conjugated(whitener_on(matrix, each)) for each in users.sets]
    rows = np.empty((own + sizes[0] * len(limits.owners), antennas), np.complex64)
    factor = np.float32(math.sqrt(sizes[0] / len(places)))
    for prg in range(prgs):
        for row in range(own):
            user, at = divmod(row, len(places) * rx)
            source = users.channels[prg, user, places[at // rx] * rx + at % rx].view(np.float32)
            target = rows[row].view(np.float32)
            for k in range(len(target)):
                target[k] = factor * source[k]
        weighted_rows(limits, prg * sizes[0], sizes[prg], rows[own:])
        heard = rows[: own + sizes[prg] * len(limits.owners)]
        states = [
            _begin(np.dot(heard, each.T), count, own // count, users.most_on_a_prg, len(places))
            for each in whiteners
        ]
        _choose(users, statistics, streams, prg, states, multiplier)
    return _first(streams, streams.starts[-1])
