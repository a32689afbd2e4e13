"""What should be said of a file that was read as told: what was left out, and what looks wrong."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from underlay_service.cli import advice
from underlay_service.cli.catalogue import Catalogue
from underlay_service.cli.flags import ChannelFlags
from underlay_service.cli.halves import pair_of
from underlay_service.files.variables import Variable

_LISTED = 6
# No station serves so many for each antenna at once.
_USERS_AN_ANTENNA = 64


def notes(catalogue: Catalogue) -> Iterator[str]:
    yield from catalogue.notes[:_LISTED]
    if (more := len(catalogue.notes) - _LISTED) > 0:
        yield f"There are {more} more such notes."
    if left := advice.listing(catalogue.unused(), catalogue.others, _LISTED):
        yield f"Not used: {'; '.join(left)}."


def on_values(
    variable: Variable,
    sample: np.ndarray,
    catalogue: Catalogue,
    flags: ChannelFlags,
    lengths: Mapping[str, int],
    prefix: str,
) -> Iterator[str]:
    """`sample` is the first draw, and `prefix` that of the variable's flags."""
    if flags.parts is not None and variable.arrays[0].kind == "u":
        yield f"{variable.name} is unsigned. If its I and Q are offset, subtract that offset first."
    if variable.is_complex or (flags.parts or "").lower() in lengths:
        return
    told = f"{variable.name} is real"
    if pair := pair_of(variable, catalogue.variables.values()):
        kind, first, second = pair
        yield (
            f"{told}, and seems to be half of the channel: use --{prefix}variable {first} "
            f"--{prefix}{kind}-variable {second}."
        )
    elif sample.real.min() >= 0:
        yield (
            f"{told} and never negative. If it holds magnitudes, the phases are missing "
            f"(--{prefix}phase-variable), and these rates are not the true channel's."
        )
    elif sample.real.max() < 0:
        yield (
            f"{told} and always negative. If it holds decibels, they are no channel: amplitudes "
            "and phases are needed."
        )
    elif pairs := [name for name, length in lengths.items() if length == 2]:
        yield (
            f"{told}. If the axis {pairs[-1]} holds real and imaginary parts, call it part, and "
            "add --parts part."
        )
    else:
        yield (
            f"{told}, but channels are mostly complex. If it has an imaginary part, see "
            f"--{prefix}imag-variable; if its parts alternate, --axes ...,tx/part --parts part."
        )


def on_layout(
    catalogue: Catalogue,
    flags: ChannelFlags,
    lengths: Mapping[str, int],
    indexed: Sequence[str],
    users: int,
) -> Iterator[str]:
    for name in indexed:
        if (
            advice.TAPS.fullmatch(name)
            and lengths.get(name, 1) > 1
            and name != (flags.taps or "").lower()
        ):
            yield (
                f"One of the axis {name}'s {lengths[name]} entries is not the channel. For delay "
                f"taps, use --taps {name} --subcarriers N."
            )
    if users > _USERS_AN_ANTENNA * lengths["tx"]:
        yield (
            f"There are {users:,} users for {lengths['tx']} transmit antennas. If that axis holds "
            "draws, call it draw, and add --each draw."
        )
    for other in catalogue.unused() if flags.taps else ():
        if advice.TAPS.fullmatch(re.split("[./]", other.name)[-1]) and other.size > 1:
            delays = other.arrays[0].whole().real
            steps = np.diff(delays.ravel() if 1 in delays.shape and delays.ndim == 2 else delays)
            if steps.size and np.ptp(steps) > 1e-3 * np.abs(steps).max():
                yield (
                    f"The delays in {other.name} are not evenly spaced, but --taps takes them as "
                    "one sample apart. Compute the frequency response from them instead."
                )
