"""`precoding: linear`: the best linear precoder that can be found, under the DPC bound."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from underlay.duality.iterate import Checkpoint, Effort, Iterate, Method
from underlay.duality.streams import StreamList
from underlay.linalg import adjoint, eigh, joined, widened
from underlay.linear.ideal.ascent import Ascended, StoppingRule, ascend
from underlay.linear.ideal.swaps import WORTHWHILE, SwapSearch
from underlay.linear.ideal.zero_forcing import Design, zero_forcing
from underlay.model.finish import finish
from underlay.model.scaled import ScaledProblem

# To compare candidates; for the winner; and for it if that is slow to come.
_ROUGHLY, _FINELY, _AT_LEAST = (
    StoppingRule(10, 1e-3),
    StoppingRule(16, 1e-6),
    StoppingRule(1000, 3e-5),
)
# The search's breadth. Counts, not times, so that the answer is the same on every run.
_ROUNDS, _STREAMS_IN_RIVALS, _MOST_RIVALS, _NOMINEES = 3, 56, 12, 4
# Steps for the nominees' ascents. More candidates deserve more: one for every two receive antennas.
_NOMINEE_STEPS = 16
# These few steps take the bound most of the way, so they come first, in case of an early stop.
_EARLY_BOUNDS = 3
# The dirty-paper optimum has more streams than antennas; so many more may be worth keeping.
SPARE_STREAMS = 2
_WARMLY = StoppingRule(12, 2e-3)
# A warm bound may be loose by this share of the gap, and within the next the answer may reach it.
_OF_THE_GAP, _MAY_BE_OPTIMAL = 0.25, 3e-3


def best_linear(problem: ScaledProblem, effort: Effort, dirty_paper: Method) -> Iterator[Iterate]:
    """`dirty_paper` gives the bound. From an earlier linear precoder it only ascends, with none."""
    start, checkpoint = effort.start, effort.checkpoint
    if start is not None and (streams := start.streams_in(problem)) is not None:
        multipliers, rival = start.multipliers_in(problem), None
    else:
        bounds = _until_proven(dirty_paper(problem, effort), effort.tolerance)
        optimum = yield from _bounds_only(islice(bounds, _EARLY_BOUNDS), Iterate())
        design = yield from _zero_forcing_in_full(problem, effort)
        optimum = yield from _bounds_only(bounds, optimum)
        # Sent without the coding, the optimum's beams lose nothing if there is only one user.
        yield (uncoded := _measured(problem, optimum))
        assert optimum.start is not None
        starts = [(design.streams, design.multipliers), _strongest_streams(optimum)]
        (streams, multipliers), (rival, _) = starts[:: 1 if design.rate >= uncoded.rate else -1]

    best = yield from ascend(problem, streams, multipliers, _ROUGHLY, checkpoint)
    if not effort.thorough:
        return
    best = yield from _improve(problem, best, rival, checkpoint)
    best = yield from ascend(problem, best.streams, best.multipliers, _FINELY, checkpoint)
    if best.steps > _FINELY.most_steps:
        yield from ascend(problem, best.streams, best.multipliers, _AT_LEAST, checkpoint)


def warm_linear(problem: ScaledProblem, effort: Effort, dirty_paper: Method) -> Iterator[Iterate]:
    """From the streams of a similar problem. The bound is finished only if it may prove them."""
    start, checkpoint = effort.start, effort.checkpoint
    if start is None or (streams := start.streams_in(problem)) is None:
        yield from best_linear(problem, effort._replace(start=None, thorough=True), dirty_paper)
        return
    best = yield from ascend(problem, streams, start.multipliers_in(problem), _WARMLY, checkpoint)
    if effort.thorough:
        best = yield from _improve(problem, best, None, checkpoint)
    for iterate in dirty_paper(problem, effort._replace(start=start.bound)):
        yield Iterate(proof=iterate.proof, late_proof=iterate.late_proof)
        if (proof := iterate.proof) is not None:
            slack = proof.bound - iterate.rate
            if slack <= max(
                _OF_THE_GAP * (proof.bound - best.rate), effort.tolerance * proof.bound / 2
            ):
                break
    if proof is not None and best.rate >= (1 - _MAY_BE_OPTIMAL) * proof.bound:
        yield _measured(problem, iterate)
        yield from ascend(problem, best.streams, best.multipliers, _FINELY, checkpoint)


def _until_proven(iterates: Iterator[Iterate], tolerance: float) -> Iterator[Iterate]:
    for iterate in iterates:
        if (
            iterate.pruned
            and iterate.proof
            and iterate.rate >= (1 - tolerance) * iterate.proof.bound
        ):
            yield iterate
            return
        yield iterate._replace(pruned=False)


def _bounds_only(iterates: Iterator[Iterate], best: Iterate) -> Generator[Iterate, None, Iterate]:
    """Their rates need the coding, so only their bounds are passed on. Returns the best."""
    for iterate in iterates:
        yield Iterate(proof=iterate.proof, late_proof=iterate.late_proof)
        best = iterate if iterate.pruned or iterate.rate > best.rate else best
    return best


def _zero_forcing_in_full(
    problem: ScaledProblem, effort: Effort
) -> Generator[Iterate, None, Design]:
    """To its end, however loose the tolerance, so that `linear` is never below it."""
    method, best = zero_forcing(problem, effort), Iterate()
    try:
        while True:
            iterate = next(method)
            best = max(best, iterate, key=lambda candidate: candidate.rate)
            yield iterate._replace(pruned=False)
    except StopIteration as end:
        design: Design = end.value
    effort.checkpoint()
    yield best._replace(rate=max(best.rate, _measured(problem, best).rate))
    return design


def _measured(problem: ScaledProblem, iterate: Iterate) -> Iterate:
    """With the rate that its beams really achieve, in place of a floor."""
    assert iterate.precoder is not None
    return Iterate(finish(problem, iterate.precoder()).rate, iterate.precoder, iterate.start)


def _strongest_streams(optimum: Iterate) -> tuple[StreamList, np.ndarray]:
    assert optimum.start is not None
    start = optimum.start()
    assert start.senders is not None
    channels, users, vectors = start.problem.channels, [], []
    for members, factors in zip(*start.senders, strict=True):
        width = factors.shape[2]
        columns = (factors @ eigh(adjoint(factors) @ factors)[1]).swapaxes(2, 3)
        users.append(members.repeat(width, axis=1))
        vectors.append(widened(columns.reshape(len(members), -1, width), channels.width))
    streams = StreamList(joined(users), joined(vectors))
    return streams.strongest(channels.antennas + SPARE_STREAMS), start.multipliers


def rival_count(streams: int) -> int:
    """For each subcarrier, given the streams on all of them."""
    return min(max(_STREAMS_IN_RIVALS // streams, 1), _MOST_RIVALS)


def _improve(
    problem: ScaledProblem,
    best: Ascended,
    rival: StreamList | None,
    checkpoint: Checkpoint,
) -> Generator[Iterate, None, Ascended]:
    """Rounds of moves. The Lagrangian nominates; the rate within the limits decides."""
    steps_left = _NOMINEE_STEPS + problem.channels.rows // 2
    for _ in range(_ROUNDS):
        checkpoint()
        channels = problem.channels.whitened(problem.limits.whitener(best.multipliers))
        swaps, incumbent = SwapSearch(channels, problem.weights, best.multiplier, checkpoint), best
        count = rival_count(best.streams.users.size)
        rivals = swaps.neighbours(best.streams, count)
        if rival is not None:
            rivals, rival = rivals.alongside(rival, problem.subcarriers), None
        for nominee in islice(swaps.nominees(best.streams, rivals), _NOMINEES):
            challenger = yield from ascend(
                problem, nominee, incumbent.multipliers, _ROUGHLY, checkpoint
            )
            best = challenger if challenger.rate > best.rate else best
            if (steps_left := steps_left - challenger.steps) <= 0:
                return best
        if best.rate < incumbent.rate * (1 + WORTHWHILE):
            break
    return best
