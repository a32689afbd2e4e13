"""The two linear precoders of the textbooks, narrowband, as independent yardsticks."""

from collections import defaultdict

import numpy as np

from tests.support.judge import Stated
from underlay.inputs.units import parse_power


def _matrices(stated):
    return np.array(
        [limit.rows[0].conj().T @ limit.rows[0] / limit.value for limit in stated.limits]
    )


def _uses(matrices, beams):
    return np.einsum("lab,ba->l", matrices, beams @ beams.conj().T).real


def _split(stated, beams):
    return np.split(
        beams, np.cumsum([channel.shape[1] for channel in stated.channels])[:-1], axis=1
    )


def rzf(problem):
    """Equal powers on every receive antenna, turned down until the limits hold."""
    stated = Stated(problem)
    stacked = np.vstack([channel[0] for channel in stated.channels])
    regulariser = len(stacked) / stated.limits[0].value * stated.identity
    beams = np.linalg.solve(stacked.conj().T @ stacked + regulariser, stacked.conj().T)
    beams /= np.linalg.norm(beams, axis=0)
    return _split(stated, beams / np.sqrt(_uses(_matrices(stated), beams).max()))


def wmmse(problem):
    """Yields feasible beams after each round of receivers, weights and transmitters, from RZF."""
    stated = Stated(problem)
    matrices, beams = _matrices(stated), rzf(problem)
    prices = np.ones(len(matrices))
    while True:
        everything, quadratic, linear = np.hstack(beams), 0, []
        for channel, own, weight in zip(stated.channels, beams, stated.weights, strict=True):
            heard, signal = channel[0] @ everything, channel[0] @ own
            receiver = np.linalg.solve(np.eye(len(heard)) + heard @ heard.conj().T, signal)
            importance = weight * np.linalg.inv(np.eye(own.shape[1]) - receiver.conj().T @ signal)
            seen = channel[0].conj().T @ receiver
            quadratic = quadratic + seen @ importance @ seen.conj().T
            linear.append(seen @ importance)
        for _ in range(10):
            everything = np.linalg.solve(
                quadratic + np.tensordot(prices, matrices, 1), np.hstack(linear)
            )
            uses = _uses(matrices, everything)
            prices = np.maximum(prices * np.sqrt(uses), 1e-12)
        beams = _split(stated, everything)
        yield _split(stated, everything / np.sqrt(uses.max()))


def network_wmmse(problem):
    """The same where users are `served_by` stations: yields the feasible weighted sum rate.

    All users have equally many antennas, and the primary users one.
    """
    noise, groups = parse_power(problem.noise_power), problem.power_groups
    heard = np.array([user.channel for user in problem.users]) / noise**0.5
    (users, rx, tx), weights = heard.shape, np.array([user.weight for user in problem.users])
    diagonals = np.array([np.isin(range(tx), x.antennas) / parse_power(x.limit) for x in groups])
    rows = np.vstack(
        [x.channel / parse_power(x.interference_limit) ** 0.5 for x in problem.primary_users]
    )
    clusters = defaultdict(list)
    for at, user in enumerate(problem.users):
        antennas = [n for x in groups if x.id in user.served_by for n in x.antennas]
        clusters[tuple(antennas)] += range(at * rx, (at + 1) * rx)

    def uses(beams):
        return np.r_[diagonals @ (abs(beams) ** 2).sum(1), (abs(rows @ beams) ** 2).sum(1)]

    def receivers(beams):
        everything = (heard.reshape(-1, tx) @ beams).reshape(users, rx, -1)
        signal = np.einsum("krks->krs", everything.reshape(users, rx, users, rx))
        filters = np.linalg.solve(np.eye(rx) + everything @ everything.conj().mT, signal)
        return filters, np.eye(rx) - filters.conj().mT @ signal

    beams, prices = np.zeros((tx, users * rx), complex), np.ones(len(groups) + len(rows))
    for antennas, columns in clusters.items():
        matched = heard.reshape(-1, tx)[np.ix_(columns, antennas)].conj().T
        beams[np.ix_(antennas, columns)] = matched / np.linalg.norm(matched, axis=0)
    beams /= uses(beams).max() ** 0.5
    while True:
        filters, errors = receivers(beams)
        seen = heard.conj().mT @ filters
        wanted = np.hstack(seen @ (weights[:, None, None] * np.linalg.inv(errors)))
        seen = np.hstack(seen)
        quadratics = {x: wanted[list(x)] @ seen[list(x)].conj().T for x in clusters}
        for _ in range(10):
            diagonal, weighted = (
                prices[: len(groups)] @ diagonals,
                prices[len(groups) :, None] * rows,
            )
            for key, columns in clusters.items():
                own, block = list(key), np.ix_(key, columns)
                limits = np.diag(diagonal[own]) + rows[:, own].conj().T @ weighted[:, own]
                beams[block] = np.linalg.solve(quadratics[key] + limits, wanted[block])
            prices = np.maximum(prices * np.sqrt(used := uses(beams)), 1e-12)
        errors = receivers(beams / max(used.max(), 1) ** 0.5)[1]
        yield -weights @ np.linalg.slogdet(errors)[1] / np.log(2)
