"""The request: its fields, and the way to and from a `Problem`."""

from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Annotated, Any, NamedTuple

import numpy as np
import orjson
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from underlay import PrimaryUser, Problem, SolverOptions, User
from underlay.hosting import (
    METHODS,
    OBJECTIVES,
    PRECODINGS,
    PRIMARY_FORMS,
    RADIO_PRESETS,
    SCOPES,
    parse_choice,
    parse_number,
)
from underlay_service.schema import arrays
from underlay_service.schema.fields import (
    ComplexArray,
    NonNegative,
    OneOrMore,
    Positive,
    Power,
    RealArray,
    Text,
    WireModel,
    choice,
)

Scope = Annotated[str, *choice(SCOPES)]
Method = Annotated[str, *choice(METHODS)]
Precoding = Annotated[str, *choice(list(PRECODINGS))]
Objective = Annotated[str, *choice(OBJECTIVES)]
ArrayForm = Annotated[str, *choice(("json", "packed"))]
_POWER = {"x-shared": "Power"}
PowerOrList = Annotated[
    Any, WithJsonSchema({"anyOf": [_POWER, {"type": "array", "items": _POWER}]})
]
Indexes = Annotated[
    Any,
    WithJsonSchema({"type": "array", "minItems": 1, "items": {"type": "integer", "minimum": 0}}),
]
_NUMBER = {"type": "number"}
OneOrTwo = Annotated[
    Any,
    WithJsonSchema(
        {"anyOf": [_NUMBER, {"type": "array", "items": _NUMBER, "minItems": 1, "maxItems": 2}]}
    ),
]
Ratio = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "exclusiveMinimum": 0},
                {"type": "string", "pattern": " ?dB$"},
            ]
        }
    ),
]
Probability = Annotated[Any, WithJsonSchema({"type": "number", "minimum": 1e-4, "maximum": 0.5})]
Preset = Annotated[Any, *choice(list(RADIO_PRESETS))]
Bits = Annotated[Any, WithJsonSchema({"type": "integer", "minimum": 6, "maximum": 16})]
Labels = Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": ["number", "string"]}})]
Flag = Annotated[Any, WithJsonSchema({"type": "boolean"})]
Count = Annotated[Any, WithJsonSchema({"type": "integer", "minimum": 1})]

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
COVARIANCE_ENTRIES_BY_DEFAULT = 250_000


class UserInput(WireModel):
    """A served receiver, which hears H x plus noise."""

    nullable = frozenset({"id"})
    channel: ComplexArray = Field(
        description="H, a linear amplitude gain: [Nt], [Nr][Nt] or [F][Nr][Nt]. "
        "Nr may differ between users."
    )
    weight: NonNegative = Field(1, description="The worth of this user's rate; no unit.")
    noise_power: Power = Field(
        None, description="Power per receive antenna and subcarrier; wins over the request's."
    )
    error_variance: NonNegative = Field(
        0, description="Variance of each entry's estimation error, a power gain. Not with dpc."
    )
    error_covariance: ComplexArray = Field(
        None,
        description="E[e^H e] of each row e of the channel's error, [Nt][Nt] or [F][Nt][Nt], on "
        "top of error_variance. Through both, other users' beams add to the noise. Not with dpc.",
    )
    min_rate: NonNegative = Field(0, description="A guarantee, in bit/s/Hz, under any objective.")
    max_rate: NonNegative = Field(
        None,
        description="All that the user has to send, in bit/s/Hz: more counts for nothing. With "
        "weighted_sum_rate or proportional_fair.",
    )
    id: Text = Field(None, description="Any text, echoed in the result.")


class RadioInput(WireModel):
    """What the hardware can send. A user's rate is the sum over its streams of
    min(max_stream_rate, log2(1 + SINR / snr_gap)). Not with dpc."""

    preset: Preset = Field(None, description="Gives the fields that are left out.")
    snr_gap: Ratio = Field(
        None, description="How far the codes fall short of Shannon's. Default 1."
    )
    max_stream_rate: Positive = Field(None, description="The top modulation and code, in bit/s/Hz.")
    max_streams: Count = Field(None, description="On each subcarrier.")
    max_streams_per_user: Count = Field(None, description="On each subcarrier.")
    bundle: Count = Field(
        None, description="So many subcarriers in a row, from 0, share beams and powers. Default 1."
    )
    weight_bits: Bits = Field(
        None,
        description="Each beamformer is its beam_steps times a vector whose real and imaginary "
        "parts are integers within +-(2^(bits-1) - 1).",
    )


class DirectionInput(WireModel):
    """A sector. Toward u = (cos el cos az, cos el sin az, sin el), antenna n's entry of G is
    sqrt(gain) exp(+2 pi j p_n . u). G has a row for each polarisation."""

    azimuth_deg: OneOrTwo = Field(description="One angle or a span; across 180 as [170, 190].")
    elevation_deg: OneOrTwo = Field(0, description="The same, from -90 to 90.")
    gain: Ratio = Field(
        1,
        description="The path's power gain with both antennas' gains. At 1, the limit is on the "
        "power radiated toward the sector (EIRP).",
    )


