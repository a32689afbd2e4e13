"""What arrives, by Sionna's channels, equaliser and 5G link abstraction. See docs/tracker.md.

python -m benchmarks.with_sionna
"""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from timeit import timeit

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import lmmse_equalizer, rzf_precoding_matrix
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction
from threadpoolctl import threadpool_limits

from benchmarks.common import figure, table
from underlay import (
    AntennaArray,
    PrimaryUser,
    Problem,
    Tracker,
    User,
    ageing_error,
    evaluate,
    solve,
)
from underlay.hosting import antennas_of

_USERS, _PRIMARIES, _BLOCKS, _DROPS = 8, 2, 12, 8
_CARRIER_HZ, _BLOCK_HZ, _PERIOD_S, _SOUNDINGS = 3.5e9, 360e3, 5e-3, 120
# A sounding's noise over its mean gain; and the soundings that ageing errors are averaged over.
_NOISE, _MEMORY = 1e-3, 20
# For each block. The channels are divided by the noise, so a primary user's limit is -6 dB.
_WATTS, _NOISE_WATTS, _LIMIT = 20 / 52, 10 ** (-141 / 10), 10 ** (-6 / 10)
# The downlink's table of up to 256-QAM; and a block's 12 subcarriers for two symbols.
_MCS, _ELEMENTS = {"mcs_table_index": 2, "mcs_category": 1}, 24
_REGULARISERS = 10.0 ** np.arange(-1, 5)  # of the textbook's, streams over power
_SCHEDULES = ((4, 1), (6, 1), (8, 1), (4, 2), (6, 2))  # users and streams each, 12 at most
_TIMED_BLOCKS, _TIMED_STREAMS = 24, 12
_ANTENNAS, _SPEEDS = 16, (1, 3, 10, 20, 30)  # km/h
_NAMES = ("tracker", "linear, as late as it is", "linear, if it took no time", "Sionna's RZF")


