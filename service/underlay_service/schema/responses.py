"""What the service answers, as the contract shows it. Tests hold real answers to these."""

from datetime import datetime
from typing import Generic, Literal, TypeVar

from pydantic import Field

from underlay_service.schema.fields import Model, ResultArray, ResultReals

Leaf = TypeVar("Leaf")
_WIDE = " A leading F axis is added in a wideband result."
_WEIGHT_UNIT = (
    "With oran_bfp: each beam, with its power, is this x 2^e x the integers in its oran_weights."
)


class PerLimit(Model, Generic[Leaf]):
    total_power: Leaf | None = Field(description="null where the request has no such limit.")
    per_antenna_power: list[Leaf] = Field(description="[Nt], or empty.")
    primary_users: list[Leaf] = Field(
        description="In the request's order, and then the windows of its elevation_mask."
    )
    power_groups: list[Leaf] = Field([], description="In the request's order.")


class LimitUse(Model):
    limit: float = Field(description="Linear power.")
    used: float | list[float] = Field(
        description="Linear power; [F] for a wideband subcarrier scope."
    )
    id: str | None = Field(description="A primary user's or a power group's.")


class CheckedLimit(LimitUse):
    broken: bool = Field(description="Whether the use is above the limit by more than rounding.")


class CheckedLimits(PerLimit[CheckedLimit]):
    """Each limit, its use, and whether it is broken."""


class Constraint(LimitUse):
    active: bool = Field(description="Whether the answer is at this limit.")
    shadow_price: float | None = Field(
        description="Weighted bit/s/Hz gained per unit of linear limit. null for a limit of 0, "
        "where the slope is in general infinite, and for linear precoders, but for a network's "
        "weighted sum rate."
    )


class Constraints(PerLimit[Constraint]):
    """Each limit, its use and its price."""


class LimitNumbers(PerLimit[float | list[float]]):
    """One number for each limit; [F] for a wideband subcarrier scope."""


class UserRates(Model):
    id: str | None = Field(description="As in the request.")
    rate: float = Field(description="bit/s/Hz, averaged over subcarriers.")
    power: float = Field(description="Linear power, summed over subcarriers.")
    stream_sinrs: ResultReals | None = Field(description="Linear SINRs, [d]." + _WIDE)


class UserEvaluation(UserRates):
    """rate is with the user's own streams decoded jointly."""

    stream_rate: float = Field(description="bit/s/Hz with each stream decoded alone, at its SINR.")


class UserResult(UserRates):
    """d = min(Nr, Nt). The streams' rates, at their SINRs, add up to the user's.

    With time sharing the slots have the arrays, and at the top level they are null.
    """

    covariance: ResultArray | None = Field(
        description="Q = U diag(p) U^H, linear power, [Nt][Nt]." + _WIDE
    )
    beamformers: ResultArray | None = Field(description="U, [Nt][d], with unit columns." + _WIDE)
    stream_powers: ResultReals | None = Field(
        description="p, linear power, [d]; exactly 0 if unused." + _WIDE
    )
    receive_beamformers: ResultArray | None = Field(
        description="V, [Nr][d], unit columns, applied as V^H y." + _WIDE
    )
    beam_steps: ResultReals | None = Field(
        None,
        description="With weight_bits, [d]: each column of U is its step times a vector whose real "
        "and imaginary parts are integers." + _WIDE,
    )
    oran_weights: list[str | None] | list[list[str | None]] | None = Field(
        None,
        description="With oran_bfp, [d]: each beam's O-RAN section extension of type 1, in base64; "
        "null for an unused one." + _WIDE,
    )


class WorstError(Model):
    """The plain limit with A = (G + shift)^H (G + shift) + spread, which a radius implies."""

    shift: ResultArray = Field(description="[rows][Nt]." + _WIDE)
    spread: ResultArray = Field(
        description="[Nt][Nt]; |shift|^2 + tr spread is within the radius squared." + _WIDE
    )


class WorstDirections(Model):
    """The plain limit with A = the sum of share x G^H G, which a sector implies."""

    directions: ResultReals = Field(description="[m][2]: azimuth and elevation, inside the sector.")
    shares: ResultReals = Field(
        description="[m], adding up to 1; [F][m] for a wideband subcarrier scope."
    )


class Certificate(Model):
    """A point of the dual MAC, from which anyone can recompute upper_bound."""

    multipliers: LimitNumbers = Field(description="Each >= 0, per unit of linear limit.")
    mac_covariances: list[ResultArray] = Field(
        description="For each user S, [Nr][Nr], for the channel H / sqrt(noise)." + _WIDE
    )
    worst_cases: list[WorstError | WorstDirections | None] | None = Field(
        None,
        description="With a radius or a sector: for each primary user, the plain limit that its "
        "multiplier is on, or null if it is plain itself.",
    )
    weights: ResultReals | None = Field(
        None,
        description="With an objective, one for each user. With them in place of the request's, "
        "the bound holds for weights . rates, time sharing included.",
    )


class ObjectiveValue(Model):
    name: str = Field(description="As in the request.")
    value: float = Field(description="bit/s/Hz; for min_power, linear power.")
    bound: float | None = Field(
        description="No transmitter that meets the guarantees does better. null without a proof."
    )
    met_share: float = Field(description="The least rate / min_rate, at most 1.")


