"""Where the multiplicative steps begin."""

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort
from underlay.duality.multipliers import first_multipliers
from underlay.duality.working_set import Matrices, WorkingSet, count_by_group
from underlay.linalg import FloatArray, adjoint, gather, identity
from underlay.methods.newton.memory import NewtonMemory, first_capacity, first_operations, load_of
from underlay.model.scaled import ScaledProblem

# With more streams than this for each antenna, the heavier users crowd out the others.
_CROWDED = 2
# A multiplicative step cannot revive a stream with no power, so an earlier point is mixed with
# this much of a fresh one.
_FRESH_SHARE = 1e-4


def first_point(problem: ScaledProblem, effort: Effort) -> DualMac:
    """A point of the dual MAC: from the effort's start, or else on the most promising users."""
    effort.checkpoint()
    start = effort.start
    earlier = None if start is None else start.senders_in(problem)
    members = _most_promising(problem) if earlier is None else earlier[0]
    effort.checkpoint(first_operations(members))
    powers = _fresh_powers(members)
    factors: Matrices
    if earlier is None:
        factors = [
            np.sqrt(own)[..., None] * identity(own.shape[2]).astype(complex) for own in powers
        ]
    else:
        factors = [
            _root(old @ adjoint(old), _FRESH_SHARE * own)
            for old, own in zip(earlier[1], powers, strict=True)
        ]
    multipliers = first_multipliers(problem) if start is None else start.multipliers_in(problem)
    return DualMac(members, multipliers, factors)


def _root(covariances: np.ndarray, added: FloatArray) -> np.ndarray:
    """Of the covariances plus a diagonal; rows where that is zero cannot send."""
    live, eye = added > 0, identity(added.shape[2])
    kept = covariances * (live[..., None] & live[..., None, :])
    root = np.linalg.cholesky(kept + np.where(live, added, 1)[..., None] * eye)
    return np.asarray(root * live[..., None])


def _most_promising(problem: ScaledProblem) -> WorkingSet:
    channels = problem.channels
    room = first_capacity(channels.antennas, channels.width)
    needs = [(group.shape[1], load_of(group.shape[2])) for group in channels.groups]
    if sum([users * each for users, each in needs]) <= room:
        return WorkingSet.everyone(problem)
    snrs = channels.gains() * problem.audible / (channels.subcarriers * channels.antennas)
    promise = problem.weights * np.log1p(snrs)
    ranking = (-promise).argsort()
    taken = np.concatenate([np.full(users, each) for users, each in needs])[ranking].cumsum(axis=1)
    counts = count_by_group(problem, gather(taken <= room, ranking.argsort()))
    return WorkingSet.best(
        problem, promise, NewtonMemory(problem.size).toward(counts, [1] * len(counts), newton=False)
    )


def _fresh_powers(members: WorkingSet) -> list[FloatArray]:
    """Powers that follow the weights, as at high SNR, and add up to 1."""
    problem, at = members.problem, members.index[0]
    emphasis = 2 if members.stream_weights.shape[1] > _CROWDED * problem.antennas else 1
    powers = [
        channels.any(axis=3) * (problem.audible[at, users] * weights**emphasis)[..., None]
        for channels, users, weights in zip(
            members.channels, members.users, members.weights, strict=True
        )
    ]
    total = sum([own.sum() for own in powers])
    return [own / total for own in powers]
