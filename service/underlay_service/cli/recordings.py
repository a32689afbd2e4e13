"""What `underlay track` replays: channels in files, or a simulated street."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from underlay import PrimaryUser, Problem, ProblemError, Radio, User
from underlay.hosting import parse_number, quote
from underlay_service.cli import overrides
from underlay_service.cli.flags import ChannelFlags, ProblemFlags
from underlay_service.cli.loading import Draws
from underlay_service.files.formats import is_request
from underlay_service.files.variables import FileError
from underlay_service.schema.examples import street

_SOUNDINGS, _PATHS, _WAVELENGTH_M = 200, 60, 3e8 / 3.5e9
# A sounding's noise, over its receiver's mean gain.
_NOISE = 1e-3


class Moment(NamedTuple):
    sounded: Problem
    true: Problem  # a recording knows no more than its soundings


class Recording(NamedTuple):
    title: str
    positions: Sequence[int]  # on the axis of time
    moments: Callable[[], Iterable[Moment]]


def number(flag: str, given: str) -> float:
    """Raises FileError unless it is above 0."""
    try:
        if (value := parse_number(given)) > 0:
            return value
    except ValueError:
        pass
    raise FileError(f"{flag} {quote(given)}: give a number above 0, without a unit.")


def from_files(
    files: list[Path], where: ChannelFlags, flags: ProblemFlags, time: str | None, speed: str | None
) -> Recording:
    if speed is not None:
        raise FileError("--speed is for the simulated street: leave it out, or the file.")
    if str(files[0]) == "-" or is_request(files[0]):
        raise FileError(f"{files[0]} is a request, which has no time axis: give channels.")
    axis = (time or "time").strip().lower()
    try:
        draws = Draws(files, replace(where, each=[axis]), flags)
    except FileError as error:
        mend = str(error).replace("  underlay solve ", "  underlay track ")
        raise FileError(mend.replace(f"--each {axis}:", f"--time {axis}:")) from None
    positions = [draw.get(axis, 0) for draw in draws.positions()]
    if positions != sorted(set(positions)):
        raise FileError(f"The positions of {axis} must rise: name one axis, and mend --index.")
    title = "A recording, judged on its own later soundings"
    return Recording(title, positions, lambda: (Moment(x, x) for x in draws))


def from_street(
    where: ChannelFlags, flags: ProblemFlags, time: str | None, speed: str | None, period_s: float
) -> Recording:
    if unused := where.given + ["--time"] * bool(time):
        raise FileError(f"{unused[0]} is for files of channels: name one.")
    kmh = number("--speed", speed or "10")
    turn = math.tau * kmh / 3.6 * period_s / _WAVELENGTH_M
    noises = _NOISE * np.mean(np.abs(street(0, _PATHS)) ** 2, axis=(1, 2, 3))

    def problem(channels: np.ndarray) -> Problem:
        station = PrimaryUser(
            channel=channels[-1],
            error_variance=noises[-1],
            outage_probability=0.01,
            interference_limit="-108 dBm",
            id="earth station",
        )
        stated = {
            "users": [
                User(h, error_variance=x) for h, x in zip(channels, noises[:-1], strict=False)
            ],
            "primary_users": [station],
            "total_power": "26 dBm",
            "noise_power": "-111 dBm",
            "radio": Radio(preset="5g_nr"),
        }
        try:
            return Problem(**overrides.apply(stated, flags))
        except ProblemError as error:
            faults = (overrides.as_flag(x, flags, from_arrays=True) for x in error.faults)
            raise ProblemError(dict.fromkeys(faults)) from None

    def moments() -> Iterator[Moment]:
        rng = np.random.default_rng(0)
        for at in range(_SOUNDINGS):
            true = street(turn * at, _PATHS)
            noise = rng.normal(size=(*true.shape, 2)) @ [1, 1j]
            yield Moment(
                problem(true + np.sqrt(noises / 2)[:, None, None, None] * noise), problem(true)
            )

    return Recording(f"A simulated street at {kmh:g} km/h", range(_SOUNDINGS), moments)
