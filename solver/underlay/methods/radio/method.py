"""The three linear precodings, each as a choice of streams and a climb from there."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from underlay.duality.iterate import Checkpoint, Effort, Iterate, unhurried
from underlay.methods.radio.band import Band, Links
from underlay.methods.radio.climb import Climb
from underlay.methods.radio.delivery import iterate_at, rounded
from underlay.methods.radio.merit import Merit
from underlay.methods.radio.modes import Modes
from underlay.methods.radio.moves import neighbours, streams_of
from underlay.methods.radio.sketch import Scene, Sketch, Streams
from underlay.methods.radio.starts import climb_from, first_scene, fresh, resumed
from underlay.model.scaled import ScaledProblem

_RZF_STAGES, _NULLING_STAGES = 2, 5
# The search's breadth, with one bundle and with more, where a trial tries a move in each. Counts,
# not times, so that the answer is the same on every run.
_GREEDY_PRICES = (0.3, 1.5, 0.03), (0.5,)  # of the first ones: the dearer, the fewer streams
_TRIALS, RIVALS = (30, 8), (24, 8)
# So many trials in a row may fail, to gain this much, before the search ends.
_PATIENCE, _WORTHWHILE = 12, 2e-3
# Rivals are ranked after so many steps, with this share of the usual prices on the slack limits.
_RANKING_STEPS, _SLACK_PRICE = 3, 0.005
# A trial goes on while a stage gains this much, and while a few more such stages would reach the
# incumbent. With several bundles it may stay a little short, and still win in some.
_TRIAL_STAGES, _TRIAL_GAIN, _STAGES_AHEAD, _NEARLY = 8, 1e-3, 3, 0.97
# The winner goes on until its gain, and what the limits still cost it, are this small.
_LAST_STAGES, _LAST_GAIN, _PER_TOLERANCE = 30, 2e-4, 0.7
# Where the tolerance is this loose, the limits will still change, and an eighth of the trials do.
_LOOSE = 4e-3
# From a similar problem: steps for the old streams' powers, trials if any, and the least tolerance.
_WARM_STEPS, _WARM_TRIALS, _WARM_TOLERANCE = 2, 2, 1e-3


def rzf_on_air(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """The users' strongest modes, less those that hurt, regularised to hold the limits."""
    band = Band(problem)
    climb, stages = None if effort.thorough else resumed(band, effort), 1
    if climb is None:
        scene, stages = first_scene(band), _RZF_STAGES
        climb = fresh(scene, Modes(scene).strongest(), unhurried)
    yield from _quickly(climb, stages, effort)


