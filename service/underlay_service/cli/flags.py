"""The flags of `underlay solve` and `underlay track`, in groups."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

Text = str | None
Texts = list[str] | None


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

    variable: Texts
    axes: Text
    index: Texts
    each: Texts
    cell: int | None
    parts: Text
    imag_variable: Texts
    phase_variable: Texts
    phase_unit: Text
    magnitude_unit: Text
    taps: Text
    subcarriers: Text
    stations: Text
    station_power: Texts
    conjugate: bool | None
    ageing: Text
    align: bool | None
    users: Text
    primary_users: Text
    primary_variable: Texts
    primary_imag_variable: Texts
    primary_phase_variable: Texts
    primary_axes: Text


@dataclass(frozen=True)
class ProblemFlags(_Group):
    """The rest of the problem. On a request, each that is given replaces the file's value."""

    total_power: Text
    per_antenna_power: Texts
    noise_power: Text
    weights: Text
    precoding: Texts
    interference_limit: Texts
    scope: Text
    error_variance: Text
    outage_probability: Text
    error_radius: Text
    sector: Texts
    sector_elevation: Texts
    sector_gain: Texts
    sector_statistic: Texts
    mask: Texts
    served_by: Text
    panel: Texts
    array: Text
    spacing: Text
    radio: Texts
    user_error_variance: Text
    method: Text
    tolerance: Text
    time_limit: Text
    objective: Text
    min_rate: Texts
    max_rate: Texts
    time_sharing: bool | None


@dataclass(frozen=True)
class RunFlags(_Group):
    """Where it is solved, and where the answer goes."""

    url: Text
    workers: int | None
    as_json: bool | None
    output: list[Path] | None
    means: Path | None
    plot: list[Path] | None
    save_request: Path | None