class ArrayInput(WireModel):
    """The transmit antennas: positions, or a panel in the y-z plane that faces azimuth 0.

    A panel's antennas go down each column in turn, toward +y, and then again for the second
    polarisation.
    """

    positions: RealArray = Field(None, description="[Nt][3]: x, y and z, in wavelengths.")
    polarisations: Labels = Field(None, description="[Nt]: a label each. Default: all the same.")
    columns: Count = Field(None, description="Of a panel or a line. Default 1.")
    rows: Count = Field(None, description="Of a panel. Default 1.")
    spacing: OneOrTwo = Field(
        None, description="In wavelengths: one, or horizontal and vertical. Default 0.5."
    )
    cross_polarised: Flag = Field(None, description="Two antennas in each place. Default false.")


class PrimaryUserInput(WireModel):
    """A protected receiver: tr(A Q) <= limit. Give one of channel, h_o, covariance or direction."""

    nullable = frozenset({"id", "direction", *PRIMARY_FORMS})
    channel: ComplexArray = Field(
        None, description="G, an amplitude gain shaped and conjugated like a user's: A = G^H G."
    )
    h_o: ComplexArray = Field(
        None, description="The paper's vector, an amplitude gain, [Nt] or [F][Nt]: A = h_o h_o^H."
    )
    covariance: ComplexArray = Field(
        None,
        description="A itself, a power gain, Hermitian and semidefinite: [Nt][Nt] or [F][Nt][Nt].",
    )
    direction: DirectionInput | None = Field(
        None, description="Where it is; needs the request's array. The limit holds over all of it."
    )
    interference_limit: Power = Field(
        description="The most power it may receive; 0 is an exact null."
    )
    scope: Scope = Field(
        "band", description="band limits the sum over subcarriers; subcarrier limits each one."
    )
    error_variance: NonNegative = Field(
        0,
        description="Variance of each entry's estimation error, a power gain. Adds rows(G) x "
        "variance x I to A, so that the mean interference is limited.",
    )
    error_covariance: ComplexArray = Field(
        None,
        description="E[e^H e] of each row e of the channel's error, [Nt][Nt] or [F][Nt][Nt], on "
        "top of error_variance. underlay.ageing_error learns it from two estimates.",
    )
    outage_probability: Probability = Field(
        None, description="With an error: limit the level that Gaussian errors pass this often."
    )
    error_radius: NonNegative = Field(
        None,
        description="In place of any other error: the limit holds for every channel within this "
        "Frobenius distance of the given one, on each subcarrier.",
    )
    id: Text = Field(None, description="Any text, echoed in the result.")


class PowerGroupInput(WireModel):
    """A panel, or one of several stations that send jointly. Groups may overlap."""

    nullable = frozenset({"id"})
    antennas: Indexes = Field(description="Its transmit antennas, counted from 0.")
    limit: Power = Field(description="Power summed over those antennas and over subcarriers.")
    id: Text = Field(None, description="Any text, echoed in the result.")


class SolverInput(WireModel):
    nullable = frozenset({"tolerance", "max_iterations", "step_size"})
    method: Method = Field("newton", description="For dpc. sipa is the paper's iteration.")
    tolerance: Positive = Field(
        None, description="The relative gap to prove, below 1. Default 1e-6; for sipa 1e-3."
    )
    time_limit_s: Positive = Field(
        60, description="Seconds of solving, after which the best answer so far is returned."
    )
    max_iterations: Count = Field(None, description="The same, in iterations. Default 10,000.")
    step_size: Positive = Field(None, description="sipa's t, on limits scaled to 1. Default 0.1.")


class OutputInput(WireModel):
    nullable = frozenset({"covariances"})
    covariances: bool | None = Field(
        None,
        description=f"null includes them up to {COVARIANCE_ENTRIES_BY_DEFAULT:,} entries, and "
        "otherwise leaves them out with a warning.",
    )
    arrays: ArrayForm = Field("json", description="The form of the result's complex arrays.")
    history: bool = Field(False, description="Rate, bound and each limit's use at every iteration.")
    warm_start: bool = Field(False, description="Whether the result has a warm_start.")


def _named_radio(given: Any) -> Any:
    return {"preset": parse_choice(given, list(RADIO_PRESETS))} if isinstance(given, str) else given


def _deadline(given: Any) -> float:
    if (seconds := parse_number(given)) <= 0:
        raise ValueError(f"must be more than 0, got {seconds:g}")
    return seconds


