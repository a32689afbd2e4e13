"""What a tracker keeps, and so how much memory it needs."""

from underlay.tracking.receivers import Receivers

# So many soundings of each receiver are kept, and fitted.
WINDOW = 64


def tracker_bytes(receivers: Receivers) -> int:
    """An estimate from above. It does not grow with time."""
    source, sizes = receivers.source, [x.channel.size for x in receivers.all]
    antennas, rows = source.antennas, [x.shape[1] for x in source.channels]
    streams = min(sum(rows), antennas, source.radio.max_streams)
    # The window by delay and by eigenbeam; a fit holds the largest receiver's twice more.
    windows = 8 * (WINDOW + 16) * 2 * (sum(sizes) + max(sizes))
    covariances = 16 * 10 * antennas**2 * (len(sizes) + len(source.primaries))
    width = len(rows) * max(rows) + sum(x.roots[0].shape[1] for x in source.primaries)
    return int(
        windows + covariances + 32 * source.subcarriers * (antennas + streams) * (width + streams)
    )
