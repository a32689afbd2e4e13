"""Every limit of a problem in one table, in the caller's units."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy

import numpy as np

from underlay.linalg import BoolArray, ComplexArray, FloatArray, IndexArray, adjoint
from underlay.model.limit import Limit
from underlay.model.terms import Blocks, Terms

# Directions that unit-norm rows reach more weakly than this count as outside their span.
_RANK_TOLERANCE = 1e-12
# What the extra calls for blocks cost, in multiplications.
_BLOCK_OVERHEAD = 2e5

_Root = tuple[int, ComplexArray]  # a limit's column, and one of its roots


class LimitTable:
    """A limit's use is a weighted sum of the `terms`' powers; `gains` is [term, limit]."""

    def __init__(self, limits: Sequence[Limit], subcarriers: int, antennas: int) -> None:
        self.limits = limits
        self.values: FloatArray = np.array([limit.value for limit in limits])
        self.per_subcarrier: BoolArray = np.array([limit.per_subcarrier for limit in limits])
        self.is_power: BoolArray = np.array([not limit.roots for limit in limits])

        probed, stacks = sort_roots(limits, subcarriers, antennas)
        owners = [column for column, root in probed for _ in range(root.shape[1])]
        rows, start = np.empty((subcarriers, len(owners), antennas), complex), 0
        for _, root in probed:
            rows[:, start : (start := start + root.shape[1])] = root
        owners += [column for stack in stacks for column, _ in stack]
        self.terms = Terms(rows, [Blocks.of(_stacked(stack), subcarriers) for stack in stacks])
        self.robust_constraints = {
            at: limit.robust for at, limit in enumerate(limits) if limit.robust
        }
        self.gains = np.zeros((antennas + len(owners), len(limits)))
        antenna_gains = self.gains[:antennas]
        for column, limit in enumerate(limits):
            antenna_gains[limit.antennas, column] = limit.antenna_gain
        for term, column in enumerate(owners, antennas):
            self.gains[term, column] = 1
        self.traces: FloatArray = self.terms.traces() @ self.gains  # tr(A), [subcarrier, limit]

    def within(self, antennas: IndexArray | slice) -> "LimitTable":
        """For beams on those antennas alone. Robust constraints count as their typical case."""
        part, count = copy(self), self.terms.antennas
        part.terms, part.robust_constraints = self.terms.within(antennas), {}
        part.gains = np.concatenate([self.gains[:count][antennas], self.gains[count:]])
        part.traces = part.terms.traces() @ part.gains
        return part

    def use(self, beams: ComplexArray) -> FloatArray:
        """[subcarrier, limit], for beams [subcarrier, stream, tx] with their powers."""
        table: FloatArray = self.terms.measure(beams) @ self.gains
        for column, robust in self.robust_constraints.items():
            table[:, column] = robust.use(beams)
        return table

    def free_space(self, nulled: BoolArray) -> ComplexArray | None:
        """The directions that no `nulled` limit sees, or None where that is all of them.

        [subcarrier, tx, direction]: orthonormal columns, then zero columns as padding.
        """
        if not nulled.any():
            return None
        traces, antennas = self.traces[:, nulled], self.terms.antennas
        scales = np.divide(1, traces, out=np.zeros_like(traces), where=traces > 0)
        rows = self.terms.root_of_sum(scales @ self.gains[:, nulled].T)
        if rows.shape[1] == 0:
            return None
        # Antennas that are switched off stay out of the SVD, so that they get exactly nothing.
        on = ~(self.gains[:antennas, nulled] > 0).any(axis=1)
        count = int(on.sum())
        basis = np.zeros((len(traces), antennas, max(1, count)), complex)
        if count == 0:
            return basis
        _, strengths, directions = np.linalg.svd(rows[..., on], full_matrices=rows.shape[1] < count)
        free = count - (strengths > _RANK_TOLERANCE).sum(axis=1)
        basis[:, on] = adjoint(directions[:, ::-1]) * (np.arange(count) < free[:, None])[:, None]
        return basis[..., : max(1, free.max())]


def sort_roots(
    limits: Sequence[Limit], subcarriers: int, antennas: int
) -> tuple[list[_Root], list[list[_Root]]]:
    """The roots that become probes, and the stacks of those that become blocks.

    It goes by the multiplications that their curvature takes, with as many streams as antennas.
    """
    roots = [(column, root) for column, limit in enumerate(limits) for root in limit.roots]
    deep = [entry for entry in roots if entry[1].shape[1] > 1]
    rows = sum(root.shape[1] for _, root in deep)
    as_probes = 2 * antennas * rows * (rows + 2 * antennas)
    as_blocks = antennas**2 * len(deep) * (3 * antennas + 2 * len(deep))
    if as_probes <= as_blocks + _BLOCK_OVERHEAD / subcarriers:
        return roots, []
    stacks = defaultdict(list)
    for column, root in deep:
        stacks[len(root), (root.shape[1] - 1).bit_length()].append((column, root))
    return [entry for entry in roots if entry[1].shape[1] == 1], list(stacks.values())


def _stacked(roots: list[_Root]) -> ComplexArray:
    subcarriers, _, antennas = roots[0][1].shape
    depth = max(root.shape[1] for _, root in roots)
    stack = np.zeros((subcarriers, len(roots), depth, antennas), complex)
    for place, (_, root) in enumerate(roots):
        stack[:, place, : root.shape[1]] = root
    return stack