def _channels(antennas: int, speed: float, blocks: int, times: int) -> np.ndarray:
    """One drop: [time, receiver, block, rx, tx], a period apart."""
    panel = PanelArray(2, antennas // 4, "dual", "cross", "38.901", _CARRIER_HZ)
    handset = PanelArray(1, 1, "dual", "cross", "omni", _CARRIER_HZ)
    model = UMa(_CARRIER_HZ, "low", handset, panel, "downlink")
    moving = {"min_ut_velocity": speed / 3.6, "max_ut_velocity": speed / 3.6}
    model.set_topology(
        *gen_single_sector_topology(1, _USERS + _PRIMARIES, "uma", indoor_probability=0.0, **moving)
    )
    response = cir_to_ofdm_channel(torch.arange(blocks) * _BLOCK_HZ, *model(times, 1 / _PERIOD_S))
    return response.numpy()[0, :, :, 0].transpose(3, 0, 4, 1, 2) / _NOISE_WATTS**0.5


def _problem(channels: np.ndarray, name: str, errors: np.ndarray) -> Problem:
    known = [{"channel": h, name: error} for h, error in zip(channels, errors, strict=True)]
    protection = {"interference_limit": _LIMIT * _BLOCKS, "outage_probability": 0.01}
    return Problem(
        [User(**each) for each in known[:_USERS]],
        primary_users=[PrimaryUser(**each, **protection) for each in known[_USERS:]],
        total_power=_WATTS * _BLOCKS,
        precoding="linear",
        radio="5g_nr",
    )


def _aged(sounded: np.ndarray, late: int) -> Problem:
    """For beams that leave after the last sounding, from the one so many periods before that."""
    seen = sounded[: len(sounded) + 1 - late]
    pairs = zip(seen[-_MEMORY - late : -late], seen[-_MEMORY:], strict=True)
    errors = [[*map(partial(ageing_error, align=False), *pair)] for pair in pairs]
    return _problem(seen[-1], "error_covariance", np.mean(errors, axis=0))


def _rivals(problem: Problem, now: np.ndarray) -> Iterator[np.ndarray]:
    """Sionna's RZF in every variant, turned down to the same protection: [user, block, tx, 2]."""
    _, gains, directions = np.linalg.svd(now[:_USERS], full_matrices=False)
    modes, strongest = gains[..., None] * directions, np.argsort(-gains.sum(axis=(1, 2)))
    primaries = np.concatenate(now[_USERS:], axis=1)
    for (users, streams), nulled, regulariser in product(_SCHEDULES, (0, 1), _REGULARISERS):
        served, count = strongest[:users], users * streams
        rows = np.concatenate([*modes[served, :, :streams], *[primaries] * nulled], axis=1)
        matrix = rzf_precoding_matrix(torch.tensor(rows), regulariser * count / _WATTS).numpy()
        beams = np.zeros_like(modes.mT)
        beams[served, ..., :streams] = np.split(matrix[..., :count], users, axis=2)
        limits = evaluate(problem, list(beams)).constraints
        fullest = max(x.used / x.limit for x in (limits.total_power, *limits.primary_users))
        yield beams / fullest**0.5


def _sinrs(channels: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """[user, block, stream], by Sionna's equaliser."""
    heard = channels[:_USERS, None] @ beams
    own = heard[np.arange(_USERS), np.arange(_USERS)]
    others = (heard @ heard.conj().mT)[~np.eye(_USERS, dtype=bool)]
    noise = np.eye(2) + others.reshape(_USERS, -1, *others.shape[1:]).sum(axis=1)
    _, left = lmmse_equalizer(*map(torch.tensor, (own[..., 0], own, noise)))
    return np.where(beams.any(axis=2), 1 / left.numpy(), 0)


class _Links:
    """One codeword for each user, at the highest scheme that should lose at most 10% of them."""

    def __init__(self) -> None:
        self._phy = PHYAbstraction()
        self._adapt = InnerLoopLinkAdaptation(self._phy, bler_target=0.1)

    def goodput(self, believed: np.ndarray, true: np.ndarray) -> np.ndarray:
        """For SINRs [candidate, user, block, stream], each candidate's decoded bit/s/Hz."""
        believed, true = (
            torch.tensor(x.swapaxes(1, 2)[:, None]).expand(-1, _ELEMENTS, -1, -1, -1)
            for x in (believed, true)
        )
        schemes = self._adapt(sinr=believed, **_MCS)
        # Blocks that cannot fail give the size; the loss rate then spares a random draw.
        sizes = self._phy(schemes, sinr=(true > 0).double() * 1e4, **_MCS)[0]
        lost = self._phy(schemes, sinr=true, **_MCS)[3].nan_to_num(1, 1, 1).clamp(0, 1)
        return (sizes * (1 - lost)).sum(dim=1).numpy() / (_ELEMENTS * _BLOCKS)


def _by_user(matrix: np.ndarray) -> np.ndarray:
    return np.array(np.split(matrix, _USERS, axis=2))


def _levels(true: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (np.abs(true[_USERS:] @ matrix) ** 2).sum(axis=(1, 2, 3)) / (_LIMIT * _BLOCKS)


def _drop(links: _Links, true: np.ndarray, rng: np.random.Generator) -> list[float]:
    """Each one's rate at the last moment; the tracker's share over a limit; `linear`'s delay."""
    noises = _NOISE * np.mean(np.abs(true) ** 2, axis=(0, 2, 3, 4))
    noise = rng.normal(size=(*true[:-1].shape, 2)) @ [1, 1j]
    sounded = true[:-1] + np.sqrt(noises / 2)[:, None, None, None] * noise
    tracker, levels = Tracker(_problem(sounded[0], "error_variance", noises), _PERIOD_S), []
    for at, channels in enumerate(sounded):
        tracker.observe(at * _PERIOD_S, channels[:_USERS], channels[_USERS:])
        tracked = tracker.precode((at + 1) * _PERIOD_S).precoding_matrix
        levels.append(_levels(true[at + 1], tracked))
    at_once = solve(held := _aged(sounded, 1))
    late = min(math.ceil(at_once.solve_seconds / _PERIOD_S), _SOUNDINGS // 3)
    candidates = [
        (tracker.problem(_SOUNDINGS * _PERIOD_S), _by_user(tracked)),
        (old := _aged(sounded, late), _by_user(solve(old).precoding_matrix)),
        (held, _by_user(at_once.precoding_matrix)),
        *((held, beams) for beams in _rivals(held, sounded[-1])),
    ]
    believed = [
        [u.stream_sinrs for u in evaluate(replace(x, primary_users=[], radio=None), [*w]).users]
        for x, w in candidates
    ]
    rates = links.goodput(
        np.array(believed), np.array([_sinrs(true[-1], w) for _, w in candidates])
    )
    return [
        *rates[:3],
        rates[3:].max(),
        100 * np.mean(np.array(levels) > 1),
        1e3 * late * _PERIOD_S,
    ]


def _sionnas_rzf(channels: torch.Tensor, limit: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Beams on the strongest modes, within both limits; and which modes those are."""
    _, gains, directions = torch.linalg.svd(channels[:_USERS], full_matrices=False)
    modes = (gains[..., None] * directions).transpose(0, 1).flatten(1, 2)
    chosen = gains.transpose(0, 1).flatten(1).argsort(descending=True)[:, :_TIMED_STREAMS]
    rows = modes.take_along_dim(chosen[..., None], dim=1)
    primaries = channels[_USERS:]
    both = torch.cat([rows, *primaries], dim=1)
    beams = rzf_precoding_matrix(both, _TIMED_STREAMS / _WATTS)[..., :_TIMED_STREAMS]
    heard = (primaries @ beams).abs().square().sum(dim=(1, 2, 3)).max() / limit
    return beams / torch.maximum(
        heard, beams.abs().square().sum() / (_WATTS * len(beams))
    ).sqrt(), chosen


def _speeds() -> Iterator[tuple[object, ...]]:
    """`rzf` and Sionna's in turns, on exact channels and ideal hardware, each on one thread."""
    torch.set_num_threads(1)
    rows, limit = [], _LIMIT * _TIMED_BLOCKS
    for (now,) in (_channels(32, 3, _TIMED_BLOCKS, 1) for _ in range(_DROPS)):
        problem = Problem(
            list(map(User, now[:_USERS])),
            primary_users=[PrimaryUser(channel=x, interference_limit=limit) for x in now[_USERS:]],
            total_power=_WATTS * _TIMED_BLOCKS,
            precoding="rzf",
        )
        calls = partial(solve, problem), partial(_sionnas_rzf, torch.tensor(now), limit)
        times = np.min([[timeit(call, number=1) for call in calls] for _ in range(30)], axis=0)
        (matrix, chosen), beams = calls[1](), np.zeros((_TIMED_BLOCKS, 32, 2 * _USERS), complex)
        np.put_along_axis(beams, chosen.numpy()[:, None], matrix.numpy(), axis=2)
        theirs = evaluate(problem, np.split(beams, _USERS, axis=2)).sum_rate
        rows.append((*1e3 * times, times[1] / times[0], calls[0]().sum_rate, theirs))
    yield *np.median(rows, axis=0)[:3], *np.mean(rows, axis=0)[3:]


def _element_error_db() -> float:
    """The largest difference from Sionna's TR 38.901 element, over 10,000 directions."""
    angles = np.random.default_rng(0).uniform([-180, -90], [180, 90], (10_000, 2))
    element = PanelArray(1, 1, "single", "V", "38.901", _CARRIER_HZ).ant_pol1
    fields = element.field(*torch.tensor(np.radians([90 - angles[:, 1], angles[:, 0]])))
    theirs = sum(field.numpy() ** 2 for field in fields)
    ours = antennas_of(AntennaArray(columns=1, element="3gpp"), 1).gains(angles)
    return float(np.abs(10 * np.log10(ours / theirs)).max())


def _closed_loop() -> None:
    links, rows = _Links(), []
    for speed in _SPEEDS:
        # The same drops at each speed.
        config.seed, rng = 0, np.random.default_rng(0)
        drops = (_channels(_ANTENNAS, speed, _BLOCKS, _SOUNDINGS + 1) for _ in range(_DROPS))
        rows.append([speed, *np.mean([_drop(links, true, rng) for true in drops], axis=0)])
    table(["km/h", *_NAMES, "tracker over a limit, %", "linear is late by, ms"], rows)
    with figure("speed", width=7) as drawing:
        axes = drawing.subplots()
        for rates, name, style in zip(
            np.array(rows).T[1:], _NAMES, ("o-", "s-", "s:", "^-"), strict=False
        ):
            axes.plot(_SPEEDS, rates, style, label=name)
        axes.set(xlabel="speed, km/h", ylabel="decoded bit/s/Hz", ylim=0, xticks=_SPEEDS)
        drawing.legend(loc="outside upper center", ncols=4, fontsize="small", frameon=False)


if __name__ == "__main__":
    config.precision, config.seed = "double", 0
    os.environ["UNDERLAY_KERNELS"] = "compiled"
    table(["the element's gain differs by, dB"], [[_element_error_db()]])
    with threadpool_limits(1):
        table(
            ["rzf, ms", "Sionna, ms", "Sionna / rzf", "rzf, bit/s/Hz", "Sionna, bit/s/Hz"],
            _speeds(),
        )
        _closed_loop()
