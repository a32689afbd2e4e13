"""What a radio's rules cost in rate and time, and what arrives when the beams leave late."""

import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import seconds, table
from benchmarks.workloads import Moving, ageing_cell, cell, precoded
from underlay import Problem, Radio, User, ageing_error, evaluate, solve

_DRAWS, _TIMED = 20, 4
_PRECODINGS = ("linear", "zero_forcing", "rzf")
_CODES = Radio(snr_gap="3 dB", max_stream_rate=7.4063)


def _declared(problem: Problem, users: list[Moving], primaries: list[Moving]) -> dict[str, Problem]:
    """Each adds to the one before."""
    learnt = [ageing_error(*each.channels[:2], align=False) for each in users + primaries]
    capped = replace(problem, radio=_CODES)
    preset = replace(problem, radio="5g_nr")
    inexact = [replace(u, error_covariance=c) for u, c in zip(problem.users, learnt, strict=False)]
    robust_limits = [
        replace(primary, error_covariance=error, outage_probability=0.01)
        for primary, error in zip(problem.primary_users, learnt[len(users) :], strict=True)
    ]
    return {
        "nothing": problem,
        "the gap and the ceiling": capped,
        "the whole preset": preset,
        "and users' errors": replace(preset, users=inexact),
        "and an outage limit": replace(preset, users=inexact, primary_users=robust_limits),
    }


def _arrivals() -> Iterator[tuple[object, ...]]:
    cells = [ageing_cell(seed) for seed in range(_DRAWS)]
    stated = [_declared(*each) for each in cells]
    for name in stated[0]:
        rows, times = [], []
        for (plain, users, primaries), problems in zip(cells, stated, strict=True):
            solution = solve(problems[name])
            then = replace(
                plain,
                users=[User(each.channels[2]) for each in users],
                primary_users=[
                    replace(primary, channel=each.channels[2])
                    for primary, each in zip(plain.primary_users, primaries, strict=True)
                ],
                radio=_CODES,
            )
            true, weights = evaluate(then, solution), [user.weight for user in plain.users]
            kept = [min(a.rate, b.rate) for a, b in zip(solution.users, true.users, strict=True)]
            over = np.mean([limit.broken for limit in true.constraints.primary_users])
            quick = [solve(precoded(problems[name], x)).weighted_sum_rate for x in _PRECODINGS[1:]]
            rows.append((solution.weighted_sum_rate, np.dot(weights, kept), over, *quick))
            if len(times) < _TIMED:
                times.append(np.divide(*seconds(problems[name], plain, repeats=1)))
        promised, delivered, over, *quick = np.mean(rows, axis=0)
        shares = (f"{rate / promised:.0%}" for rate in quick)
        yield name, promised, delivered, f"{over:.0%}", *shares, float(np.median(times))


def _growth() -> Iterator[tuple[object, ...]]:
    for precoding in _PRECODINGS:
        short, whole = (
            replace(cell(0, 16, 4, 64, 4, blocks), precoding=precoding, radio="5g_nr")
            for blocks in (27, 273)
        )
        apart = replace(short, radio=Radio(preset="5g_nr", bundle=1))
        unbundled, few = seconds(apart, short, repeats=1)
        tracemalloc.start()
        many = solve(whole).solve_seconds
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield precoding, many, many / few, few / unbundled, peak / 2**20


def main() -> None:
    headings = ["declared", "promised", "delivered", "over the limit", *_PRECODINGS[1:]]
    table([*headings, "time / first row"], _arrivals())
    table(["precoding", "273 blocks, s", "/ 27 blocks", "bundles of 2 / 1", "peak MiB"], _growth())
