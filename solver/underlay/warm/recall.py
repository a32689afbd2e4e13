"""An earlier solve's memo as a start for this problem, if it fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.duality.multipliers import on_budget
from underlay.duality.start import Start
from underlay.duality.streams import StreamList
from underlay.duality.working_set import Matrices, WorkingSet, count_by_group
from underlay.linalg import (
    TINY,
    BoolArray,
    ComplexArray,
    IndexArray,
    row_power,
    squared,
    unit,
    widened,
)
from underlay.methods.newton.memory import NewtonMemory
from underlay.model.limit import Limit, cuts_of
from underlay.model.scaled import ScaledProblem
from underlay.model.streams import Streams
from underlay.protection.layer import first_cuts
from underlay.protection.outage import Outage
from underlay.warm.memo import Memo, Unwritten, fingerprint, setting

# Streams are searched again every so many solves; and at once if a user has left, or a weight, a
# gain or a limit has changed by this factor.
_SEARCH_EVERY, _CHANGED = 6, 1.5
# They are chosen afresh if one has changed by this factor, or a user is new or its channel keeps
# less than this of its direction; or, for the channels, if more than this share have.
_UNLIKE, _TURNED, _MANY = 4.0, 0.5, 0.25
_SPARE_STREAMS, _MOST_STRESS = 8, 20.0
_MALFORMED = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError)


class Recalled(NamedTuple):
    """A warm start fitted to a problem, or the reason that it was not used."""

    start: Start | None = None
    age: int = 0  # 0 if the streams are to be searched again
    warning: str | None = None


class _MisfitError(Exception):
    pass


def recall(given: Memo | Unwritten | str, problem: ScaledProblem) -> Recalled:
    """Never raises: a warm start that is damaged or does not fit gives a warning."""
    try:
        with np.errstate(all="raise", under="ignore"):
            given = given.memo() if isinstance(given, Unwritten) else given
            return _recalled(Memo.read(given) if isinstance(given, str) else given, problem)
    except _MisfitError as misfit:
        return Recalled(warning=f"The warm start was ignored: {misfit}.")
    except _MALFORMED:
        return Recalled(
            warning="The warm start was ignored: it is damaged, or from another release. Pass an "
            "earlier result's warm_start unchanged."
        )


def _recalled(memo: Memo, problem: ScaledProblem) -> Recalled:
    for name, value in setting(problem.source).items():
        if memo.facts[name] != value:
            raise _MisfitError(f"it is for another {name}")
    numbers = _numbers(memo, problem)
    if not (numbers >= 0).any():
        raise _MisfitError("it has none of these users")
    if "prices" not in memo.arrays:
        return Recalled()
    age = 0
    if "looks" in memo.arrays:
        moves, change = _changes(memo, problem, numbers)
        if np.mean(moves > _UNLIKE) > _MANY or change > _UNLIKE:
            return Recalled()
        steady = max(moves.max(), change) < _CHANGED and (numbers >= 0).all()
        age = (int(memo.facts["age"]) + 1) % _SEARCH_EVERY * bool(steady)
    plain = (
        problem.with_limits(_members(memo, problem)) if problem.source.robust_limits else problem
    )
    start = _point(memo, "", plain, numbers)
    if "bound prices" in memo.arrays:
        start = replace(start, bound=_point(memo, "bound ", plain, numbers))
    return Recalled(start, age)


def _members(memo: Memo, problem: ScaledProblem) -> list[Limit]:
    members = first_cuts(problem, None)
    for limit, stress in zip(
        problem.source.primaries, memo.arrays.get("stresses", ()), strict=False
    ):
        if isinstance(limit.robust, Outage):
            (at,) = cuts_of(limit, members)
            members[at] = limit.robust.stressed(
                members[at], min(max(float(stress), 1.0), _MOST_STRESS)
            )
    return members


def _numbers(memo: Memo, problem: ScaledProblem) -> IndexArray:
    """Each earlier user's number in `problem`, or -1: by id, else by position."""

    def keys(ids: list[str | None], widths: list[int]) -> list[object]:
        ids = [None if each is None else str(each) for each in ids]
        named = len(set(ids) - {None}) == len(ids) - ids.count(None)
        pairs = enumerate(zip(ids, widths, strict=True))
        return [(each if named and each is not None else at, width) for at, (each, width) in pairs]

    source, facts = problem.source, memo.facts
    widths, before = [channel.shape[1] for channel in source.channels], facts["ids"]
    ids = source.user_ids
    if (ids, widths) == (before, facts["widths"]):
        return problem.callers.argsort()
    if all(each is None for each in ids) or all(each is None for each in before):
        ids, before = [None] * len(ids), [None] * len(before)
    known = dict(zip(keys(ids, widths), problem.callers.argsort().tolist(), strict=True))
    return np.array([known.get(key, -1) for key in keys(before, facts["widths"])])


