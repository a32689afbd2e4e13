"""A problem's dimensions, from which the memory that it needs is known before any is spent."""

from dataclasses import dataclass, replace

import numpy as np

from underlay.model.channels import group_by_width
from underlay.model.checked import CheckedProblem
from underlay.model.limit import Limit
from underlay.model.radio import CheckedRadio
from underlay.model.table import sort_roots

COMPLEX_BYTES = 16
Shape = tuple[int, int]  # of one group: its users or members, and their receive antennas


@dataclass(frozen=True)
class Size:
    """The dimensions that memory and work depend on."""

    subcarriers: int
    antennas: int
    groups: list[Shape]
    probes: int
    blocks: int
    block_rows: int
    block_entries: int  # over all subcarriers, with their Gram matrices
    limits: int
    local_limits: int  # those that hold on each subcarrier alone
    radio: CheckedRadio
    error_subcarriers: int  # of the users' errors: 0 for none, and 1 if they hold on all
    sets: list[int]  # the antennas in each set that serves some users
    most_streams: int  # of linear beams, on a PRG

    @classmethod
    def of(cls, problem: CheckedProblem) -> "Size":
        subcarriers, antennas = problem.subcarriers, problem.antennas
        widths = [min(channel.shape[1], antennas) for channel in problem.channels]
        limits = [each for limit in problem.limits for each in _at_most(limit, problem)]
        probed, stacks = sort_roots(limits, subcarriers, antennas)
        depths = [len(stack) * max(root.shape[1] for _, root in stack) for stack in stacks]
        entries = 0
        for stack, rows in zip(stacks, depths, strict=True):
            own = len(stack[0][1])
            entries += (
                2 * own * rows + min(own * len(stack) * antennas, 2 * subcarriers * rows)
            ) * antennas
        return cls(
            subcarriers,
            antennas,
            groups=[
                (len(users), max(widths[at] for at in users)) for users in group_by_width(widths)
            ],
            probes=antennas + sum(root.shape[1] for _, root in probed),
            blocks=sum(map(len, stacks)),
            block_rows=sum(depths),
            block_entries=entries,
            limits=len(limits),
            local_limits=sum(limit.per_subcarrier for limit in limits),
            radio=problem.radio,
            error_subcarriers=max(0 if x is None else len(x) for x in problem.user_errors),
            sets=problem.antenna_sets.sizes.tolist(),
            most_streams=problem.most_streams,
        )

    @property
    def users(self) -> int:
        return sum(count for count, _ in self.groups)

    @property
    def rows(self) -> int:
        return streams_of(self.groups)

    @property
    def width(self) -> int:
        return self.groups[0][1]

    @property
    def terms(self) -> int:
        return self.probes + self.blocks

    def curvature_entries(self, streams: int) -> int:
        """What the limits' curvature holds for one subcarrier, while it is worked out."""
        antennas = max(self.sets)
        probes, terms = (x - self.antennas + antennas for x in (self.probes, self.terms))
        in_blocks = self.block_rows + 5 * self.blocks * (antennas + streams + probes)
        return 5 * terms**2 + 4 * (antennas + streams) * terms + streams * in_blocks


def _at_most(limit: Limit, problem: CheckedProblem) -> list[Limit]:
    """A robust constraint's cuts at their most, with roots that have a shape but take no memory."""
    if limit.robust is None:
        return [limit]
    shapes = [(problem.subcarriers, rows, problem.antennas) for rows in limit.robust.most_cuts()]
    return [replace(limit, roots=(np.broadcast_to(0j, shape),)) for shape in shapes]


def streams_of(shapes: list[Shape]) -> int:
    """The receive antennas of these groups of users, in all."""
    return sum([members * width for members, width in shapes])


def unknowns_of(shapes: list[Shape]) -> int:
    """The real unknowns in their uplink covariances, on one subcarrier."""
    return sum([members * width**2 for members, width in shapes])
