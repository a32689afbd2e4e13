"""What `solve` returns. Field names are those of the HTTP result.

Rates are in bit/s/Hz, averaged over subcarriers. In a wideband solution, each array of a user
gains a leading subcarrier axis. d = min(rx, tx).
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

import numpy as np

from underlay.display import brief, first_few, html_table, html_text
from underlay.linalg import ComplexArray, FloatArray, IndexArray, adjoint

Leaf = TypeVar("Leaf")


class Status(StrEnum):
    """How a solve ended. Every answer keeps every limit, whatever its status."""

    OPTIMAL = "optimal"  # the certificate proves the gap within the tolerance
    CONVERGED = "converged"  # it finished, but is of a kind that has no such proof
    STOPPED = "stopped"  # a limit or rounding ended it first; a warning says which
    INFEASIBLE = "infeasible"  # the certificate proves that no transmitter meets the guarantees
    UNMET = "unmet"  # a guarantee is missed, with no such proof


@brief
@dataclass(frozen=True, eq=False)
class PerLimit(Generic[Leaf]):
    """One value for each limit; None or an empty list where the problem has no such limit."""

    total_power: Leaf | None
    per_antenna_power: list[Leaf]
    primary_users: list[Leaf]
    power_groups: list[Leaf] = field(default_factory=list)


def _named(limits: PerLimit[Any]) -> list[tuple[str, Any]]:
    """The antennas come last, since they are many."""
    rows = [] if limits.total_power is None else [("total_power", limits.total_power)]
    for name in ("primary_users", "power_groups", "per_antenna_power"):
        rows += [(str(x.id or f"{name}[{at}]"), x) for at, x in enumerate(getattr(limits, name))]
    return rows


class Rated:
    """What has users with rates, and limits with uses."""

    users: list[Any]
    constraints: PerLimit[Any]

    @property
    def rates(self) -> FloatArray:
        """Every user's, in bit/s/Hz: [user]."""
        return np.array([user.rate for user in self.users])

    def _summary(self, headline: str, mark: str, notes: list[str]) -> str:
        marked = [ascii(name)[1:-1] for name, x in _named(self.constraints) if getattr(x, mark)]
        lines = [f"{type(self).__name__}: {headline}", f"rates: {first_few(self.rates.tolist())}"]
        lines += [f"{mark}: {first_few(marked) or 'no limit'}", *notes[:3]]
        lines += [f"and {len(notes) - 3} more"] * (len(notes) > 3)
        return "<" + "\n  ".join(lines) + ">"

    def _tables(self, headline: str, mark: str, notes: list[str]) -> str:
        users = [(at if x.id is None else x.id, x.rate, x.power) for at, x in enumerate(self.users)]
        limits = [
            (name, x.limit, float(np.max(x.used)), "yes" if getattr(x, mark) else "no")
            for name, x in _named(self.constraints)
        ]
        return (
            f"<p><b>{html_text(headline)}</b></p>"
            + html_table(("user", "bit/s/Hz", "power"), users)
            + html_table(("limit", "ceiling", "used", mark), limits)
            + "".join(f"<p>{html_text(note)}</p>" for note in notes)
        )


class _Beams(Rated):
    def _with_beams(self) -> list["UserSolution"]:
        if self.users[0].beamformers is None:
            raise ValueError(
                "With time sharing each slot has its own beams: use solution.slots[0]."
            )
        return self.users

    @property
    def precoding_matrix(self) -> ComplexArray:
        """W, with x = W s for symbols of unit power: [tx, column] or [subcarrier, tx, column].

        Each user in turn has d columns; those of unused streams are zero.
        """
        users = self._with_beams()
        columns = [x.beamformers * np.sqrt(x.stream_powers)[..., None, :] for x in users]
        return np.concatenate(columns, axis=-1)

    @property
    def column_owners(self) -> IndexArray:
        """The user whom each column of `precoding_matrix` serves: [column]."""
        counts = [user.beamformers.shape[-1] for user in self._with_beams()]
        return np.repeat(np.arange(len(counts)), counts)


@brief
@dataclass(frozen=True, eq=False)
class Constraint:
    """One limit, in linear power. `used` is an array for a wideband subcarrier scope.

    shadow_price is the weighted rate gained per unit of limit. It is None for a zero limit,
    where the slope is in general infinite, and where no multiplier was computed.
    """

    limit: float
    used: float | FloatArray
    active: bool
    shadow_price: float | None
    id: str | None = None


