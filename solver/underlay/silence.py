"""The answer when nothing can be sent, with its reason and its proof."""

import numpy as np

from underlay import report
from underlay.finish import Answer
from underlay.rates import Streams
from underlay.scaling import ScaledProblem
from underlay.solution import Certificate


def reason(problem: ScaledProblem) -> str:
    source = problem.source
    wanted = [h for h, weight in zip(source.channels, source.weights, strict=True) if weight]
    if not wanted:
        cause = "every user's weight is 0"
    elif source.available_power == 0:
        cause = "the power limits allow no power"
    elif not any(channel.any() for channel in wanted):
        cause = "the channel of every user with a weight is zero"
    elif problem.free_space is None:
        cause = "every channel is too weak to compute with; check the units"
    else:
        cause = "the limits that are 0 leave no direction that reaches a user"
    return f"Nothing can be sent: {cause}."


def answer(problem: ScaledProblem) -> Answer:
    subcarriers, _, width, antennas = problem.channels.shape
    shape = (subcarriers, 1, width)
    beams, receivers = np.zeros((*shape, antennas), complex), np.zeros((*shape, width), complex)
    return Answer(np.zeros(shape[:2], np.intp), Streams(beams, receivers, np.zeros(shape)), 0.0)


def certificate(problem: ScaledProblem) -> Certificate:
    """With no gradient anywhere, any point with an invertible R gives a bound of zero.

    The covariances overspend the budget, so that what rounding leaves of a nulled channel
    cannot lift a recomputed bound above zero.
    """
    source, values = problem.source, problem.limits.values
    priced = (values > 0) & (np.arange(len(values)) < problem.limits.power_limits)
    multipliers = np.divide(1, values, out=np.zeros_like(values), where=priced)
    table = np.tile(multipliers, (problem.subcarriers, 1))
    band = (problem.subcarriers,) if source.wideband else ()
    covariances = [
        np.tile(2 * priced.sum() * np.eye(channel.shape[1], dtype=complex), (*band, 1, 1))
        for channel in source.channels
    ]
    leaves = report.by_scope(source, problem.limits, table, multipliers)
    return Certificate(report.per_limit(source, leaves), covariances)
