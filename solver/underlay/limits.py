"""Every limit tr(A Q) <= value of a problem, in one table and in the caller's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from underlay.checked import CheckedProblem
from underlay.linalg import BoolArray, ComplexArray, FloatArray, adjoint, row_power

# Directions that unit-norm rows reach more weakly than this count as outside their span.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Limits:
    """Total power, then each antenna, then each primary user, as far as they are given.

    A probe is a row vector c that measures the power c Q c^H. The antennas are the first
    probes and `rows`, [subcarrier, row, tx], are the others. A limit's use is a weighted sum
    of probes, with the weights in `gains`, [probe, limit].
    """

    values: FloatArray
    per_subcarrier: BoolArray
    rows: ComplexArray
    gains: FloatArray
    power_limits: int  # how many come before the primary users

    @property
    def antennas(self) -> int:
        return int(self.rows.shape[-1])

    @cached_property
    def columns(self) -> ComplexArray:
        return adjoint(self.rows)

    def probe(self, beams: ComplexArray) -> FloatArray:
        """[subcarrier, probe], for beams [subcarrier, stream, tx] with their powers included."""
        columns = beams.swapaxes(1, 2)
        return np.concatenate([row_power(columns), row_power(self.rows @ columns)], axis=1)

    def use(self, beams: ComplexArray) -> FloatArray:
        """[subcarrier, limit]."""
        return self.probe(beams) @ self.gains

    def traces(self) -> FloatArray:
        """tr(A), [subcarrier, limit]."""
        antenna_gains, row_gains = self.gains[: self.antennas], self.gains[self.antennas :]
        traces: FloatArray = antenna_gains.sum(axis=0) + row_power(self.rows) @ row_gains
        return traces

    def free_space(self, nulled: BoolArray) -> ComplexArray | None:
        """The directions that no `nulled` limit sees, or None where that is all of them.

        [subcarrier, tx, direction]: orthonormal columns, then zero columns as padding.
        """
        if not nulled.any():
            return None
        traces = self.traces()[:, nulled]
        scales = np.divide(1, traces, out=np.zeros_like(traces), where=traces > 0)
        probe_weights = np.sqrt(scales @ self.gains[:, nulled].T)
        antennas = np.broadcast_to(np.eye(self.antennas), (len(traces), *[self.antennas] * 2))
        probes = probe_weights[..., None] * np.concatenate([antennas, self.rows], axis=1)
        seen = probe_weights.any(axis=0)
        if not seen.any():
            return None
        # Antennas that are switched off stay out of the SVD, so that they get exactly nothing.
        on = ~(self.gains[: self.antennas][:, nulled] > 0).any(axis=1)
        basis = np.zeros((len(traces), self.antennas, max(1, int(on.sum()))), complex)
        if on.any():
            wide = seen.sum() < on.sum()
            _, strengths, directions = np.linalg.svd(probes[:, seen][..., on], full_matrices=wide)
            free = on.sum() - (strengths > _RANK_TOLERANCE).sum(axis=1)
            kept = np.arange(on.sum()) < free[:, None]
            basis[:, on] = adjoint(directions[:, ::-1]) * kept[:, None]
            return basis[..., : max(1, free.max())]
        return basis


def tabulate(problem: CheckedProblem) -> Limits:
    antennas, primaries = problem.antennas, problem.primaries
    powers = [] if problem.total_power is None else [problem.total_power]
    if problem.per_antenna_power is not None:
        powers += problem.per_antenna_power.tolist()
    row_count = sum(primary.rows.shape[1] for primary in primaries)
    gains = np.zeros((antennas + row_count, len(powers) + len(primaries)))
    if problem.total_power is not None:
        gains[:antennas, 0] = 1
    if problem.per_antenna_power is not None:
        gains[:antennas, len(powers) - antennas : len(powers)] = np.eye(antennas)
    rows = np.empty((problem.subcarriers, row_count, antennas), complex)
    start = 0
    for column, primary in enumerate(primaries, len(powers)):
        end = start + primary.rows.shape[1]
        rows[:, start:end] = primary.rows
        gains[:antennas, column] = primary.error_gain
        gains[antennas + start : antennas + end, column] = 1
        start = end
    return Limits(
        values=np.array(powers + [primary.limit for primary in primaries]),
        per_subcarrier=np.array([False] * len(powers) + [p.per_subcarrier for p in primaries]),
        rows=rows,
        gains=gains,
        power_limits=len(powers),
    )
