"""One receiver's channel at a later time, and how wrong that may be.

Of three forecasts it gives the one whose error is least: the last sounding, held; the
autoregression's; or no channel at all, with the channel's own covariance as its error.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from underlay.kernels.compiling import Complex3, Single2, Single3
from underlay.kernels.tracker import misses, prediction
from underlay.linalg import TINY, ComplexArray, FloatArray, adjoint
from underlay.tracking.autoregression import ORDER, REACH, SOUNDINGS_PER_TAP, Autoregression
from underlay.tracking.errors import Errors, Horizon
from underlay.tracking.history import Eigenbeams, History
from underlay.tracking.memory import WINDOW

# Soundings jump if aligning them leaves less than this share of the misses. The window keeps those
# of a coherent radio as they are: aligning them would only add noise.
_JUMP = 0.5
# While holding misses by so many times more than the autoregression, it is scored only so often.
_FAR_BEHIND, _SCORED_EVERY = 3.0, 4
# After a surge of the misses, a receiver is fitted so many times as often, for half a window.
_HURRY = 3
# The eigenbeams are found again once this share of the window is new.
_RENEWED = 0.3
# Running means of the jumps and of the Doppler spread forget over so many soundings.
_MEMORY = 8
# The fit goes back until an interpolated sounding leaves this share of its power unknown.
_MOST_UNKNOWN = 0.2
# Single precision holds soundings whose power is within this factor of the first one's.
_RANGE = 1e16
# A horizon this near to a whole number of intervals is that number: times are rounded.
_WHOLE = 1e-3


class Forecast(NamedTuple):
    """A channel and its errors' powers, in amplitudes of `unit`.

    The errors are by eigenbeam. Past those in `beams` they are all equal, and none is less.
    """

    channel: Single3  # [subcarrier, rx, tx]
    beams: Single2  # [eigenbeam, tx]
    errors: FloatArray  # [tx]
    unit: float

    def error_covariance(self) -> ComplexArray:
        """[tx, tx]."""
        beams, errors = self.beams.astype(complex), self.errors
        least = errors[-1] if len(beams) < len(errors) else errors.min()
        above = adjoint(beams) * np.maximum(errors[: len(beams)] - least, 0) @ beams
        return np.asarray(self.unit**2 * (above + least * np.eye(len(errors))))


class _Miss(NamedTuple):
    aligned: float
    plain: float
    phase: float
    slope: float


class Predictor:
    """Args:
        shape: of a sounding, [subcarrier, rx, tx].
        noise: the covariance of each row's error in a sounding, [tx, tx].
        period_s: the usual time between soundings.

    Attributes:
        unfitted: the soundings since the last `refit`; `kept` is how many that would fit.
    """

    def __init__(self, shape: tuple[int, ...], noise: ComplexArray, period_s: float) -> None:
        self.shape, self.noise, self._period_s = shape, noise, period_s
        self._gaps = deque([1.0, 1.0], maxlen=2 * _MEMORY)  # between soundings, in periods
        self._history, self._interval_s, self.last_s = History(shape), period_s, -math.inf
        self.unfitted, self._unit, self._hurried_until = 0, 1.0, 0
        self._phase = self._slope = self._jumps = self._change = 0.0

    @property
    def kept(self) -> int:
        return len(self._history)

    @property
    def urgency(self) -> int:
        """How often it should be fitted, beside the usual."""
        return _HURRY if self._history.count < self._hurried_until else 1

    def observe(self, time_s: float, sounding: Complex3, power: float) -> None:
        """`power` is the mean of |sounding|^2."""
        intervals = self._intervals(time_s) if self.kept else math.inf
        if self.kept:
            self._gaps.append(min((time_s - self.last_s) / self._period_s, _RANGE))
        if intervals > REACH or not 1 / _RANGE < (power / self._unit**2 or 1) < _RANGE:
            self._begin(time_s, sounding, power)
            return
        new = misses.rotated(sounding, 1 / self._unit, self._phase, self._slope)
        model, count, found = self._model, self._history.count, []
        if model is not None:
            horizon = model.horizon(intervals, self._unknown)
            found.append(
                self._score(new, self._model_errors, horizon, self._predicted(model, intervals))
            )
            self._hurried_until = (
                count + WINDOW // 2 if self._model_errors.surged else self._hurried_until
            )
        behind = self._held_errors.usual > _FAR_BEHIND * self._model_errors.usual
        if holds := not (found and behind and count % _SCORED_EVERY):
            found.append(self._score(new, self._held_errors, self._hold(intervals), self._last))
        aligned, _, phase, slope = min(found)
        plain, memory = min(2 * self._power, found[0].plain, found[-1].plain), min(count, _MEMORY)
        self._jumps += (_JUMP * plain - aligned - self._jumps) / memory
        if self._jumps > 0:
            self._phase = math.remainder(self._phase + phase, math.tau)
            self._slope = math.remainder(self._slope + slope, math.tau)
            new = misses.rotated(sounding, 1 / self._unit, self._phase, self._slope)
        if holds:
            change = found[-1].aligned if self._jumps > 0 else found[-1].plain
            change /= self._power * max(intervals, 1) * intervals + TINY
            self._change += (min(change, 4) - self._change) / memory
        self._keep(time_s, new)
        self._interpolate_lags()

    def _score(
        self, sounding: Single3, errors: Errors, horizon: Horizon, predicted: Single3
    ) -> _Miss:
        by_beam = np.empty(self.shape[2])
        miss = _Miss(*misses.aligned_miss(sounding, predicted, self._history.beams.strong, by_beam))
        errors.record(by_beam, miss.aligned, horizon)
        return miss

    def _begin(self, time_s: float, sounding: Complex3, power: float) -> None:
        """At the first sounding, and where the earlier ones no longer tell anything."""
        self._unit, self._history = math.sqrt(power) or 1.0, History(self.shape)
        self._phase = self._slope = self._jumps = self._change = 0.0
        self._hurried_until = 0
        self._interval_s = self._usual_interval_s()
        self._keep(time_s, misses.rotated(sounding, 1 / self._unit, 0.0, 0.0))
        self._take(self._history.eigenbeams(self.noise / self._unit**2))
        self._forget_errors()

    def _forget_errors(self) -> None:
        beams, rows = self._history.beams, self.shape[0] * self.shape[1]
        self._model: Autoregression | None = None
        self._held_errors, self._model_errors = (
            Errors(beams.noise, beams.powers, rows) for _ in range(2)
        )

    def _keep(self, time_s: float, sounding: Single3) -> None:
        self._history.add(time_s, sounding)
        self.last_s, self._last, self.unfitted = time_s, sounding, self.unfitted + 1
        self._cached: tuple[float, Single3] | None = None

    def _take(self, beams: Eigenbeams) -> None:
        self._history.project(beams)
        self._projected_at = self._history.count
        self._power, self._noise_power = float(beams.powers.sum()), float(beams.noise.sum())
        # Few rows show only some of the directions, so none counts for less than the mean.
        self._statistics = np.maximum(beams.powers, beams.noise).clip(
            self._power / len(beams.powers)
        )
        self._ignorance = float(self._statistics.sum())

    def _usual_interval_s(self) -> float:
        """A whole multiple or part of the period. Missed soundings do not lengthen it."""
        usual = max(sorted(self._gaps)[len(self._gaps) // 3], 1 / _RANGE)
        return self._period_s * (round(usual) if usual >= 1 else 1 / round(1 / usual))

    def _intervals(self, time_s: float) -> float:
        intervals = min((time_s - self.last_s) / self._interval_s, _RANGE)
        whole = round(intervals)
        return float(whole) if whole and abs(intervals - whole) < _WHOLE else intervals

    def _resampled(self, count: int) -> tuple[Single2, FloatArray]:
        """The coefficients at so many whole ages, and the share of each that is unknown."""
        history = self._history
        series = np.empty((count, history.coefficients.shape[1]), np.complex64)
        # A channel that turns by w radians an interval changes by w^2 of its power.
        bandwidth = min(2 * math.sqrt(self._change) + 0.1, math.pi)
        noise = min(max(self._noise_power / (self._power + TINY), 1e-4), 1.0)
        return series, prediction.resample(
            history.coefficients, history.times, self._interval_s, bandwidth, noise, series
        )

    def _interpolate_lags(self) -> None:
        if self._model is not None:
            self._lags, unknown = self._resampled(ORDER)
            self._unknown = unknown if any(unknown.tolist()) else None

    def refit(self) -> None:
        """Fits the taps again, and at times the eigenbeams, to the window: the slow work."""
        history, self.unfitted = self._history, 0
        if (interval_s := self._usual_interval_s()) != self._interval_s:
            self._interval_s = interval_s
            self._forget_errors()
        old = new = history.beams
        if history.count - self._projected_at >= _RENEWED * len(history):
            self._take(new := history.eigenbeams(self.noise / self._unit**2))
        span = (self.last_s - history.times[: len(history)].min()) / interval_s
        series, unknown = self._resampled(int(min(span + 1 + _WHOLE, WINDOW)))
        count = int((unknown < _MOST_UNKNOWN).cumprod().sum())
        if count >= SOUNDINGS_PER_TAP * (self._model.order if self._model else 1):
            self._model = Autoregression(
                series[:count], new.noise[: new.rank].copy(), self._power / new.rank
            )
        elif self._model is not None and new is not old:
            # A shorter fit would be worse than the misses so far say.
            self._take(new := old)
        if new is not old:
            for errors in (self._held_errors, self._model_errors):
                errors.follow(new.noise, new.powers)
        self._cached = None
        self._interpolate_lags()

    @staticmethod
    def _hold(intervals: float) -> Horizon:
        return Horizon(intervals, max(intervals, 1.0) ** 2)

    def _predicted(self, model: Autoregression, intervals: float) -> Single3:
        if self._cached is None or self._cached[0] != intervals:
            coefficients = prediction.extrapolate(self._lags, model.taps, intervals)
            self._cached = intervals, self._history.channel(coefficients)
        return self._cached[1]

    def look_ahead(self) -> None:
        """After `observe` and `refit`. The next sounding needs this forecast, and so may beams."""
        self._next = self._forecast(1.0)

    def forecast(self, time_s: float) -> Forecast:
        """For any time from the last sounding on. There must have been one."""
        return (
            self._next if (intervals := self._intervals(time_s)) == 1 else self._forecast(intervals)
        )

    def _forecast(self, intervals: float) -> Forecast:
        model, hold, beams = self._model, self._hold(intervals), self._history.beams.back
        held = self._held_errors.total(hold)
        if model is not None and intervals <= REACH:
            horizon = model.horizon(intervals, self._unknown)
            if self._model_errors.total(horizon) < min(held, self._ignorance):
                errors = self._model_errors.at(horizon)
                return Forecast(self._predicted(model, intervals), beams, errors, self._unit)
        if held < self._ignorance:
            return Forecast(self._last, beams, self._held_errors.at(hold), self._unit)
        # Until a miss has been seen, the sounding stands, with an error as large as itself.
        stands = not self._held_errors.count and intervals <= REACH
        return Forecast(self._last * np.float32(stands), beams, self._statistics, self._unit)
