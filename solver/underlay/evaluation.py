"""What anyone's beamformers achieve on a problem's channels, and which limits they break."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.duality.linear_uplink import Uplink
from underlay.errors import refusal
from underlay.inputs.arrays import finite_complex
from underlay.inputs.matrix import by_user
from underlay.inputs.users import LARGEST_SNR_DB
from underlay.linalg import ComplexArray, FloatArray, adjoint, row_power, whiten_rows
from underlay.model.checked import CheckedProblem
from underlay.model.limit import by_scope, per_limit
from underlay.model.radio import IDEAL
from underlay.model.sendable import radio_faults
from underlay.model.table import LimitTable
from underlay.objectives.goals import goal_of
from underlay.problem import Problem, checked
from underlay.solution import ObjectiveValue, PerLimit, Rated, Slot, Solution

# Rounding only: of the limit, and for a null of what could have been received.
_EXCESS, _NULL_ROUNDING = 1e-9, 1e-22


@brief
@dataclass(frozen=True, eq=False)
class LimitUse:
    limit: float
    used: float | FloatArray
    broken: bool
    id: str | None = None


@brief
@dataclass(frozen=True, eq=False)
class UserRates:
    id: str | None
    rate: float  # with the user's own streams decoded jointly, unless there is a radio
    stream_rate: float  # with each decoded alone, at its SINR; the same for Underlay's beams
    power: float
    stream_sinrs: FloatArray  # None in a mean over slots


@dataclass(frozen=True, eq=False)
class Evaluation(Rated):
    """Units and shapes are those of `Solution`."""

    feasible: bool
    weighted_sum_rate: float
    sum_rate: float
    encoding_order: list[int] | None
    users: list[UserRates]
    constraints: PerLimit[LimitUse]
    # Why the radio cannot send the beams, a sentence each. Any makes them infeasible.
    radio_faults: list[str] = field(default_factory=list)
    objective: ObjectiveValue | None = None  # where the problem has one; without a bound
    slots: "list[Evaluation] | None" = None  # each alone; the rest is then their mean

    def _headline(self) -> str:
        verdict = "feasible" if self.feasible else "not feasible"
        return f"{verdict}, weighted sum rate {self.weighted_sum_rate:.6g} bit/s/Hz"

    def __repr__(self) -> str:
        return self._summary(self._headline(), "broken", self.radio_faults)

    def _repr_html_(self) -> str:
        return self._tables(self._headline(), "broken", self.radio_faults)


def evaluate(
    problem: Problem,
    beamformers: Solution | Slot | Sequence[ArrayLike] | ArrayLike,
    stream_powers: Sequence[ArrayLike | None] | ArrayLike | None = None,
    *,
    owners: ArrayLike | None = None,
    encoding_order: Sequence[int] | None = None,
) -> Evaluation:
    """Send the beams as they are, to MMSE receivers.

    `beamformers` is a `Solution` or one of its slots; a list with each user's [tx], [tx, stream] or
    [subcarrier, tx, stream]; or a precoding matrix, [tx, column] or [subcarrier, tx, column].
    `owners` gives each column's user. It may be left out where each user in turn has one column,
    or min(rx, tx), unless the matrix is square.
    Without `stream_powers`, the columns carry their powers. Dirty-paper coding is assumed only
    with an `encoding_order`, or for a dpc `Solution` when the problem's precoding is dpc too.
    Beams in single or half precision may pass a limit, or miss the radio's integers, by what that
    rounding explains.
    """
    return evaluate_to(None, problem, beamformers, stream_powers, owners, encoding_order)


def evaluate_to(
    precision: float | None,
    problem: Problem,
    beamformers: Any,
    stream_powers: Any = None,
    owners: ArrayLike | None = None,
    encoding_order: Sequence[int] | None = None,
) -> Evaluation:
    """`evaluate`, which allows each entry this relative error, or by default that of its type."""
    source = checked(problem)
    if owners is not None and isinstance(beamformers, Solution | Slot):
        raise refusal("/owners", "goes with a precoding matrix: a Solution knows its own")
    if isinstance(beamformers, Solution) and beamformers.slots is not None:
        if stream_powers is not None or encoding_order is not None:
            raise refusal("/slots", "have their own powers and orders: evaluate one slot instead")
        slots = beamformers.slots
        each = [evaluate_to(precision, problem, slot) for slot in slots]
        return shared_in_time(problem, [slot.share for slot in slots], each)
    if isinstance(beamformers, Solution | Slot):
        if encoding_order is None and source.options.precoding.dirty_paper:
            encoding_order = beamformers.encoding_order
        if stream_powers is None or (isinstance(stream_powers, Sequence) and not stream_powers):
            stream_powers = [user.stream_powers for user in beamformers.users]
        beamformers = [user.beamformers for user in beamformers.users]
    count = len(source.channels)
    columns, powers = by_user(source, beamformers, stream_powers, owners)
    powers = [None] * len(columns) if powers is None else powers
    if not len(columns) == len(powers) == count:
        raise refusal(
            "/users",
            f"has {count} users, but there are beams for {len(columns)} and powers "
            f"for {len(powers)}",
        )
    if precision is None:
        precision = max(map(_precision, [*columns, *powers]))
    if encoding_order is not None and sorted(encoding_order) != list(range(count)):
        raise refusal("/encoding_order", f"must list each user's index, 0 to {count - 1}, once")
    if encoding_order is not None and source.impaired:
        raise refusal(
            "/encoding_order", "cannot go with a radio, users' errors or served_by: leave it out"
        )
    order = None if encoding_order is None else [int(index) for index in encoding_order]
    beams = [
        _beams(source, index, *given)
        for index, given in enumerate(zip(columns, powers, strict=True))
    ]

    sequence = range(count) if order is None else order
    sent = np.concatenate([beams[index] for index in sequence], axis=1)
    users, start = {}, 0
    for index in sequence:
        own = slice(start, start := start + beams[index].shape[1])
        rows = _whitened_streams(source, index, sent, own, dirty_paper=order is not None)
        joint = _successive_sinrs(rows)
        sinrs = Uplink(rows, np.ones(rows.shape[:2])).sinrs if order is None else joint
        rate, stream_rate = (
            float(source.radio.rates(x).sum() / (source.subcarriers * np.log(2)))
            for x in (joint if source.radio is IDEAL else sinrs, sinrs)
        )
        power = float(row_power(beams[index]).sum())
        users[index] = UserRates(
            source.user_ids[index], rate, stream_rate, power, sinrs if source.wideband else sinrs[0]
        )
    in_order = [users[index] for index in range(count)]
    uses, faults = (
        _limit_uses(source, sent, precision),
        radio_faults(source, beams, precision),
    )
    return _summed(source, in_order, uses, faults, order)


def _precision(given: Any) -> float:
    """A cast to its type, and a product in it, each round an entry by half of that type's eps."""
    kind = getattr(given, "dtype", None)
    coarse = kind is not None and kind.kind in "fc" and np.finfo(kind).bits < 64
    return float(np.finfo(kind).eps) if coarse else 0.0


