"""The problem without units: unit noise, unit limits, unit power, largest weight 1.

Every method works on this form, so none of them can depend on the caller's units.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from underlay.lazy import lazy
from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray, Scalar, joined
from underlay.model.bundles import Bundles
from underlay.model.channels import Channels, group_by_width
from underlay.model.checked import CheckedProblem, Precoding
from underlay.model.limit import Limit
from underlay.model.radio import CheckedRadio
from underlay.model.scaled_limits import ScaledLimits
from underlay.model.size import Size
from underlay.model.table import LimitTable

# What a null leaves of a channel inside it is rounding, not signal.
_NULLED_POWER = 1e-27
# Below this, products of a few gains would underflow.
_INAUDIBLE_SNR = 1e-60


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """Users are numbered as in `channels`: within each group, by falling weight."""

    source: CheckedProblem
    limits: ScaledLimits
    channels: Channels
    weights: FloatArray
    callers: IndexArray  # the caller's index of each user
    receive_bases: dict[int, ComplexArray]  # by the caller's index, where rx was cut down to tx
    power_unit: float
    weight_unit: float

    @lazy
    def subcarriers(self) -> int:
        return self.limits.subcarriers

    @lazy
    def antennas(self) -> int:
        return self.source.antennas

    @lazy
    def size(self) -> Size:
        """As stated: that is what the memory was estimated for."""
        return Size.of(self.source)

    @property
    def radio(self) -> CheckedRadio:
        return self.source.radio

    @lazy
    def bundles(self) -> Bundles:
        return Bundles(self.subcarriers, self.radio.bundle)

    @lazy
    def bundled_limits(self) -> ScaledLimits:
        return self.bundles.limits(self.limits, self.power_unit)

    @lazy
    def set_of_user(self) -> IndexArray:
        """Among the source's `antenna_sets`."""
        return self.source.antenna_sets.of_user[self.callers]

    @lazy
    def limits_by_set(self) -> list[ScaledLimits]:
        """On the antennas of each of those."""
        return [self.limits.within(x) for x in self.source.antenna_sets.members]

    @lazy
    def bundled_limits_by_set(self) -> list[ScaledLimits]:
        if self.bundled_limits is self.limits:
            return self.limits_by_set
        return [self.bundled_limits.within(x) for x in self.source.antenna_sets.members]

    @lazy
    def errors(self) -> ComplexArray | None:
        """The users' C, [subcarrier, user, tx, tx], with one subcarrier if it holds on all."""
        given = self.source.user_errors
        if not (counts := [len(error) for error in given if error is not None]):
            return None
        errors = np.zeros((max(counts), len(given), self.antennas, self.antennas), complex)
        for place, index in enumerate(self.callers.tolist()):
            if given[index] is not None:
                errors[:, place] = given[index] * (
                    self.power_unit / self.source.noise_powers[index]
                )
        return errors

    @lazy
    def encoding_order(self) -> IndexArray:
        """The users by falling weight; ties keep the caller's order."""
        return np.lexsort((self.callers, -self.weights))

    @lazy
    def ranks(self) -> IndexArray:
        """Each user's place in the encoding order."""
        return self.encoding_order.argsort()

    @lazy
    def audible(self) -> BoolArray:
        """[subcarrier, user]: has a weight, and can be reached."""
        sets, heard = (
            self.source.antenna_sets,
            np.empty((self.subcarriers, len(self.weights)), bool),
        )
        for at, limits in enumerate(self.limits_by_set):
            own = self.set_of_user == at
            channels = self.channels.among(own, sets.members[at])
            gains, floor = channels.gains(), _INAUDIBLE_SNR
            if (space := limits.free_space) is not None:
                gains, floor = (
                    channels.times(space).gains(),
                    np.maximum(_NULLED_POWER * gains, floor),
                )
            heard[:, own] = gains > floor
        return heard & (self.weights > 0)

    def bits(self, nats: float) -> float:
        """A scaled weighted rate in the caller's weights, in bit/s/Hz."""
        return nats * self.weight_unit / (self.subcarriers * math.log(2))

    def with_weights(self, weights: FloatArray) -> "ScaledProblem":
        """`weights` is in the caller's order."""
        orders = [
            np.lexsort((self.callers[span], -weights[self.callers[span]]))
            for span in self.channels.spans
        ]
        groups = zip(self.channels.groups, self.channels.spans, orders, strict=True)
        channels, callers = zip(
            *((group[:, order], self.callers[span][order]) for group, span, order in groups),
            strict=True,
        )
        order, unit = joined(list(callers), 0), float(weights.max()) or 1.0
        return replace(
            self,
            channels=Channels(list(channels)),
            weights=weights[order] / unit,
            callers=order,
            weight_unit=unit,
        )

    def with_limits(self, limits: Sequence[Limit]) -> "ScaledProblem":
        """`limits` is in the caller's units."""
        table = LimitTable(limits, self.subcarriers, self.antennas)
        return replace(self, limits=ScaledLimits(table, self.power_unit))

    def with_precoding(self, precoding: Precoding) -> "ScaledProblem":
        options = replace(self.source.options, precoding=precoding)
        return replace(self, source=replace(self.source, options=options))

    def callers_in(self, group: int) -> list[int]:
        return self.callers[self.channels.spans[group]].tolist()  # type: ignore[no-any-return]

    def scatter(self, group: int, members: IndexArray, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """[subcarrier, member, ...] as [user of the group, subcarrier, ...]; zero for the rest."""
        span = self.channels.spans[group]
        everyone = np.zeros((span.stop - span.start, len(members), *values.shape[2:]), values.dtype)
        everyone[members - span.start, np.arange(len(members))[:, None]] = values
        return everyone


def scale(problem: CheckedProblem) -> ScaledProblem:
    """Divides channels by the noise's root and limits by their values, and groups the users."""
    subcarriers, antennas = problem.subcarriers, problem.antennas
    power_unit = problem.available_power or 1.0
    weights = problem.weights.tolist()
    widths = [min(channel.shape[1], antennas) for channel in problem.channels]
    groups, callers, bases = [], [], {}
    for users in group_by_width(widths):
        users.sort(key=lambda index: -weights[index])
        width = max([widths[index] for index in users])
        stacked = np.zeros((subcarriers, len(users), width, antennas), complex)
        for place, index in enumerate(users):
            channel = problem.channels[index]
            if channel.shape[1] > antennas:
                bases[index], channel = np.linalg.qr(channel)
            stacked[:, place, : widths[index]] = channel
        stacked *= np.sqrt(power_unit / problem.noise_powers[users])[:, None, None]
        groups.append(stacked)
        callers += users
    order, weight_unit = np.array(callers), max(weights) or 1.0
    return ScaledProblem(
        source=problem,
        limits=ScaledLimits(LimitTable(problem.limits, subcarriers, antennas), power_unit),
        channels=Channels(groups),
        weights=problem.weights[order] / weight_unit,
        callers=order,
        receive_bases=bases,
        power_unit=power_unit,
        weight_unit=weight_unit,
    )
