"""The three linear precodings for the weighted sum rate: a choice of streams, and the ascent.

Effort is counted in steps, not seconds, so that the answer is the same on every run.
"""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.duality.iterate import Effort, Iterate
from underlay.duality.start import Start
from underlay.linalg import ComplexArray, FloatArray, IndexArray, row_power, unit
from underlay.linear.ascent import Ascent, Point, StreamAscent
from underlay.linear.band import Band
from underlay.linear.power import WeightedSumRate
from underlay.linear.rounding import integer_beams
from underlay.linear.selection import Modes
from underlay.linear.swaps import Neighbourhood, harmful
from underlay.model.finish import finish
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem
from underlay.model.streams import Streams


class _Budget(NamedTuple):
    most_steps: int
    accuracy: float  # the share of the value that may be left to gain


_QUICK = {"rzf": _Budget(7, 7e-3), "zero_forcing": _Budget(12, 7e-3)}
_TO_COMPARE, _TO_FINISH = _Budget(9, 1.5e-3), _Budget(40, 3e-4)
# A network settles more slowly, since each station's multiplier moves its neighbours' too. Its
# streams compete under interference, so they are left to fade before any is dropped.
_TO_FADE, _TO_COMPARE_IN_A_NETWORK = _Budget(40, 1e-4), _Budget(15, 5e-4)
# Among more of a network's streams, no one move gains enough to count.
MOST_SEARCHED = 64
_AFTER_ROUNDING = _Budget(5, 5e-3)
# Block floating point is rounded so many times more.
_MORE_PASSES = 2
# Harmful streams are dropped from this step on: not before the receivers have turned.
_FIRST_PRUNING = 2
# Greedy lists are chosen at these shares of the multiplier. Zero forcing takes the first.
_GREEDY_MULTIPLIERS = (0.4, 3.0)
# The search's breadth: lists ranked in each PRG, and lists tried in full. It is less where
# PRGs x tx^2 x lists would pass the last.
MOST_RIVALS, _MOST_TRIALS, _MOST_WORK = 24, 24, 1.5e6
# Lists are ranked after so many steps on PRGs of one, or else, with this share of their first
# multipliers on the slack limits. A round of trials must gain the last for another to follow.
_RANKING_STEPS, _SLACK_SHARE, _WORTHWHILE = (4, 7), 5e-3, 2e-3
# Where the tolerance is this loose the limits will still change, so one narrow round must do.
_LOOSE = 4e-3
# What beams that are still to be rounded count for, so that any that have been win.
_UNROUNDED = 0.1

# Streams, the limits' multipliers, and the multiplier of the total cost.
_Start = tuple[Streams, FloatArray, float]
Steps = Generator[Iterate, None, "_Reached"]


class _Reached(NamedTuple):
    point: Point
    multiplier: float

    @property
    def estimate(self) -> float:
        """Of the rate once the multipliers have settled: between its bounds, nearer the upper."""
        return (3 * self.point.value + self.point.feasible_value) / 4

    @property
    def start(self) -> "_Start":
        return self.point.streams, self.point.multipliers, self.multiplier


def quick(problem: ScaledProblem, effort: Effort, *, precoding: str) -> Iterator[Iterate]:
    """`rzf` on the users' strongest modes, or `zero_forcing` on greedy ones: a few steps."""
    search = _Search(problem, effort, nulling=precoding == "zero_forcing")
    start = None if effort.thorough else search.resumed()
    budget, prunes = _QUICK[precoding], start is None
    best = yield from search.ascend(*(start or search.fresh()), budget, prunes=prunes)
    yield from search.rounded(best, passes=1)


