"""The answer when nothing can be sent, with its reason and its proof."""

import numpy as np

from underlay.linalg import FloatArray
from underlay.model.finish import Answer
from underlay.model.limit import Limit, by_scope, per_limit
from underlay.model.rates import ReceivedStreams
from underlay.model.scaled import ScaledProblem
from underlay.solution import Certificate, WorstCase


def reason(problem: ScaledProblem, weights: FloatArray) -> str:
    source = problem.source
    wanted = [h for h, weight in zip(source.channels, weights, strict=True) if weight]
    if not wanted:
        cause = "every user's weight is 0"
    elif source.available_power == 0:
        cause = "the power limits allow no power"
    elif not any(channel.any() for channel in wanted):
        cause = "the channel of every user with a weight is zero"
    elif problem.limits.free_space is None:
        cause = "every channel is too weak to compute with; check the units"
    else:
        cause = "the limits that are 0 leave no direction that reaches a user"
    return f"Nothing can be sent: {cause}."


def answer(problem: ScaledProblem) -> Answer:
    shape, users, streams = (problem.subcarriers, 1, 1), [], []
    for group, span in zip(problem.channels.groups, problem.channels.spans, strict=True):
        receivers, beams = (np.zeros((*shape, size), complex) for size in group.shape[2:])
        users.append(np.full(shape[:2], span.start))
        streams.append(ReceivedStreams(beams, receivers, np.zeros(shape)))
    return Answer(users, streams, 0.0)


def certificate(problem: ScaledProblem) -> Certificate:
    """With no gradient anywhere, any point with an invertible R gives a bound of zero.

    The covariances overspend the budget, so that what rounding leaves of a nulled channel
    cannot lift a recomputed bound above zero.
    """
    source, table = problem.source, problem.limits.table
    dual_bound = (table.values > 0) & table.is_power
    multipliers = np.divide(1, table.values, out=np.zeros_like(table.values), where=dual_bound)
    spread = np.tile(multipliers, (problem.subcarriers, 1))
    band = (problem.subcarriers,) if source.wideband else ()
    covariances = [
        np.tile(2 * dual_bound.sum() * np.eye(channel.shape[1], dtype=complex), (*band, 1, 1))
        for channel in source.channels
    ]
    leaves = by_scope(table.limits, spread, multipliers, wideband=source.wideband)
    cases = (
        [_any_case(problem, limit) for limit in source.primaries] if source.robust_limits else None
    )
    return Certificate(per_limit(table.limits, leaves), covariances, cases)


def _any_case(problem: ScaledProblem, limit: Limit) -> WorstCase | None:
    if limit.robust is None:
        return None
    cuts = limit.robust.first_cuts(limit, problem.subcarriers)
    raw_multipliers = np.zeros((problem.subcarriers, len(cuts)))
    return limit.robust.worst_case(cuts, raw_multipliers, wideband=problem.source.wideband)
