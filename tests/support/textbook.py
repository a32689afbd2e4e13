"""The two linear precoders of the textbooks, narrowband, as independent yardsticks."""

import numpy as np

from tests.support.judge import Stated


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