def best_linear(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """`linear`: a local search over the streams, if the effort is thorough; then a long ascent."""
    search = _Search(problem, effort)
    if (start := search.resumed()) is None or effort.thorough:
        best = yield from search.first(start)
        start = (yield from search.improve(best)).start
    accuracy = max(_TO_FINISH.accuracy, effort.tolerance / 2)
    best = yield from search.ascend(*start, _TO_FINISH._replace(accuracy=accuracy))
    yield from search.rounded(best, passes=1 if effort.tolerance >= _LOOSE else 2)


class _Search:
    def __init__(self, problem: ScaledProblem, effort: Effort, *, nulling: bool = False) -> None:
        self._band, self._effort, self._nulling = Band(problem), effort, nulling
        self._has_answer, self._is_network = False, len(self._band.sets) > 1
        self._to_compare = _TO_COMPARE_IN_A_NETWORK if self._is_network else _TO_COMPARE

    def fresh(self) -> _Start:
        multipliers = self._band.deepened_multipliers()
        modes = Modes(self._band, multipliers)
        if not self._nulling:
            return modes.strongest(), multipliers, modes.multiplier
        multiplier = _GREEDY_MULTIPLIERS[0] * modes.multiplier
        return modes.greedy(multiplier, self._effort.checkpoint), multipliers, modes.multiplier

    def resumed(self) -> _Start | None:
        start, band = self._effort.start, self._band
        if start is None or (kept := start.prg_streams_in(band.problem)) is None:
            return None
        return kept[0], band.multipliers_from(start), kept[1]

    def ascend(
        self,
        streams: Streams,
        multipliers: FloatArray,
        multiplier: float,
        budget: _Budget,
        *,
        to_beat: float = 0.0,
        prunes: bool = False,
    ) -> Steps:
        """Until it has settled, or a few more steps like its last could not reach `to_beat`."""
        if not streams.powers.any():
            silent = _Reached(Point(streams, multipliers, 0 * multipliers, 0.0, 0.0), multiplier)
            yield self._iterate(silent)
            return silent
        utility, checkpoint = WeightedSumRate(multiplier), self._effort.checkpoint
        inner = StreamAscent(self._band, streams, utility, nulling=self._nulling)
        ascent, reached = Ascent(inner, self._band.floored(multipliers)), list[_Reached]()
        for count in range(budget.most_steps):
            if self._has_answer:
                checkpoint()
            point, self._has_answer = ascent.step(checkpoint), True
            gain = abs(point.value - (reached[-1].point.value if reached else 0))
            # The first step's value may owe much to multipliers that are still far off.
            earlier = [max(reached, key=lambda each: each.estimate)] if count > 1 else []
            reached = [*earlier, _Reached(point, utility.multiplier)]
            yield self._iterate(reached[-1])
            if prunes and count >= _FIRST_PRUNING:
                worst = harmful(inner, utility.multiplier)
                prunes = bool(worst.any()) or count == _FIRST_PRUNING
                if worst.any():
                    inner.streams = inner.streams.only(~worst)
                    continue
            left = gain + max(0, point.value - point.feasible_value)
            if left <= budget.accuracy * point.value or point.value + 3 * gain < to_beat:
                break
        return max(reached, key=lambda each: each.estimate)

    def first(self, start: _Start | None) -> Steps:
        """Far enough for its neighbours to be compared with it."""
        if start is not None or not self._is_network:
            return (yield from self.ascend(*(start or self.fresh()), self._to_compare))
        faded = yield from self.ascend(*self.fresh(), _TO_FADE)
        streams = faded.point.streams
        start = streams.without_faint().compact(), faded.point.multipliers, faded.multiplier
        pruned = yield from self.ascend(*start, self._to_compare, prunes=True)
        return max(faded, pruned, key=lambda each: each.estimate)

    def improve(self, best: _Reached) -> Steps:
        """Rounds of moves. The Lagrangian nominates lists; the rate within the limits decides."""
        band, checkpoint = self._band, self._effort.checkpoint
        prgs, narrowing = band.prgs.count, 1 + (self._effort.tolerance >= _LOOSE)
        affordable = max(2, int(_MOST_WORK / (prgs * band.problem.antennas**2)))
        # With several PRGs, each trial tries a move in every one.
        count = min(MOST_RIVALS // (narrowing * (1 + (prgs > 1))), affordable)
        trials = min(_MOST_TRIALS // (narrowing * (1 + 3 * (prgs > 1))), affordable // 2)
        trials *= not self._is_network or band.most_streams <= MOST_SEARCHED
        steps = _RANKING_STEPS[(band.prgs.size > 1 or self._is_network) and count < affordable]
        tried: list[set[bytes]] = [set() for _ in range(prgs)]
        while trials and best.estimate:
            to_gain = best.estimate * (1 + _WORTHWHILE)
            multipliers = band.floored(best.point.multipliers, _SLACK_SHARE)
            given = [best.point.streams.without_faint().compact()]
            if not tried[0]:
                modes, shares = Modes(band, multipliers), _GREEDY_MULTIPLIERS[: 1 + (prgs == 1)]
                given += [modes.greedy(share * best.multiplier, checkpoint) for share in shares]
            nearby = Neighbourhood(band, multipliers, best.multiplier, checkpoint)
            lists, values = nearby.ranked(given, count, steps)
            for picks in _nominees(lists, values, tried):
                start = lists.of(picks).compact(), multipliers, best.multiplier
                rival = yield from self.ascend(*start, self._to_compare, to_beat=best.estimate)
                best, trials = max(best, rival, key=lambda each: each.estimate), trials - 1
                if best.estimate > to_gain or not trials:
                    break
            if best.estimate <= to_gain or narrowing > 1:
                break
        return best

    def rounded(self, smooth: _Reached, passes: int) -> Iterator[Iterate]:
        """With integer weights: the beams as rounded, with their powers settled again.

        If that costs much, they are rounded again, at the multipliers that it has led to. In block
        floating point a power is part of what is rounded, so new powers count from the next pass.
        """
        band, checkpoint, point = self._band, self._effort.checkpoint, smooth.point
        streams, start = point.streams.without_faint(), partial(self._start, smooth)
        enough = (1 - _AFTER_ROUNDING.accuracy - self._effort.tolerance) * point.feasible_value
        blocks = band.radio.block_floating_point
        passes += _MORE_PASSES * blocks
        for left in reversed(range(passes * (band.radio.bits > 0 and point.value > 0))):
            checkpoint()
            multipliers = np.maximum(point.multipliers, smooth.point.multipliers)
            beams, steps = integer_beams(band, streams, multipliers)
            if blocks:
                precoder = partial(band.precoder, streams.users, beams, steps)
                yield Iterate(rate := finish(band.problem, precoder()).rate, precoder, start)
                if rate >= enough or not left or not beams.any():
                    return
            sent = streams.only(row_power(beams) > 0)
            inner = StreamAscent(band, sent, WeightedSumRate(smooth.multiplier))
            ascent = Ascent(inner, band.floored(point.multipliers), beams)
            for _ in range(_AFTER_ROUNDING.most_steps):
                point = ascent.step(checkpoint)
                if not blocks:
                    yield Iterate(
                        point.feasible_value, partial(self._precoder, point, steps), start
                    )
                if point.feasible_value >= enough:
                    break
            if blocks:
                lengths = np.sqrt(row_power(point.streams.without_faint().beams))
                streams = streams._replace(beams=unit(streams.beams) * lengths[..., None])
            elif point.feasible_value >= enough:
                return

    def _iterate(self, reached: _Reached) -> Iterate:
        share = 1 if self._band.radio.largest_weight is None else _UNROUNDED
        precoder = partial(self._precoder, reached.point, None)
        return Iterate(
            share * reached.point.feasible_value, precoder, partial(self._start, reached)
        )

    def _start(self, reached: _Reached) -> Start:
        streams = reached.point.streams.without_faint().compact()
        return self._band.start(reached.point.multipliers, (streams, reached.multiplier))

    def _precoder(self, point: Point, steps: FloatArray | None) -> Precoder:
        streams = point.streams.without_faint()
        beams: ComplexArray = streams.beams
        if steps is None and self._band.radio.largest_weight is not None:
            beams, steps = integer_beams(self._band, streams, point.multipliers)
        return self._band.precoder(streams.users, beams, steps)


def _nominees(lists: Streams, values: FloatArray, tried: list[set[bytes]]) -> Iterator[IndexArray]:
    """Each PRG's best list, then its next, but for sets of users that have been `tried`.

    A PRG with no list left that is about as good as its first, the incumbent, keeps that.
    """
    served = np.sort(np.where(lists.without_faint().powers > 0, lists.users, -1))
    keys, firsts = [x[x >= 0].tobytes() for x in served], range(0, values.size, values.shape[1])
    good = values > values[:, :1] - 5 * _WORTHWHILE * np.abs(values[:, :1])
    rankings = [
        [first + at for at in ranking if fit[at] and keys[first + at] != keys[first]]
        for ranking, fit, first in zip((-values).argsort().tolist(), good, firsts, strict=True)
    ]
    for _ in range(_MOST_TRIALS // 3):
        picks = [
            next((at for at in ranking if keys[at] not in known), first)
            for ranking, known, first in zip(rankings, tried, firsts, strict=True)
        ]
        if picks == list(firsts):
            return
        for at, known in zip(picks, tried, strict=True):
            known.add(keys[at])
        yield np.array(picks)
