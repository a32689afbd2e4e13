"""A controller: eight moving users, four antennas, a radar, and proportional-fair weights.

    python examples/controller_loop.py [--url http://127.0.0.1:8000] [--slots 200]

Without --url it solves in-process. That one line is the only difference.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

import underlay
from underlay import PrimaryUser, Problem, User
from underlay_service.client import Client

USERS, ANTENNAS, PATHS = 8, 4, 6
SLOT_S, WAVELENGTH_M = 0.01, 0.086
# How many slots the fairness looks back.
MEMORY_SLOTS = 20


class Street:
    """Receivers that walk, each reached by a few paths that arrive from around its direction."""

    def __init__(self, receivers: int, rng: np.random.Generator) -> None:
        self._places = rng.uniform(40, 250, receivers) * np.exp(1j * rng.uniform(-1, 1, receivers))
        self._velocities = 1.5 * np.exp(2j * np.pi * rng.random(receivers))
        self._spreads = rng.normal(0, 0.1, (receivers, PATHS))
        self._arrivals = np.exp(2j * np.pi * rng.random((receivers, PATHS)))

    def next_channels(self) -> NDArray[np.complex128]:
        """[receiver, tx], one slot later."""
        self._places += self._velocities * SLOT_S
        gains = 10 ** (-(43 + 32 * np.log10(np.abs(self._places))) / 20) / np.sqrt(PATHS)
        phases = 2 * np.pi * (self._places[:, None] * self._arrivals).real / WAVELENGTH_M
        sines = np.sin(np.angle(self._places)[:, None] + self._spreads)
        paths = np.exp(1j * (phases[..., None] + np.pi * sines[..., None] * np.arange(ANTENNAS)))
        return gains[:, None] * paths.sum(axis=1)


def main(url: str | None, slots: int) -> None:
    solve = Client(url, keep_jobs=False).solve if url else underlay.solve

    street = Street(USERS + 1, np.random.default_rng(0))
    recent, total = np.full(USERS, 0.1), np.zeros(USERS)
    for slot in range(1, slots + 1):
        *channels, radar = street.next_channels()
        solution = solve(
            Problem(
                [
                    User(channel, weight=1 / rate)
                    for channel, rate in zip(channels, recent, strict=True)
                ],
                primary_users=[PrimaryUser(channel=radar, interference_limit="-117 dBm")],
                total_power="26 dBm",
                noise_power="-111 dBm",
                precoding="linear",
                # Whatever has been found by then keeps every limit.
                solver=underlay.SolverOptions(time_limit_s=SLOT_S),
            )
        )
        rates = np.array([user.rate for user in solution.users])
        recent += (rates - recent) / MEMORY_SLOTS
        total += rates
        if slot % 10 == 0:
            limit = solution.constraints.primary_users[0]
            served = " ".join(f"{rate:4.1f}" for rate in rates)
            print(f"slot {slot:3}: {served}  radar at {limit.used / limit.limit:4.0%} of its limit")
    print("mean bit/s/Hz:", *np.round(total / slots, 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url")
    parser.add_argument("--slots", type=int, default=200)
    main(**vars(parser.parse_args()))
