"""Every receiver's predictor, and the turns in which they are fitted again."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.lazy import lazy
from underlay.problem import Problem
from underlay.tracking.memory import WINDOW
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
    """

    def __init__(self, receivers: Receivers, period_s: float, earlier: "Forecasts | None") -> None:
        self._receivers, self._credit = receivers, 0.0
        known: dict[Hashable, Predictor] = {
            (x.receiver.key, x.predictor.shape): x.predictor
            for x in (earlier._all if earlier else [])
        }
        self._all: list[_Tracked] = [
            _Tracked(
                x,
                known.get((x.key, x.channel.shape))
                or Predictor(x.channel.shape, x.noise, period_s),
            )
            for x in receivers.all
        ]

    def observe(self, time_s: float, soundings: list[Sounding]) -> None:
        """Takes them, and fits some of those receivers again."""
        sounded = [self._all[at] for at, _, _ in soundings]
        for tracked, (_, channel, power) in zip(sounded, soundings, strict=True):
            tracked.predictor.observe(time_s, channel, power)
        turns = [(x.predictor.urgency, x.predictor) for x in sounded]
        earned = sum([urgency for urgency, _ in turns]) * (WINDOW + _REFIT_OVERHEAD) / _REFIT_EVERY
        self._credit = min(self._credit, 0) + earned
        for _, predictor in sorted(turns, key=lambda x: -x[0] * x[1].unfitted / x[1].kept):
            if self._credit <= 0:
                break
            predictor.refit()
            self._credit -= predictor.kept + _REFIT_OVERHEAD
        for _, predictor in turns:
            predictor.look_ahead()

    def at(self, time_s: float) -> list[Forecast]:
        """Of each receiver."""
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
