"""A problem after validation: linear units, and a subcarrier axis on every array.

That axis has length 1 where an array holds on every subcarrier.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from underlay.lazy import lazy
from underlay.linalg import ComplexArray, FloatArray, IndexArray
from underlay.model.antenna_sets import AntennaSets
from underlay.model.limit import Limit
from underlay.model.radio import IDEAL, CheckedRadio


@dataclass(frozen=True)
class Precoding:
    name: str
    dirty_paper: bool = False  # a user hears only those encoded after it
    bounded: bool = False  # its answer comes with a certificate


PRECODINGS = {
    precoding.name: precoding
    for precoding in (
        Precoding("dpc", dirty_paper=True, bounded=True),
        Precoding("linear", bounded=True),
        Precoding("zero_forcing"),
        Precoding("rzf"),
    )
}


OBJECTIVES = ("weighted_sum_rate", "proportional_fair", "max_min", "min_power")


@dataclass(frozen=True)
class CheckedObjective:
    """What is optimised, with each user's guarantee and demand in bit/s/Hz."""

    name: str
    min_rates: FloatArray
    max_rates: FloatArray  # infinite where there is none
    time_sharing: bool

    @lazy
    def plain(self) -> bool:
        """Whether it is the weighted sum rate and no more, which one solve settles."""
        demands = self.min_rates.any() or self.max_rates.min() < math.inf
        return self.name == OBJECTIVES[0] and not demands


@dataclass(frozen=True)
class CheckedOptions:
    """The precoding and the solver's options, with every default filled in."""

    precoding: Precoding
    method: str
    tolerance: float
    time_limit_s: float
    max_iterations: int
    step_size: float
    history: bool


@dataclass(frozen=True)
class CheckedProblem:
    """In the caller's order of users. Each channel is [subcarrier, rx, tx]."""

    channels: list[ComplexArray]
    weights: FloatArray
    noise_powers: FloatArray
    user_errors: list[ComplexArray | None]  # each user's C, [subcarrier, tx, tx]
    radio: CheckedRadio
    antenna_sets: AntennaSets
    user_ids: list[str | None]
    limits: list[Limit]  # those on power come first
    available_power: float
    subcarriers: int
    wideband: bool
    physical_units: bool  # some power was given in dBm, W or mW
    objective: CheckedObjective
    options: CheckedOptions

    @property
    def antennas(self) -> int:
        return int(self.channels[0].shape[-1])

    @lazy
    def impaired(self) -> bool:
        """Whether rates fall short of the ideal ones, through a radio, errors or a network."""
        errors = any(error is not None for error in self.user_errors)
        return self.radio != IDEAL or errors or self.antenna_sets.is_network

    @lazy
    def most_per_user(self) -> IndexArray:
        """Streams of linear beams, on a PRG."""
        ranks = [min(*x.shape[1:], self.radio.max_streams_per_user) for x in self.channels]
        return np.array(ranks, np.intp)

    @lazy
    def most_streams(self) -> int:
        """The same, in all."""
        return self.antenna_sets.most_streams(self.most_per_user, self.radio.max_streams)

    @lazy
    def robust_limits(self) -> list[Limit]:
        return [limit for limit in self.limits if limit.robust is not None]

    def sent_jointly(self) -> "CheckedProblem":
        """With every user served by all antennas: what a certificate bounds."""
        return replace(self, antenna_sets=AntennaSets([None] * len(self.channels), self.antennas))

    @property
    def power_ceiling(self) -> float:
        """`total_power`, which is the first limit if there is one."""
        return self.limits[0].value if self.limits[0].field == "total_power" else math.inf

    @property
    def provable(self) -> bool:
        """Whether the limits allow a certificate."""
        return all(limit.robust.provable for limit in self.robust_limits if limit.robust)

    @property
    def primaries(self) -> list[Limit]:
        return [limit for limit in self.limits if not limit.is_power]
