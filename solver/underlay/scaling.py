"""The problem without units: unit noise, unit limits, unit power, largest weight 1.

Every method works on this form, so none of them can depend on the caller's units.
"""

from dataclasses import dataclass

import numpy as np

from underlay.checked import CheckedProblem
from underlay.limits import Limits, tabulate
from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray, adjoint, row_power

# A limit this far below what its receiver could hear is met by a null: see `_near_nulls`.
NEAR_NULL = 1e-16
# What a null leaves of a channel inside it is rounding, not signal.
_NULLED_POWER = 1e-27
_INAUDIBLE_SNR = 1e-60


@dataclass(frozen=True)
class ScaledProblem:
    """Users are sorted by falling weight, which is the encoding order.

    Multipliers and uses are flat vectors: the `shared` band limits, then the other limits of
    subcarrier 0, of subcarrier 1, and so on. Zero limits are gone: `free_space` keeps them.
    """

    source: CheckedProblem
    limits: Limits
    channels: ComplexArray  # [subcarrier, user, rx, tx], rx padded with zero rows
    weights: FloatArray
    order: IndexArray  # the caller's index of each user
    receive_bases: dict[int, ComplexArray]  # by the caller's index, where rx was cut down to tx
    audible: BoolArray  # [subcarrier, user]: has a weight, and can be reached
    gains: FloatArray  # [probe, limit], as in `Limits`
    traces: FloatArray  # tr(A), [subcarrier, limit]
    reach: FloatArray  # flat: each limit's use if all power were spread evenly
    columns: IndexArray  # each limit's place in `limits`
    shared: int
    free_space: ComplexArray | None
    safe_space: ComplexArray | None  # what is left after near nulls too
    limit_units: FloatArray
    power_unit: float
    weight_unit: float

    @property
    def subcarriers(self) -> int:
        return len(self.channels)

    @property
    def antennas(self) -> int:
        return int(self.channels.shape[-1])

    def spread(self, flat: FloatArray) -> FloatArray:
        """A flat vector as [subcarrier, limit], band limits repeated."""
        if self.subcarriers == 1:
            return flat[None]
        table = np.empty((self.subcarriers, len(self.columns)))
        table[:, : self.shared] = flat[: self.shared]
        table[:, self.shared :] = flat[self.shared :].reshape(self.subcarriers, -1)
        return table

    def collect(self, table: FloatArray) -> FloatArray:
        """[subcarrier, limit] as a flat vector, band limits summed."""
        if self.subcarriers == 1:
            return table.ravel()
        band, local = table[:, : self.shared], table[:, self.shared :]
        return np.concatenate([band.sum(axis=0), local.ravel()])

    def overload(self, table: FloatArray) -> FloatArray | float:
        """The divisor of power, [subcarrier, 1] or one for all, that meets the fullest limit."""
        band = float(self.collect(table)[: self.shared].max())
        if self.shared == len(self.columns):
            return band
        overload: FloatArray = table[:, self.shared :].max(axis=1, keepdims=True, initial=band)
        return overload

    def bits(self, nats: float) -> float:
        """A scaled weighted rate in the caller's weights, in bit/s/Hz."""
        return nats * self.weight_unit / (self.subcarriers * float(np.log(2)))


def scale(problem: CheckedProblem) -> ScaledProblem:
    limits = tabulate(problem)
    power_unit = problem.available_power or 1.0
    weight_unit = float(problem.weights.max()) or 1.0
    order = np.argsort(-problem.weights, kind="stable")
    weights = problem.weights[order] / weight_unit
    channels, receive_bases = _stack_channels(problem, order, power_unit)

    exact = limits.values == 0
    free_space = safe_space = limits.free_space(exact)
    values = limits.values
    traces = limits.traces()
    floors = NEAR_NULL * power_unit * traces.max(axis=0)
    if (near := _near_nulls(limits, floors)).any():
        space = limits.free_space(exact | near)
        if space is None or space.any():
            values, safe_space = np.where(near, floors, values), space

    local = limits.per_subcarrier & (problem.subcarriers > 1)
    band = np.flatnonzero(~exact & ~local)
    columns = np.concatenate([band, np.flatnonzero(~exact & local)])
    unit_gains = power_unit / values[columns]
    traces = traces[:, columns] * unit_gains
    even_use = traces / (problem.subcarriers * problem.antennas)
    shared = len(band)
    return ScaledProblem(
        source=problem,
        limits=limits,
        channels=channels,
        weights=weights,
        order=order,
        receive_bases=receive_bases,
        audible=_reachable(channels, free_space) & (weights > 0),
        gains=limits.gains[:, columns] * unit_gains,
        traces=traces,
        reach=np.concatenate([even_use[:, :shared].sum(axis=0), even_use[:, shared:].ravel()]),
        columns=columns,
        shared=shared,
        free_space=free_space,
        safe_space=safe_space,
        limit_units=values[columns],
        power_unit=power_unit,
        weight_unit=weight_unit,
    )


def _near_nulls(limits: Limits, floors: FloatArray) -> BoolArray:
    """Primary limits too deep for doubles to steer by.

    The method sees them raised to their floor, which keeps its bound valid, and the last step
    projects onto their null space, which keeps the limit.
    """
    near = (limits.values > 0) & (limits.values < floors)
    near[: limits.power_limits] = False
    return near


def _stack_channels(
    problem: CheckedProblem, order: IndexArray, power_unit: float
) -> tuple[ComplexArray, dict[int, ComplexArray]]:
    antennas = problem.antennas
    width = min(antennas, max(channel.shape[1] for channel in problem.channels))
    stacked = np.zeros((problem.subcarriers, len(order), width, antennas), complex)
    bases = {}
    for position, index in enumerate(order.tolist()):
        channel = problem.channels[index]
        if channel.shape[1] > antennas:
            bases[index], channel = np.linalg.qr(channel)
        stacked[:, position, : channel.shape[1]] = channel
    stacked *= np.sqrt(power_unit / problem.noise_powers[order])[:, None, None]
    return stacked, bases


def _reachable(channels: ComplexArray, free_space: ComplexArray | None) -> BoolArray:
    subcarriers, users, _, antennas = channels.shape
    power = row_power(channels.reshape(subcarriers, users, -1))
    if free_space is None:
        return power > _INAUDIBLE_SNR
    left = channels.reshape(subcarriers, -1, antennas) @ free_space
    floor = np.maximum(_NULLED_POWER * power, _INAUDIBLE_SNR)
    return np.asarray(row_power(left.reshape(subcarriers, users, -1)) > floor)


def project(beams: ComplexArray, space: ComplexArray | None) -> ComplexArray:
    """Beams [subcarrier, stream, tx] with nothing left outside `space`."""
    return beams if space is None else (beams @ space.conj()) @ adjoint(space).conj()
