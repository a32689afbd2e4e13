"""`objective`, `time_sharing`, and the users' `min_rate` and `max_rate`."""

import math
from collections.abc import Sequence

import numpy as np

from underlay.inputs import units
from underlay.inputs.reader import Reader
from underlay.inputs.users import User
from underlay.model.checked import OBJECTIVES, CheckedObjective

_WITH_DEMANDS = ("weighted_sum_rate", "proportional_fair")
# No channel that can be computed carries this much, so it is a rate in bit/s.
_LARGEST_GUARANTEE = 1e5


def read_objective(
    reader: Reader,
    given: object,
    time_sharing: object,
    users: Sequence[User],
    weights: Sequence[float],
    *,
    has_total_power: bool,
) -> CheckedObjective:
    name = reader.choice("/objective", given, OBJECTIVES)
    least, most = np.zeros(len(users)), np.full(len(users), math.inf)
    for index, user in enumerate(users):
        if type(user.min_rate) is not float or user.min_rate or user.max_rate is not None:
            least[index], most[index] = _read_rates(reader, f"/users/{index}", user, name)
    if name == "min_power":
        if not has_total_power:
            reader.fault("/total_power", "is required for min_power, as the most that it may use")
        if not least.any() and not reader.faults:
            reader.fault("/objective", "min_power would send nothing: give some user a min_rate")
    elif name in ("max_min", "proportional_fair") and all(weight == 0 for weight in weights):
        reader.fault("/objective", f"{name} has no one to be fair to: give some user a weight")
    shared = reader.read("/time_sharing", units.parse_flag, time_sharing)
    return CheckedObjective(name, least, most, shared)


def _read_rates(reader: Reader, pointer: str, user: User, name: str | None) -> tuple[float, float]:
    least = reader.nonnegative(f"{pointer}/min_rate", user.min_rate) or 0.0
    if least > _LARGEST_GUARANTEE:
        reader.fault(
            f"{pointer}/min_rate",
            f"is {least:g}, but rates are in bit/s/Hz: divide it by the bandwidth",
        )
    if user.max_rate is None:
        return least, math.inf
    pointer += "/max_rate"
    if (most := reader.nonnegative(pointer, user.max_rate)) is None:
        return least, math.inf
    if name is not None and name not in _WITH_DEMANDS:
        reader.fault(pointer, f"goes only with {' or '.join(_WITH_DEMANDS)}: leave it out")
    elif most < least:
        reader.fault(pointer, f"is {most:g}, below min_rate ({least:g}): raise it, or lower that")
    return least, most
