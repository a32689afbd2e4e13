"""The scaled problem by PRG: the subcarriers that share their beams.

A PRG's beams carry the power of all its subcarriers. An ideal radio has PRGs of one.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.duality.multipliers import deepened, first_multipliers, on_budget
from underlay.duality.start import Start
from underlay.duality.streams import as_precoder
from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray
from underlay.model.channels import Channels
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem
from underlay.model.streams import Streams

# Of a limit's first multiplier. One far below it would take many steps to grow back.
_LEAST_MULTIPLIER = 1e-3


class Band:
    """What does not change while a problem is solved.

    Args:
        problem: with plain limits.

    Attributes:
        channels: [PRG, user, rx and subcarrier, tx], as they hear a PRG's beams.
        errors: each user's error covariance, [PRG, user, subcarrier, tx, tx], or None. The PRG
            and the subcarrier have length 1 if it is the same on all.
        first_multipliers: a guess, for `limits`.
        sets: the sets of antennas that serve the users. `limits_by_set` has the limits on each.
    """

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem, self.radio, self.prgs = problem, problem.radio, problem.bundles
        self.limits, prgs = problem.bundled_limits, problem.bundles
        groups = []
        for group in problem.channels.groups:
            _, users, _, count = group.shape
            heard = prgs.hearing(group.reshape(len(group), -1, count))
            groups.append(heard.swapaxes(1, 2).reshape(prgs.count, users, -1, count))
        self.channels = Channels(groups)
        self.errors = errors = problem.errors
        if errors is not None:
            self.errors = (
                errors[:, :, None] if len(errors) == 1 else prgs.split(errors).swapaxes(1, 2)
            )
        self.first_multipliers = first_multipliers(replace(problem, limits=self.limits))
        self.sets, self.limits_by_set = problem.source.antenna_sets, problem.bundled_limits_by_set
        self.most_per_user = problem.source.most_per_user[problem.callers]
        self.most_streams = problem.source.most_streams

    def with_first_lowered(self, share: float) -> "Band":
        """With the first limit, which must be plain, at this share of its value."""
        band = copy(self)
        band.limits = self.limits.with_first_lowered(share)
        band.limits_by_set = [limits.with_first_lowered(share) for limits in self.limits_by_set]
        return band

    def whiteners(self, multipliers: FloatArray) -> list[ComplexArray]:
        """For each set of antennas, W with W^H W = R^-1 on it: [PRG, direction, its antenna]."""
        return [limits.whitener(multipliers) for limits in self.limits_by_set]

    def has_room(self, streams: Streams) -> BoolArray:
        """[list, user]: whether the user and its antennas could take one more stream."""
        live, set_of_user = streams.powers > 0, self.problem.set_of_user
        room = self.sets.has_room(set_of_user[streams.users], live, self.radio.max_streams)
        own = (np.arange(len(set_of_user))[:, None] == streams.users[:, None]) & live[:, None]
        return np.asarray(room[:, set_of_user] & (own.sum(axis=2) < self.most_per_user))

    def admitted(self, users: IndexArray, wanted: BoolArray) -> BoolArray:
        """Of the `wanted` streams [list, stream], in turn, those that their antennas can send."""
        return self.sets.admitted(self.problem.set_of_user[users], wanted, self.radio.max_streams)

    def deepened_multipliers(self) -> FloatArray:
        """The first ones, for beams that are to keep the limits from their first step."""
        return on_budget(deepened(self.first_multipliers, self.limits))

    def multipliers_from(self, start: Start) -> FloatArray:
        """Its own for the limits that it has, and the first ones for the rest of each PRG's."""
        multipliers, known = self.first_multipliers.copy(), start.multipliers_in(self.problem)
        multipliers[: len(known)] = known * multipliers[: len(known)].sum()
        return multipliers

    def start(self, multipliers: FloatArray, kept: tuple[Streams, float] | None = None) -> Start:
        """For a later solve, with the streams and the multiplier of their total cost."""
        own = multipliers[: len(self.problem.limits.reach)]
        return Start(self.problem, own / own.sum(), prg_streams=kept)

    def floored(self, multipliers: FloatArray, share: float = _LEAST_MULTIPLIER) -> FloatArray:
        """With none below this share of its first value, and adding up to 1."""
        return on_budget(np.maximum(multipliers, share * self.first_multipliers))

    def precoder(
        self, users: IndexArray, beams: ComplexArray, steps: FloatArray | None = None
    ) -> Precoder:
        """For each subcarrier, from beams [PRG, stream, tx] and their integer weights' steps."""
        users, sent = self.prgs.repeat(users), self.prgs.sent(beams)
        if steps is None:
            return as_precoder(self.problem, users, sent)
        # The steps go along as one more antenna.
        marked = self.prgs.repeat(steps * beams.any(axis=2))[..., None]
        both = as_precoder(self.problem, users, np.concatenate([sent, marked], axis=2))
        return Precoder(
            both.users, [x[..., :-1] for x in both.beams], [x[..., -1].real for x in both.beams]
        )


