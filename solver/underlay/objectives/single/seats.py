"""Which streams one set of beams begins with: an answer's, and one for each user left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.linalg import BoolArray, ComplexArray, IndexArray, widened
from underlay.methods.radio.band import Band
from underlay.objectives.oracle import Offer
from underlay.objectives.single.beams import unit

# Where users must take turns on the bundles, this share of the antennas serves at once.
_USUAL_LOAD = 0.75


class Seats(NamedTuple):
    """In the encoding order."""

    users: IndexArray  # [bundle, stream]
    receivers: ComplexArray  # [bundle, stream, place, rx]
    live: BoolArray


class _Seat(NamedTuple):
    user: int
    receivers: ComplexArray
    strength: float


def seated(
    band: Band, served: BoolArray, needy: BoolArray, offers: Sequence[Offer]
) -> Seats | None:
    """`served` and `needy` are in the caller's order. None if no one gets a stream.

    The bundles take their streams from the offers in turn.
    """
    problem = band.problem
    known = {offer: _of(band, offer, served) for offer in set(offers)}
    lists = [
        known[offers[bundle % len(offers)]][bundle] if offers else []
        for bundle in range(band.bundles.count)
    ]
    counts = np.bincount([seat.user for seats in lists for seat in seats], minlength=len(needy))
    _add(band, lists, needy[problem.callers], counts)
    if not (size := max(map(len, lists))):
        return None
    users, live = np.zeros((len(lists), size), np.intp), np.zeros((len(lists), size), bool)
    receivers = np.zeros((*users.shape, band.bundles.size, problem.channels.width), complex)
    for bundle, seats in enumerate(lists):
        for at, seat in enumerate(sorted(seats, key=lambda seat: problem.ranks[seat.user])):
            users[bundle, at], receivers[bundle, at], live[bundle, at] = *seat[:2], True
    return Seats(users, unit(receivers), live)


def _of(band: Band, offer: Offer, served: BoolArray) -> list[list[_Seat]]:
    problem, size = band.problem, band.bundles.size
    lists: list[list[_Seat]] = [[] for _ in range(band.bundles.count)]
    numbers = problem.callers.argsort()
    for members, streams in zip(offer.answer.users, offer.answer.streams, strict=True):
        owners = offer.problem.callers[members[::size]]
        receivers = band.bundles.split(widened(streams.receivers, problem.channels.width))
        sinrs = band.bundles.split(streams.sinrs).max(axis=1) * served[owners][..., None]
        for bundle, member, stream in zip(*sinrs.nonzero(), strict=True):
            own, user = receivers[bundle, :, member, stream], int(numbers[owners[bundle, member]])
            lists[bundle].append(_Seat(user, own, float(sinrs[bundle, member, stream])))
    return lists


def _add(band: Band, lists: list[list[_Seat]], needy: BoolArray, counts: IndexArray) -> None:
    """Each missing user takes the emptiest of its good bundles, if need be in another's place."""
    problem, bundles = band.problem, band.bundles
    if not len(missing := np.flatnonzero(needy & (counts == 0))):
        return
    room = band.radio.max_streams
    if problem.source.options.precoding.name == "zero_forcing":
        space = band.limits.free_space
        room = min(room, problem.antennas if space is None else space.shape[2])
    channels = problem.channels.of(missing[None].repeat(problem.subcarriers, axis=0))
    white = (
        channels
        @ problem.limits.whitener(band.usual[: len(problem.limits.reach)]).conj().mT[:, None]
    )
    values, vectors = np.linalg.eigh(white @ white.conj().mT)
    gains = bundles.split(values[..., -1].clip(0) * problem.audible[:, missing]).sum(axis=1)
    receivers, shares = bundles.split(vectors[..., -1]), gains / (gains.max(axis=0) + 1e-300)
    load = min(room, _USUAL_LOAD * problem.antennas) / needy.sum()
    for _ in range(max(1, int(bundles.count * min(1.0, load)))):
        for at, user in enumerate(missing.tolist()):
            scores = shares[:, at] ** 0.5 / [1 + len(seats) for seats in lists]
            for bundle in (-scores).argsort()[: np.count_nonzero(scores)].tolist():
                seats = lists[bundle]
                if any(seat.user == user for seat in seats):
                    continue
                if len(seats) >= min(room, problem.antennas):
                    spare = [s for s in seats if counts[s.user] > 1 or not needy[s.user]]
                    if spare and not counts[user]:
                        leaving = min(spare, key=lambda seat: seat.strength)
                        seats[:] = [seat for seat in seats if seat is not leaving]
                        counts[leaving.user] -= 1
                    elif len(seats) >= room or counts[user]:
                        continue
                seats.append(_Seat(user, receivers[bundle, :, at], np.inf))
                counts[user] += 1
                break
