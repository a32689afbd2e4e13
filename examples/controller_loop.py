"""A controller with a tracker: eight walking users, a radar, and a 5G radio.

    python examples/controller_loop.py [--url http://127.0.0.1:8000] [--slots 100]

Each slot has a sounding, and its beams leave a slot later. Without --url the tracker runs
in-process. That one line is the only difference.
"""

import argparse
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

import underlay
from underlay import PrimaryUser, Problem, Tracker, User
from underlay_service.client import Client

USERS, ANTENNAS, BLOCKS, PATHS = 8, 8, 4, 4
SLOT_S, WAVELENGTH_M, BLOCK_HZ = 0.005, 0.086, 360e3
# A sounding's noise, over its receiver's mean gain.
NOISE = 1e-3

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
        objective="proportional_fair",
    )


def main(url: str | None, slots: int) -> None:
    rng = np.random.default_rng(0)
    street = Street(USERS + 1, rng)
    true = street.next_channels()
    noises = NOISE * np.mean(np.abs(true) ** 2, axis=(1, 2, 3))
    users = [User(true[at], error_variance=noises[at]) for at in range(USERS)]
    problem = cell(users, channel=true[-1], error_variance=noises[-1], outage_probability=0.01)

    promised, delivered, over = np.zeros(USERS), np.zeros(USERS), 0
    opened = Client(url).tracker(problem, SLOT_S) if url else nullcontext(Tracker(problem, SLOT_S))
    with opened as tracker:
        for slot in range(1, slots + 1):
            noise = rng.normal(size=(*true.shape, 2)) @ [1, 1j]
            sounded = true + np.sqrt(noises / 2)[:, None, None, None] * noise
            tracker.observe((slot - 1) * SLOT_S, sounded[:-1], sounded[-1:])
            beams = tracker.precode(slot * SLOT_S)

            true = street.next_channels()
            exact = cell([*map(User, true[:-1])], channel=true[-1])
            heard = underlay.evaluate(exact, beams.precoding_matrix, owners=beams.column_owners)
            # A link is set from the promise, so a better channel brings nothing more.
            rates, radar = np.minimum(beams.rates, heard.rates), heard.constraints.primary_users[0]
            promised, delivered = promised + beams.rates, delivered + rates
            over += radar.used > radar.limit
            if slot % 10 == 0:
                print(
                    f"slot {slot:3}: promised {beams.rates.sum():4.1f} bit/s/Hz, delivered "
                    f"{rates.sum():4.1f}, radar at {radar.used / radar.limit:4.0%} of its limit"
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
