"""An answer in the caller's terms: their units, their order of users, their antennas."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from underlay.checked import CheckedProblem
from underlay.finish import Answer
from underlay.limits import Limits
from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray, Scalar, row_power
from underlay.scaling import ScaledProblem
from underlay.solution import Certificate, Constraint, PerLimit, UserSolution

Leaf = TypeVar("Leaf")


def per_limit(problem: CheckedProblem, values: Sequence[Leaf]) -> PerLimit[Leaf]:
    """Values in the order of `Limits`, as a tree."""
    first = int(problem.total_power is not None)
    last = len(values) - len(problem.primaries)
    return PerLimit(values[0] if first else None, list(values[first:last]), list(values[last:]))


def by_scope(
    problem: CheckedProblem, limits: Limits, table: FloatArray, band: FloatArray
) -> list[float | FloatArray]:
    """For each limit its number in `band`, or its column of `table` if it is per subcarrier."""
    values: list[float | FloatArray] = band.tolist()
    if problem.wideband:
        for column in np.flatnonzero(limits.per_subcarrier):
            values[column] = table[:, column].copy()
    return values


def used(problem: ScaledProblem, beams: ComplexArray) -> list[float | FloatArray]:
    table = problem.limits.use(beams) * problem.power_unit
    return by_scope(problem.source, problem.limits, table, table.sum(axis=0))


def users(problem: ScaledProblem, answer: Answer) -> list[UserSolution]:
    source, streams = problem.source, answer.streams
    powers = row_power(streams.beams)
    live = powers > 0
    directions = scatter(problem, answer.users, _unit_rows(streams.beams, powers, live))
    receivers = _unit_rows(streams.receivers, row_power(streams.receivers), live)
    receivers = scatter(problem, answer.users, receivers)
    sinrs = scatter(problem, answer.users, streams.sinrs * live)
    powers = scatter(problem, answer.users, powers * problem.power_unit)
    # An unused stream still has unit columns.
    unused = np.nonzero(powers == 0)
    directions[(*unused, unused[-1])] = 1
    receivers[(*unused, unused[-1])] = 1
    directions, receivers = directions.swapaxes(2, 3), receivers.swapaxes(2, 3)
    rates = (np.log1p(sinrs).sum(axis=(1, 2)) / (problem.subcarriers * np.log(2))).tolist()
    totals = powers.sum(axis=(1, 2)).tolist()
    at = slice(None) if source.wideband else 0
    solutions = []
    for index, channel in enumerate(source.channels):
        count = min(channel.shape[1:])
        receiver = receivers[index, :, :count, :count]
        if index in problem.receive_bases:
            receiver = problem.receive_bases[index] @ receiver
        solutions.append(
            UserSolution(
                id=source.user_ids[index],
                rate=rates[index],
                power=totals[index],
                beamformers=directions[index, at, :, :count],
                stream_powers=powers[index, at, :count],
                receive_beamformers=receiver[at],
                stream_sinrs=sinrs[index, at, :count],
            )
        )
    return solutions


def _unit_rows(rows: ComplexArray, powers: FloatArray, live: BoolArray) -> ComplexArray:
    return rows * (live / np.sqrt(np.where(live, powers, 1)))[..., None]


def scatter(
    problem: ScaledProblem, members: IndexArray, values: NDArray[Scalar]
) -> NDArray[Scalar]:
    """[subcarrier, member, ...] as [user, subcarrier, ...]; zero for those left out."""
    everyone = np.zeros((len(problem.order), len(members), *values.shape[2:]), values.dtype)
    everyone[problem.order[members], np.arange(len(members))[:, None]] = values
    return everyone


def constraints(
    problem: ScaledProblem, answer: Answer, proof: Certificate | None
) -> PerLimit[Constraint]:
    source = problem.source
    beams = answer.streams.beams.reshape(problem.subcarriers, -1, problem.antennas)
    limits = problem.limits.values.tolist()
    prices: Sequence[float | FloatArray | None] = [None] * len(limits)
    if proof is not None and source.options.precoding == "dpc":
        prices = flatten(proof.multipliers)
    ids = limit_ids(source, problem.limits)
    # Slack times price is about the gap, so its root tells the tight limits from the loose.
    threshold = 1 - min(0.1, max(1e-3, source.options.tolerance**0.5))
    entries = []
    for limit, use, price, name in zip(limits, used(problem, beams), prices, ids, strict=True):
        active = (use if isinstance(use, float) else float(use.max())) >= threshold * limit
        if price is None or limit == 0:
            shadow_price = None
        else:
            shadow_price = (price if isinstance(price, float) else float(price.sum())) * active
        entries.append(Constraint(limit, use, active, shadow_price, name))
    return per_limit(source, entries)


def limit_ids(problem: CheckedProblem, limits: Limits) -> list[str | None]:
    return [*[None] * limits.power_limits, *(primary.id for primary in problem.primaries)]


def limit_names(tree: PerLimit[Leaf]) -> list[str]:
    """In the order of `flatten`."""
    return [
        *["total_power"] * (tree.total_power is not None),
        *(f"per_antenna_power[{at}]" for at in range(len(tree.per_antenna_power))),
        *(f"primary_users[{at}]" for at in range(len(tree.primary_users))),
    ]


def flatten(tree: PerLimit[Leaf]) -> list[Leaf]:
    """A tree's values in the order of `Limits`."""
    total = [] if tree.total_power is None else [tree.total_power]
    return [*total, *tree.per_antenna_power, *tree.primary_users]
