"""`precoding: linear`: the best linear precoder that can be found, under the DPC bound."""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from underlay.dpc.dual_mac import DualMac, noise_whitener
from underlay.dpc.newton import newton
from underlay.finish import finish
from underlay.iterate import Iterate
from underlay.linalg import adjoint, eigh, whiten
from underlay.linear.moves import WORTHWHILE, Landscape
from underlay.linear.polish import Polished, polish
from underlay.linear.rzf import rzf
from underlay.linear.streams import StreamList
from underlay.linear.zero_forcing import zero_forcing
from underlay.scaling import ScaledProblem

Outcome = TypeVar("Outcome")

# Most steps, and accuracy: to compare candidates; for the winner; for it if that is slow to come.
_ROUGHLY, _FINELY, _AT_LEAST = (10, 1e-3), (16, 1e-6), (1000, 3e-5)
# The search's breadth. Counts, not times, so that the answer is the same on every run.
_ROUNDS, _STREAMS_IN_RIVALS, _MOST_RIVALS, _NOMINEES = 3, 56, 12, 4


def best_linear(problem: ScaledProblem) -> Iterator[Iterate]:
    """The two simpler precoders come first, so that an early stop still has a good answer."""
    bounds = newton(problem, problem.source.options.tolerance)
    first = next(bounds)
    fast, _ = yield from _in_full(problem, rzf(problem), first)
    nulling, design = yield from _in_full(problem, zero_forcing(problem), first)
    yield max(fast, nulling, key=lambda iterate: iterate.rate)
    optimum, its_rate = yield from _dirty_paper_optimum(problem, first, bounds)

    starts = [
        (design.streams, design.multipliers),
        (_strongest_streams(optimum), optimum.multipliers / optimum.budget),
    ]
    (streams, multipliers), (rival, _) = starts if design.rate >= its_rate else starts[::-1]
    settled = yield from polish(problem, streams, multipliers, *_ROUGHLY)
    best = yield from _improve(problem, settled, rival)
    best = yield from polish(problem, best.streams, best.multipliers, *_FINELY)
    if best.steps > _FINELY[0]:
        yield from polish(problem, best.streams, best.multipliers, *_AT_LEAST)


def _in_full(
    problem: ScaledProblem, method: Generator[Iterate, None, Outcome], bound: Iterate
) -> Generator[Iterate, None, tuple[Iterate, Outcome]]:
    """Run a method to its end, whatever the tolerance; return the answer that it would give."""
    best = Iterate()
    try:
        while True:
            iterate = next(method)
            best = max(best, iterate, key=lambda candidate: candidate.rate)
            yield Iterate(iterate.rate, iterate.precoder, bound.bound, bound.dual, tidy=False)
    except StopIteration as end:
        measured = _measured(problem, best)
        return Iterate(max(measured.rate, best.rate), best.precoder), end.value


def _measured(problem: ScaledProblem, iterate: Iterate) -> Iterate:
    """With the rate that its beams really achieve, in place of a floor."""
    assert iterate.precoder is not None
    return Iterate(finish(problem, iterate.precoder()).rate, iterate.precoder)


def _dirty_paper_optimum(
    problem: ScaledProblem, best: Iterate, iterates: Iterator[Iterate]
) -> Generator[Iterate, None, tuple[DualMac, float]]:
    """Its bounds; then its beams sent without the coding, which for one user lose nothing."""
    tolerance = problem.source.options.tolerance
    for iterate in iterates:
        yield Iterate(bound=iterate.bound, dual=iterate.dual)
        proven = iterate.tidy and iterate.rate >= (1 - tolerance) * iterate.bound
        best = iterate if proven or iterate.rate > best.rate else best
        if proven:
            break
    uncoded = _measured(problem, best)
    yield uncoded
    assert best.dual is not None
    return best.dual, uncoded.rate


def _strongest_streams(optimum: DualMac) -> StreamList:
    factors = optimum.factors @ eigh(adjoint(optimum.factors) @ optimum.factors)[1]
    subcarriers, _, width = factors.shape[:3]
    vectors = factors.swapaxes(2, 3).reshape(subcarriers, -1, width) / np.sqrt(optimum.budget)
    return StreamList(optimum.members.users.repeat(width, axis=1), vectors).strongest(
        optimum.problem.antennas + 2
    )


def _improve(
    problem: ScaledProblem, best: Polished, rival: StreamList
) -> Generator[Iterate, None, Polished]:
    """Rounds of moves. Profit at fixed prices nominates; the rate within the limits decides."""
    # More candidates deserve a longer search, and make dpc, the yardstick for time, slower too.
    steps_left = 16 + problem.channels.shape[1] * problem.channels.shape[2] // 2
    for attempt in range(_ROUNDS):
        channels = whiten(problem.channels, noise_whitener(problem, best.multipliers))
        landscape, incumbent = Landscape(channels, problem.weights, best.price), best
        count = min(max(_STREAMS_IN_RIVALS // best.streams.users.size, 1), _MOST_RIVALS)
        rivals = landscape.neighbours(best.streams, count)
        yield Iterate()
        if attempt == 0:
            rivals = rivals.alongside(rival, problem.subcarriers)
        for nominee in islice(landscape.nominees(best.streams, rivals), _NOMINEES):
            challenger = yield from polish(problem, nominee, incumbent.multipliers, *_ROUGHLY)
            best = challenger if challenger.rate > best.rate else best
            if (steps_left := steps_left - challenger.steps) <= 0:
                return best
        if best.rate < incumbent.rate * (1 + WORTHWHILE):
            break
    return best
