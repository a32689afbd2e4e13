"""A request, and the way to and from a `Problem`."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np

from underlay.documents import arrays
from underlay.inputs.field_types import COMPLEX_ARRAY, choice, flag, number, record, text
from underlay.inputs.problem_fields import ProblemFields
from underlay.inputs.records import About, JsonArrays, Record, all_declarations, declarations
from underlay.inputs.validation import validated
from underlay.problem import Problem, checked, from_valid_fields

Checked = TypeVar("Checked", bound=Record)

COVARIANCE_ENTRIES_BY_DEFAULT = 250_000


@dataclass(frozen=True)
class Output(Record):
    """What the result holds."""

    covariances: Annotated[
        bool | None,
        flag(),
        About(
            f"Left out or null, they are included up to {COVARIANCE_ENTRIES_BY_DEFAULT:,} "
            "entries; beyond that, a warning says that they are not.",
            nullable=True,
        ),
    ] = None
    arrays: Annotated[
        str, choice(("json", "packed")), About("The form of the result's complex arrays.")
    ] = "json"
    history: Annotated[
        bool, flag(), About("Rate, bound and each limit's use at every iteration. It is slower.")
    ] = False
    warm_start: Annotated[bool, flag(), About("Whether the result has a warm_start.")] = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(ProblemFields):
    """Maximise the weighted sum rate, or another objective, under every limit. Nt counts transmit
    antennas, Nr a user's receive antennas, F subcarriers. A request is wideband when any array
    has the F axis; an array without it then holds on every subcarrier."""

    output: Annotated[Output, record(Output), About("What the result holds.")] = Output()
    warm_start: Annotated[
        str | None,
        text(),
        About(
            "From an earlier result, for a similar problem. It affects speed only; one that does "
            "not fit, or is damaged, is ignored with a warning.",
            nullable=True,
        ),
    ] = None
    deadline_s: Annotated[
        float | None,
        number(gt=0),
        About(
            "Seconds from acceptance. The solve gets what is left; a job that has not started by "
            "then fails, with deadline_passed."
        ),
    ] = None

    def problem_fields(self) -> dict[str, Any]:
        """The arguments of its `Problem`, for a caller who changes some."""
        return {name: getattr(self, name) for name in declarations(ProblemFields)}

    def problem(self) -> Problem:
        """Of a request that `read_as` gave. Raises `ProblemError` if its fields conflict."""
        return from_valid_fields(self, history=self.output.history)


COMPLEX_FIELDS = tuple(
    dict.fromkeys(path[-1] for path, x in all_declarations(Request) if x.type is COMPLEX_ARRAY)
)
_JSON_ARRAYS = JsonArrays(arrays.decode, arrays.decode_real)


def read_as(kind: type[Checked], document: Any) -> Checked:
    """A record from parsed JSON, each field checked by itself. Raises `ProblemError`."""
    return validated(kind, document, _JSON_ARRAYS)


class CheckedRequest(NamedTuple):
    """A request whose fields are valid, and fit together."""

    problem: Problem
    output: Output
    warm_start: str | None
    deadline_s: float | None


def read(document: Any) -> CheckedRequest:
    """From parsed JSON. Raises `ProblemError`."""
    request = read_as(Request, document)
    return CheckedRequest(request.problem(), request.output, request.warm_start, request.deadline_s)


def document(
    problem: Problem,
    output: Output,
    warm_start: str | None = None,
    deadline_s: float | None = None,
) -> dict[str, Any]:
    """The request for `problem`, its arrays packed.

    Stored jobs are known by the hash of this document, and a repeated post must find its job after
    an upgrade. So a field at its default is left out, unless a release has written it.
    """
    checked(problem)
    output = replace(output, history=bool(problem.history))
    extra = {"output": output, "warm_start": warm_start, "deadline_s": deadline_s}
    return _written(Request, vars(problem) | extra, "")


_WRITTEN_AT_DEFAULT = {
    *("/precoding", "/solver", "/solver/method", "/solver/time_limit_s", "/users/weight"),
    *("/output", "/output/covariances", "/output/arrays", "/output/history"),
    *("/primary_users", "/primary_users/scope", "/primary_users/error_variance"),
    *("/primary_users/direction/elevation_deg", "/primary_users/direction/gain"),
}
# JSON's integers end at 64 bits, so only small ones stay integers; releases wrote these as floats.
_LARGEST_INTEGER, _WRITTEN_AS_FLOATS = 2**31, {"/solver/max_iterations", "/array/polarisations"}


def _written(kind: type[Record], values: dict[str, Any], path: str) -> dict[str, Any]:
    written: dict[str, Any] = {}
    for name, declared in declarations(kind).items():
        value, place = values[name], f"{path}/{name}"
        usual = value is None or (type(value) in _PLAIN and value == declared.default)
        if (usual or (declared.default == () and not value)) and place not in _WRITTEN_AT_DEFAULT:
            continue
        inner = declared.type.record
        if declared.type is COMPLEX_ARRAY:
            written[name] = arrays.encode(np.atleast_1d(value), packed=True)
        elif inner is not None and declared.type.is_list:
            written[name] = [_written(inner, vars(each), place) for each in value]
        elif inner is not None and not isinstance(value, str):
            written[name] = _written(inner, vars(value), place)
        elif name == "served_by":
            written[name] = list(map(str, np.array(value, object, ndmin=1)))
        else:
            written[name] = str(value) if name == "id" else _plain(value, place)
    return written


_PLAIN = (str, float, int, bool)


def _plain(value: Any, place: str) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry, place) for entry in value]
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    whole = isinstance(value, int) and abs(value) < _LARGEST_INTEGER
    return value if whole and place not in _WRITTEN_AS_FLOATS else float(value)