class Request(WireModel):
    """Maximise the weighted sum rate, or another objective, under every limit.

    Nt counts transmit antennas, Nr a user's receive antennas, F subcarriers. A request is
    wideband when any array has the F axis; an array without it then holds on every subcarrier.
    """

    nullable = frozenset({"warm_start"})
    users: Annotated[list[UserInput], OneOrMore] = Field(
        description="Who is served.", json_schema_extra={"minItems": 1}
    )
    primary_users: Annotated[list[PrimaryUserInput], OneOrMore] = Field(
        [], description="Who is protected."
    )
    total_power: Power = Field(
        None,
        description=(
            "Power summed over antennas and subcarriers. Required unless per_antenna_power or "
            "power_groups cover every antenna."
        ),
    )
    per_antenna_power: PowerOrList = Field(
        None, description="Power summed over subcarriers: one value for all antennas, or [Nt]."
    )
    power_groups: Annotated[list[PowerGroupInput], OneOrMore] = Field(
        [], description="Limits on the power of some antennas together."
    )
    array: ArrayInput | None = Field(None, description="Needed for a primary user's direction.")
    noise_power: Power = Field(
        None,
        description="Power per receive antenna and subcarrier. Default 1; required when any "
        "power is in dBm, W or mW.",
    )
    objective: Objective = Field(
        "weighted_sum_rate",
        description="proportional_fair is the weighted geometric mean of the rates, and max_min "
        "the least rate / weight. min_power spends the least that meets each min_rate, and needs "
        "total_power as its ceiling.",
    )
    time_sharing: bool = Field(
        False, description="Allow several sets of beams, each for a share of the time: slots."
    )
    precoding: Precoding = Field(
        "dpc",
        description="dpc is capacity, and needs dirty-paper coding. linear is the best without it; "
        "zero_forcing and rzf are simpler and faster.",
    )
    radio: Annotated[
        RadioInput | None,
        BeforeValidator(_named_radio, json_schema_input_type=RadioInput | Preset),
    ] = Field(None, description="What the hardware can send: its fields, or a preset's name.")
    solver: SolverInput = Field(
        default_factory=SolverInput, description="How to solve, and when to stop."
    )
    output: OutputInput = Field(default_factory=OutputInput, description="What the result holds.")

    warm_start: Text = Field(
        None,
        description="From an earlier result, for a similar problem. It affects speed only; one "
        "that does not fit, or is damaged, is ignored with a warning.",
    )
    deadline_s: Annotated[
        Any, PlainValidator(_deadline), WithJsonSchema({"type": "number", "exclusiveMinimum": 0})
    ] = Field(
        None,
        description="Seconds from acceptance. The solve gets what is left; a job that has not "
        "started by then fails, with deadline_passed.",
    )

    def stated(self) -> dict[str, Any]:
        """The arguments of a `Problem`, not yet checked against each other."""
        return {
            "users": [
                User(**{name: getattr(u, name) for name in UserInput.model_fields})
                for u in self.users
            ],
            "primary_users": [PrimaryUser(**_fields(primary)) for primary in self.primary_users],
            "total_power": self.total_power,
            "per_antenna_power": self.per_antenna_power,
            "power_groups": [dict(group) for group in self.power_groups],
            "array": self.array and dict(self.array),
            "noise_power": self.noise_power,
            "objective": self.objective,
            "time_sharing": self.time_sharing,
            "precoding": self.precoding,
            "radio": self.radio and dict(self.radio),
            "solver": SolverOptions(**dict(self.solver)),
            "history": self.output.history,
        }

    def read(self) -> "Order":
        return Order(self.problem(), self.output, self.warm_start, self.deadline_s)

    def problem(self) -> Problem:
        return Problem(**self.stated())


def _fields(model: WireModel) -> dict[str, Any]:
    return {name: _fields(x) if isinstance(x, WireModel) else x for name, x in model}


def document(
    problem: Problem,
    output: OutputInput,
    warm_start: str | None = None,
    deadline_s: float | None = None,
) -> dict[str, Any]:
    """The request for `problem`, its arrays packed.

    A field that later releases added is left out unless it is used. Stored jobs are known by the
    hash of this document, and a repeated post must find its job after an upgrade.
    """
    stated = _given(problem)
    for record, unused in (
        (stated, _UNUSED),
        *((user, _UNUSED_OF_USER) for user in stated["users"]),
    ):
        for name, value in unused.items():
            if record.get(name) == value:
                del record[name]
    stated["output"] = dict(output) | {"history": bool(problem.history)}
    if not output.warm_start:
        del stated["output"]["warm_start"]
    timing = {"warm_start": warm_start, "deadline_s": deadline_s}
    return stated | {name: value for name, value in timing.items() if value is not None}


class Order(NamedTuple):
    """A request that has been read."""

    problem: Problem
    output: OutputInput
    warm_start: str | None
    deadline_s: float | None


def restored(stored: dict[str, Any]) -> Order:
    """The inverse of `document`, which has left nothing for the wire's models to check."""
    output = OutputInput.model_construct(**stored.pop("output"))
    timing = stored.pop("warm_start", None), stored.pop("deadline_s", None)
    for record in (*stored["users"], *stored["primary_users"]):
        record.update(
            {name: arrays.decode(record[name]) for name in COMPLEX_FIELDS if name in record}
        )
    return Order(Problem(**stored, history=output.history), output, *timing)


def dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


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
