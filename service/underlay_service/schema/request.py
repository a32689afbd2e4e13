"""What a caller sends, as the contract shows it. A test holds these to the forms that read them."""

# mypy: disable-error-code="assignment"
# A default of None stands for a field that is left out, whether or not null is allowed.

from typing import Annotated, Any

from pydantic import Field, WithJsonSchema

from underlay.documents.requests import ARRAY_FORMS
from underlay.documents.results import COVARIANCE_ENTRIES_BY_DEFAULT
from underlay.hosting import METHODS, OBJECTIVES, PRECODINGS, RADIO_PRESETS, SCOPES
from underlay_service.schema.fields import (
    ComplexArray,
    Model,
    NonNegative,
    Positive,
    Power,
    RealArray,
    choice,
    shared,
)
from underlay_service.schema.responses import Job, Result

Scope = Annotated[str, choice(SCOPES)]
Method = Annotated[str, choice(METHODS)]
Precoding = Annotated[str, choice(PRECODINGS)]
Objective = Annotated[str, choice(OBJECTIVES)]
ArrayForm = Annotated[str, choice(ARRAY_FORMS)]
_POWER = shared("Power")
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
Preset = Annotated[Any, choice(RADIO_PRESETS)]
Bits = Annotated[Any, WithJsonSchema({"type": "integer", "minimum": 6, "maximum": 16})]
Labels = Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": ["number", "string"]}})]
Flag = Annotated[Any, WithJsonSchema({"type": "boolean"})]
Count = Annotated[Any, WithJsonSchema({"type": "integer", "minimum": 1})]


class UserInput(Model):
    """A served receiver, which hears H x plus noise."""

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
    id: str | None = Field(None, description="Any text, echoed in the result.")


class RadioInput(Model):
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


class DirectionInput(Model):
    """A sector. Toward u = (cos el cos az, cos el sin az, sin el), antenna n's entry of G is
    sqrt(gain) exp(+2 pi j p_n . u). G has a row for each polarisation."""

    azimuth_deg: OneOrTwo = Field(description="One angle or a span; across 180 as [170, 190].")
    elevation_deg: OneOrTwo = Field(0, description="The same, from -90 to 90.")
    gain: Ratio = Field(
        1,
        description="The path's power gain with both antennas' gains. At 1, the limit is on the "
        "power radiated toward the sector (EIRP).",
    )


class ArrayInput(Model):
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


class PrimaryUserInput(Model):
    """A protected receiver: tr(A Q) <= limit. Give one of channel, h_o, covariance or direction."""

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
    id: str | None = Field(None, description="Any text, echoed in the result.")


class PowerGroupInput(Model):
    """A panel, or one of several stations that send jointly. Groups may overlap."""

    antennas: Indexes = Field(description="Its transmit antennas, counted from 0.")
    limit: Power = Field(description="Power summed over those antennas and over subcarriers.")
    id: str | None = Field(None, description="Any text, echoed in the result.")


class SolverInput(Model):
    method: Method = Field("newton", description="For dpc. sipa is the paper's iteration.")
    tolerance: Positive = Field(
        None, description="The relative gap to prove, below 1. Default 1e-6; for sipa 1e-3."
    )
    time_limit_s: Positive = Field(
        60, description="Seconds of solving, after which the best answer so far is returned."
    )
    max_iterations: Count = Field(None, description="The same, in iterations. Default 10,000.")
    step_size: Positive = Field(None, description="sipa's t, on limits scaled to 1. Default 0.1.")


class OutputInput(Model):
    covariances: bool | None = Field(
        None,
        description=f"null includes them up to {COVARIANCE_ENTRIES_BY_DEFAULT:,} entries, and "
        "otherwise leaves them out with a warning.",
    )
    arrays: ArrayForm = Field("json", description="The form of the result's complex arrays.")
    history: bool = Field(False, description="Rate, bound and each limit's use at every iteration.")
    warm_start: bool = Field(False, description="Whether the result has a warm_start.")


class Request(Model):
    """Maximise the weighted sum rate, or another objective, under every limit.

    Nt counts transmit antennas, Nr a user's receive antennas, F subcarriers. A request is
    wideband when any array has the F axis; an array without it then holds on every subcarrier.
    """

    users: list[UserInput] = Field(description="Who is served.", json_schema_extra={"minItems": 1})
    primary_users: list[PrimaryUserInput] = Field([], description="Who is protected.")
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
    power_groups: list[PowerGroupInput] = Field(
        [], description="Limits on the power of some antennas together."
    )
    array: ArrayInput = Field(None, description="Needed for a primary user's direction.")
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
    radio: RadioInput | Preset = Field(
        None, description="What the hardware can send: its fields, or a preset's name."
    )
    solver: SolverInput = Field(None, description="How to solve, and when to stop.")
    output: OutputInput = Field(None, description="What the result holds.")
    warm_start: str | None = Field(
        None,
        description="From an earlier result, for a similar problem. It affects speed only; one "
        "that does not fit, or is damaged, is ignored with a warning.",
    )
    deadline_s: Positive = Field(
        None,
        description="Seconds from acceptance. The solve gets what is left; a job that has not "
        "started by then fails, with deadline_passed.",
    )


class UserBeams(Model):
    beamformers: ComplexArray = Field(None, description="U, [Nt], [Nt][d] or [F][Nt][d].")
    stream_powers: RealArray = Field(
        None,
        description="p, linear power, [d] or [F][d]. Without it, U's columns carry their powers.",
    )


class UserWithBeams(UserInput, UserBeams):
    """A served receiver, and unless there is a result its beams."""


class BeamsInput(Model):
    """All that is read of a result without slots."""

    users: list[UserBeams] = Field(description="In the request's order.")
    encoding_order: list[int] | None = Field(None, description="For dpc.")


class EvaluationRequest(Request):
    """A request, with beams either in each user or as a whole result."""

    users: list[UserWithBeams] = Field(description="Who is served.")
    result: Result | Job | BeamsInput = Field(
        None,
        description="A result, or a whole job, unchanged. Its beams and encoding order are used.",
    )
    encoding_order: list[int] | None = Field(
        None,
        description="Assume dirty-paper coding in this order. With precoding dpc stated, the "
        "default is by falling weight. With any other precoding, no order is used.",
    )
