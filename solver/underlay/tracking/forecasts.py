"""Every receiver's predictor, and the turns in which they are fitted again."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.errors import ProblemError, refusal
from underlay.lazy import lazy
from underlay.problem import Problem
from underlay.tracking.history import WINDOW
from underlay.tracking.predictor import Forecast, Predictor
from underlay.tracking.receivers import Receiver, Receivers, Sounding

# With a full window, each receiver is fitted once in so many of its soundings.
_REFIT_EVERY = 10
# A fit takes time for each sounding in the window, and for so many more.
_REFIT_OVERHEAD = 8


class _Tracked:
    def __init__(self, receiver: Receiver, predictor: Predictor) -> None:
        self.receiver, self.predictor, predictor.noise = receiver, predictor, receiver.noise

    @lazy
    def _unsounded(self) -> Forecast:
        """A primary user's own channel, with an error as large as itself. A user has none."""
        channel = self.receiver.channel.copy()
        once = Predictor(channel.shape, self.receiver.noise, 1.0)
        once.observe(0.0, channel, float(np.vdot(channel, channel).real) / channel.size)
        return once.forecast(math.inf if self.receiver.field == "users" else 0.0)

    def forecast(self, time_s: float) -> Forecast:
        return self.predictor.forecast(time_s) if self.predictor.kept else self._unsounded


class Forecasts:
    """Args:
        receivers: who is sounded.
        period_s: how often.
        earlier: receivers that it has too, with the same shape, keep what it learnt of them.

    Attributes:
        last_s: the time of the last sounding.
    """

    def __init__(self, receivers: Receivers, period_s: float, earlier: "Forecasts | None") -> None:
        self._receivers, self._credit = receivers, 0.0
        self.last_s: float = earlier.last_s if earlier else -math.inf
        known: dict[Hashable, Predictor] = {
            (x.receiver.key, x.predictor.shape): x.predictor
            for x in (earlier._all if earlier else [])
        }
        self._all = [
            _Tracked(
                x,
                known.get((x.key, x.channel.shape))
                or Predictor(x.channel.shape, x.noise, period_s),
            )
            for x in receivers.all
        ]

    def observe(self, time_s: float, soundings: list[Sounding]) -> None:
        """Raises ProblemError, and changes nothing, if the time is not a later one."""
        sounded = [self._all[at] for at, _, _ in soundings]
        if time_s <= self.last_s:
            late = [x for x in sounded if time_s < self.last_s or time_s == x.predictor.last_s]
            detail = f"is sounded at {time_s!r} s, but the last sounding was at {self.last_s!r} s: times must rise"
            if late:
                raise ProblemError(x.receiver.fault(detail) for x in late)
        for tracked, (_, channel, power) in zip(sounded, soundings, strict=True):
            tracked.predictor.observe(time_s, channel, power)
            self.last_s = time_s
        self._credit = (
            min(self._credit, 0) + len(sounded) * (WINDOW + _REFIT_OVERHEAD) / _REFIT_EVERY
        )
        for predictor in sorted((x.predictor for x in sounded), key=lambda x: -x.unfitted / x.kept):
            if self._credit <= 0:
                break
            predictor.refit()
            self._credit -= predictor.kept + _REFIT_OVERHEAD

    def at(self, time_s: float) -> list[Forecast]:
        """Of each receiver."""
        if time_s < self.last_s:
            detail = (
                f"is {time_s!r}, before the last sounding at {self.last_s!r}: give that or later"
            )
            raise refusal("/time_s", detail)
        return [tracked.forecast(time_s) for tracked in self._all]

    def problem(self, time_s: float) -> Problem:
        """With the forecasts as its channels, and their errors in place of the declared ones."""
        problem = self._receivers.problem
        lists: dict[str, Any] = {x: list(getattr(problem, x)) for x in ("users", "primary_users")}
        for (field, at, *_), forecast in zip(self._receivers.all, self.at(time_s), strict=True):
            channel = forecast.channel.astype(complex) * forecast.unit
            lists[field][at] = replace(
                lists[field][at],
                channel=channel if self._receivers.source.wideband else channel[0],
                error_covariance=forecast.error_covariance(),
                error_variance=0.0,
                **{"h_o": None} if field == "primary_users" else {},
            )
        return replace(problem, **lists)
