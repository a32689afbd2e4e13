"""A request, and the way to and from a `Problem`."""

from dataclasses import dataclass, fields, is_dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from underlay.documents import arrays
from underlay.documents.forms import Form, as_flag, as_text, choice, form_of, read, several
from underlay.inputs.options import METHODS
from underlay.inputs.primary_users import PRIMARY_FORMS, SCOPES
from underlay.inputs.radio import RADIO_PRESETS
from underlay.inputs.units import parse_number
from underlay.model.checked import OBJECTIVES, PRECODINGS
from underlay.problem import (
    AntennaArray,
    Direction,
    PowerGroup,
    PrimaryUser,
    Problem,
    Radio,
    SolverOptions,
    User,
    checked,
)

ARRAY_FORMS = ("json", "packed")
_WHOLE = {
    "antennas",
    "columns",
    "rows",
    "max_streams",
    "max_streams_per_user",
    "bundle",
    "weight_bits",
}
_UNUSED: dict[str, Any] = {"power_groups": [], "objective": OBJECTIVES[0], "time_sharing": False}
_UNUSED_OF_USER: dict[str, Any] = {"error_variance": 0, "min_rate": 0}
COMPLEX_FIELDS = (*PRIMARY_FORMS, "error_covariance")


@dataclass(frozen=True)
class Output:
    """What the result holds."""

    covariances: bool | None = None
    arrays: str = "json"
    history: bool = False
    warm_start: bool = False


class Order(NamedTuple):
    """A request that has been read."""

    problem: Problem
    output: Output
    warm_start: str | None
    deadline_s: float | None


def _deadline(given: Any) -> float:
    if (seconds := parse_number(given)) <= 0:
        raise ValueError(f"must be more than 0, got {seconds:g}")
    return seconds


def _radio(given: Any) -> Radio:
    radio: Radio = Radio(preset=_PRESET(given)) if isinstance(given, str) else _RADIO(given)
    return radio


def _form(kind: type, home: str, nullable: tuple[str, ...] = (), **parsers: Any) -> Form:
    form = form_of(kind, ("id", *nullable), id=as_text, **_COMPLEX, **parsers)
    for name in form.parsers:
        _HOMES[name] = f"{_HOMES[name]} or {home}" if name in _HOMES else home
    return replace(form, homes=_HOMES)


_HOMES: dict[str, str] = {}
_COMPLEX = dict.fromkeys(COMPLEX_FIELDS, arrays.decode)
_PRESET = choice(RADIO_PRESETS)
_RADIO = _form(Radio, "radio", preset=_PRESET)
USER = _form(User, "a user")
_PRIMARY_USER = _form(
    PrimaryUser,
    "a primary user",
    ("direction", *PRIMARY_FORMS),
    direction=_form(Direction, "a primary user's direction"),
    scope=choice(SCOPES),
)
_FIELDS = {
    "users": several(USER),
    "primary_users": several(_PRIMARY_USER),
    "total_power": None,
    "per_antenna_power": None,
    "power_groups": several(_form(PowerGroup, "a power group")),
    "array": _form(AntennaArray, "array", positions=arrays.decode_real),
    "noise_power": None,
    "objective": choice(OBJECTIVES),
    "time_sharing": as_flag,
    "precoding": choice(PRECODINGS),
    "radio": _radio,
    "solver": _form(
        SolverOptions,
        "solver",
        ("tolerance", "max_iterations", "step_size"),
        method=choice(METHODS),
    ),
    "output": _form(
        Output,
        "output",
        ("covariances",),
        covariances=as_flag,
        arrays=choice(ARRAY_FORMS),
        history=as_flag,
        warm_start=as_flag,
    ),
    "warm_start": as_text,
    "deadline_s": _deadline,
}
_HOMES |= dict.fromkeys(_FIELDS, "the request's top level")
REQUEST = Form(_FIELDS, required=("users",), nullable=("warm_start",), homes=_HOMES)


def read_fields(document: Any) -> dict[str, Any]:
    """Those that are given, not yet checked against each other."""
    given: dict[str, Any] = read(REQUEST, document)
    return given


def order_of(given: dict[str, Any]) -> Order:
    stated = dict(given)
    output = stated.pop("output", Output())
    timing = stated.pop("warm_start", None), stated.pop("deadline_s", None)
    return Order(Problem(**stated, history=output.history), output, *timing)


def document(
    problem: Problem,
    output: Output,
    warm_start: str | None = None,
    deadline_s: float | None = None,
) -> dict[str, Any]:
    """The request for `problem`, its arrays packed.

    A field that later releases added is left out unless it is used. Stored jobs are known by the
    hash of this document, and a repeated post must find its job after an upgrade.
    """
    checked(problem)
    stated = _given(problem)
    for record, unused in (
        (stated, _UNUSED),
        *((user, _UNUSED_OF_USER) for user in stated["users"]),
    ):
        for name, value in unused.items():
            if record.get(name) == value:
                del record[name]
    stated["output"] = vars(output) | {"history": bool(problem.history)}
    if not output.warm_start:
        del stated["output"]["warm_start"]
    timing = {"warm_start": warm_start, "deadline_s": deadline_s}
    return stated | {name: value for name, value in timing.items() if value is not None}


def restored(stored: dict[str, Any]) -> Order:
    """The inverse of `document`, which has left nothing for the forms to check."""
    for record in (*stored["users"], *stored["primary_users"]):
        record.update(
            {name: arrays.decode(record[name]) for name in COMPLEX_FIELDS if name in record}
        )
    return order_of(stored | {"output": Output(**stored["output"])})


def _given(record: Any) -> dict[str, Any]:
    values = {
        f.name: getattr(record, f.name) for f in fields(record) if f.init and f.name != "history"
    }
    return {name: _plain(name, value) for name, value in values.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    if type(value) in (str, float) and name not in _WHOLE and name != "id":
        return value
    if name in COMPLEX_FIELDS:
        return arrays.encode(np.atleast_1d(value), packed=True)
    if name == "id":
        return str(value)
    if is_dataclass(value):
        return _given(value)
    if isinstance(value, np.ndarray):
        return _plain(name, value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(name, entry) for entry in value]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        # JSON's integers end at 64 bits, so only what is known to be small stays one.
        number = float(value)
        return int(number) if name in _WHOLE and abs(number) < 2**31 else number
    return value
