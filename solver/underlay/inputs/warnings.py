"""Input that is legal, but almost surely not what was meant."""

from collections.abc import Sequence

import numpy as np

from underlay.inputs.primary_users import PrimaryUser
from underlay.inputs.users import User
from underlay.model.checked import CheckedProblem

# No channel that is normalised to the noise is this weak, and no path's real gain is stronger.
_PHYSICAL_GAIN = 1e-4
# Receivers seldom have more antennas than the first. None of today's has more than the second.
_MANY_ANTENNAS, _MOST_ANTENNAS = 8, 16


def warnings(
    problem: CheckedProblem,
    users: Sequence[User],
    primaries: Sequence[PrimaryUser],
    *,
    has_noise_power: bool,
) -> list[str]:
    """A sentence for each likely mistake, such as physical channels with no noise power."""
    unstated = [at for at, x in enumerate(users) if x.noise_power is None and not has_noise_power]
    shapes = [(f"users[{at}]", x.shape) for at, x in enumerate(problem.channels)]
    shapes += [
        (f"primary_users[{at}]", np.shape(x.channel))
        for at, x in enumerate(primaries)
        if x.channel is not None and np.ndim(x.channel) > 1
    ]
    return [*_on_noise(problem, unstated), *_on_layout(problem, shapes)]


def _on_noise(problem: CheckedProblem, unstated: list[int]) -> list[str]:
    strongest = 0.0
    for channel in (problem.channels[at] for at in unstated):
        if (
            strongest := max(strongest, np.vdot(channel, channel).real / channel.size)
        ) > _PHYSICAL_GAIN:
            return []
    if not 0 < strongest * problem.available_power / problem.subcarriers < 1:
        return []
    return [
        f"The strongest user's gain is {10 * np.log10(strongest):.0f} dB, which looks physical, "
        'but the noise power is left at 1. Give noise_power, as in "-111 dBm".'
    ]


def _on_layout(problem: CheckedProblem, shapes: list[tuple[str, tuple[int, ...]]]) -> list[str]:
    few_subcarriers = problem.wideband and problem.subcarriers <= _MANY_ANTENNAS // 2
    for name, (*_, rx, tx) in shapes:
        outnumber = rx > (tx if rx >= _MANY_ANTENNAS else 2 * tx)
        if outnumber or rx + few_subcarriers > _MOST_ANTENNAS:
            band = f" on {problem.subcarriers} subcarriers" * problem.wideband
            return [
                f"{name} has {rx} receive antennas for {tx} transmit antennas{band}. Unless that "
                "is meant, its axes are in another order than [subcarrier][rx][tx]."
            ]
    return []
