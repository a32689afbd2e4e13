"""The named problems of the benchmarks, from seeded channel models."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.support.problems import (
    example_three,
    gaussian,
    rayleigh,
    with_deep_primaries,
    with_widths,
)
from underlay import PrimaryUser, Problem, User

_PATHS, _BLOCK_HZ = 8, 360e3
_WAVELENGTHS_PER_STEP = 3 * 0.5e-3 / 0.0857


def multipath(rng: np.random.Generator, subcarriers: int, rx: int, tx: int) -> np.ndarray:
    """A few fading paths between two uniform linear arrays, with 90 to 130 dB of path loss."""
    amplitudes = (
        gaussian(rng, _PATHS)
        * np.exp(-0.4 * np.arange(_PATHS))
        * 10 ** (-rng.uniform(90, 130) / 20)
    )
    departures = rng.uniform(-1, 1) + rng.normal(0, 0.25, _PATHS)
    sending = np.exp(1j * np.pi * np.outer(np.sin(departures), np.arange(tx)))
    hearing = np.exp(1j * np.pi * np.outer(rng.uniform(-1, 1, _PATHS), np.arange(rx)))
    delayed = np.exp(
        -2j * np.pi * np.outer(np.arange(subcarriers) * _BLOCK_HZ, rng.exponential(2e-7, _PATHS))
    )
    return np.einsum("fp,pr,pt->frt", delayed * amplitudes, hearing, sending).astype(np.complex64)


def cell(
    seed: int,
    users: int,
    rx: int,
    tx: int,
    primaries: int,
    subcarriers: int = 1,
    scope: str = "band",
) -> Problem:
    """20 W over 52 resource blocks, per-antenna limits, and protection 6 dB under the noise."""
    rng, band = np.random.default_rng(seed), slice(None) if subcarriers > 1 else 0
    watts = 20 * subcarriers / 52
    limit = 10 ** (-147 / 10) * (subcarriers if scope == "band" else 1)
    return Problem(
        [
            User(multipath(rng, subcarriers, rx, tx)[band], rng.uniform(0.2, 2))
            for _ in range(users)
        ],
        primary_users=[
            PrimaryUser(
                channel=multipath(rng, subcarriers, 1, tx)[band],
                interference_limit=limit,
                scope=scope,
            )
            for _ in range(primaries)
        ],
        total_power=watts,
        per_antenna_power=1.2 * watts / tx,
        noise_power="-111 dBm",
    )


class Moving(NamedTuple):
    channels: np.ndarray  # [step, subcarrier, rx, tx]: earlier, now, and when the beams are sent
    angles: np.ndarray  # at which its paths leave the array, in degrees


def moving(rng: np.random.Generator, subcarriers: int, rx: int, tx: int, steps: int = 3) -> Moving:
    """Like `multipath`, for a receiver at 3 m/s and 3.5 GHz, in steps of 0.5 ms."""
    gain = 10 ** (-rng.uniform(90, 120) / 20)
    amplitudes = gaussian(rng, _PATHS) * np.exp(-0.4 * np.arange(_PATHS)) * gain
    departures = rng.uniform(-0.9, 0.9) + rng.normal(0, 0.1, _PATHS)
    arrivals = rng.uniform(-np.pi, np.pi, _PATHS)
    sending = np.exp(1j * np.pi * np.outer(np.sin(departures), np.arange(tx)))
    hearing = np.exp(1j * np.pi * np.outer(np.sin(arrivals), np.arange(rx)))
    delays = np.outer(np.arange(subcarriers) * _BLOCK_HZ, rng.exponential(2e-7, _PATHS))
    shifts = np.outer(np.arange(steps), _WAVELENGTHS_PER_STEP * np.cos(arrivals))
    turned = amplitudes * np.exp(2j * np.pi * (shifts[:, None] - delays))
    return Moving(np.einsum("sfp,pr,pt->sfrt", turned, hearing, sending), np.degrees(departures))


def ageing_cell(seed: int, subcarriers: int = 12) -> tuple[Problem, list[Moving], list[Moving]]:
    """8 x 2 x 16 under `linear`, as estimated now, with its moving users and primary users."""
    rng, still = np.random.default_rng(seed), cell(seed, 8, 2, 16, 2, subcarriers)
    users, primaries = (
        [moving(rng, subcarriers, rx, 16) for _ in range(n)] for n, rx in ((8, 2), (2, 1))
    )
    problem = replace(
        still,
        users=[replace(u, channel=m.channels[1]) for u, m in zip(still.users, users, strict=True)],
        primary_users=[
            replace(p, channel=m.channels[1])
            for p, m in zip(still.primary_users, primaries, strict=True)
        ],
        precoding="linear",
    )
    return problem, users, primaries


def crowd(seed: int, users: int = 100) -> Problem:
    return rayleigh(seed, users, 2, 16, 2, total_power="20 dB")


WORKLOADS: dict[str, Callable[[int], Problem]] = {
    "small": example_three,
    "twenty": lambda seed: rayleigh(seed, 20, 4, 4, 1),
    "street": lambda seed: cell(seed, 8, 2, 16, 2),
    "crowd": crowd,
    "massive": lambda seed: cell(seed, 16, 4, 64, 4),
    "wideband": lambda seed: cell(seed, 8, 2, 16, 2, 52),
    "massive-wideband": lambda seed: cell(seed, 16, 4, 64, 4, 52),
}


def _correlated(seed: int) -> Problem:
    """Each primary user is a full-rank covariance around some angle."""
    rng, lags = np.random.default_rng(seed), np.subtract.outer(np.arange(128), np.arange(128))
    primaries = [
        PrimaryUser(
            covariance=0.9 ** np.abs(lags) * np.exp(1j * np.pi * np.sin(angle) * lags),
            interference_limit=10,
        )
        for angle in rng.uniform(-1, 1, 32)
    ]
    return replace(SHAPES["vectors"](seed), primary_users=primaries)


# Shapes that are dear unless cost follows what a problem holds, each after its easy twin.
SHAPES: dict[str, Callable[[int], Problem]] = {
    "unmixed": lambda seed: rayleigh(seed, 200, 1, 32, 2, total_power=100),
    "mixed": lambda seed: with_widths(SHAPES["unmixed"](seed), [1] * 200 + [16], seed),
    "vectors": lambda seed: rayleigh(seed, 16, 2, 128, 32, total_power=100),
    "covariances": _correlated,
    "small-primaries": lambda seed: rayleigh(seed, 8, 2, 32, 256, total_power=100),
    "large-primaries": lambda seed: with_deep_primaries(
        rayleigh(seed, 8, 2, 32, 0, total_power=100), [16] * 256, seed=seed + 1
    ),
}
LARGE: dict[str, Callable[[int], Problem]] = {
    "thousand": lambda seed: rayleigh(seed, 1000, 4, 64, 2, total_power=100),
    "long-band": lambda seed: cell(seed, 8, 2, 16, 2, 4096),
}


def draws(name: str) -> list[Problem]:
    return [WORKLOADS[name](seed) for seed in range(1 if name == "massive-wideband" else 5)]


def precoded(problem: Problem, precoding: str) -> Problem:
    return replace(problem, precoding=precoding)