@brief
@dataclass(frozen=True, eq=False)
class UserSolution:
    """With time sharing the slots have the arrays; at the top level they are all None."""

    id: str | None
    rate: float
    power: float  # summed over subcarriers
    beamformers: ComplexArray  # U, [tx, d], unit columns
    stream_powers: FloatArray  # p, [d]; exactly 0 for an unused stream
    receive_beamformers: ComplexArray  # V, [rx, d], applied as V^H y
    stream_sinrs: FloatArray  # [d], linear
    # With weight_bits, [d]: each column of U is its step times a vector of complex integers.
    beam_steps: FloatArray | None = None
    # With oran_bfp, [d]: each beam's section extension as bytes, or None for an unused one.
    oran_weights: list[Any] | None = None

    @property
    def covariance(self) -> ComplexArray:
        """Q = U diag(p) U^H, [tx, tx]."""
        if self.beamformers is None:
            return None
        return (self.beamformers * self.stream_powers[..., None, :]) @ adjoint(self.beamformers)


@brief
@dataclass(frozen=True, eq=False)
class WorstError:
    """A plain limit that a radius implies: A = (G + shift)^H (G + shift) + spread."""

    shift: ComplexArray  # [row, tx]
    spread: ComplexArray  # [tx, tx]; |shift|^2 + tr spread is within the radius squared


@brief
@dataclass(frozen=True, eq=False)
class WorstDirections:
    """A plain limit that a sector implies: A = the sum of share * G^H G over its directions."""

    directions: FloatArray  # [direction, 2]: azimuth and elevation, in degrees
    shares: FloatArray  # [direction], adding up to 1; [subcarrier, direction] under that scope


WorstCase = WorstError | WorstDirections


@brief
@dataclass(frozen=True, eq=False)
class Certificate:
    """A point of the dual MAC, from which anyone can recompute the upper bound."""

    multipliers: PerLimit[float | FloatArray]
    mac_covariances: list[ComplexArray]  # S_i, [rx, rx], for the channel H_i / sqrt(noise)
    # With a radius or a sector: for each primary user, the plain limit that its multiplier is on.
    worst_cases: list[WorstCase | None] | None = None
    # With an objective: what stands for the users' weights in the bound.
    weights: FloatArray | None = None


@dataclass(frozen=True)
class ObjectiveValue:
    name: str
    value: float  # in bit/s/Hz, or for min_power a linear power
    bound: float | None  # no transmitter that meets the guarantees does better
    met_share: float  # the least rate / min_rate, at most 1


@brief
@dataclass(frozen=True, eq=False)
class Slot(_Beams):
    """One set of beams, sent for a share of the time. It keeps every limit by itself."""

    share: float
    users: list[UserSolution]
    encoding_order: list[int] | None
    constraints: PerLimit[Constraint]
    weight_unit: float | None = None  # as in a `Solution`


@brief
@dataclass(frozen=True, eq=False)
class HistoryEntry:
    """One iterate: its rate once made feasible, the best bound so far, and its use before that."""

    iteration: int
    seconds: float
    weighted_sum_rate: float
    upper_bound: float | None
    used: PerLimit[float | FloatArray]


@dataclass(frozen=True)
class Progress:
    """Passed to `on_progress` after each iteration. The gap is an estimate."""

    iteration: int
    relative_gap: float | None


@dataclass(frozen=True, eq=False)
class Solution(_Beams):
    status: Status
    weighted_sum_rate: float
    sum_rate: float
    upper_bound: float | None
    relative_gap: float | None
    encoding_order: list[int] | None  # dpc only: a user hears the users after it
    users: list[UserSolution]
    constraints: PerLimit[Constraint]
    certificate: Certificate | None
    iterations: int
    solve_seconds: float
    warnings: list[str]
    history: list[HistoryEntry] | None
    objective: ObjectiveValue | None = None  # unless it is the plain weighted sum rate
    slots: list[Slot] | None = None  # with time sharing
    _start: Any = field(default=None, repr=False)  # a memo, or its text
    kernels: str | None = None  # which ran: "compiled" or "numpy"
    # With oran_bfp: each beam, with its power, is this x 2^e x the integers in its oran_weights.
    weight_unit: float | None = None

    @property
    def warm_start(self) -> str | None:
        """Opaque text that does for `solve(..., start=)` what this solution does."""
        start: str | None = self._start.text() if hasattr(self._start, "text") else self._start
        return start

    def _headline(self) -> str:
        value = f"weighted sum rate {self.weighted_sum_rate:.6g} bit/s/Hz"
        if self.objective is not None:
            value = f"{self.objective.name} {self.objective.value:.6g}"
        gap = "" if self.relative_gap is None else f", gap {self.relative_gap:.1e}"
        slots = "" if self.slots is None else f", {len(self.slots)} slots"
        return f"{self.status}, {value}{gap}{slots}"

    def __repr__(self) -> str:
        return self._summary(self._headline(), "active", self.warnings)

    def _repr_html_(self) -> str:
        return self._tables(self._headline(), "active", self.warnings)
