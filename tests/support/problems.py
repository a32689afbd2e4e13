"""Plain problems for tests to vary."""

import math
from dataclasses import replace

import numpy as np
import orjson

from underlay import AntennaArray, Direction, PowerGroup, PrimaryUser, Problem, SolverOptions, User
from underlay.documents import requests
from underlay_service.schema.text import dumps


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rayleigh(
    seed=0, users=3, rx=2, tx=4, primaries=1, band=(), weights=None, scope="band", **fields
):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.2, 2, users) if weights is None else weights
    served = [User(gaussian(rng, *band, rx, tx), weight) for weight in weights]
    protected = [
        PrimaryUser(h_o=gaussian(rng, *band, tx), interference_limit=1, scope=scope)
        for _ in range(primaries)
    ]
    return Problem(served, **{"primary_users": protected, "total_power": 10} | fields)


def with_widths(problem, widths, seed=0):
    """Its users replaced by ones with these numbers of antennas."""
    rng, (*band, _, tx) = np.random.default_rng(seed), problem.users[0].channel.shape
    users = [User(gaussian(rng, *band, rx, tx), round(rng.uniform(0.2, 2), 1)) for rx in widths]
    return replace(problem, users=users)


def with_deep_primaries(problem, depths, band=(), limit=1, seed=1):
    """With more primary users, which have these numbers of antennas."""
    rng, tx = np.random.default_rng(seed), problem.users[0].channel.shape[-1]
    added = [
        PrimaryUser(channel=gaussian(rng, *band, rows, tx), interference_limit=limit)
        for rows in depths
    ]
    return replace(problem, primary_users=[*problem.primary_users, *added])


def protected(problem, **fields):
    return replace(problem, primary_users=[replace(p, **fields) for p in problem.primary_users])


def with_rates(problem, least=0, most=None, **fields):
    """Guarantees and demands: one for all users, or one for each."""
    both = (np.broadcast_to(each, len(problem.users)).tolist() for each in (least, most))
    users = [
        replace(user, min_rate=low, max_rate=high)
        for user, low, high in zip(problem.users, *both, strict=True)
    ]
    return replace(problem, users=users, **fields)


def with_errors(problem, **fields):
    return replace(problem, users=[replace(user, **fields) for user in problem.users])


def panel(columns, rows, layers=2):
    """In the y-z plane, half a wavelength apart."""
    layer, column, row = np.indices((layers, columns, rows)).reshape(3, -1)
    return AntennaArray(positions=np.c_[0 * row, column, -row] / 2, polarisations=layer)


def toward(problem, azimuth, elevation=0, limit=0.1, gain=1, **fields):
    """With one more primary user, in that direction from a cross-polarised panel of two rows."""
    direction = Direction(azimuth, elevation, gain)
    added = PrimaryUser(direction=direction, interference_limit=limit, **fields)
    array = problem.array or panel(problem.users[0].channel.shape[-1] // 4, 2)
    return replace(problem, primary_users=[*problem.primary_users, added], array=array)


def example_three(seed=0, **fields):
    """The paper's Example 3."""
    return rayleigh(seed, 5, 3, 5, 2, weights=[5, 1, 1, 1, 1], total_power="13 dB", **fields)


def with_solver(problem, **options):
    return replace(problem, solver=SolverOptions(**options))


def as_request(problem, **output):
    return orjson.loads(dumps(requests.document(problem, requests.Output(**output))))


def slow_request(seconds):
    """Keeps a worker busy: SIPA never ends by itself, and cannot prove this tolerance."""
    options = {
        "method": "sipa",
        "tolerance": 1e-15,
        "max_iterations": 10**9,
        "time_limit_s": seconds,
    }
    return as_request(with_solver(example_three(), **options))


def network(
    seed=0, stations=4, antennas=4, users=6, rx=1, cluster=1, primaries=1, band=(), apart_m=500
):
    """Stations of 20 W on a grid, with 3GPP's macro path loss. Each user has its strongest."""
    rng, side = np.random.default_rng(seed), math.ceil(stations**0.5)
    sites = apart_m * np.array(np.divmod(range(stations), side)).T
    places = rng.uniform(-0.5, 0.5, (users + primaries, 2)) * apart_m
    places += sites[rng.integers(stations, size=len(places))]
    kilometres = np.hypot(np.linalg.norm(places[:, None] - sites, axis=2), 30) / 1000
    gains_db = -128.1 - 37.6 * np.log10(kilometres) + rng.normal(0, 6, kilometres.shape)
    amplitudes = 10 ** (gains_db.repeat(antennas, axis=1) / 20)
    return Problem(
        [
            User(
                gaussian(rng, *band, rx, stations * antennas) * amplitudes[at],
                served_by=[f"s{n}" for n in (-gains_db[at]).argsort()[:cluster]],
            )
            for at in range(users)
        ],
        primary_users=[
            PrimaryUser(channel=gaussian(rng, *band, 1, len(x)) * x, interference_limit="-100 dBm")
            for x in amplitudes[users:]
        ],
        power_groups=[
            PowerGroup(range(n * antennas, (n + 1) * antennas), 20, id=f"s{n}")
            for n in range(stations)
        ],
        noise_power="-94 dBm",
        precoding="linear",
    )
