"""A controller whose beams leave a slot late: eight moving users, a radar, and a 5G radio.

    python examples/controller_loop.py [--url http://127.0.0.1:8000] [--slots 100]

Without --url it solves in-process. That one line is the only difference.
"""

import argparse
from functools import partial

import numpy as np
from numpy.typing import NDArray

import underlay
from underlay import PrimaryUser, Problem, Solution, User
from underlay_service.client import Client

USERS, ANTENNAS, BLOCKS, PATHS = 8, 8, 4, 4
SLOT_S, WAVELENGTH_M, BLOCK_HZ = 0.001, 0.086, 360e3
# How many slots the fairness looks back, and the learning of errors.
MEMORY_SLOTS = 20

Channels = NDArray[np.complex128]  # [receiver, block, rx, tx]; the last receiver is the radar


class Street:
    """Receivers that walk, each reached by a few paths that arrive from around its direction."""

    def __init__(self, receivers: int, rng: np.random.Generator) -> None:
        self._places = rng.uniform(40, 250, receivers) * np.exp(1j * rng.uniform(-1, 1, receivers))
        self._velocities = 1.5 * np.exp(2j * np.pi * rng.random(receivers))
        self._spreads = rng.normal(0, 0.1, (receivers, PATHS))
        self._arrivals = np.exp(2j * np.pi * rng.random((receivers, PATHS)))
        delays = rng.exponential(2e-7, (receivers, 1, PATHS))
        self._delayed = np.exp(-2j * np.pi * BLOCK_HZ * np.arange(BLOCKS)[:, None] * delays)

    def next_channels(self) -> Channels:
        """One slot later."""
        self._places += self._velocities * SLOT_S
        gains = 10 ** (-(43 + 32 * np.log10(np.abs(self._places))) / 20) / np.sqrt(PATHS)
        phases = 2 * np.pi * (self._places[:, None] * self._arrivals).real / WAVELENGTH_M
        sines = np.sin(np.angle(self._places)[:, None] + self._spreads)
        paths = np.exp(1j * (phases[..., None] + np.pi * sines[..., None] * np.arange(ANTENNAS)))
        return (gains[:, None, None] * self._delayed @ paths)[:, :, None]


def cell(users: list[User], **radar: object) -> Problem:
    return Problem(
        users,
        primary_users=[PrimaryUser(interference_limit="-111 dBm", **radar)],
        total_power="32 dBm",
        noise_power="-111 dBm",
        precoding="linear",
        radio="5g_nr",
    )


def on_the_air(solution: Solution, true: Channels) -> tuple[NDArray[np.float64], float]:
    """Each user's delivered rate, and the radar's interference as a share of its limit."""
    heard = underlay.evaluate(cell([*map(User, true[:-1])], channel=true[-1]), solution)
    # A link is set from the promise, so a better channel brings nothing more.
    rates = np.minimum([user.rate for user in solution.users], [user.rate for user in heard.users])
    radar = heard.constraints.primary_users[0]
    return rates, float(radar.used / radar.limit)


def main(url: str | None, slots: int) -> None:
    solve = partial(Client(url).solve, direct=True) if url else underlay.solve

    street = Street(USERS + 1, np.random.default_rng(0))
    earlier, now = street.next_channels(), street.next_channels()
    errors = np.zeros((USERS + 1, ANTENNAS, ANTENNAS), complex)
    recent, promised, delivered, over = np.full(USERS, 0.1), np.zeros(USERS), np.zeros(USERS), 0
    solution = None
    for slot in range(1, slots + 1):
        # The last slot's change says how wrong this estimate will be when its beams leave.
        latest = np.array([*map(underlay.ageing_error, earlier, now)])
        errors += (latest - errors) / min(slot, MEMORY_SLOTS)
        users = [User(now[i], 1 / recent[i], error_covariance=errors[i]) for i in range(USERS)]
        problem = cell(users, channel=now[-1], error_covariance=errors[-1], outage_probability=0.01)
        solution = solve(problem, start=solution)

        earlier, now = now, street.next_channels()
        rates, radar = on_the_air(solution, now)
        recent += (rates - recent) / MEMORY_SLOTS
        promised += [user.rate for user in solution.users]
        delivered += rates
        over += radar > 1
        if slot % 10 == 0:
            print(
                f"slot {slot:3}: promised {solution.sum_rate:4.1f} bit/s/Hz, delivered "
                f"{rates.sum():4.1f}, radar at {radar:4.0%} of its limit"
            )
    print("\nEach user's mean bit/s/Hz")
    for name, total in (("promised: ", promised), ("delivered:", delivered)):
        print(name, *(f"{rate:5.2f}" for rate in total / slots))
    print("slots with the radar over its limit:", over)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url")
    parser.add_argument("--slots", type=int, default=100)
    main(**vars(parser.parse_args()))
