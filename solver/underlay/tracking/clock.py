"""The checks on a tracker's times."""

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from underlay.errors import ProblemError, refusal
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import LARGEST, quote
from underlay.tracking.receivers import Receiver


class Clock:
    """The time of the last sounding. Its methods raise ProblemError, and then change nothing.

    Args:
        period_s: the usual time between soundings.
    """

    def __init__(self, period_s: Any) -> None:
        self.period_s = _seconds("/period_s", period_s)
        if not self.period_s >= 1 / LARGEST:
            detail = f"is {self.period_s:g}: give the seconds between soundings, as in 0.005"
            raise refusal("/period_s", detail)
        self._last_s, self._sounded = -math.inf, set[Hashable]()

    def advance(self, given: Any, sounded: list[Receiver]) -> float:
        """To a sounding of these receivers. Others may have been sounded at that same time."""
        time_s, last_s = _seconds("/time_s", given), self._last_s
        if time_s <= last_s and (
            late := [x for x in sounded if time_s < last_s or x.key in self._sounded]
        ):
            detail = f"is sounded at {time_s!r} s, but the last sounding was at {last_s!r} s"
            raise ProblemError(x.fault(f"{detail}: times must rise") for x in late)
        if sounded and time_s > last_s:
            self._last_s, self._sounded = time_s, set()
        self._sounded.update([x.key for x in sounded])
        return time_s

    def ahead(self, given: Any) -> float:
        """A time that beams can be made for."""
        if (time_s := _seconds("/time_s", given)) < self._last_s:
            detail = f"is {time_s!r}, before the last sounding at {self._last_s!r}"
            raise refusal("/time_s", f"{detail}: give that or later")
        return time_s


def _seconds(pointer: str, given: Any) -> float:
    value = given if type(given) is float else from_tensors(given)
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    is_number = isinstance(value, float | Real) and not isinstance(value, bool)
    if not (is_number and abs(value) <= LARGEST):
        raise refusal(pointer, f"is {quote(given)}: give a finite number of seconds")
    return float(value)
