"""Ceilings on the bytes that the linear precoders hold at once, beyond the scaled problem."""

from underlay.linear.ideal.method import SPARE_STREAMS, rival_count
from underlay.linear.ideal.rzf import rzf_candidates
from underlay.linear.ideal.swaps import LARGEST_TABLE
from underlay.model.size import COMPLEX_BYTES, Size

# Each round of moves may add a stream, and so may the list of rivals.
_ADDED_STREAMS = 4


def _ascent(size: Size, streams: int, width: int) -> int:
    """Entries for one list of streams with its uplink and slope, and those of the step before."""
    antennas = size.antennas
    return streams * ((5 + 3 * width) * streams + (6 + 2 * width) * antennas + 6 * width**2)


def _dual_update(size: Size, streams: int, width: int) -> tuple[int, int]:
    """Entries on each subcarrier, and once."""
    each = 3 * size.antennas**2 + 2 * streams * (width * size.limits + size.probes) + 4 * size.terms
    return each, size.curvature_entries(streams) + 6 * streams * width * size.terms


def rzf_bytes(size: Size) -> int:
    """For `rzf` on an ideal radio."""
    streams = min(size.rows, rzf_candidates(size.antennas))
    each, once = _dual_update(size, streams, 1)
    each += _ascent(size, streams, 1) + size.rows * (3 * size.antennas + size.width)
    return COMPLEX_BYTES * (size.subcarriers * each + once)


def zero_forcing_bytes(size: Size) -> int:
    """For `zero_forcing` on an ideal radio."""
    streams, antennas = min(size.rows, size.antennas), size.antennas
    each, once = _dual_update(size, streams, 0)
    choosing = size.rows * (4 * antennas + 4 * streams + 3 * size.width)
    each += max(
        choosing,
        size.rows * antennas + streams * (size.width * antennas + 8 * (antennas + streams)),
    )
    return COMPLEX_BYTES * (size.subcarriers * each + once)


def search_bytes(size: Size) -> int:
    """Of `linear`'s own search."""
    streams = min(size.rows, size.antennas + SPARE_STREAMS) + _ADDED_STREAMS
    each, once = _dual_update(size, streams, size.width)
    lists = rival_count(size.subcarriers * streams) + 1
    each += size.rows * size.antennas + lists * _ascent(size, streams, size.width)
    table = size.rows * (size.antennas + streams)
    removals = min(streams, max(1, LARGEST_TABLE // table)) + 1
    once += removals * (4 * table + _ascent(size, streams, size.width) // 2)
    return COMPLEX_BYTES * (size.subcarriers * each + once)