def shared_in_time(
    problem: Problem, shares: Sequence[float], slots: list[Evaluation]
) -> Evaluation:
    """Mean rates and powers, and the fullest slot's use of each limit."""
    if not slots or not (min(shares) >= 0 and sum(shares) <= 1 + _EXCESS):
        raise refusal("/slots", "must have shares of 0 or more, which add up to at most 1")
    source, users, uses = checked(problem), [], []
    for own in zip(*(slot.users for slot in slots), strict=True):
        means = np.dot(shares, [(x.rate, x.stream_rate, x.power) for x in own]).tolist()
        users.append(UserRates(own[0].id, *means, None))  # type: ignore[call-arg]
    for limit in source.limits:
        each = [limit.within(slot.constraints) for slot in slots]
        used = np.array([use.used for use in each]).max(axis=0)
        broken = any(use.broken for use in each)
        uses.append(replace(each[0], used=used if used.ndim else float(used), broken=broken))
    faults = [f"slots[{at}]: {fault}" for at, x in enumerate(slots) for fault in x.radio_faults]
    return replace(_summed(source, users, uses, faults, None), slots=slots)


def _summed(
    source: CheckedProblem,
    users: list[UserRates],
    uses: list[LimitUse],
    unsendable: list[str],
    order: list[int] | None,
) -> Evaluation:
    rates, objective = np.array([user.rate for user in users]), None
    if not source.objective.plain:
        goal = goal_of(source)
        value = goal.value(rates, sum(user.power for user in users))
        objective = ObjectiveValue(goal.name, value, None, goal.met_share(rates))
    return Evaluation(
        feasible=not unsendable and not any(use.broken for use in uses),
        weighted_sum_rate=float(source.weights @ rates),
        sum_rate=float(rates.sum()),
        encoding_order=order,
        users=users,
        constraints=per_limit(source.limits, uses),
        radio_faults=unsendable,
        objective=objective,
    )


