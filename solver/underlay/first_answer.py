"""How long a solve takes to its first answer, which no time limit can cut short."""

from importlib import import_module

from underlay.model.checked import CheckedProblem

# For each of RZF's F Nt s^2 operations, with its choice of s streams, on a fast core.
_SECONDS_PER_OPERATION = 3e-9
# Plain RZF that begins within this long is over before anyone would miss the time.
_UNNOTICED_S = 2e-3
# A time limit this short would miss the 0.1 s that the imports take.
_SHORT_LIMIT_S = 1.0


def import_ahead(time_limit_s: float = 0) -> None:
    """Under a short limit: the parts of scipy that would else load during the first solve."""
    if time_limit_s <= _SHORT_LIMIT_S:
        for name in ("scipy.fft", "scipy.special"):
            import_module(name)


def least_seconds(problem: CheckedProblem) -> float:
    """A low estimate of the time for quick beams, and for checking them against each protection."""
    subcarriers, antennas = problem.subcarriers, problem.antennas
    streams = min(antennas, sum(channel.shape[1] for channel in problem.channels))
    protections = (x.robust.least_seconds(subcarriers) for x in problem.robust_limits if x.robust)
    together = min(streams, int(problem.antenna_sets.sizes.max()))
    return _SECONDS_PER_OPERATION * subcarriers * antennas * streams * together + sum(protections)


def always_quick(problem: CheckedProblem) -> bool:
    """Whether RZF may run to its end, whatever the time limit."""
    return not (problem.robust_limits or problem.impaired) and least_seconds(problem) < _UNNOTICED_S
