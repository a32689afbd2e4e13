"""How users, limits and powers are named for people."""

import math

import numpy as np

from underlay import PrimaryUser, Problem, Solution
from underlay.hosting import Constraint, LimitUse, checked, ends, parse_number, protected_by


def printable(text: str) -> str:
    """Someone's text, with nothing left in it that a terminal would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def user_name(index: int, given: str | None) -> str:
    """Its id made safe to print, or else its position."""
    return f"user {index}" if given is None else printable(given)


def primary_name(index: int, given: str | None) -> str:
    """The same, of a primary user."""
    return f"primary {index}" if given is None else printable(given)


def decibels(power: float) -> float:
    """10 log10 of a linear power."""
    return 10 * math.log10(power) if power > 0 else -math.inf


def headline(solution: Solution, digits: int) -> str:
    """The objective's value, with its name and unit."""
    if (objective := solution.objective) is None:
        return f"weighted sum rate {solution.weighted_sum_rate:.{digits}g} bit/s/Hz"
    unit = "" if objective.name == "min_power" else " bit/s/Hz"
    return f"{objective.name} {objective.value:.{digits}g}{unit}"


def share_used(limit: Constraint | LimitUse) -> float:
    """Use over limit, on the fullest subcarrier; 0 for an exact null."""
    return float(np.max(limit.used)) / limit.limit if limit.limit else 0.0


def size_text(problem: Problem) -> str:
    """The problem's dimensions, in a line."""
    source = checked(problem)
    receive = "/".join(map(str, sorted({channel.shape[1] for channel in source.channels})))
    return (
        f"Users: {len(source.channels)}, receive antennas: {receive}, transmit antennas: "
        f"{source.antennas}, subcarriers: {source.subcarriers}"
    )


def radio_text(problem: Problem) -> str:
    """The radio's limits in a line; empty for an ideal one."""
    if problem.radio is None:
        return ""
    radio = checked(problem).radio
    parts = [
        radio.snr_gap > 1 and f"{decibels(radio.snr_gap):.3g} dB from Shannon",
        radio.ceiling < math.inf and f"up to {radio.ceiling / math.log(2):.3g} bit/s/Hz a stream",
        radio.bundle > 1 and f"bundles of {radio.bundle}",
        radio.bits and f"{radio.bits}-bit weights",
        radio.block_floating_point and "in block floating point",
    ]
    return "Radio: " + (
        ", ".join(str(part) for part in parts if part) or "ideal, but for its streams"
    )


def _protection(primary: PrimaryUser) -> str:
    """What its use is the measure of."""
    if primary.direction is not None and primary.direction.statistic == "mean":
        return "mean"
    if primary.direction is not None:
        return (
            " to ".join(f"{x:g}" for x in dict.fromkeys(ends(primary.direction.azimuth_deg)))
            + " deg"
        )
    if primary.outage_probability is not None:
        return f"{100 * parse_number(primary.outage_probability):g}% outage"
    if primary.error_radius is not None and parse_number(primary.error_radius):
        return "worst error"
    return "mean" * bool(
        primary.error_covariance is not None or parse_number(primary.error_variance)
    )


def limit_rows(problem: Problem, solution: Solution) -> list[tuple[str, Constraint]]:
    """Every limit, but of the antennas only the fullest."""
    limits = solution.constraints
    rows = [] if limits.total_power is None else [("total power", limits.total_power)]
    if antennas := limits.per_antenna_power:
        fullest = int(np.argmax([share_used(limit) for limit in antennas]))
        rows.append((f"fullest antenna ({fullest})", antennas[fullest]))
    for index, group in enumerate(limits.power_groups):
        rows.append((f"group {index}" if group.id is None else printable(group.id), group))
    stated = zip(limits.primary_users, protected_by(problem), strict=True)
    for index, (primary, given) in enumerate(stated):
        name = primary_name(index, primary.id)
        notes = [
            _protection(given),
            "worst subcarrier" * np.ndim(primary.used),
        ]
        rows.append((name + f" ({', '.join(filter(None, notes))})" * any(notes), primary))
    return rows
