"""`users`, and the noise at their receivers."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from underlay.display import brief
from underlay.inputs.reader import Reader
from underlay.inputs.records import ARRAY
from underlay.inputs.units import Power
from underlay.model.checked import CheckedProblem

LARGEST_SNR_DB = 240


@brief
@dataclass(frozen=True, eq=False)
class User:
    """A served receiver, which hears `channel @ x` plus noise.

    channel is [tx], [rx, tx] or [subcarrier, rx, tx]. noise_power, per receive antenna and
    subcarrier, wins over the problem's. Each row of the channel's error has the covariance
    error_covariance + error_variance * I, through which the other users' beams add to the noise.
    min_rate is a guarantee, and max_rate all that the user has to send, both in bit/s/Hz.
    """

    channel: ArrayLike = field(metadata=ARRAY)
    weight: float = 1.0
    _: KW_ONLY
    noise_power: Power | None = None
    error_variance: float = 0.0
    error_covariance: ArrayLike | None = field(default=None, metadata=ARRAY)
    min_rate: float = 0.0
    max_rate: float | None = None
    id: str | None = None


def read_noise_powers(reader: Reader, users: Sequence[User], shared: Power | None) -> list[float]:
    """Call it after every other power has been read."""

    def read(pointer: str, value: object) -> float:
        if (power := reader.power(pointer, value)) == 0:
            reader.fault(pointer, 'must be more than 0; for 0 dB write "0 dB" or 1')
        return power

    usual = 1.0 if shared is None else read("/noise_power", shared)
    powers = [
        usual if user.noise_power is None else read(f"/users/{at}/noise_power", user.noise_power)
        for at, user in enumerate(users)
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
