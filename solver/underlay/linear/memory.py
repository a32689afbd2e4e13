"""Ceilings on the bytes that the linear precoder holds at once, beyond the scaled problem."""

from underlay.linear.method import MOST_RIVALS, MOST_SEARCHED
from underlay.linear.swaps import LARGEST_TABLE
from underlay.model.size import COMPLEX_BYTES, Size


def ascent_bytes(size: Size, streams: int | None = None, rivals: int = 0) -> int:
    """For lists of so many streams, by default the most that can be sent, and so many rivals."""
    antennas, within = size.antennas, min(size.radio.bundle, size.subcarriers)
    prgs, streams = -(-size.subcarriers // within), streams or size.most_streams + 1
    # Each set of antennas has an uplink of its own.
    heard, square, apart = sum(size.sets), sum(x**2 for x in size.sets), len(size.sets) > 1
    receivers = within * size.width
    errors = min(size.error_subcarriers, within) * (antennas**2 + square * apart)

    # Entries for each PRG. The band has its own copy of the channels, limits and errors.
    each = within * (5 * size.rows + 2 * (size.probes - antennas) + size.block_rows) * antennas
    each += (size.error_subcarriers > 1) * size.users * errors
    state = streams * (antennas + receivers + 3 * within)
    step = streams * (receivers * (antennas + heard + 4 * streams + 2 * receivers) + 2 * errors)
    step += (10 - 7 * apart) * streams * within * heard + 10 * square + 4 * streams * within**2
    rounding = (size.radio.largest_weight is not None) * (50 * streams * antennas + 6 * square)
    each += (
        2 * step + max(rounding, 4 * size.rows * (antennas + streams)) + (6 + 3 * rivals) * state
    )
    each += 2 * (size.limits + within * size.local_limits)

    each += apart * within * heard * (size.probes - antennas + size.block_rows)

    once = within**2 * size.curvature_entries(streams)
    once += apart * (
        size.limits * (heard + len(size.sets) * (size.terms - antennas)) + size.limits**2
    )
    if rivals:
        additions = (size.rows * within + streams) * (antennas + 8 * streams) + size.users * errors
        once += 8 * LARGEST_TABLE + 6 * additions + 2 * (rivals + streams) * step
    return COMPLEX_BYTES * (prgs * each + once)


def search_bytes(size: Size) -> int:
    """With the search over streams."""
    if len(size.sets) > 1 and size.most_streams > MOST_SEARCHED:
        return ascent_bytes(size)
    return ascent_bytes(
        size, rivals=3 + MOST_RIVALS // (1 + (size.subcarriers > size.radio.bundle))
    )
