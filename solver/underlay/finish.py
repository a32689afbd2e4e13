"""The last step of every method: make the beams feasible, and measure what they achieve."""

from dataclasses import dataclass

import numpy as np

from underlay.iterate import Precoder
from underlay.linalg import ComplexArray, FloatArray, IndexArray, row_power
from underlay.rates import Streams, receive, separate_streams
from underlay.scaling import ScaledProblem, project
from underlay.working_set import WorkingSet

# The error in one beam's amplitude, as anyone who recomputes a limit's use may meet it.
_ROUNDING = 4 * float(np.finfo(float).eps)
# A stream this far below its user's strongest is what an SVD leaves of an exact zero.
_ROUNDING_SINR = 1e-24


@dataclass(frozen=True)
class Answer:
    """Feasible streams, in scaled units."""

    users: IndexArray  # [subcarrier, member]
    streams: Streams
    rate: float


def finish(problem: ScaledProblem, precoder: Precoder) -> Answer:
    members = WorkingSet.of(problem, precoder.users)
    beams = fit_limits(problem, precoder.beams)
    dirty_paper = problem.source.options.precoding == "dpc"
    while True:
        streams = separate_streams(receive(members.channels, beams, dirty_paper=dirty_paper), beams)
        unheard = streams.sinrs <= _ROUNDING_SINR * streams.sinrs[..., :1]
        powers = row_power(streams.beams)
        streams.beams[unheard] = 0
        streams.sinrs[unheard] = 0
        if powers.sum(where=unheard) <= 1e-22 * powers.sum():
            break
        # Power that its own user did not hear was interference to others: measure again.
        beams = streams.beams.reshape(len(beams), -1, problem.antennas)
    rate = np.vdot(members.weights, np.log1p(streams.sinrs).sum(axis=-1))
    return Answer(precoder.users, streams, float(rate))


def fit_limits(problem: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """Beams [subcarrier, stream, tx] inside the nulls, scaled to just meet the fullest limit."""
    if not np.isfinite(beams).all():
        raise FloatingPointError("a beam is not finite")
    beams = project(beams, problem.safe_space)
    table = scaled_use(problem, beams)
    # A deep limit's use is a small difference of large terms: leave room for its rounding.
    powers = row_power(beams.reshape(len(beams), -1))
    rounding = _ROUNDING * np.sqrt(powers[:, None] * problem.traces)
    table = (np.sqrt(table) + rounding) ** 2
    overload = problem.overload(table) if table.any() else 1.0
    return beams / np.sqrt(overload * (1 + 1e-13))[..., None]


def scaled_use(problem: ScaledProblem, beams: ComplexArray) -> FloatArray:
    """Each limit's use as a share of it, [subcarrier, limit]."""
    return problem.limits.probe(beams) @ problem.gains
