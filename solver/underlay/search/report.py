"""An answer in the caller's terms: their units, their order of users, their antennas."""

import math

import numpy as np

from underlay.duality.iterate import Proof
from underlay.duality.start import Start
from underlay.linalg import BoolArray, ComplexArray, FloatArray, row_power
from underlay.model.finish import Answer
from underlay.model.fronthaul import with_oran_weights
from underlay.model.limit import Figure, by_scope, per_limit
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem
from underlay.search.session import Session
from underlay.solution import Certificate, Constraint, HistoryEntry, PerLimit, UserSolution

# Slack times multiplier is about the gap, so its root tells the tight limits from the loose, within
# these bounds.
_LEAST_SLACK, _MOST_SLACK = 1e-3, 0.1
# A network's ascent ends before the limits that bind are quite full.
_LOCAL_SLACK = 0.03


def used(problem: ScaledProblem, precoder: Precoder) -> list[Figure]:
    table = problem.limits.table
    uses = table.use(precoder.flat()) * problem.power_unit
    return by_scope(table.limits, uses, uses.sum(axis=0), wideband=problem.source.wideband)


def encoding_order(problem: ScaledProblem) -> list[int] | None:
    if not problem.source.options.precoding.dirty_paper:
        return None
    order: list[int] = problem.callers[problem.encoding_order].tolist()
    return order


def constraints(
    problem: ScaledProblem, uses: list[Figure], proof: Certificate | None, end: Start | None = None
) -> PerLimit[Constraint]:
    """`end` is where a network's search for the weighted sum rate ended."""
    limits, options = problem.limits.table.limits, problem.source.options
    # Only at the dirty-paper optimum are the multipliers the slopes of the rate.
    raw_multipliers = proof.multipliers if proof and options.precoding.dirty_paper else None
    raw_multipliers = raw_multipliers if end is None else _local_multipliers(problem, end)
    active_from = 1 - min(_MOST_SLACK, max(_LEAST_SLACK, options.tolerance**0.5))
    active_from = active_from if end is None else min(active_from, 1 - _LOCAL_SLACK)
    entries = [
        limit.report(
            use, None if raw_multipliers is None else limit.within(raw_multipliers), active_from
        )
        for limit, use in zip(limits, uses, strict=True)
    ]
    return per_limit(limits, entries)


def _local_multipliers(problem: ScaledProblem, end: Start) -> PerLimit[Figure] | None:
    """The slopes of a local optimum's rate. A robust limit's is the sum of its cuts'."""
    limits, plain = problem.source.limits, end.problem.limits
    # Within a PRG, each subcarrier's own limits have multipliers that are not kept.
    if end.prg_streams is None or (problem.bundles.size > 1 and plain.shared < len(plain.columns)):
        return None
    table = plain.raw_multipliers(end.multipliers) * problem.bits(end.prg_streams[1])
    slopes = dict.fromkeys((limit.name for limit in limits), 0.0)
    for cut, column in zip(plain.table.limits, table.T / problem.power_unit, strict=True):
        slopes[cut.name] += float(column.sum() if cut.per_subcarrier else column[0])
    return per_limit(limits, slopes.values())


def history_entry(
    problem: ScaledProblem, session: Session, precoder: Precoder, rate: float, proof: Proof | None
) -> HistoryEntry:
    """`rate` is in the caller's units."""
    return HistoryEntry(
        iteration=session.iterations,
        seconds=session.seconds,
        weighted_sum_rate=rate,
        upper_bound=None if proof is None else problem.bits(proof.bound),
        used=per_limit(problem.limits.table.limits, used(problem, precoder)),
    )


def users(problem: ScaledProblem, answer: Answer) -> tuple[list[UserSolution], float | None]:
    """In the caller's order, and their `weight_unit`."""
    solutions: dict[int, UserSolution] = {}
    for group in range(len(answer.users)):
        solutions |= _group(problem, answer, group)
    return with_oran_weights([solutions[index] for index in range(len(solutions))], problem.radio)


def _group(problem: ScaledProblem, answer: Answer, group: int) -> dict[int, UserSolution]:
    source, members, streams = problem.source, answer.users[group], answer.streams[group]
    width = streams.receivers.shape[3]

    def everyones(values: np.ndarray) -> np.ndarray:
        if missing := width - values.shape[2]:
            blank = np.zeros((*values.shape[:2], missing, *values.shape[3:]), values.dtype)
            values = np.concatenate([values, blank], axis=2)
        return problem.scatter(group, members, values)

    powers = row_power(streams.beams)
    live = powers > 0
    directions = everyones(_unit_rows(streams.beams, powers, live))
    gains = row_power(streams.receivers)
    receivers = everyones(_unit_rows(streams.receivers, gains, live & (gains > 0)))
    sinrs, powers = everyones(streams.sinrs * live), everyones(powers * problem.power_unit)
    # A stream that is not sent, or not heard on some subcarrier, still has unit columns.
    for rows in (directions, receivers):
        unused = np.nonzero(~rows.any(axis=3))
        rows[(*unused, unused[-1])] = 1
    directions, receivers = directions.swapaxes(2, 3), receivers.swapaxes(2, 3)
    rates = (
        problem.radio.rates(sinrs).sum(axis=(1, 2)) / (problem.subcarriers * math.log(2))
    ).tolist()
    totals = powers.sum(axis=(1, 2)).tolist()
    steps = (
        None if answer.steps is None else np.where(powers > 0, everyones(answer.steps[group]), 1.0)
    )
    if steps is None and problem.radio.largest_weight is not None:
        steps = np.ones(powers.shape)
    at = slice(None) if source.wideband else 0
    solutions = {}
    for place, index in enumerate(problem.callers_in(group)):
        count = min(source.channels[index].shape[1:])
        receiver = receivers[place, :, :count, :count]
        if index in problem.receive_bases:
            receiver = problem.receive_bases[index] @ receiver
        solutions[index] = UserSolution(
            id=source.user_ids[index],
            rate=rates[place],
            power=totals[place],
            beamformers=directions[place, at, :, :count],
            stream_powers=powers[place, at, :count],
            receive_beamformers=receiver[at],
            stream_sinrs=sinrs[place, at, :count],
            beam_steps=None if steps is None else steps[place, at, :count],
        )
    return solutions


def _unit_rows(rows: ComplexArray, powers: FloatArray, live: BoolArray) -> ComplexArray:
    return rows * (live / np.sqrt(np.where(live, powers, 1)))[..., None]
