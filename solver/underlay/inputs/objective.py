"""The rules between `objective`, the limits, and the users' `min_rate` and `max_rate`."""

import math
from collections.abc import Sequence

import numpy as np

from underlay.inputs.reader import Reader
from underlay.inputs.users import User
from underlay.model.checked import CheckedObjective

_WITH_DEMANDS = ("weighted_sum_rate", "proportional_fair")


def read_objective(
    reader: Reader, name: str, users: Sequence[User], *, time_sharing: bool, has_total_power: bool
) -> CheckedObjective:
    least = np.array([user.min_rate for user in users])
    most = np.array([math.inf if user.max_rate is None else user.max_rate for user in users])
    for index, user in enumerate(users):
        if user.max_rate is None:
            continue
        pointer = f"/users/{index}/max_rate"
        if name not in _WITH_DEMANDS:
            reader.fault(pointer, f"goes only with {' or '.join(_WITH_DEMANDS)}: leave it out")
        elif user.max_rate < user.min_rate:
            below = f"is {user.max_rate:g}, below min_rate ({user.min_rate:g})"
            reader.fault(pointer, f"{below}: raise it, or lower that")
    if name == "min_power":
        if not has_total_power:
            reader.fault("/total_power", "is required for min_power, as the most that it may use")
        if not least.any() and not reader.faults:
            reader.fault("/objective", "min_power would send nothing: give some user a min_rate")
    elif name in ("max_min", "proportional_fair") and not any(user.weight for user in users):
        reader.fault("/objective", f"{name} has no one to be fair to: give some user a weight")
    return CheckedObjective(name, least, most, time_sharing)