class Slot(Model):
    """One set of beams, which keeps every limit by itself."""

    share: float = Field(description="Of the time. The shares add up to at most 1.")
    users: list[UserResult] = Field(description="In the request's order.")
    encoding_order: list[int] | None = Field(description="dpc only.")
    constraints: Constraints = Field(description="Shaped like the request's limits.")
    weight_unit: float | None = Field(None, description=_WEIGHT_UNIT)


class HistoryEntry(Model):
    iteration: int = Field(description="Counted from 1.")
    seconds: float = Field(description="Since the solve began.")
    weighted_sum_rate: float = Field(description="bit/s/Hz of this iterate, once made feasible.")
    upper_bound: float | None = Field(description="bit/s/Hz; the best bound so far.")
    used: LimitNumbers = Field(description="Linear power, before the iterate is made feasible.")


class Result(Model):
    """Every result keeps every limit, whatever its status."""

    status: Literal["optimal", "converged", "stopped", "infeasible", "unmet"] = Field(
        description="optimal: the gap is proven within the tolerance. converged: a linear "
        "precoder, or any under an outage limit, finished with no such proof. stopped: a limit or "
        "rounding ended it first; see warnings. infeasible: a min_rate is missed, and the "
        "certificate proves that it must be. unmet: one is missed, with no such proof."
    )
    weighted_sum_rate: float = Field(description="bit/s/Hz that the returned beamformers achieve.")
    sum_rate: float = Field(description="bit/s/Hz, without the weights.")
    upper_bound: float | None = Field(description="Weighted bit/s/Hz that no transmitter can beat.")
    relative_gap: float | None = Field(
        description="(upper_bound - weighted_sum_rate) / upper_bound; with an objective, the "
        "same between its value and its bound."
    )
    encoding_order: list[int] | None = Field(
        description="dpc only: user indexes, first encoded first. A user hears the users after it."
    )
    users: list[UserResult] = Field(description="In the request's order.")
    constraints: Constraints = Field(description="Shaped like the request's limits.")
    certificate: Certificate | None = Field(description="null where there is no bound.")
    iterations: int = Field(description="Steps of any kind that the method took.")
    solve_seconds: float = Field(description="Wall time from arrays to finished solution.")
    warnings: list[str] = Field(description="Sentences for people.")
    history: list[HistoryEntry] | None = Field(description="null unless output.history is true.")
    objective: ObjectiveValue | None = Field(
        None, description="With an objective, a min_rate or a max_rate; upper_bound is then null."
    )
    slots: list[Slot] | None = Field(
        None,
        description="With time_sharing. The top level then has the users' mean rates and powers, "
        "and the fullest slot's use of each limit.",
    )
    kernels: Literal["compiled", "numpy"] | None = Field(
        None, description="Which code took the steps: see UNDERLAY_KERNELS."
    )
    weight_unit: float | None = Field(None, description=_WEIGHT_UNIT + " Slots have their own.")
    warm_start: str | None = Field(
        None, description="With output.warm_start: opaque text, for the next request."
    )


class Evaluation(Model):
    """What the given beams achieve, at MMSE receivers."""

    feasible: bool = Field(description="Whether every limit holds, and the radio can send them.")
    weighted_sum_rate: float = Field(description="bit/s/Hz.")
    sum_rate: float = Field(description="bit/s/Hz, without the weights.")
    encoding_order: list[int] | None = Field(
        description="null where no dirty-paper coding was assumed."
    )
    users: list[UserEvaluation] = Field(description="In the request's order.")
    constraints: CheckedLimits = Field(description="Shaped like the request's limits.")
    radio_faults: list[str] = Field(description="Why the radio cannot send them, if it cannot.")
    objective: ObjectiveValue | None = Field(None, description="Where the request has one.")
    slots: list["Evaluation"] | None = Field(
        None, description="For a result with slots, each alone; the rest is then their mean."
    )


class Progress(Model):
    iteration: int = Field(description="Steps taken so far.")
    relative_gap: float | None = Field(description="An estimate, until the job has ended.")


class JobError(Model):
    code: str = Field(
        description="deadline_passed, overran, worker_died, result_too_large, newer_format or "
        "internal_error."
    )
    detail: str = Field(description="What happened, and what to do.")


class Job(Model):
    id: str = Field(description="Opaque.")
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"] = Field(
        description="The last three are final."
    )
    created_at: datetime = Field(description="UTC.")
    started_at: datetime | None = Field(description="UTC; of the latest attempt.")
    finished_at: datetime | None = Field(description="UTC.")
    expires_at: datetime | None = Field(
        description="UTC; when it is removed. null until it has ended."
    )
    progress: Progress | None = Field(description="Updated a few times a second while it runs.")
    result: Result | None = Field(description="Once it has succeeded; always null in a list.")
    error: JobError | None = Field(description="Once it has failed.")


class JobPage(Model):
    jobs: list[Job] = Field(description="Newest first, without results.")
    next_cursor: str | None = Field(
        description="Pass as cursor for the next page; null on the last."
    )


class Health(Model):
    status: Literal["ok"] = Field(description="Anything else is a 503.")


class Fault(Model):
    pointer: str = Field(description="The field, as an RFC 6901 pointer such as /users/2/channel.")
    detail: str = Field(description="What is wrong, and how to mend it.")


class Problem(Model):
    """RFC 9457."""

    type: str = Field(description="Always about:blank.")
    title: str = Field(description="The status's name.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What is wrong, and how to mend it.")
    errors: list[Fault] = Field([], description="For a refused input; at most 20.", max_length=20)
