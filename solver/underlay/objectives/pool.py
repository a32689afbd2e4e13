"""The slots found so far, and the best way to share time among them."""

from typing import NamedTuple

import numpy as np

from underlay.linalg import FloatArray
from underlay.objectives.goals import SURELY_MET, Goal, Plane
from underlay.objectives.master import Mix, best_mix, fewest, most_slots
from underlay.objectives.oracle import Column

# Beyond those that may be needed at once, as many again and so many more are kept.
_SPARE = 24
_FINEST = 1e-11
# A slot with this share of the time goes, if the others can do without it but for this loss.
_FLEETING, _NO_LOSS = (1e-3, 1e-6, 1e-9), 1e-7
# Guarantees are aimed at with this much to spare, for the program's own error.
_MARGIN = 1e-9


def pool_size(goal: Goal) -> int:
    return 3 * most_slots(goal) + _SPARE


class Schedule(NamedTuple):
    columns: list[Column]
    shares: FloatArray

    @property
    def rates(self) -> FloatArray:
        return np.asarray(self.shares @ np.array([column.rates for column in self.columns]))

    @property
    def power(self) -> float:
        return float(self.shares @ [column.power for column in self.columns])

    def rank(self, goal: Goal) -> tuple[float, float]:
        return goal.rank(self.rates, self.power)


class ColumnPool:
    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self._power = 0.0  # about that of the best mix

    @property
    def rates(self) -> FloatArray:
        return np.array([column.rates for column in self.columns])

    @property
    def powers(self) -> FloatArray:
        return np.array([column.power for column in self.columns])

    def heights(self, plane: Plane) -> FloatArray:
        return self.rates @ plane.weights - plane.slope * self.powers

    def mix(self, goal: Goal, accuracy: float, earlier: Mix | None = None) -> Mix:
        """`earlier` is for the same goal, and the first of these slots."""
        self._power = self._power or float(self.powers.max()) or 1.0
        mix = best_mix(goal, self.rates, self.powers / self._power, max(accuracy, _FINEST), earlier)
        unit, self._power = self._power, float(mix.shares @ self.powers) or 1.0
        if goal.minimised and self._power < unit / 2:
            return self.mix(goal, accuracy)
        return mix._replace(power_multiplier=mix.power_multiplier / unit)

    def prune(self, goal: Goal, mix: Mix) -> Mix | None:
        """Drops the slots with the least shares, once there are too many. Returns `mix` if not."""
        if len(mix.shares) == len(self.columns) > (most := pool_size(goal)):
            worst = set(mix.shares.argsort()[: len(self.columns) - most + _SPARE // 2].tolist())
            self.columns = [x for at, x in enumerate(self.columns) if at not in worst]
            return None
        return mix

    def schedule(self, goal: Goal, safe: Schedule | None = None) -> Schedule:
        """The best one, in few slots. `safe` meets the guarantees, and then so does this."""
        best = self._settled(goal, safe)
        for fleeting in _FLEETING:
            lasting = best.shares > fleeting * best.shares.max()
            if lasting.all():
                break
            fewer = ColumnPool([x for x, kept in zip(best.columns, lasting, strict=True) if kept])
            trial = fewer._settled(goal, None)
            (met, value), (needed, to_beat) = trial.rank(goal), best.rank(goal)
            if met >= needed and value >= to_beat - _NO_LOSS * abs(to_beat):
                best = trial
                break
        shares = fewest(
            goal, ColumnPool(best.columns).rates, ColumnPool(best.columns).powers, best.shares
        )
        used = np.flatnonzero(shares)
        used = used[(-shares[used]).argsort(kind="stable")]
        return Schedule([best.columns[at] for at in used], shares[used] / max(1.0, shares.sum()))

    def _settled(self, goal: Goal, safe: Schedule | None) -> Schedule:
        shares = self.mix(goal.demanding(1 + _MARGIN), _FINEST).shares
        found = Schedule(self.columns, shares if goal.minimised else shares / shares.sum())
        if safe is None or (short := goal.met_share(found.rates)) >= SURELY_MET:
            return found
        spare = max(goal.guarantees.value(safe.rates, 0), 1.0)
        part = (1 - short) / (spare - short)
        shares = np.concatenate([(1 - part) * found.shares, part * safe.shares])
        return Schedule(found.columns + safe.columns, shares)
