"""Stream assignment: an answer's streams, and one for each user that it leaves out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.linalg import TINY, BoolArray, ComplexArray, IndexArray, unit, widened
from underlay.linear.band import Band
from underlay.linear.selection import Modes, new_streams
from underlay.model.streams import Streams
from underlay.objectives.oracle import Column

# Where users must take turns on the PRGs, this share of the antennas serves at once.
_USUAL_LOAD = 0.75


class _Stream(NamedTuple):
    user: int
    mode: ComplexArray  # its receivers, [rx and subcarrier]
    strength: float


def assigned_streams(
    band: Band, served: BoolArray, needy: BoolArray, columns: Sequence[Column]
) -> Streams | None:
    """`served` and `needy` are in the caller's order. None if no one gets a stream.

    The PRGs take their streams from the columns in turn. Each list is in the encoding order.
    """
    problem = band.problem
    known = {column: _of(band, column, served) for column in set(columns)}
    lists = [
        known[columns[prg % len(columns)]][prg] if columns else [] for prg in range(band.prgs.count)
    ]
    counts = np.bincount(
        [stream.user for listed in lists for stream in listed], minlength=len(needy)
    )
    _add(band, lists, needy[problem.callers], counts)
    if not (size := max(map(len, lists))):
        return None
    users, live = np.zeros((len(lists), size), np.intp), np.zeros((len(lists), size), bool)
    modes = np.zeros((*users.shape, band.channels.width), complex)
    for prg, listed in enumerate(lists):
        for at, stream in enumerate(sorted(listed, key=lambda each: problem.ranks[each.user])):
            users[prg, at], modes[prg, at], live[prg, at] = *stream[:2], True
    sets, most = problem.set_of_user[users], band.radio.max_streams
    if band.sets.loads(sets, 1.0 * live).max() > most:  # clusters that overlap only in part
        live = band.admitted(users, live)
    powers = (problem.weights[users] + TINY**0.25) * live
    return new_streams(band, users, unit(modes), np.ones(users.shape), powers / powers.sum())


def _of(band: Band, column: Column, served: BoolArray) -> list[list[_Stream]]:
    problem, size = band.problem, band.prgs.size
    lists: list[list[_Stream]] = [[] for _ in range(band.prgs.count)]
    numbers = problem.callers.argsort()
    for members, streams in zip(column.answer.users, column.answer.streams, strict=True):
        owners = column.problem.callers[members[::size]]
        receivers = band.prgs.split(widened(streams.receivers, problem.channels.width))
        sinrs = band.prgs.split(streams.sinrs).max(axis=1) * served[owners][..., None]
        for prg, member, stream in zip(*sinrs.nonzero(), strict=True):
            own, user = receivers[prg, :, member, stream], int(numbers[owners[prg, member]])
            lists[prg].append(_Stream(user, unit(own).T.ravel(), float(sinrs[prg, member, stream])))
    return lists


def _add(band: Band, lists: list[list[_Stream]], needy: BoolArray, counts: IndexArray) -> None:
    """Each missing user takes the emptiest of its good PRGs, if need be in another's place."""
    problem, prgs = band.problem, band.prgs
    if not len(missing := np.flatnonzero(needy & (counts == 0))):
        return
    room, sets = np.full(len(band.sets), band.radio.max_streams), problem.set_of_user
    if problem.source.options.precoding.name == "zero_forcing":
        spaces = (limits.free_space for limits in band.limits_by_set)
        free = [
            n if x is None else x.shape[2] for n, x in zip(band.sets.sizes, spaces, strict=True)
        ]
        room = np.minimum(room, free)
    # Streams compete with those whose antennas they share.
    meets = band.sets.meeting
    modes = Modes(band, band.first_multipliers)
    gains = modes.gains[:, missing, 0] * prgs.split(problem.audible[:, missing]).any(axis=1)
    receivers, shares = modes.best_of(missing), gains / (gains.max(axis=0) + TINY)
    load = min(room.sum(), _USUAL_LOAD * problem.antennas) / needy.sum()
    for _ in range(max(1, int(prgs.count * min(1.0, load)))):
        for at, user in enumerate(missing.tolist()):
            scores = shares[:, at] ** 0.5 / [1 + len(listed) for listed in lists]
            for prg in (-scores).argsort()[: np.count_nonzero(scores)].tolist():
                listed = lists[prg]
                if any(stream.user == user for stream in listed):
                    continue
                own = sets[user]
                rivals = [stream for stream in listed if meets[own, sets[stream.user]]]
                if len(rivals) >= min(room[own], band.sets.sizes[own]):
                    spare = [s for s in rivals if counts[s.user] > 1 or not needy[s.user]]
                    if spare and not counts[user]:
                        leaving = min(spare, key=lambda stream: stream.strength)
                        listed[:] = [stream for stream in listed if stream is not leaving]
                        counts[leaving.user] -= 1
                    elif len(rivals) >= room[own] or counts[user]:
                        continue
                listed.append(_Stream(user, receivers[prg, at], np.inf))
                counts[user] += 1
                break
