"""Keeps a few numbers of each solution, so that memory does not grow with the beams."""

import re
from array import array

import numpy as np

from underlay.solution import Solution
from underlay.studies.outcome import STATUSES, Study
from underlay.studies.sweep import Sweep

_MOST_KINDS = 20


class Tally:
    def __init__(self, sweep: Sweep, objective: str) -> None:
        self._sweep, self._objective = sweep, objective
        # For each solve: its draw, its point, its status and its users; its figures; its rates.
        self._places, self._figures, self._rates = array("i"), array("d"), array("d")
        self._ids: list[str | None] = []
        self._warnings: dict[str, tuple[str, int]] = {}

    def __len__(self) -> int:
        return len(self._places) // 4

    def add(self, draw: int, point: int, solution: Solution) -> None:
        rates, ids = solution.rates, [user.id for user in solution.users]
        value = (
            solution.weighted_sum_rate if solution.objective is None else solution.objective.value
        )
        same = [a if a == b else None for a, b in zip(self._ids, ids, strict=False)]
        self._ids = same + max(self._ids, ids, key=len)[len(same) :]
        for kind, text in {
            re.sub(r"[-+.,e0-9]*[0-9]", "", x): x for x in solution.warnings
        }.items():
            if kind not in self._warnings and len(self._warnings) >= _MOST_KINDS:
                kind = text = "Other warnings."
            first, count = self._warnings.get(kind, (text, 0))
            self._warnings[kind] = first, count + 1
        self._rates.extend(rates)
        self._figures.extend((value, solution.weighted_sum_rate, solution.solve_seconds))
        # Last, so that Ctrl-C leaves no solve half counted.
        self._places.extend(array("i", (draw, point, STATUSES.index(solution.status), len(rates))))

    def study(self, *, complete: bool) -> Study:
        draws, points, codes, users = np.array(self._places).reshape(-1, 4).T
        shape = (draws.max(initial=-1) + 1, *map(len, self._sweep.values()))
        places = draws * int(np.prod(shape[1:])) + points

        def spread(values: np.ndarray, blank: float = np.nan) -> np.ndarray:
            whole = np.full((int(np.prod(shape)), *values.shape[1:]), blank, values.dtype)
            whole[places] = values
            return whole.reshape(*shape, *values.shape[1:])

        rates = np.full((len(self), len(self._ids)), np.nan)
        rates[np.arange(len(self._ids)) < users[:, None]] = self._rates[: users.sum()]
        values, weighted, seconds = np.array(self._figures[: 3 * len(self)]).reshape(-1, 3).T
        return Study(
            sweep=self._sweep,
            positions={"draw": np.arange(shape[0])},
            objective=self._objective,
            values=spread(values),
            weighted_sum_rates=spread(weighted),
            rates=spread(rates),
            solve_seconds=spread(seconds),
            status_codes=spread(codes.astype(np.int8), 0),
            user_ids=self._ids,
            warnings=dict(self._warnings.values()),
            complete=complete,
        )
