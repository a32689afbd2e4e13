"""Beams for each forecast in turn. What changes slowly is carried from one to the next."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from underlay.kernels.tracker import precoding
from underlay.kernels.tracker.state import Statistics, Streams
from underlay.linalg import FloatArray, row_power
from underlay.protection.sector import Sector
from underlay.tracking.beams import Layers
from underlay.tracking.cell import Cell
from underlay.tracking.predictor import Forecast
from underlay.tracking.sectors import SectorMixture

# With nothing to carry over, so many rounds find the multipliers and the statistics.
_FIRST_ROUNDS = 3
# A stream must be worth its power at this many times the multiplier: it also costs the others
# more than its one mode shows.
_RESERVE = 1.5
# A step takes time for each stream, so a PRG's streams share so many steps, within these bounds.
_STREAM_STEPS, _FEWEST_STEPS, _MOST_STEPS = 16, 2, 4
# Cells disturb each other in ways that the choice of streams does not foresee.
_STEPS_IN_A_NETWORK = 12


class Follower:
    """Args:
    cell: the problem.
    users: a key for each, by which a later follower knows it.
    limits: the same.
    """

    def __init__(self, cell: Cell, users: Sequence[Hashable], limits: Sequence[Hashable]) -> None:
        self._cell, self._user_keys, self._limit_keys = cell, users, limits
        self._uses = np.zeros_like(cell.limits.multipliers)
        self._mixtures = {
            at: SectorMixture(limit.robust)
            for at, limit in enumerate(cell.problem.limits)
            if isinstance(limit.robust, Sector) and limit.value
        }
        self._begin()

    def _begin(self) -> None:
        limits, count = self._cell.limits, len(self._user_keys)
        self._statistics = Statistics(np.zeros(count), np.ones(count), np.zeros(count))
        self._multiplier, self._rounds = float(len(self._uses)), _FIRST_ROUNDS
        self._steps = _FEWEST_STEPS
        limits.multipliers[:], limits.stress[:] = limits.usual, 1

    def resume(self, earlier: "Follower") -> None:
        """Takes over what that one has found for the users and the limits that both have."""
        limits, old = self._cell.limits, earlier._cell.limits
        if len(self._uses) != len(earlier._uses):
            return
        self._multiplier, self._rounds = earlier._multiplier, earlier._rounds
        for new, kept in matched(self._user_keys, earlier._user_keys):
            for values, found in zip(self._statistics, earlier._statistics, strict=True):
                values[new] = found[kept]
        for new, kept in matched(self._limit_keys, earlier._limit_keys):
            if limits.local[new] == old.local[kept]:
                limits.multipliers[:, new] = old.multipliers[:, kept]

    def follow(self, forecasts: list[Forecast], weights: FloatArray) -> tuple[Layers, FloatArray]:
        """Beams that keep every limit on these forecasts, and each user's rate in bit/s/Hz."""
        cell, uses, radio = self._cell, self._uses, self._cell.problem.radio
        np.divide(weights, weights.max() or 1.0, cell.users.weights)
        arrays, largest = (cell.users, cell.covariances, cell.limits), radio.largest_weight or 0
        least = _STEPS_IN_A_NETWORK * (len(cell.users.sets) > 1)
        for _ in range(self._rounds):
            for at, mixture in self._mixtures.items():
                cell.set_root(at, mixture.root)
            cell.load(forecasts)
            streams, heard, steps, self._multiplier, metric = precoding.ascend(
                *(*arrays, self._statistics, _RESERVE * self._multiplier, max(self._steps, least)),
                *(0 if radio.block_floating_point else largest, uses),
            )
            wanted = round(_STREAM_STEPS * cell.prgs.count / max(len(steps), 1))
            self._steps = min(max(wanted, _FEWEST_STEPS), _MOST_STEPS)
            self._measure_sectors(streams)
        rates = precoding.conclude(cell.users, streams, heard, uses, cell.limits.local, True)
        if radio.block_floating_point and streams.powers.any():
            # The powers are part of what is rounded, and then only their common unit is free.
            steps = precoding.round_in_blocks(
                *arrays, streams, heard, metric, largest, radio.largest_exponent + 1, uses
            )
            self._measure_sectors(streams)
            rates = precoding.conclude(cell.users, streams, heard, uses, cell.limits.local, False)
        self._rounds = 1
        if not 0 < rates.sum() < math.inf:
            # Nothing could be sent, so nothing was learnt.
            self._begin()
            rates[:], streams.powers[:], streams.directions[:] = 0, 0, 0
        beams = streams.directions * np.sqrt(streams.powers * cell.power_unit)[:, None]
        layers = Layers(streams.starts, streams.users, beams, steps)
        return layers, rates / (len(uses) * math.log(2))

    def _measure_sectors(self, streams: Streams) -> None:
        """Puts each sector's true peak in place of its mixture's use."""
        if not (self._mixtures and streams.powers.any()):
            return
        cell, uses, sizes = self._cell, self._uses, self._cell.prgs.sizes
        sent = streams.directions * np.sqrt(streams.powers)[:, None]
        by_prg = Layers(streams.starts, streams.users, sent, streams.powers).by_prg()
        summed = by_prg * np.sqrt(sizes)[:, None, None]
        for at, mixture in self._mixtures.items():
            local, mixed = cell.limits.local[at], uses[:, at].sum()
            peaks = mixture.sector.use(by_prg if local else summed) * cell.gains[at]
            uses[:, at] = peaks.repeat(sizes) if local else peaks.sum() / len(uses)
            if mixed > 0:
                cell.limits.stress[at, 1] = uses[:, at].sum() / mixed
            mixture.follow(summed[row_power(summed) > 0])


def matched(new: Sequence[Hashable], old: Sequence[Hashable]) -> list[tuple[int, int]]:
    """The positions in both of each key that both have."""
    places = {key: at for at, key in enumerate(old)}
    return [(at, places[key]) for at, key in enumerate(new) if key in places]
