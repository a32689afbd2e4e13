"""Seeded random problems that crowd into the solver's hard corners."""

from dataclasses import replace

import numpy as np

from tests.support.problems import gaussian
from underlay import Direction, PowerGroup, PrimaryUser, Problem, Radio, User


def hard_problem(seed, **fields):
    rng = np.random.default_rng(seed)
    antennas = int(rng.choice([1, 2, 3, 4, 6, 8, 16]))
    band = () if rng.random() < 0.65 else (int(rng.choice([1, 2, 3, 8])),)
    power = 10 ** rng.uniform(-5, 6)
    noise = 10 ** rng.uniform(-15, 0) if rng.random() < 0.3 else 1.0
    channels = _channels(rng, band, antennas)
    primaries = _primaries(rng, band, antennas, power, channels)
    limits = {"total_power": power}
    if rng.random() < 0.45:
        each = power / antennas * rng.choice([0.5, 1, 1.2, 10])
        uneven = each * 10 ** rng.uniform(-2, 1, antennas) * (rng.random(antennas) > 0.1)
        limits["per_antenna_power"] = each if rng.random() < 0.6 else uneven.tolist()
        if rng.random() < 0.3:
            del limits["total_power"]
    users = [
        User(channel * np.sqrt(noise), weight)
        for channel, weight in zip(channels, _weights(rng, len(channels)), strict=True)
    ]
    return Problem(users, primary_users=primaries, noise_power=noise, **limits, **fields)


def with_power_groups(problem, seed):
    """Overlapping groups, some switched off; in half of the draws they are the only power limit."""
    rng, antennas = np.random.default_rng([seed, 1]), problem.users[0].channel.shape[-1]
    power = problem.total_power or np.sum(np.broadcast_to(problem.per_antenna_power, antennas))
    panels = np.array_split(rng.permutation(antennas), rng.integers(1, min(antennas, 4) + 1))
    panels += [rng.permutation(antennas)[: rng.integers(antennas) + 1]] * rng.integers(3)
    groups = [
        PowerGroup(panel, power * 10 ** rng.uniform(-3, 0.5) * (rng.random() > 0.1))
        for panel in panels
    ]
    alone = {"total_power": None, "per_antenna_power": None} if rng.random() < 0.5 else {}
    return replace(problem, power_groups=groups, **alone)


