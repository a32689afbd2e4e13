"""The problem as a caller states it. Field names are those of the HTTP request."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from underlay import display
from underlay.errors import refusal
from underlay.inputs.antenna_array import AntennaArray
from underlay.inputs.axes import Layout
from underlay.inputs.channel_errors import read_error
from underlay.inputs.directions import Direction
from underlay.inputs.doubts import doubts
from underlay.inputs.objective import read_objective
from underlay.inputs.options import SolverOptions, read_options
from underlay.inputs.power_groups import PowerGroup, read_power_group
from underlay.inputs.power_limits import check_coverage, read_per_antenna_power, read_total_power
from underlay.inputs.primary_users import PrimaryUser, aim, read_primary
from underlay.inputs.radio import Radio, read_radio, refuse_with_dirty_paper
from underlay.inputs.reader import Reader
from underlay.inputs.receivers import receivers
from underlay.inputs.records import as_record, as_records, frozen
from underlay.inputs.spelling import unknown
from underlay.inputs.tensors import as_scalar, from_tensors
from underlay.inputs.units import Power, quote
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
    "doubts_about",
    "stated",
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
        keep("total_power", as_scalar(self.total_power))
        keep("noise_power", as_scalar(self.noise_power))
        keep("per_antenna_power", frozen(from_tensors(self.per_antenna_power)))
        keep("power_groups", as_records(PowerGroup, self.power_groups, "/power_groups"))
        if self.array is not None:
            keep("array", as_record(AntennaArray, self.array, "/array"))
        if self.radio is not None and not isinstance(self.radio, str):
            keep("radio", as_record(Radio, self.radio, "/radio"))
        keep("solver", as_record(SolverOptions, self.solver, "/solver"))
        with np.errstate(all="ignore"):
            keep("_checked", _check(self))

    @classmethod
    def from_array(
        cls,
        channels: ArrayLike,
        axes: str | Sequence[str],
        *,
        weights: ArrayLike = 1.0,
        protect: ArrayLike = (),
        interference_limit: Power | Sequence[Power] | None = None,
        parts: str | None = None,
        taps: str | None = None,
        subcarriers: int | None = None,
        stations: str | None = None,
        station_power: Power | Sequence[Power] | None = None,
        conjugate: bool = False,
        **others: Any,
    ) -> Self:
        """From an array or a tensor whose `axes` are named, as in "user,rx,tx,subcarrier".

        The receivers at the positions in `protect` are primary users. Any other axis has length 1,
        or is named as one of these:
          parts     real and imaginary
          taps      delays one sample apart, which an unscaled DFT turns into so many `subcarriers`
          stations  they send jointly, each within its `station_power`
        `conjugate` is for the model y = h^H x. `others` are the fields of a `Problem`.
        """
        known = [each.name for each in fields(cls) if each.init and each.name != "users"]
        for name in others.keys() - set(known):
            raise refusal(f"/{name}", f"unknown field: {unknown(name, [*known, *_FROM_ARRAY])}")
        layout = Layout(
            parts=parts, taps=taps, subcarriers=subcarriers, stations=stations, conjugate=conjugate
        )
        found = receivers(
            channels,
            axes,
            layout,
            weights=weights,
            protect=protect,
            interference_limit=interference_limit,
            station_power=station_power,
        )
        for name, kind in (("primary_users", PrimaryUser), ("power_groups", PowerGroup)):
            found[name] += as_records(kind, others.pop(name, ()), f"/{name}")
        return cls(**found, **others)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles are stated anew, or their arrays would be writable."""
        return partial(type(self), **stated(self)), ()

    def __repr__(self) -> str:
        source = self._checked
        widths = "/".join(map(str, sorted({channel.shape[1] for channel in source.channels})))
        size = f"{len(self.users)} users x {widths} rx x {source.antennas} tx"
        size += f", {source.subcarriers} subcarriers" * source.wideband
        size += f", {len(self.primary_users)} primary user" + "s" * (len(self.primary_users) != 1)
        return f"<Problem: {size}\n  {display.stated(self, ('users', 'primary_users'))}>"


_FROM_ARRAY = ("weights", "protect", "interference_limit", "station_power")


def stated(problem: Problem) -> dict[str, Any]:
    return {each.name: getattr(problem, each.name) for each in fields(problem) if each.init}


def checked(problem: Problem) -> CheckedProblem:
    """The problem in linear units, every array with its subcarrier axis."""
    if not isinstance(problem, Problem):
        raise refusal(
            "/problem",
            f"expected an underlay.Problem, got {quote(problem)}: Problem.from_array makes one "
            "from channels, and underlay.load_problem from a request or its file",
        )
    return problem._checked


def doubts_about(problem: Problem) -> list[str]:
    """Warnings on what is legal, but almost surely not meant."""
    given = problem.users, problem.primary_users
    return doubts(checked(problem), *given, has_noise_power=problem.noise_power is not None)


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