def zero_forcing_on_air(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """No stream's beam is heard by another's mode, which in a bundle is the mean of its places'."""
    band = Band(problem)
    climb, stages = None if effort.thorough else resumed(band, effort, nulling=True), _RZF_STAGES
    if climb is None:
        scene, stages = first_scene(band), _NULLING_STAGES
        climb = fresh(scene, Modes(scene).greedy(1.0, effort.checkpoint), unhurried, nulling=True)
    yield from _quickly(climb, stages, effort)


def _quickly(climb: Climb, stages: int, effort: Effort) -> Iterator[Iterate]:
    climb.checkpoint = effort.checkpoint
    yield iterate_at(climb.best)
    for _ in range(stages):
        climb.stage()
        yield iterate_at(climb.best)
    yield from rounded(climb.best, 1, effort)


def best_on_air(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """A local search over the streams, from a start's and from greedy ones; then a long climb."""
    band, checkpoint = Band(problem), effort.checkpoint
    climb, loose = resumed(band, effort), effort.tolerance >= _LOOSE
    if climb is None or effort.thorough:
        best = None if climb is None else (yield from _pursued(climb, 0))
        modes = Modes(scene := first_scene(band))
        for price in _GREEDY_PRICES[band.bundles.count > 1]:
            best = yield from _challenge(
                best, fresh(scene, modes.greedy(price, checkpoint), checkpoint)
            )
        assert best is not None
        trials = _TRIALS[band.bundles.count > 1] // (8 if loose else 1)
        best = yield from _improve(best, trials, checkpoint)
        climb = Climb(best.links, best.beams, band.floored(best.prices), checkpoint)
    yield from _finished(climb, effort)


def warm_on_air(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """From the beams of a similar problem, whose nulls have moved: only their streams are kept."""
    band, checkpoint = Band(problem), effort.checkpoint
    if (old := resumed(band, effort)) is None:
        yield from best_on_air(problem, effort._replace(thorough=True))
        return
    sketch = Sketch(Scene(band, old.merit.softening.multipliers), streams_of(old.merit))
    climb = climb_from(sketch.settle(_WARM_STEPS, checkpoint), checkpoint)
    if effort.thorough:
        best = yield from _improve((yield from _pursued(climb, 0)), _WARM_TRIALS, checkpoint)
        climb = Climb(best.links, best.beams, band.floored(best.prices), checkpoint)
    yield from _finished(climb, effort._replace(tolerance=max(effort.tolerance, _WARM_TOLERANCE)))


def _finished(climb: Climb, effort: Effort) -> Iterator[Iterate]:
    enough = max(_LAST_GAIN, _PER_TOLERANCE * effort.tolerance)
    for _ in range(_LAST_STAGES):
        before = climb.merit.promise
        climb.stage()
        yield iterate_at(climb.best)
        if (
            abs(climb.merit.promise - before) + max(0, climb.merit.promise - climb.best.rate)
            <= enough * before
        ):
            break
    yield from rounded(climb.best, 1 if effort.tolerance >= _LOOSE else 2, effort)


def _pursued(climb: Climb, target: float) -> Generator[Iterate, None, Merit]:
    """Stages for as long as they gain, and may yet reach the target."""
    best = None
    for count in range(_TRIAL_STAGES):
        before = climb.merit.promise
        climb.stage()
        yield iterate_at(climb.best)
        best = climb.merit if best is None or climb.merit.promise > best.promise else best
        gain = abs(climb.merit.promise - before)
        if count and (
            gain < _TRIAL_GAIN * best.promise or best.promise + _STAGES_AHEAD * gain < target
        ):
            break
    assert best is not None
    return best


def _challenge(best: Merit | None, climb: Climb) -> Generator[Iterate, None, Merit]:
    """Each bundle's better streams, by profit; then the promise of the whole decides."""
    band = climb.merit.links.band
    target = 0 if best is None else best.promise * (1 if band.bundles.count == 1 else _NEARLY)
    rival = yield from _pursued(climb, target)
    if best is None:
        return rival
    candidates, multipliers = [best, rival], band.floored(0.5 * (best.prices + rival.prices))
    prices = band.limits.spread(multipliers)
    mine, theirs = (each.worth() - np.vecdot(each.table, prices) for each in candidates)
    if (better := theirs > mine).any() and not better.all():
        shape = len(better), max(each.beams.shape[1] for each in candidates)
        users, beams = np.zeros(shape, np.intp), np.zeros((*shape, band.problem.antennas), complex)
        for each, where in ((best, ~better), (rival, better)):
            at = where, slice(each.beams.shape[1])
            users[at], beams[at] = each.links.users[where], each.beams[where]
        merged = Climb(Links(band, users), beams, multipliers, climb.checkpoint)
        merged.stage()
        yield iterate_at(merged.best)
        candidates.append(merged.merit)
    return max(candidates, key=lambda each: each.promise)


def _improve(best: Merit, trials: int, checkpoint: Checkpoint) -> Generator[Iterate, None, Merit]:
    band = best.links.band
    tried: list[set[bytes]] = [set() for _ in range(band.bundles.count)]
    while trials:
        scene = Scene(
            band, band.floored(best.prices + _SLACK_PRICE * band.usual_budget * band.usual)
        )
        before = best.promise
        for streams in islice(_nominees(scene, best, tried, checkpoint), min(trials, _PATIENCE)):
            trials -= 1
            best = yield from _challenge(best, climb_from(Sketch(scene, streams), checkpoint))
            if best.promise > before * (1 + _WORTHWHILE * band.bundles.count):
                break
        if best.promise <= before * (1 + _WORTHWHILE):
            break
    return best


def _nominees(
    scene: Scene, best: Merit, tried: list[set[bytes]], checkpoint: Checkpoint
) -> Iterator[Streams]:
    """Each bundle's most promising neighbour, then its next, but for sets of users `tried`."""
    count = RIVALS[len(tried) > 1]
    rivals, profits = neighbours(
        Sketch(scene, streams_of(best)).settle(1, checkpoint), count, _RANKING_STEPS, checkpoint
    )
    served = np.sort(np.where(rivals.powers > 0, rivals.users, -1))
    keys = [users[users >= 0].tobytes() for users in served]
    ranking = (-profits.reshape(-1, count)).argsort(axis=1) + count * np.arange(len(tried))[:, None]
    while True:
        picks = [
            next((at for at in ranked if keys[at] not in known), -1)
            for ranked, known in zip(ranking.tolist(), tried, strict=True)
        ]
        if max(picks) < 0:
            return
        chosen = np.where(np.array(picks) < 0, ranking[:, 0], picks)
        for at, known in zip(chosen, tried, strict=True):
            known.add(keys[at])
        yield rivals.of(chosen).compact()
