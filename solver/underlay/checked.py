"""A problem after validation: linear units, and a subcarrier axis on every array.

That axis has length 1 where an array holds on every subcarrier.
"""

from dataclasses import dataclass

from underlay.linalg import ComplexArray, FloatArray

PRECODINGS = ("dpc", "linear", "zero_forcing", "rzf")
METHODS = ("newton", "sipa")
SCOPES = ("band", "subcarrier")


@dataclass(frozen=True)
class CheckedPrimary:
    """A = rows^H rows + error_gain * I, with rows [subcarrier, row, tx]."""

    rows: ComplexArray
    error_gain: float
    limit: float
    per_subcarrier: bool
    id: str | None


@dataclass(frozen=True)
class CheckedOptions:
    precoding: str
    method: str
    tolerance: float
    time_limit_s: float
    max_iterations: int | None
    step_size: float
    history: bool


@dataclass(frozen=True)
class CheckedProblem:
    channels: list[ComplexArray]
    weights: FloatArray
    noise_powers: FloatArray
    user_ids: list[str | None]
    total_power: float | None
    per_antenna_power: FloatArray | None
    primaries: list[CheckedPrimary]
    subcarriers: int
    wideband: bool
    physical_units: bool  # some power was given in dBm, W or mW
    options: CheckedOptions

    @property
    def antennas(self) -> int:
        return int(self.channels[0].shape[-1])

    @property
    def available_power(self) -> float:
        """The most that the power limits let the array send."""
        if self.per_antenna_power is None:
            return self.total_power or 0.0
        summed = float(self.per_antenna_power.sum())
        return summed if self.total_power is None else min(summed, self.total_power)
