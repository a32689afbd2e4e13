"""Four ways for seven cells to share two primary users' limits.

python examples/networks.py [FIGURE.png]
"""

import sys
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import underlay
from underlay import Problem

STATIONS, ANTENNAS, USERS, PRIMARY_USERS, DRAWS = 7, 4, 14, 2, 6
SITES = np.r_[0, 500 * np.exp(2j * np.pi * np.arange(6) / 6)]
LIMIT_W = 1e-13


def draw_network(rng: np.random.Generator, served_by: int | None) -> Problem:
    """With 3GPP's macro path loss, shadowing and Rayleigh fading."""
    count = USERS + PRIMARY_USERS
    places = 700 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    kilometres = np.hypot(abs(places[:, None] - SITES), 30) / 1000
    loss_db = 128.1 + 37.6 * np.log10(kilometres) + rng.normal(0, 6, kilometres.shape)
    fading = rng.normal(size=(count, STATIONS, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
    return Problem.from_array(
        fading * 10 ** (-loss_db[..., None] / 20),
        "user,station,tx",
        stations="station",
        station_power="43 dBm",
        served_by=served_by,
        protect=range(USERS, count),
        interference_limit=LIMIT_W,
        noise_power="-94 dBm",
        precoding="linear",
    )


def each_cell_alone(network: Problem) -> np.ndarray:
    """Each takes an equal share of every limit, and knows nothing of the others' users."""
    beams = np.zeros((STATIONS * ANTENNAS, USERS), complex)
    for station in network.power_groups:
        own = [at for at, user in enumerate(network.users) if station.id in user.served_by]
        if not own:
            continue
        cell = Problem(
            [underlay.User(network.users[at].channel[:, station.antennas]) for at in own],
            primary_users=[
                replace(
                    x, channel=x.channel[:, station.antennas], interference_limit=LIMIT_W / STATIONS
                )
                for x in network.primary_users
            ],
            total_power=station.limit,
            noise_power=network.noise_power,
            precoding="linear",
        )
        beams[np.ix_(station.antennas, own)] = underlay.solve(cell).precoding_matrix
    return underlay.evaluate(network, beams, owners=range(USERS)).rates


def together(network: Problem) -> np.ndarray:
    return underlay.solve(network).rates


def main(path: str) -> None:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, served_by, rates_of in (
        ("each cell alone", 1, each_cell_alone),
        ("coordinated cells", 1, together),
        ("clusters of 3", 3, together),
        ("all send jointly", None, together),
    ):
        networks = (draw_network(np.random.default_rng(seed), served_by) for seed in range(DRAWS))
        rates = np.concatenate([rates_of(network) for network in networks])
        print(label := f"{name}: mean {rates.mean():.1f} bit/s/Hz")
        axes.ecdf(rates, label=label)
    axes.set(xlabel="a user's rate, bit/s/Hz", ylabel="share of users at or below it")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "networks.png")
