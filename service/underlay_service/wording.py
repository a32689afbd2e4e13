"""How users, limits and powers are named for people."""

import math

import numpy as np

from underlay import Solution
from underlay.hosting import Constraint, Slot


def printable(text: str) -> str:
    """Someone's text, with nothing left in it that a terminal would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def user_name(index: int, given: str | None) -> str:
    return f"user {index}" if given is None else printable(given)


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def headline(solution: Solution, digits: int) -> str:
    if (objective := solution.objective) is None:
        return f"weighted sum rate {solution.weighted_sum_rate:.{digits}g} bit/s/Hz"
    unit = "" if objective.name == "min_power" else " bit/s/Hz"
    return f"{objective.name} {objective.value:.{digits}g}{unit}"


def slots_of(solution: Solution) -> list[Slot]:
    """Without time sharing, one."""
    return solution.slots or [
        Slot(1.0, solution.users, solution.encoding_order, solution.constraints)
    ]


def share_used(limit: Constraint) -> float:
    return float(np.max(limit.used)) / limit.limit if limit.limit else 0.0


def limit_rows(solution: Solution) -> list[tuple[str, Constraint]]:
    """Every limit, but of the antennas only the fullest."""
    limits = solution.constraints
    rows = [] if limits.total_power is None else [("total power", limits.total_power)]
    if antennas := limits.per_antenna_power:
        fullest = int(np.argmax([share_used(limit) for limit in antennas]))
        rows.append((f"fullest antenna ({fullest})", antennas[fullest]))
    for index, group in enumerate(limits.power_groups):
        rows.append((f"group {index}" if group.id is None else printable(group.id), group))
    for index, primary in enumerate(limits.primary_users):
        name = f"primary {index}" if primary.id is None else printable(primary.id)
        rows.append((name + (" (worst subcarrier)" if np.ndim(primary.used) else ""), primary))
    return rows
