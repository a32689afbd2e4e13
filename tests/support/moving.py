"""Channels that move, and a closed loop on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.support.problems import gaussian
from underlay import PrimaryUser, Problem, User

PERIOD_S, NOISE = 0.005, 1e-3


class Rays:
    """Receivers of unit gain, each with a few Doppler lines of up to `turn` radians a period."""

    def __init__(self, seed, receivers, shape=(4, 2, 8), turn=0.6, paths=6):
        rng, (subcarriers, rx, tx) = np.random.default_rng(seed), shape
        self._turns = turn * np.cos(rng.uniform(0, np.pi, (receivers, paths)))
        delays = np.exp(-1j * rng.exponential(0.2, (receivers, paths, 1)) * np.arange(subcarriers))
        heard, sent = gaussian(rng, receivers, paths, rx), gaussian(rng, receivers, paths, tx)
        self._paths = np.einsum("kpf,kpr,kpt->kpfrt", delays, heard, sent) / np.sqrt(paths)
        self._rng = rng

    def true(self, periods):
        """[receiver, subcarrier, rx, tx]."""
        return np.einsum("kp,kpfrt->kfrt", np.exp(1j * self._turns * periods), self._paths)

    def sounded(self, periods, jumping=False):
        true = self.true(periods)
        if jumping:
            phases, slopes = self._rng.uniform(-1, 1, (2, len(true), 1))
            true *= np.exp(1j * (3 * phases + 0.2 * slopes * np.arange(true.shape[1])))[
                ..., None, None
            ]
        return true + NOISE**0.5 * gaussian(self._rng, *true.shape)


def cell(channels, **fields):
    """The last receiver is a primary user, with an outage limit."""
    limit = {"interference_limit": len(channels[0]), "outage_probability": 0.01}
    return Problem(
        [User(h, error_variance=NOISE) for h in channels[:-1]],
        primary_users=[PrimaryUser(channel=channels[-1], error_variance=NOISE, **limit)],
        **{"total_power": 100 * len(channels[0]), "precoding": "linear"} | fields,
    )


def carried(channels, beams):
    """Each user's bit/s/Hz through MMSE receivers, by the textbook."""
    heard = channels @ beams.precoding_matrix
    everything = np.eye(heard.shape[2]) + heard @ heard.conj().mT
    shares = (heard.conj() * np.linalg.solve(everything, heard)).sum(axis=2).real
    own = beams.column_owners == np.arange(len(channels))[:, None]
    return (-np.log2(1 - shares).mean(axis=1) * own).sum(axis=1)


class Step(NamedTuple):
    promised: float
    delivered: float
    level: float  # the primary user's, over its limit


def sent(tracker, rays, periods):
    beams, true = tracker.precode(periods * PERIOD_S), rays.true(periods)
    level = (np.abs(true[-1] @ beams.precoding_matrix) ** 2).sum() / true.shape[1]
    return Step(beams.rates.sum(), np.minimum(beams.rates, carried(true[:-1], beams)).sum(), level)


def sound(tracker, rays, periods, **options):
    channels = rays.sounded(periods, **options)
    tracker.observe(periods * PERIOD_S, channels[:-1], channels[-1:])


def loop(tracker, rays, times, ahead=1, **options):
    """Columns of promised, delivered and level, with beams sent so many periods after each time."""
    steps = []
    for periods in times:
        sound(tracker, rays, periods, **options)
        steps.append(sent(tracker, rays, periods + ahead))
    return Step(*np.array(steps).T)


def turned(problem, angles):
    """Soundings of the problem's own receivers, with each antenna's phase turned by its angle."""
    known = [x for x in problem.primary_users if x.channel is not None or x.h_o is not None]
    rows = [x.channel if x.h_o is None else x.h_o.conj()[..., None, :] for x in known]
    channels = [*(user.channel for user in problem.users), *rows]
    band = np.broadcast_shapes(*(x.shape[:-2] for x in channels))
    channels = [
        np.broadcast_to(np.atleast_2d(x), band + np.atleast_2d(x).shape[-2:]) for x in channels
    ]
    channels = [x * np.exp(1j * angles) for x in channels]
    return channels[: len(problem.users)], channels[len(problem.users) :]


def trackable(problem):
    """With what a tracker refuses taken out."""
    primaries = [replace(x, error_radius=None) for x in problem.primary_users]
    return replace(problem, primary_users=primaries, precoding="linear")
