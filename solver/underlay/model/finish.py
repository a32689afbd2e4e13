"""The last step of every method: make the beams feasible, and measure what they achieve."""

from dataclasses import dataclass

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, IndexArray, joined, row_power
from underlay.model.precoder import Precoder
from underlay.model.radio import IDEAL
from underlay.model.rates import ReceivedStreams, receive_streams
from underlay.model.scaled import ScaledProblem

# The error in one beam's amplitude, as anyone who recomputes a limit's use may meet it.
_ROUNDING = 4 * float(np.finfo(float).eps)
# Room for the rounding of sums, and of the turns that the beams still go through.
_MARGIN = 1e-13
# A stream this far below its user's strongest is what an SVD leaves of an exact zero.
_ROUNDING_SINR = 1e-24
# Dropping this share of the power changes no one's rate.
_ROUNDING_POWER = 1e-22


@dataclass(frozen=True)
class Answer:
    """Feasible streams, in scaled units. The lists have an entry for each group of users."""

    users: list[IndexArray]  # [subcarrier, member]
    streams: list[ReceivedStreams]
    rate: float
    steps: list[FloatArray] | None = None

    @property
    def precoder(self) -> Precoder:
        return Precoder(self.users, [streams.beams for streams in self.streams], self.steps)


def finish(problem: ScaledProblem, precoder: Precoder, *, fill: bool = True) -> Answer:
    """Scales a precoder to keep every limit, and finds its receivers, SINRs and rate.

    Args:
        problem: with the true limits, robust ones included.
        precoder: in scaled units.
        fill: whether it may also be scaled up, until a limit binds.
    """
    precoder = fit_limits(problem, precoder, fill=fill)
    while True:
        separated, rate, settled = receive_streams(problem, precoder), 0.0, True
        for users, (beams, _, sinrs) in zip(precoder.users, separated, strict=True):
            if problem.radio is IDEAL:
                unheard, powers = sinrs <= _ROUNDING_SINR * sinrs[..., :1], row_power(beams)
                beams[unheard] = 0
                sinrs[unheard] = 0
                settled &= bool(np.vdot(powers, unheard) <= _ROUNDING_POWER * powers.sum())
            rate += float(np.vdot(problem.weights[users], problem.radio.rates(sinrs).sum(axis=-1)))
        answer = Answer(precoder.users, separated, rate, precoder.steps)
        if settled:
            return answer
        # Power that its own user did not hear was interference to others: measure again.
        precoder = answer.precoder


def fit_limits(problem: ScaledProblem, precoder: Precoder, *, fill: bool = True) -> Precoder:
    """Inside the nulls, and within the limits. To `fill` one it is scaled up, but for a ceiling."""
    beams, radio = precoder.flat(), problem.radio
    if not np.isfinite(beams).all():
        raise FloatingPointError("a beam is not finite")
    if problem.limits.has_nulls:
        pairs = zip(precoder.users, precoder.beams, strict=True)
        users = joined([members.repeat(own.shape[2], axis=1) for members, own in pairs])
        beams = _inside_nulls_as_sent(problem, users, beams)
    overload = safe_overload(problem, beams)
    if radio is not IDEAL or not fill:
        overload = np.maximum(
            problem.bundles.worst(overload), float(radio.ceiling < np.inf or not fill)
        )
    if radio.block_floating_point:  # only the unit that all beams share is free
        overload = float(np.max(overload))
    return precoder.with_flat(beams / np.sqrt(overload * (1 + _MARGIN))[..., None])


def safe_overload(problem: ScaledProblem, beams: ComplexArray) -> FloatArray | float:
    """With room for rounding: a deep limit's use is a small difference of large terms."""
    limits, powers = problem.limits, row_power(beams.reshape(len(beams), -1))
    rounding = _ROUNDING * np.sqrt(powers[:, None] * limits.traces)
    table = (np.sqrt(limits.use(beams)) + rounding) ** 2
    return limits.overload(table) if table.any() else 1.0


def inside_nulls(problem: ScaledProblem, users: IndexArray, beams: ComplexArray) -> ComplexArray:
    """These users' beams, [PRG, stream, tx], turned within their own antennas from every null."""
    inside, sets = np.zeros_like(beams), problem.set_of_user[users]
    parts = zip(problem.source.antenna_sets.members, problem.bundled_limits_by_set, strict=True)
    for at, (antennas, limits) in enumerate(parts):
        inside[..., antennas] += limits.inside_nulls(beams[..., antennas]) * (sets == at)[..., None]
    return inside


def _inside_nulls_as_sent(
    problem: ScaledProblem, users: IndexArray, beams: ComplexArray
) -> ComplexArray:
    """A PRG's beams stay equal, and integer ones cannot be turned: they go if they are heard."""
    bundles = problem.bundles
    first = beams[:: bundles.size]
    inside = inside_nulls(problem, users[:: bundles.size], first)
    if problem.radio.largest_weight is not None:
        inside = (
            first
            * (row_power(first - inside) <= _ROUNDING**2 * beams.shape[2] * row_power(first))[
                ..., None
            ]
        )
    return bundles.repeat(inside)