class SetLinks(NamedTuple):
    """The part of `Links` that one set of antennas sees. All streams hear it."""

    antennas: IndexArray | slice
    channels: ComplexArray  # [list, stream, subcarrier, rx, its antenna]
    errors: ComplexArray | None  # [list, stream, subcarrier, its antenna, its antenna]
    own: BoolArray  # [list, stream]: those that it sends
    places: IndexArray | slice  # in a list: where it sends a stream in any

    @property
    def cells(self) -> tuple[slice | IndexArray, ...]:
        """Its places and its antennas, as an index into [list, stream, tx]."""
        lists_both = not (isinstance(self.places, slice) or isinstance(self.antennas, slice))
        return slice(None), np.c_[self.places] if lists_both else self.places, self.antennas


class Links:
    """The channels of the users that lists of streams serve.

    Args:
        band: the problem.
        users: [list, stream].
        prgs: the PRG of each list. By default there is one list for each.

    Attributes:
        parts: one for each of the band's sets of antennas.
    """

    def __init__(self, band: Band, users: IndexArray, prgs: IndexArray | None = None) -> None:
        self.band, self.users, (lists, streams) = band, users, users.shape
        self.prgs = np.arange(lists) if prgs is None else prgs
        self.weights = band.problem.weights[users]
        shape = lists, streams, -1, band.prgs.size, band.problem.antennas
        picked = band.channels.of(users, self.prgs).reshape(shape)
        channels = picked.swapaxes(2, 3)
        self.exists = band.prgs.exists[self.prgs, None]  # [list, 1, subcarrier]
        self.dirty_paper = band.problem.source.options.precoding.dirty_paper
        # [stream, 1, beam]. With dirty-paper coding, streams are in the encoding order.
        self.hears = (np.tri(streams, k=-1).T if self.dirty_paper else 1 - np.eye(streams))[:, None]
        self.errors = None  # [list, stream, subcarrier, tx, tx]
        if band.errors is not None:
            errors = band.errors[self.prgs[:, None] * (len(band.errors) > 1), users]
            self.errors = errors / band.prgs.sizes[self.prgs, None, None, None, None]
            self.same_user = (users[:, :, None] == users[:, None]).astype(float)
        self.sets, self.parts = band.problem.set_of_user[users], []
        for at, antennas in enumerate(band.sets.members):
            within = None
            if self.errors is not None:
                within = np.ascontiguousarray(self.errors[..., antennas, :][..., antennas])
            sent = (own := self.sets == at).any(axis=0)
            places = slice(None) if sent.all() else np.flatnonzero(sent)
            heard = np.ascontiguousarray(channels[..., antennas])
            self.parts.append(SetLinks(antennas, heard, within, own, places))
