"""What a tracker keeps, and so how much memory it needs."""

from underlay.model.checked import CheckedProblem

# So many soundings of each receiver are kept, and fitted.
WINDOW = 64


def tracker_bytes(problem: CheckedProblem) -> int:
    """An estimate from above. It does not grow with time."""
    antennas, streams, sets = problem.antennas, problem.most_streams, len(problem.antenna_sets)
    rows = [x.shape[1] for x in problem.channels]
    others = [x.roots[0].shape[1] for x in problem.primaries]
    # The window by delay and by eigenbeam; a fit holds the largest receiver's twice more.
    sounded = (sum(rows + others) + max(rows + others)) * problem.subcarriers * antennas
    covariances = 16 * 10 * antennas**2 * len(rows + others)
    width = len(rows) * max(rows) + sum(others)
    beams = 32 * (problem.subcarriers + 4 * (sets - 1)) * (antennas + streams) * (width + streams)
    return int(8 * (WINDOW + 16) * 2 * sounded + covariances + beams)
