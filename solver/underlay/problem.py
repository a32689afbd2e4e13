"""The problem as a caller states it. Field names are those of the HTTP request."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from underlay import display
from underlay.errors import ProblemError, refusal
from underlay.first_answer import import_ahead
from underlay.inputs.antenna_array import AntennaArray
from underlay.inputs.axes import Layout
from underlay.inputs.directions import Direction
from underlay.inputs.elements import Element, Subarray
from underlay.inputs.frozen import FrozenList
from underlay.inputs.masks import ElevationMask
from underlay.inputs.networks import served_by_strongest
from underlay.inputs.options import SolverOptions
from underlay.inputs.power_groups import PowerGroup
from underlay.inputs.power_limits import NO_POWER_LIMIT
from underlay.inputs.primary_users import PrimaryUser
from underlay.inputs.problem_fields import ProblemFields, in_linear_units
from underlay.inputs.radio import Radio
from underlay.inputs.receivers import receivers
from underlay.inputs.records import declarations
from underlay.inputs.spelling import unknown
from underlay.inputs.units import Power, quote
from underlay.inputs.users import User
from underlay.inputs.validation import validated
from underlay.inputs.warnings import warnings
from underlay.model.checked import CheckedProblem

__all__ = [
    "AntennaArray",
    "Direction",
    "Element",
    "ElevationMask",
    "Power",
    "PowerGroup",
    "PrimaryUser",
    "Problem",
    "Radio",
    "SolverOptions",
    "Subarray",
    "User",
    "checked",
    "from_valid_fields",
    "input_warnings",
    "stated",
    "with_time_limit",
]


@dataclass(frozen=True, eq=False)
class Problem(ProblemFields):
    """Maximise the users' weighted sum rate, or another objective, under the limits.

    A power is linear, or text such as "13 dB" or "-111 dBm". Power limits hold for the sum over
    subcarriers. A mistake raises `ProblemError` here, not in `solve`. Lists and arrays are copied
    and cannot be changed; `dataclasses.replace` makes a variant.
    """

    history: bool = field(default=False, kw_only=True)
    _checked: CheckedProblem = field(init=False, repr=False)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in declarations(ProblemFields)}
        try:
            valid = validated(ProblemFields, given)
        except ProblemError as error:
            powers = (self.total_power, self.per_antenna_power)
            unlimited = all(x is None for x in powers) and self.power_groups == ()
            raise ProblemError([*error.faults, *[NO_POWER_LIMIT] * unlimited]) from None
        _fill(self, valid, history=self.history)
        import_ahead(self._checked.options.time_limit_s)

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
        served_by: int | None = None,
        conjugate: bool = False,
        **others: Any,
    ) -> Self:
        """From an array or a tensor whose `axes` are named, as in "user,rx,tx,subcarrier".

        The receivers at the positions in `protect` are primary users. Any other axis has length 1,
        or is named as one of these:
          parts     real and imaginary
          taps      delays one sample apart, which an unscaled DFT turns into so many `subcarriers`
          stations  each within its `station_power`. They send jointly, unless each user is
                    `served_by` so many, its strongest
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
        if served_by is not None:
            found["users"] = served_by_strongest(found["users"], found["power_groups"], served_by)
        for name in ("primary_users", "power_groups"):
            # What is no list stays as it is, for the check to name it.
            more = others.pop(name, ())
            found[name] = [*found[name], *more] if isinstance(more, Sequence) else more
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


_FROM_ARRAY = ("weights", "protect", "interference_limit", "station_power", "served_by")


def from_valid_fields(valid: ProblemFields, *, history: bool) -> Problem:
    """A `Problem` from what pydantic has just checked, without checking each field again."""
    _fill(problem := object.__new__(Problem), valid, history=history)
    return problem


def _fill(problem: Problem, valid: ProblemFields, *, history: bool) -> None:
    with np.errstate(all="ignore"):
        source = in_linear_units(valid, history=bool(history))
    for name, declared in declarations(ProblemFields).items():
        value = getattr(valid, name)
        is_default_list = declared.default == () and not value
        vars(problem)[name] = FrozenList() if is_default_list else value
    vars(problem).update(history=history, _checked=source)


def stated(problem: Problem) -> dict[str, Any]:
    """Its fields by name, as they were given."""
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


def input_warnings(problem: Problem) -> list[str]:
    """Warnings on what is legal, but almost surely not meant."""
    given = problem.users, problem.primary_users
    return warnings(checked(problem), *given, has_noise_power=problem.noise_power is not None)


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
