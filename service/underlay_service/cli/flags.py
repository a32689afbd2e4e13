"""The flags of `underlay solve` and `underlay track`, in groups."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class _Group:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{field.name: arguments.get(field.name) for field in fields(cls)})

    @property
    def given(self) -> list[str]:
        return [flag(name) for name, value in vars(self).items() if value is not None]


@dataclass(frozen=True)
class ChannelFlags(_Group):
    """Where the channels are in files of arrays."""

    variable: list[str] | None
    axes: str | None
    index: list[str] | None
    each: list[str] | None
    cell: int | None
    parts: str | None
    imag_variable: list[str] | None
    phase_variable: list[str] | None
    phase_unit: str | None
    magnitude_unit: str | None
    taps: str | None
    subcarriers: str | None
    stations: str | None
    station_power: list[str] | None
    conjugate: bool | None
    ageing: str | None
    align: bool | None
    users: str | None
    primary_users: str | None
    primary_variable: list[str] | None
    primary_imag_variable: list[str] | None
    primary_phase_variable: list[str] | None
    primary_axes: str | None


@dataclass(frozen=True)
class ProblemFlags(_Group):
    """The rest of the problem. On a request, each that is given replaces the file's value."""

    total_power: str | None
    per_antenna_power: list[str] | None
    noise_power: str | None
    weights: str | None
    precoding: list[str] | None
    interference_limit: list[str] | None
    scope: str | None
    error_variance: str | None
    outage_probability: str | None
    error_radius: str | None
    sector: list[str] | None
    sector_elevation: list[str] | None
    sector_gain: list[str] | None
    sector_statistic: list[str] | None
    mask: list[str] | None
    served_by: str | None
    panel: list[str] | None
    array: str | None
    spacing: str | None
    radio: list[str] | None
    user_error_variance: str | None
    method: str | None
    tolerance: str | None
    time_limit: str | None
    objective: str | None
    min_rate: list[str] | None
    max_rate: list[str] | None
    time_sharing: bool | None


@dataclass(frozen=True)
class RunFlags(_Group):
    """Where it is solved, and where the answer goes."""

    url: str | None
    workers: int | None
    as_json: bool
    output: list[Path] | None
    means: Path | None
    plot: list[Path] | None
    save_request: Path | None
