"""Problems from the hard corners, each answer held to the definitions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.common import table
from tests.support.hard_problems import (
    hard_problem,
    with_many_shapes,
    with_objective,
    with_power_groups,
    with_protections,
    with_radio,
)
from tests.support.judge import assert_sound
from underlay import Problem, Status, solve
from underlay.hosting import PRECODINGS

KINDS: dict[str, tuple[int, Callable[[Problem, int], Problem]]] = {
    "plain": (2000, lambda problem, _: problem),
    "power groups": (300, with_power_groups),
    "many shapes": (100, with_many_shapes),
    "protections": (200, with_protections),
    "radios": (200, with_radio),
    "both": (60, lambda problem, seed: with_radio(with_protections(problem, seed), seed)),
    "objectives": (100, with_objective),
}


def main() -> None:
    kinds = (*Status, "unsound")
    headings = ["problems", "precoding", *kinds, "share of linear: mean", "least"]
    table(headings, (row for name in KINDS for row in _rows(name, kinds)))


def _rows(name: str, kinds: Sequence[str]) -> Iterator[tuple[object, ...]]:
    count, vary = KINDS[name]
    names = [each for each in PRECODINGS if each != "dpc" or name not in ("radios", "both")]
    outcomes = {precoding: Counter[str]() for precoding in names}
    rates = np.zeros((count, len(names)))
    for seed in range(count):
        for column, precoding in enumerate(names):
            problem = vary(hard_problem(seed, precoding=precoding), seed)
            solution = solve(problem)
            outcomes[precoding][solution.status] += 1
            rates[seed, column] = solution.weighted_sum_rate
            try:
                assert_sound(problem, solution)
            except (AssertionError, np.linalg.LinAlgError):
                outcomes[precoding]["unsound"] += 1
                print(f"{name}, seed {seed}, {precoding}: unsound")
    rates = rates[rates[:, names.index("linear")] > 0]
    shares = rates / rates[:, [names.index("linear")]]
    for precoding, share in zip(names, shares.T, strict=True):
        # Another objective does not aim at that rate.
        figures = ("", "") if name == "objectives" else (share.mean(), share.min())
        yield name, precoding, *(outcomes[precoding][k] for k in kinds), *figures