def with_many_shapes(problem, seed):
    """With users and primary users so unlike that they are kept in separate arrays."""
    rng, antennas = np.random.default_rng([seed, 2]), problem.users[0].channel.shape[-1]
    band = max((user.channel.shape[:-2] for user in problem.users), key=len)
    gain = np.sqrt(problem.noise_power) * 10 ** rng.uniform(-1, 0)
    widths = [1] * 24 + [antennas] + [max(1, antennas // 3)] * rng.integers(3)
    users = [User(gain * gaussian(rng, *band, rx, antennas), rng.uniform(0.2, 2)) for rx in widths]
    primaries = [
        PrimaryUser(
            channel=gaussian(
                rng, *(band if rng.random() < 0.5 else ()), rng.integers(2, 40), antennas
            ),
            interference_limit=10 ** rng.uniform(-2, 4),
            scope="subcarrier" if rng.random() < 0.4 else "band",
        )
        for _ in range(12)
    ]
    return replace(
        problem, users=problem.users + users, primary_users=problem.primary_users + primaries
    )


def with_protections(problem, seed, kinds=("radius", "sector", "outage", "errors")):
    """With up to three primary users under these protections, in place of plain ones."""
    rng, antennas = np.random.default_rng([seed, 3]), problem.users[0].channel.shape[-1]
    band = max((user.channel.shape[:-2] for user in problem.users), key=len)
    power = problem.total_power or np.sum(np.broadcast_to(problem.per_antenna_power, antennas))
    added = [
        PrimaryUser(
            interference_limit=power * 10 ** rng.uniform(-5, 0.5),
            scope="subcarrier" if rng.random() < 0.4 else "band",
            **_protection(rng, rng.choice(kinds), band if rng.random() < 0.7 else (), antennas),
        )
        for _ in range(rng.integers(1, 4))
    ]
    layers = 2 if antennas % 2 == 0 and rng.random() < 0.5 else 1
    rows = 2 if antennas % (2 * layers) == 0 and rng.random() < 0.5 else 1
    places = np.indices((1, antennas // layers // rows, rows)).reshape(3, -1).T / 2
    places = places + rng.choice([0, 0.1]) * rng.uniform(-1, 1, places.shape)
    array = {
        "positions": np.tile(places, (layers, 1)),
        "polarisations": np.arange(antennas) * layers // antennas,
    }
    return replace(problem, primary_users=problem.primary_users[len(added) :] + added, array=array)


def with_radio(problem, seed):
    """With any mix of the radio's fields, and of users' errors."""
    rng, antennas = np.random.default_rng([seed, 4]), problem.users[0].channel.shape[-1]
    fields = {
        "snr_gap": 10 ** rng.uniform(0, 1),
        "max_stream_rate": float(rng.choice([0.01, 1, 4, 7.4063, 20])),
        "max_streams": int(rng.choice([1, 2, 5, 40])),
        "max_streams_per_user": int(rng.choice([1, 2, 4])),
        "bundle": int(rng.choice([2, 3, 100])),
        "weight_bits": int(rng.choice([6, 9, 16])),
    }
    fields = {name: value for name, value in fields.items() if rng.random() < 0.5}
    users, share = [], rng.choice([0, 0.5, 1])
    for user in problem.users:
        band, gain = user.channel.shape[:-2], np.mean(np.abs(user.channel) ** 2)
        paths = gaussian(rng, *band[: rng.integers(2)], rng.integers(1, 5), antennas)
        errors = {
            "error_covariance": gain * 10 ** rng.uniform(-6, 0) * paths.conj().mT @ paths,
            "error_variance": gain * 10 ** rng.uniform(-6, 0) * (rng.random() < 0.4),
        }
        users.append(replace(user, **errors) if rng.random() < share else user)
    return replace(problem, users=users, radio=Radio(**fields) if fields else None)


def with_objective(problem, seed, **fields):
    """With any objective, and guarantees and demands from easy to far out of reach."""
    rng, users = np.random.default_rng([seed, 5]), problem.users
    name = str(rng.choice(["weighted_sum_rate", "proportional_fair", "max_min", "min_power"]))
    power = problem.total_power or np.sum(problem.per_antenna_power) or 1.0
    snrs = [np.mean(np.abs(u.channel) ** 2) * power / problem.noise_power for u in users]
    fair = np.log2(1 + np.array(snrs)).clip(1e-20) / len(users)
    least = fair * 10 ** rng.uniform(-3, 0.5) * (rng.random(len(users)) < rng.choice([0, 0.3, 1]))
    if name in ("weighted_sum_rate", "min_power") and not least.any():
        least[0] = 0.1 * fair[0]
    most = least + fair * 10 ** rng.uniform(-2, 1, len(users)) * (rng.random(len(users)) > 0.05)
    capped = (rng.random(len(users)) < rng.choice([0, 0.5, 1])) & (name[0] != "m")
    unweighted = name != "weighted_sum_rate" and not any(user.weight for user in users)
    users = [
        replace(user, weight=user.weight + unweighted, min_rate=low, max_rate=high if cap else None)
        for user, low, high, cap in zip(users, least, most, capped, strict=True)
    ]
    stated = {"objective": name, "time_sharing": bool(rng.random() < 0.5), "total_power": power}
    return replace(problem, users=users, **stated | fields)


def _protection(rng, kind, band, antennas):
    if kind == "sector":
        starts = rng.uniform(-180, 180), rng.uniform(-60, 30)
        widths = rng.choice([0, 0.01, 6, 40, 360]), rng.choice([0, 0, 3, 30])
        spans = [[start, start + width] for start, width in zip(starts, widths, strict=True)]
        return {"direction": Direction(*spans, 10 ** rng.uniform(-1, 1))}
    channel = gaussian(rng, *band, int(rng.choice([1, 1, 2, 3])), antennas) * (rng.random() > 0.1)
    if kind == "radius":
        return {"channel": channel, "error_radius": 10 ** rng.uniform(-4, 1)}
    paths = gaussian(rng, *band[: rng.integers(2)], rng.integers(1, 5), antennas)
    return {
        "channel": channel,
        "error_covariance": 10 ** rng.uniform(-6, 0) * paths.conj().swapaxes(-1, -2) @ paths,
        "error_variance": 10 ** rng.uniform(-6, -1) * (rng.random() < 0.4),
        "outage_probability": rng.choice([1e-4, 0.01, 0.1, 0.5]) if kind == "outage" else None,
    }


def _channels(rng, band, antennas):
    count = int(rng.choice([1, 2, 3, 5, 8, 14, 30], p=[0.1, 0.2, 0.2, 0.2, 0.15, 0.1, 0.05]))
    usual = int(rng.choice([1, 2, 3, 4]))
    mixed, spread_db = rng.random() < 0.3, rng.choice([0, 0, 30, 120])
    dead = rng.random(band) < 0.2 if band and rng.random() < 0.4 else None
    channels = []
    for _ in range(count):
        receive = int(rng.integers(1, 7)) if mixed else usual
        axes = band if rng.random() < 0.85 else ()
        channel, kind = gaussian(rng, *axes, receive, antennas), rng.random()
        if kind < 0.05:
            channel *= 0
        elif kind < 0.2:
            channel = gaussian(rng, *axes, receive, 1) * gaussian(rng, *axes, 1, antennas)
        elif kind < 0.25:
            channel = channel.real
        channel = channel * 10 ** (-rng.uniform(0, spread_db) / 20)
        if axes and dead is not None:
            channel[dead] = 0
        if channels and kind > 0.85:
            twin = channels[rng.integers(len(channels))]
            channel = twin * (1 + rng.choice([0, 1e-6, 1e-2]) * gaussian(rng, *twin.shape))
        channels.append(channel)
    return channels


def _weights(rng, count):
    return [
        np.ones(count),
        rng.uniform(0.2, 2, count),
        rng.integers(0, 3, count).astype(float),
        10 ** rng.uniform(-4, 2, count),
    ][rng.integers(4)].tolist()


def _primaries(rng, band, antennas, power, channels):
    primaries = []
    for _ in range(rng.choice([0, 1, 2, 3, antennas + 2], p=[0.15, 0.3, 0.25, 0.15, 0.15])):
        axes, kind = band if rng.random() < 0.7 else (), rng.random()
        if primaries and kind < 0.1:
            primaries.append(primaries[-1])
            continue
        rows = gaussian(rng, *axes, int(rng.choice([1, 1, 2, 3])), antennas)
        if kind < 0.2:
            rows = channels[rng.integers(len(channels))][..., :1, :]
        if kind < 0.55:
            form = {"channel": rows, "error_variance": 10 ** rng.uniform(-6, -1) * (kind > 0.45)}
        elif kind < 0.8:
            form = {"h_o": rows[..., 0, :]}
        else:
            form = {"covariance": rows.conj().swapaxes(-1, -2) @ rows}
        limit = rng.choice([0, 1, power * 10 ** rng.uniform(-8, 2)], p=[0.12, 0.38, 0.5])
        scope = "subcarrier" if rng.random() < 0.4 else "band"
        primaries.append(PrimaryUser(interference_limit=float(limit), scope=scope, **form))
    return primaries
