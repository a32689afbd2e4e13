"""`users`, and the noise at their receivers."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.channel_errors import ErrorCovariance, ErrorVariance
from underlay.inputs.field_types import COMPLEX_ARRAY, Id, non_negative, one_or_more, power, text
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import Power
from underlay.model.checked import CheckedProblem

LARGEST_SNR_DB = 240
DEFAULT_NOISE_POWER = 1.0
# No channel that can be computed carries this much, so it is a rate in bit/s.
_LARGEST_GUARANTEE = 1e5


@brief
@dataclass(frozen=True, eq=False)
class User(Record):
    """A served receiver (UE), which hears H x plus noise.

    Through a channel's error, which dpc does not take, other users' beams add to the noise.
    """

    channel: Annotated[
        ArrayLike,
        COMPLEX_ARRAY,
        About(
            "H, a linear amplitude gain: [Nt], [Nr][Nt] or [F][Nr][Nt]. Nr may differ between "
            "users."
        ),
    ]
    weight: Annotated[float, non_negative(), About("The worth of this user's rate; no unit.")] = 1.0
    _: KW_ONLY
    noise_power: Annotated[
        Power | None,
        power(positive=True),
        About("Power per receive antenna and subcarrier; wins over the request's."),
    ] = None
    error_variance: ErrorVariance = 0.0
    error_covariance: ErrorCovariance = None
    min_rate: Annotated[
        float,
        non_negative("it is in bit/s/Hz, so divide bit/s by the bandwidth", le=_LARGEST_GUARANTEE),
        About("A guarantee, in bit/s/Hz, under any objective."),
    ] = 0.0
    max_rate: Annotated[
        float | None,
        non_negative(),
        About(
            "All that the user has to send, in bit/s/Hz: more counts for nothing. With "
            "weighted_sum_rate or proportional_fair."
        ),
    ] = None
    served_by: Annotated[
        Sequence[str] | None,
        replace(one_or_more(text()), mend="name a station, or leave it out to be served by all"),
        About(
            "The ids of the power_groups that have its data: its cell, or its cluster. Its beams "
            "are zero on all other antennas. Left out, all serve it. Not with dpc.",
            never_empty=True,
        ),
    ] = None
    id: Id = None


def read_noise_powers(reader: Reader, users: Sequence[User], shared: Power | None) -> list[float]:
    """Call it after every other power has been read."""
    usual = DEFAULT_NOISE_POWER if shared is None else reader.power("/noise_power", shared)
    powers = [
        usual if x.noise_power is None else reader.power(f"/users/{at}/noise_power", x.noise_power)
        for at, x in enumerate(users)
    ]
    if shared is None and reader.physical_pointer and any(u.noise_power is None for u in users):
        reader.fault(
            "/noise_power",
            f"required, because {reader.physical_pointer} has a physical unit and the default "
            'of 1 would mean 1 W of noise: give it, as in "-111 dBm"',
        )
    return powers


def check_snr(reader: Reader, problem: CheckedProblem) -> None:
    for index, channel in enumerate(problem.channels):
        gain = np.vdot(channel, channel).real / len(channel)
        snr = gain * problem.available_power / problem.noise_powers[index]
        if snr > 10 ** (LARGEST_SNR_DB / 10):
            reader.fault(
                f"/users/{index}/channel",
                f"gives an SNR of {10 * np.log10(snr):.0f} dB, above the {LARGEST_SNR_DB} dB "
                "that can be computed: check the units of channel, power and noise",
            )
