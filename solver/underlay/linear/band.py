"""The scaled problem by PRG: the subcarriers that share their beams.

A PRG's beams carry the power of all its subcarriers. An ideal radio has PRGs of one.
"""

from dataclasses import replace

import numpy as np

from underlay.duality.multipliers import deepened, first_multipliers, on_budget
from underlay.duality.start import Start
from underlay.duality.streams import as_precoder
from underlay.linalg import RIDGE, BoolArray, ComplexArray, FloatArray, IndexArray, adjoint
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
        antennas: which may send to each user, [user, tx]. By default all may.

    Attributes:
        channels: [PRG, user, rx and subcarrier, tx], as they hear a PRG's beams.
        errors: each user's error covariance, [PRG, user, subcarrier, tx, tx], or None. The PRG
            and the subcarrier have length 1 if it is the same on all.
        first_multipliers: a guess, for `limits`.
    """

    def __init__(self, problem: ScaledProblem, antennas: BoolArray | None = None) -> None:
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
        given = [problem.source.channels[index] for index in problem.callers]
        ranks = np.array([min(channel.shape[1:]) for channel in given])
        self.most_per_user = np.minimum(ranks, self.radio.max_streams_per_user)
        self.most_streams = int(
            min(self.radio.max_streams, problem.antennas, self.most_per_user.sum())
        )
        self.set_of_user: IndexArray | None = None
        self._spaces: list[ComplexArray] = []
        if antennas is not None:
            sets, self.set_of_user = np.unique(antennas, axis=0, return_inverse=True)
            self._spaces = [self._space_of(each) for each in sets]

    def _space_of(self, antennas: BoolArray) -> ComplexArray:
        """Orthonormal columns, and then zero ones, for their beams within the exact nulls."""
        basis = np.eye(len(antennas), dtype=complex)[None, :, antennas].repeat(self.prgs.count, 0)
        if (free := self.limits.free_space) is None:
            return basis
        _, sizes, turns = np.linalg.svd(basis - free @ (adjoint(free) @ basis), full_matrices=False)
        return np.asarray(basis @ adjoint(turns * (sizes < RIDGE)[..., None]))[..., ::-1]

    def whiteners(self, multipliers: FloatArray) -> list[ComplexArray]:
        """For each set of antennas, W with W^H W = R^-1 within it: [PRG, direction, tx]."""
        if not self._spaces:
            return [self.limits.whitener(multipliers)]
        weights = self.limits.spread(multipliers) @ self.limits.gains.T
        return [self.limits.terms.whitener(weights, space) for space in self._spaces]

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


class Links:
    """The channels of the users that lists of streams serve.

    Args:
        band: the problem.
        users: [list, stream].
        prgs: the PRG of each list. By default there is one list for each.
    """

    def __init__(self, band: Band, users: IndexArray, prgs: IndexArray | None = None) -> None:
        self.band, self.users, (lists, streams) = band, users, users.shape
        self.prgs = np.arange(lists) if prgs is None else prgs
        self.weights = band.problem.weights[users]
        shape = lists, streams, -1, band.prgs.size, band.problem.antennas
        picked = band.channels.of(users, self.prgs).reshape(shape)
        # [list, stream, subcarrier, rx, tx]
        self.channels = np.ascontiguousarray(picked.swapaxes(2, 3))
        self.exists = band.prgs.exists[self.prgs, None]  # [list, 1, subcarrier]
        self.dirty_paper = band.problem.source.options.precoding.dirty_paper
        # [stream, 1, beam]. With dirty-paper coding, streams are in the encoding order.
        self.hears = (np.tri(streams, k=-1).T if self.dirty_paper else 1 - np.eye(streams))[:, None]
        self.errors = None  # [list, stream, subcarrier, tx, tx]
        if band.errors is not None:
            own = band.errors[self.prgs[:, None] * (len(band.errors) > 1), users]
            self.errors = own / band.prgs.sizes[self.prgs, None, None, None, None]
            self.same_user = (users[:, :, None] == users[:, None]).astype(float)

    def in_set(self, index: int) -> BoolArray | bool:
        """[list, stream, 1]: whether the stream is sent from that set of antennas."""
        sets = self.band.set_of_user
        return sets is None or np.asarray(sets[self.users, None] == index)
