"""Channels from one array, by the names of its axes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from underlay.errors import refusal
from underlay.inputs.power_groups import PowerGroup
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import parse_whole, quote

AXES = ("user", "subcarrier", "rx", "tx")
_MOST_SUBCARRIERS = 2**16
_LIKELY_MEANT = {
    "users": "user",
    "ue": "user",
    "subcarriers": "subcarrier",
    "sc": "subcarrier",
    "freq": "subcarrier",
    "nr": "rx",
    "nt": "tx",
}


def parse_axes(given: str | Sequence[str], pointer: str = "/axes") -> list[str]:
    """The axes' names from a list, or from text such as "user,rx,tx"."""
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise refusal(pointer, f'expected names such as "user,rx,tx", got {quote(given)}')
    text = given if isinstance(given, str) else ",".join(given)
    axes = re.split(r"[\s,;]+", text.lower().strip(" []()"))
    for axis in axes:
        if axes.count(axis) > 1:
            raise refusal(pointer, f"The axis {quote(axis)} is named twice.")
        if axis in _LIKELY_MEANT:
            raise refusal(pointer, f"Write {_LIKELY_MEANT[axis]} for the axis {quote(axis)}.")
    if "tx" not in axes:
        raise refusal(pointer, "One axis must be named tx: the transmit antennas.")
    return axes


def numbers(given: Any, names: Sequence[str]) -> np.ndarray:
    """`given` as an array that has these axes."""
    try:
        array = np.asarray(from_tensors(given))
    except ValueError:
        raise refusal(
            "/channels", "is ragged: for users that differ, list a User for each"
        ) from None
    if array.dtype.kind not in "iufc":
        raise refusal("/channels", f"expected an array of numbers, got {quote(given)}")
    if array.ndim != len(names):
        raise refusal("/axes", f"names {len(names)} axes, but the shape is {list(array.shape)}")
    return array


class Arranged(NamedTuple):
    channels: np.ndarray  # [user, rx, tx] or [user, subcarrier, rx, tx]
    stations: int


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The axes that are none of `AXES`, by what they hold."""

    parts: str | None = None
    taps: str | None = None
    subcarriers: int | str | None = None
    stations: str | None = None
    conjugate: bool = False

    @property
    def roles(self) -> dict[str, str]:
        given = {"parts": self.parts, "taps": self.taps, "stations": self.stations}
        return {role: str(name).strip().lower() for role, name in given.items() if name is not None}

    def check(self, names: Sequence[str]) -> None:
        for role, name in self.roles.items():
            if name in AXES or list(self.roles.values()).count(name) > 1:
                raise refusal(
                    f"/{role}", f"needs an axis of its own, with another name than {name}"
                )
            if name not in names:
                raise refusal(f"/{role}", f"{quote(name)} is none of the axes {','.join(names)}")
        if self.taps is not None and "subcarrier" in names:
            raise refusal("/taps", "become the subcarriers, and there is an axis of those already")
        if (self.taps is None) != (self.subcarriers is None):
            raise refusal("/subcarriers", "goes with taps, as the length of their DFT: give both")

    def arrange(self, array: np.ndarray, names: Sequence[str]) -> Arranged:
        self.check(names)
        names, roles, stations = list(names), self.roles, 1
        if "parts" in roles:
            array = _joined(np.moveaxis(array, names.index(roles["parts"]), 0))
            names.remove(roles["parts"])
        if self.conjugate:
            array = array.conj()
        if "taps" in roles:
            place = names.index(roles["taps"])
            array, names[place] = self._spectrum(array, place), "subcarrier"
        for name in [x for x in names if x not in (*AXES, roles.get("stations"))]:
            if (length := array.shape[names.index(name)]) != 1:
                raise refusal(
                    "/axes",
                    f"{name} has {length} entries and is none of {', '.join(AXES)}: name it as "
                    "parts, taps or stations; or, for draws, take one or use underlay.study",
                )
            array = array.squeeze(names.index(name))
            names.remove(name)
        for name in ("user", "rx"):
            if name not in names:
                array, names = array[..., None], [*names, name]
        order = [x for x in ("user", "subcarrier", "rx", roles.get("stations"), "tx") if x in names]
        array = array.transpose([names.index(name) for name in order])
        if "stations" in roles:
            stations, array = array.shape[-2], array.reshape(*array.shape[:-2], -1)
        return Arranged(array, stations)

    def _spectrum(self, taps: np.ndarray, axis: int) -> np.ndarray:
        """H[f] = sum over n of h[n] exp(-2 pi j f n / N)."""
        try:
            count = parse_whole(self.subcarriers)
        except ValueError as error:
            raise refusal("/subcarriers", str(error)) from None
        if not taps.shape[axis] <= count <= _MOST_SUBCARRIERS:
            raise refusal(
                "/subcarriers",
                f"must be from {taps.shape[axis]}, the number of taps, to {_MOST_SUBCARRIERS:,}",
            )
        return np.fft.fft(taps.astype(complex), count, axis)


def _joined(parts: np.ndarray) -> np.ndarray:
    if len(parts) != 2:
        raise refusal("/parts", f"names an axis of length {len(parts)}; real and imaginary make 2")
    if parts.dtype.kind == "c":
        raise refusal(
            "/parts", "is for a real array, and this one is complex already: leave it out"
        )
    return np.asarray(parts[0] + 1j * parts[1].astype(float))


def one_each(given: Any, count: int, pointer: str, what: str) -> list[Any]:
    """One value for all, or a list with one for each."""
    given = from_tensors(given)
    given = given.tolist() if isinstance(given, np.ndarray) else given
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if len(listed) not in (1, count):
        raise refusal(pointer, f"has {len(listed)} values for {count} {what}")
    return listed * count if len(listed) == 1 else listed


def station_groups(stations: int, antennas: int, power: Any) -> list[PowerGroup]:
    """A power limit for each of the stations that share the antennas equally."""
    each, limits = antennas // stations, one_each(power, stations, "/station_power", "stations")
    return [
        PowerGroup(list(range(at * each, (at + 1) * each)), limit, id=f"station {at}")
        for at, limit in enumerate(limits)
    ]