def _beams(
    problem: CheckedProblem, user: int, directions: ArrayLike, powers: ArrayLike | None
) -> ComplexArray:
    """[subcarrier, stream, tx], with their powers."""
    antennas, band = problem.antennas, (problem.subcarriers,) * problem.wideband
    pointer = f"/users/{user}/beamformers"
    try:
        columns = finite_complex(directions)
        columns = columns[:, None] if columns.ndim == 1 else columns
        streams = columns.shape[-1]
        if columns.shape[:-1] not in ((antennas,), (*band, antennas)):
            hint = "; it looks transposed" if streams == antennas else ""
            raise ValueError(
                f"has shape {list(columns.shape)}; expected {[*band, antennas]} and then "
                f"the streams{hint}"
            )
        if powers is not None:
            pointer = f"/users/{user}/stream_powers"
            given = finite_complex(powers)
            if given.shape not in ((streams,), (*band, streams)):
                raise ValueError(
                    f"has shape {list(given.shape)}; the beamformers need {[*band, streams]}"
                )
            if given.imag.any() or (given.real < 0).any():
                raise ValueError("must be real, and 0 or more")
            columns = columns * np.sqrt(given.real)[..., None, :]
    except ValueError as error:
        raise refusal(pointer, str(error)) from None
    return np.broadcast_to(columns.swapaxes(-1, -2), (problem.subcarriers, streams, antennas))


def _whitened_streams(
    problem: CheckedProblem, user: int, sent: ComplexArray, own: slice, *, dirty_paper: bool
) -> ComplexArray:
    """The user's own streams, [subcarrier, stream, rx], once all else that it hears is white."""
    heard = problem.channels[user] @ sent.swapaxes(1, 2) / np.sqrt(problem.noise_powers[user])
    if np.abs(heard).max() > 10 ** (LARGEST_SNR_DB / 20 + 3):
        raise refusal(
            f"/users/{user}", "would receive far more than can be computed: check the beams' units"
        )
    if (error := problem.user_errors[user]) is not None:
        leaks = np.vecdot(sent, sent @ error.mT).real / problem.noise_powers[user]
        leaks[:, own] = 0
        heard /= np.sqrt(1 + np.maximum(leaks.sum(axis=1), 0))[:, None, None]
    signal = heard[..., own].copy()
    heard[..., 0 if dirty_paper else own.start : own.stop] = 0
    return adjoint(whiten_rows(heard)[0] @ signal)


def _successive_sinrs(rows: ComplexArray) -> FloatArray:
    """Each stream hears only its user's later ones. Their rates add up to log det."""
    canceller, filters = whiten_rows(rows := rows[:, ::-1])
    sinrs: FloatArray = (
        np.maximum(np.vecdot(filters, rows).real, 0) / canceller.diagonal(0, 1, 2).real
    )
    return sinrs[:, ::-1]


def _limit_uses(problem: CheckedProblem, sent: ComplexArray, precision: float) -> list[LimitUse]:
    table = LimitTable(problem.limits, problem.subcarriers, problem.antennas)
    uses, powers = table.use(sent), row_power(sent).sum(axis=1, keepdims=True)
    allowed = (
        table.values * (1 + _EXCESS) + _NULL_ROUNDING * table.traces.max(axis=0) * powers.sum()
    )

    def passed(uses: FloatArray) -> list[bool]:
        fullest = np.where(table.per_subcarrier, uses.max(axis=0), uses.sum(axis=0))
        return list(map(bool, fullest > allowed))

    if any(broken := passed(uses)) and precision:
        # The root of a use is a norm, so rounding moves it by at most the root of the errors' own
        # use. Unit power on every antenna shows the most that errors of unit power can use.
        everywhere = np.broadcast_to(np.eye(tx := problem.antennas) + 0j, (len(sent), tx, tx))
        errors = np.where(table.is_power, uses, table.use(everywhere) * powers)
        broken = passed(np.maximum(np.sqrt(uses) - precision * np.sqrt(errors), 0) ** 2)
    used = by_scope(problem.limits, uses, uses.sum(axis=0), wideband=problem.wideband)
    return [
        LimitUse(limit.value, use, flag, limit.id)
        for limit, use, flag in zip(problem.limits, used, broken, strict=True)
    ]
