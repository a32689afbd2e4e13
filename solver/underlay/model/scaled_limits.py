"""The limits as methods see them: each 1, on a power of about 1."""

from copy import copy

import numpy as np

from underlay.lazy import lazy
from underlay.linalg import ComplexArray, FloatArray, IndexArray, adjoint, diagonal
from underlay.model.table import LimitTable

# A limit this far below what its receiver could hear is too deep for doubles to steer by.
NEAR_NULL = 1e-16


class ScaledLimits:
    """Multipliers and uses are flat vectors.

    They have the `shared` band limits, then the other limits of subcarrier 0, of subcarrier 1,
    and so on. Zero limits are gone: `free_space` keeps them.
    """

    def __init__(self, table: LimitTable, power_unit: float) -> None:
        self.table, self.terms = table, table.terms
        self.subcarriers = len(table.terms)
        values, exact = table.values, table.values == 0
        self._exact = self._nulled = exact
        # Methods see a near null raised to its floor, which keeps their bound valid. The last
        # step projects onto its null space, which keeps the limit.
        floors = NEAR_NULL * power_unit * table.traces.max(axis=0)
        if table.robust_constraints:
            floors[[at for at in table.robust_constraints if table.limits[at].case is None]] = 0
        if (near := (values < floors) & ~(exact | table.is_power)).any():
            space = table.free_space(exact | near)
            if space is None or space.any():
                values, self._nulled = np.where(near, floors, values), exact | near

        local = table.per_subcarrier & (self.subcarriers > 1)
        band = (~(exact | local)).nonzero()[0]
        self.shared = len(band)
        # Each limit's place in the table, and its value there.
        self.columns: IndexArray = np.concatenate([band, (~exact & local).nonzero()[0]])
        self.units: FloatArray = values[self.columns]
        self.unit_gains = unit_gains = power_unit / self.units
        self.gains: FloatArray = table.gains.take(self.columns, 1) * unit_gains  # [term, limit]
        self.traces: FloatArray = table.traces[:, self.columns] * unit_gains
        # Flat: each limit's use if all power were spread evenly.
        self.reach = self.collect(self.traces) / (self.subcarriers * self.terms.antennas)

    @lazy
    def free_space(self) -> ComplexArray | None:
        """Inside the exact nulls, as `LimitTable.free_space` gives it."""
        return self.table.free_space(self._exact)

    @lazy
    def _safe_space(self) -> ComplexArray | None:
        near = self._nulled is not self._exact
        return self.table.free_space(self._nulled) if near else self.free_space

    def within(self, antennas: IndexArray | slice) -> "ScaledLimits":
        """For beams on those antennas alone, with the same multipliers."""
        if isinstance(antennas, slice) and antennas == slice(0, self.terms.antennas):
            return self
        part = copy(self)
        for name in ("free_space", "_safe_space"):
            vars(part).pop(name, None)
        part.table = table = self.table.within(antennas)
        part.terms, part.gains = table.terms, table.gains.take(self.columns, 1) * self.unit_gains
        return part

    def with_first_lowered(self, share: float) -> "ScaledLimits":
        """With the first limit, which must be plain, at this share of its value."""
        lowered, factors = copy(self), np.ones(len(self.columns))
        factors[0] = 1 / share
        lowered.units, lowered.unit_gains = self.units / factors, self.unit_gains * factors
        lowered.gains, lowered.traces = self.gains * factors, self.traces * factors
        return lowered

    def use(self, beams: ComplexArray) -> FloatArray:
        """Each limit's use as a share of it, [subcarrier, limit]."""
        table: FloatArray = self.terms.measure(beams) @ self.gains
        return self.with_worst_cases(table, beams) if self.table.robust_constraints else table

    def with_worst_cases(self, table: FloatArray, beams: ComplexArray) -> FloatArray:
        """`table`, the plain uses of `beams`, with the worst case where a limit is robust."""
        table = table.copy()
        for place, column in enumerate(self.columns.tolist()):
            if (robust := self.table.robust_constraints.get(column)) is not None:
                table[:, place] = robust.use(beams) * self.unit_gains[place]
        return table

    def raw_multipliers(self, multipliers: FloatArray) -> FloatArray:
        """[subcarrier, limit of the table], such that R is the sum of multiplier * A."""
        raw_multipliers = np.zeros((self.subcarriers, len(self.table.values)))
        raw_multipliers[:, self.columns] = self.spread(multipliers) * self.unit_gains
        return raw_multipliers

    def whitener(self, multipliers: FloatArray) -> ComplexArray:
        """W with W^H W = R^-1 inside the free space, where R = sum_l mu_l A_l."""
        return self.terms.whitener(self.spread(multipliers) @ self.gains.T, self.free_space)

    def noise(self, multipliers: FloatArray) -> ComplexArray:
        """R."""
        raw_multipliers = self.spread(multipliers) @ self.gains.T
        noise = self.terms.beyond_antennas(raw_multipliers)
        diagonal(noise)[:] += raw_multipliers[:, : self.terms.antennas]
        return noise

    def applied(self, multipliers: FloatArray, beams: ComplexArray) -> ComplexArray:
        """R w for each beam."""
        return self.terms.applied(self.spread(multipliers) @ self.gains.T, beams)

    def change(self, beams: ComplexArray, step: ComplexArray) -> FloatArray:
        """The slope of the plain uses at `beams` along `step`."""
        return self.terms.change(beams, step) @ self.gains

    @property
    def has_nulls(self) -> bool:
        return bool(self._nulled.any())

    def inside_nulls(self, beams: ComplexArray) -> ComplexArray:
        """Beams [subcarrier, stream, tx] with nothing left that a null or near null would hear."""
        space = self._safe_space
        return beams if space is None else (beams @ space.conj()) @ adjoint(space).conj()

    def spread(self, flat: FloatArray) -> FloatArray:
        """A flat vector as [subcarrier, limit], band limits repeated."""
        if self.subcarriers == 1:
            return flat[None]
        table = np.empty((self.subcarriers, len(self.columns)))
        table[:, : self.shared] = flat[: self.shared]
        table[:, self.shared :] = flat[self.shared :].reshape(self.subcarriers, -1)
        return table

    def flatten(self, table: FloatArray) -> FloatArray:
        """The inverse of `spread`."""
        return np.concatenate([table[0, : self.shared], table[:, self.shared :].ravel()])

    def collect(self, table: FloatArray) -> FloatArray:
        """[subcarrier, limit] as a flat vector, band limits summed."""
        if self.subcarriers == 1:
            return table.ravel()
        band, local = table[:, : self.shared], table[:, self.shared :]
        return np.concatenate([band.sum(axis=0), local.ravel()])

    def overload(self, table: FloatArray) -> FloatArray | float:
        """The divisor of power, [subcarrier, 1] or one for all, that meets the fullest limit."""
        if self.subcarriers == 1:
            return max(table[0].tolist())  # type: ignore[no-any-return]
        band = float(table[:, : self.shared].sum(axis=0).max())
        if self.shared == len(self.columns):
            return band
        overload: FloatArray = table[:, self.shared :].max(axis=1, keepdims=True, initial=band)
        return overload
