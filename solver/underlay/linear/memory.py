"""Ceilings on the bytes that the linear precoder holds at once, beyond the scaled problem."""

from underlay.linear.method import MOST_RIVALS
from underlay.linear.swaps import LARGEST_TABLE
from underlay.model.size import COMPLEX_BYTES, Size


def ascent_bytes(size: Size, streams: int | None = None, rivals: int = 0) -> int:
    """For lists of so many streams, by default the most that can be sent, and so many rivals."""
    antennas, within = size.antennas, min(size.radio.bundle, size.subcarriers)
    prgs, square = -(-size.subcarriers // within), antennas**2
    streams = streams or int(min(size.radio.max_streams, antennas, size.rows)) + 1
    receivers, errors = within * size.width, min(size.error_subcarriers, within) * square

    # Entries for each PRG. The band has its own copy of the channels, limits and errors.
    each = within * (5 * size.rows + 2 * (size.probes - antennas) + size.block_rows) * antennas
    each += (size.error_subcarriers > 1) * size.users * errors
    state = streams * (antennas + receivers + 3 * within)
    step = streams * (receivers * (2 * antennas + 4 * streams + 2 * receivers) + 2 * errors)
    step += 10 * (streams * within + antennas) * antennas + 4 * streams * within**2
    rounding = (size.radio.largest_weight is not None) * (50 * streams * antennas + 6 * square)
    each += (
        2 * step + max(rounding, 4 * size.rows * (antennas + streams)) + (6 + 3 * rivals) * state
    )
    each += 2 * (size.limits + within * size.local_limits)

    once = within**2 * size.curvature_entries(streams)
    if rivals:
        additions = (size.rows * within + streams) * (antennas + 8 * streams) + size.users * errors
        once += 8 * LARGEST_TABLE + 6 * additions + 2 * (rivals + streams) * step
    return COMPLEX_BYTES * (prgs * each + once)


def search_bytes(size: Size) -> int:
    """With the search over streams."""
    return ascent_bytes(
        size, rivals=3 + MOST_RIVALS // (1 + (size.subcarriers > size.radio.bundle))
    )
