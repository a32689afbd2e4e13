"""What each protection costs in rate and time, and how often the true limit is then passed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import WORKLOADS, ageing_cell, precoded
from tests.support.problems import example_three, panel, protected, rayleigh, toward
from underlay import Direction, Problem, ageing_error, solve

_DRAWS = 50
_OUTAGE = {"error_variance": 0.02, "outage_probability": 0.01}
Declared = Callable[[np.ndarray, np.ndarray, np.ndarray], dict[str, Any]]


def _variance(earlier: np.ndarray, now: np.ndarray) -> float:
    return float(np.mean(np.abs(now - earlier) ** 2))


def _sector(angles: np.ndarray, now: np.ndarray) -> dict[str, Any]:
    """Where its paths leave the array, with 3 dB over their mean gain for fading."""
    gain = 2 * float(np.mean(np.abs(now) ** 2))
    return {"channel": None, "direction": Direction((angles.min(), angles.max()), gain=gain)}


# From the last two estimates, and the angles of the paths.
_DECLARED: dict[str, Declared] = {
    "nothing": lambda *_: {},
    "`error_variance`": lambda earlier, now, _: {"error_variance": _variance(earlier, now)},
    "`error_covariance`": lambda earlier, now, _: {
        "error_covariance": ageing_error(earlier, now, False)
    },
    "and `outage_probability` 0.01": lambda earlier, now, _: {
        "error_covariance": ageing_error(earlier, now, False),
        "outage_probability": 0.01,
    },
    "`error_radius`, the largest change": lambda earlier, now, _: {
        "error_radius": np.linalg.norm(now - earlier, axis=(1, 2)).max()
    },
    "`direction`": lambda _, now, angles: _sector(angles, now),
}


def _on_the_air() -> Iterator[tuple[object, ...]]:
    cells, unprotected = [ageing_cell(seed) for seed in range(_DRAWS)], 0.0
    for name, declare in _DECLARED.items():
        rates, excess = [], []
        for problem, _, primaries in cells:
            stated = [
                replace(primary, **declare(*each.channels[:2], each.angles))
                for primary, each in zip(problem.primary_users, primaries, strict=True)
            ]
            declared = replace(problem, primary_users=stated, array={"columns": 16})
            solution = solve(precoded(declared, "rzf"))
            sent = sum(user.covariance for user in solution.users)
            for primary, each in zip(stated, primaries, strict=True):
                heard = np.einsum("fra,fab,frb->", each.channels[2], sent, each.channels[2].conj())
                excess.append(10 * np.log10(heard.real / primary.interference_limit))
            rates.append(solution.weighted_sum_rate)
        unprotected = unprotected or float(np.mean(rates))
        share, passed = np.mean(rates) / unprotected, np.mean(np.array(excess) > 0)
        yield (
            name,
            f"{share:.0%}",
            f"{passed:.1%}",
            f"{np.median(excess):+.1f}",
            f"{max(excess):+.1f}",
        )


def _with_sectors(problem: Problem) -> Problem:
    bare = replace(problem, primary_users=[], array=panel(8, 4))
    radar = toward(bare, [28, 34], [-1, 1], "-117 dBm", "-105 dB")
    return toward(radar, [-45, -40], [10, 15], "-117 dBm", "-115 dB")


def _times() -> Iterator[tuple[object, ...]]:
    kinds: dict[str, tuple[Callable[[int], Problem], Callable[[Problem], Problem]]] = {
        "radius 0.1": (example_three, lambda p: protected(p, error_radius=0.1)),
        "radius 3": (example_three, lambda p: protected(p, error_radius=3)),
        "outage": (example_three, lambda p: protected(p, **_OUTAGE)),
        "two sectors": (WORKLOADS["massive"], _with_sectors),
    }
    for name, (plain, protect) in kinds.items():
        times = np.array([seconds(plain(seed), protect(plain(seed))) for seed in range(5)])
        growth = []
        for scope in ("band", "subcarrier"):
            bands = (
                rayleigh(0, 4, 2, 8, 2, (n,), scope=scope, total_power=10 * n) for n in (8, 80)
            )
            bands = [
                protected(p, interference_limit=len(p.users[0].channel) ** (scope == "band"))
                for p in bands
            ]
            if protect is _with_sectors:
                bands = [
                    toward(
                        p, [20, 30], [0, 5], p.primary_users[0].interference_limit / 10, scope=scope
                    )
                    for p in bands
                ]
            else:
                bands = list(map(protect, bands))
            few, many = seconds(*bands, repeats=1)
            growth.append(many / few)
        ratios = times[:, 1] / times[:, 0]
        yield name, float(np.median(ratios)), float(ratios.max()), *growth


def main() -> None:
    table(["declared", "rate", "over the limit", "median, dB", "worst, dB"], _on_the_air())
    table(["protection", "time / plain", "worst", "10x band", "10x, subcarrier scope"], _times())
