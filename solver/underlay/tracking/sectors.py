"""A sector as one plain limit: a mixture of its directions, which follows the pattern's peaks."""

import numpy as np

from underlay.linalg import TINY, ComplexArray, row_power
from underlay.protection.sector import Sector

# Directions: so many times as close as a solve's first cuts, but no more than the last.
_DENSITY, _MOST_DIRECTIONS = 2, 256
# A direction's share follows its level by this power, and keeps this part of an even share.
_EXPONENT, _LEAST_SHARE = 0.5, 1e-2


class SectorMixture:
    """`root` is that of the mixture's matrix, [row, tx]."""

    def __init__(self, sector: Sector) -> None:
        self.sector, self._rows = sector, sector.rows(sector.grid(_DENSITY, _MOST_DIRECTIONS))
        self._shares = np.full(len(self._rows), 1 / len(self._rows))

    @property
    def root(self) -> ComplexArray:
        rows = self._rows * np.sqrt(self._shares)[:, None, None]
        return np.asarray(rows.reshape(-1, rows.shape[2]))

    def follow(self, beams: ComplexArray) -> None:
        """Moves the shares toward where these beams, [stream, tx], are loudest."""
        rows = self._rows.reshape(-1, beams.shape[1])
        levels = row_power((rows @ beams.T).reshape(len(self._rows), -1)) + TINY
        shares = self._shares * (levels / levels.max()) ** _EXPONENT
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE / len(shares))
        self._shares = shares / shares.sum()
