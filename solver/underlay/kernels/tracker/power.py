"""Power control for fixed beams and receivers, by interference pricing: `linear.power`."""

import numpy as np

from underlay.kernels.compiling import Real1, Real3, part
from underlay.kernels.tracker.state import Streams, Users
from underlay.kernels.tracker.uplink import below_ceiling
from underlay.linalg import TINY

# In one step a power changes by at most this factor.
_LONGEST_STEP = 8.0
_LEAST_HOLD = 1e-6


@part
def charges(users: Users, streams: Streams, gains: Real3) -> Real1:
    """What a unit of each beam's power costs: itself, and its interference at the uplink powers."""
    result, starts = np.ones(len(gains)), streams.starts
    for prg in range(len(users.sizes)):
        low, high = starts[prg], starts[prg + 1]
        for s in range(low, high):
            for place in range(users.sizes[prg]):
                weight = streams.uplink_powers[s, place]
                for t in range(low, high):
                    result[t] += weight * gains[s, place, t - low] * (t != s)
    return result


@part
def find_sinrs(users: Users, streams: Streams, gains: Real3) -> None:
    """Writes the SINRs, and in place of the uplink powers one over each disturbance."""
    starts, powers = streams.starts, streams.powers
    for prg in range(len(users.sizes)):
        low, high = starts[prg], starts[prg + 1]
        for s in range(low, high):
            for place in range(users.sizes[prg]):
                disturbance = 1.0
                for t in range(low, high):
                    disturbance += gains[s, place, t - low] * powers[t] * (t != s)
                streams.uplink_powers[s, place] = inverse = 1 / disturbance
                streams.sinrs[s, place] = powers[s] * gains[s, place, s - low] * inverse


@part
def settle(users: Users, streams: Streams, gains: Real3) -> float:
    """Scales the powers to add up to 1, and finds their SINRs, costs and uplink powers.

    Returns the multiplier of that total. It makes the uplink powers add up to 1 too, by duality.
    """
    sinrs, uplink, gap, top = streams.sinrs, streams.uplink_powers, users.snr_gap, users.top_sinr
    total, multiplier = streams.powers.sum() + TINY, TINY
    for s in range(len(gains)):
        streams.powers[s] /= total
    find_sinrs(users, streams, gains)
    for prg in range(len(users.sizes)):
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            weakest, cost = np.inf, 0.0
            for place in range(users.sizes[prg]):
                weakest = min(weakest, sinrs[s, place])
            weight = (
                users.weights[streams.users[s]]
                * streams.holds[s]
                / below_ceiling(weakest, gap, top)
            )
            for place in range(users.sizes[prg]):
                sinr = sinrs[s, place]
                earning = weight * below_ceiling(sinr, gap, top) * sinr / (gap + sinr)
                uplink[s, place] *= earning
                cost, multiplier = cost + earning, multiplier + uplink[s, place]
            streams.costs[s] = cost
    for s in range(len(gains)):
        streams.costs[s] /= multiplier
        for place in range(uplink.shape[1]):
            uplink[s, place] /= multiplier
    return multiplier


@part
def fill(users: Users, streams: Streams, gains: Real3) -> None:
    """One step of modified water-filling, from where `settle` left the streams."""
    charged, gap, top = charges(users, streams, gains), users.snr_gap, users.top_sinr
    for prg in range(len(users.sizes)):
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            earning, parts, weakest = TINY, 0.0, np.inf
            for place in range(users.sizes[prg]):
                sinr = streams.sinrs[s, place]
                share = below_ceiling(sinr, gap, top) / (gap + sinr)
                earning, parts, weakest = earning + share * sinr, parts + share, min(weakest, sinr)
            # With its power scaled by x, a stream earns about cost (1 + floor) log(floor + x).
            floor = gap * parts / earning
            ratio = streams.costs[s] / (streams.holds[s] * charged[s] * streams.powers[s] + TINY)
            best, most = ratio + floor * (ratio - 1), max(top / (weakest + TINY), 1 / _LONGEST_STEP)
            streams.holds[s] = max(min(most / ratio, 1.0), _LEAST_HOLD) if best > most else 1.0
            streams.powers[s] *= min(max(best, 1 / _LONGEST_STEP), _LONGEST_STEP, most)
