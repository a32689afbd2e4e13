"""The problem as a caller states it. Field names are those of the HTTP request."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from underlay.errors import refusal
from underlay.inputs.antenna_array import AntennaArray
from underlay.inputs.channel_errors import read_error
from underlay.inputs.directions import Direction
from underlay.inputs.objective import read_objective
from underlay.inputs.options import SolverOptions, read_options
from underlay.inputs.power_groups import PowerGroup, read_power_group
from underlay.inputs.power_limits import check_coverage, read_per_antenna_power, read_total_power
from underlay.inputs.primary_users import PrimaryUser, aim, read_primary
from underlay.inputs.radio import Radio, read_radio, refuse_with_dirty_paper
from underlay.inputs.reader import Reader
from underlay.inputs.records import as_record, as_records, frozen
from underlay.inputs.units import Power
from underlay.inputs.users import User, check_snr, read_noise_powers
from underlay.linalg import FloatArray
from underlay.model.checked import CheckedProblem
from underlay.model.limit import available_power

__all__ = [
    "AntennaArray",
    "Direction",
    "Power",
    "PowerGroup",
    "PrimaryUser",
    "Problem",
    "Radio",
    "SolverOptions",
    "User",
    "checked",
    "with_time_limit",
]


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the users' weighted sum rate, or another objective, under the limits.

    A power is linear, or text such as "13 dB" or "-111 dBm". Power limits hold for the sum over
    subcarriers. A mistake raises `ProblemError` here, not in `solve`. Lists and arrays are copied
    and cannot be changed; `dataclasses.replace` makes a variant.
    """

    users: Sequence[User]
    _: KW_ONLY
    primary_users: Sequence[PrimaryUser] = ()
    total_power: Power | None = None
    per_antenna_power: Power | Sequence[Power] | FloatArray | None = None
    power_groups: Sequence[PowerGroup] = ()
    array: AntennaArray | None = None
    noise_power: Power | None = None
    objective: str = "weighted_sum_rate"
    time_sharing: bool = False
    precoding: str = "dpc"
    radio: Radio | str | None = None
    solver: SolverOptions = SolverOptions()  # noqa: RUF009
    history: bool = False
    _checked: CheckedProblem = field(init=False, repr=False)

    def __post_init__(self) -> None:
        # A controller refills its buffers, and what is sent to a service must be what was checked.
        keep = partial(object.__setattr__, self)
        keep("users", as_records(User, self.users, "/users"))
        keep("primary_users", as_records(PrimaryUser, self.primary_users, "/primary_users"))
        keep("per_antenna_power", frozen(self.per_antenna_power))
        keep("power_groups", as_records(PowerGroup, self.power_groups, "/power_groups"))
        if self.array is not None:
            keep("array", as_record(AntennaArray, self.array, "/array"))
        if self.radio is not None and not isinstance(self.radio, str):
            keep("radio", as_record(Radio, self.radio, "/radio"))
        keep("solver", as_record(SolverOptions, self.solver, "/solver"))
        with np.errstate(all="ignore"):
            keep("_checked", _check(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles are stated anew, or their arrays would be writable."""
        stated = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return partial(type(self), **stated), ()


def checked(problem: Problem) -> CheckedProblem:
    """The problem in linear units, every array with its subcarrier axis."""
    return problem._checked


def with_time_limit(problem: Problem, seconds: float) -> Problem:
    """Without checking it all again."""
    shortened, source = object.__new__(Problem), checked(problem)
    options = replace(source.options, time_limit_s=seconds)
    changes = {
        "solver": replace(problem.solver, time_limit_s=seconds),
        "_checked": replace(source, options=options),
    }
    vars(shortened).update(vars(problem) | changes)
    return shortened


def _check(problem: Problem) -> CheckedProblem:
    """Raises `ProblemError` with every fault that can be found in one reading."""
    if not problem.users:
        raise refusal("/users", "give at least one user")
    reader, channels, weights, errors = Reader(), [], [], []
    for index, user in enumerate(problem.users):
        channels.append(reader.array(f"/users/{index}/channel", user.channel, "channel"))
        weights.append(reader.nonnegative(f"/users/{index}/weight", user.weight))
        errors.append(read_error(reader, f"/users/{index}", user, channels[-1]))
    primaries = [read_primary(reader, *entry) for entry in enumerate(problem.primary_users)]
    antennas, subcarriers = reader.agree_on_shape()
    primaries = aim(reader, primaries, problem.primary_users, problem.array, antennas)
    powers = [
        *read_total_power(reader, problem.total_power),
        *read_per_antenna_power(reader, problem.per_antenna_power, antennas),
        *(read_power_group(reader, *entry, antennas) for entry in enumerate(problem.power_groups)),
    ]
    check_coverage(reader, powers, antennas)
    noise_powers = read_noise_powers(reader, problem.users, problem.noise_power)
    guards = [limit.guard for limit in primaries if limit.guard is not None]
    objective = read_objective(
        reader,
        problem.objective,
        problem.time_sharing,
        problem.users,
        weights,
        has_total_power=problem.total_power is not None,
    )
    options = read_options(
        reader,
        problem.precoding,
        problem.solver,
        guards,
        plain_objective=objective.plain,
        history=bool(problem.history),
    )
    radio = read_radio(reader, problem.radio)
    if options.precoding.dirty_paper and not reader.faults:
        refuse_with_dirty_paper(reader, problem.radio, errors)
    reader.raise_faults()
    if problem.radio is not None or any(error.given for error in errors):
        options = replace(options, precoding=replace(options.precoding, bounded=False))

    result = CheckedProblem(
        channels=channels,
        weights=np.array(weights),
        noise_powers=np.array(noise_powers),
        user_errors=[error.covariance(channels[0].shape[-1]) for error in errors],
        radio=radio,
        user_ids=[user.id for user in problem.users],
        limits=powers + primaries,
        available_power=available_power(powers, channels[0].shape[-1]),
        subcarriers=subcarriers or 1,
        wideband=subcarriers is not None,
        physical_units=reader.physical_pointer is not None,
        objective=objective,
        options=options,
    )
    check_snr(reader, result)
    reader.raise_faults()
    return result