def _changes(memo: Memo, problem: ScaledProblem, numbers: IndexArray) -> tuple[np.ndarray, float]:
    """By what factor each channel has changed, and the most that a weight or a limit has."""

    def factor(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.asarray((np.maximum(old, new) + TINY**0.25) / (np.minimum(old, new) + TINY**0.25))

    kept, values = numbers >= 0, problem.limits.table.values / problem.power_unit
    places, weights = problem.callers[numbers[kept]], memo.arrays["weights"]
    old, new = memo.arrays["looks"][kept].astype(complex), fingerprint(problem)[places]
    before, now = row_power(old), row_power(new)
    reweighted = factor(weights[kept] / (weights.max() or 1), problem.weights[numbers[kept]])
    turned = squared(np.vecdot(old, new)) < _TURNED * before * now
    same = memo.arrays["values"].shape == values.shape and len(places) == len(problem.callers)
    change = max(factor(memo.arrays["values"], values).max(), reweighted.max()) if same else np.inf
    return np.where(turned, np.inf, factor(before, now)), float(change)


def _point(memo: Memo, prefix: str, problem: ScaledProblem, numbers: IndexArray) -> Start:
    arrays = {
        name.removeprefix(prefix): x for name, x in memo.arrays.items() if name.startswith(prefix)
    }
    start = Start(problem, _multipliers(arrays["prices"], int(memo.facts["primaries"]), problem))
    if "users" not in arrays:
        return start
    users = numbers[arrays["users"]]
    known, users, width = users >= 0, users.clip(0), problem.channels.width
    if "factors" in arrays:
        return replace(start, senders=_senders(problem, users, known, arrays["factors"]))
    rows = (
        arrays["beams" if problem.source.impaired else "vectors"].astype(complex) * known[..., None]
    )
    if users.shape != (
        problem.bundles.count,
        min(rows.shape[1], problem.antennas + _SPARE_STREAMS),
    ):
        raise ValueError("wrong shape")
    if not (rows.any(axis=2) & (problem.weights[users] > 0)).any():
        raise _MisfitError("none of the users that it serves is here")
    if not problem.source.impaired:
        return replace(start, streams=StreamList(users, widened(rows[..., :width], width)))
    streams = _prg_streams(arrays | {"users": users}, problem).only(known)
    return replace(start, prg_streams=(streams, abs(float(arrays["multiplier"].item())) or 1.0))


def _prg_streams(arrays: dict[str, np.ndarray], problem: ScaledProblem) -> Streams:
    """In their types and shapes, whatever the text says, and within what the radio can send."""
    users, radio, width = arrays["users"], problem.radio, problem.channels.width
    each = (*users.shape, problem.bundles.size)
    streams = Streams(
        users,
        powers=np.abs(arrays["powers"].reshape(users.shape)) + 0.0,
        beams=arrays["beams"].reshape(*users.shape, problem.antennas).astype(complex),
        receivers=unit(
            widened(arrays["receivers"].reshape(*each, -1)[..., :width].astype(complex), width)
        ),
        amplitudes=arrays["amplitudes"].reshape(each).astype(complex),
        sinrs=np.abs(arrays["sinrs"].reshape(each)) + 0.0,
        uplink_powers=np.abs(arrays["uplink_powers"].reshape(each)) + 0.0,
        held=arrays["held"].reshape(users.shape) > 0,
    )
    live = streams.powers > 0
    own = ((users[:, :, None] == users[:, None]) & live[:, None]).sum(axis=2)
    if own.max() > min(radio.max_streams_per_user, width):
        raise ValueError("too many streams")
    loads = problem.source.antenna_sets.loads(problem.set_of_user[users], 1.0 * live)
    if loads.max() > radio.max_streams:
        raise _MisfitError("it has more streams at a station than max_streams")
    return streams


def _multipliers(raw_multipliers: np.ndarray, primaries: int, problem: ScaledProblem) -> np.ndarray:
    """Power limits and primary users each go by position. A limit's cuts share its multiplier."""
    limits, stated = problem.limits, problem.source.limits
    now, powers = len(problem.source.primaries), raw_multipliers.shape[1] - primaries
    table = np.zeros((problem.subcarriers, len(stated)))
    if powers == len(stated) - now:
        table[:, :powers] = raw_multipliers[:, :powers]
    table[:, len(stated) - now :][:, :primaries] = raw_multipliers[:, powers:][:, :now]
    columns = limits.columns
    if problem.source.robust_limits:
        places = {limit.name: at for at, limit in enumerate(stated)}
        owners = np.array([places[limit.name] for limit in limits.table.limits])
        table, columns = table / np.bincount(owners), owners[columns]
    return on_budget(limits.flatten(table[:, columns]).clip(0) + TINY**0.25)


def _senders(
    problem: ScaledProblem, users: IndexArray, known: BoolArray, factors: ComplexArray
) -> tuple[list[IndexArray], Matrices]:
    width, at = problem.channels.width, known.nonzero()
    if len(users) != problem.subcarriers:
        raise ValueError("wrong shape")
    count, alike = len(problem.callers), len(problem.channels.groups) == 1
    whole = (
        alike and factors.shape == (len(users), count, width, width) and count <= problem.antennas
    )
    if whole and len(at[0]) == users.size and (np.sort(users) == np.arange(count)).all():
        return [users], [factors.astype(complex)]
    everyone = np.zeros((len(users), len(problem.callers), width, width), complex)
    shared = min(width, factors.shape[3])
    everyone[at[0], users[at], :shared, :shared] = factors[at][:, :shared, :shared]
    members = np.zeros(everyone.shape[:2], bool)
    members[at[0], users[at]] = True
    wanted = count_by_group(problem, members)
    counts = NewtonMemory(problem.size).toward(wanted, [1] * len(wanted), newton=False)
    chosen, groups = WorkingSet.best(problem, members * 1.0, counts), problem.channels.groups
    stacks = [
        everyone[:, span, : group.shape[2], : group.shape[2]]
        for group, span in zip(groups, problem.channels.spans, strict=True)
    ]
    if not everyone.any():
        raise _MisfitError("none of the users that it serves is here")
    return chosen.users, chosen.pick(stacks)
