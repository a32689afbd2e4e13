"""How large the working set may be: what it takes of memory, and what a step on it costs."""

from underlay.duality.working_set import WorkingSet
from underlay.lazy import lazy
from underlay.model.size import COMPLEX_BYTES, Shape, Size, streams_of, unknowns_of

# The optimum seldom serves much more than twice as many users as there are antennas, or
# gives their covariances a rank of more than four.
_USERS_PER_ANTENNA, _USUAL_WIDTH = 2.5, 4
# Leaving users out of a smaller set would save nothing.
_SMALLEST_SET = 6
# The set may grow to this many times its first size, plus a few.
_GROWTH, _EXTRA_MEMBERS = 5, 32
# How far it will grow, and whether Newton steps will be needed, cannot be foreseen. So both are
# held to an allowance, which makes the memory known: this many times that of the first
# multiplicative steps, or this much if that is more. Beyond it, those steps go on alone.
_ALLOWANCE, _LEAST_ALLOWANCE_BYTES = 3, 560 * 2**20
# The best answer, the best bound, the current point and the next.
_POINTS_ALIVE = 5
# Operations' worth of the calls in a multiplicative step, and of each member's small
# factorisations on each subcarrier.
_CALLS, _CALLS_PER_MEMBER = 4e6, 1e5


def load_of(width: int) -> float:
    """How many users of the usual width one of this width counts as."""
    return max(1.0, width / _USUAL_WIDTH)


def first_capacity(antennas: int, width: int) -> float:
    return max(_SMALLEST_SET * load_of(width), _USERS_PER_ANTENNA * antennas)


class NewtonMemory:
    """Counts have an entry for each group of users."""

    def __init__(self, size: Size) -> None:
        self._size = size

    @lazy
    def _largest(self) -> list[int]:
        antennas = self._size.antennas
        return [
            min(
                users,
                _EXTRA_MEMBERS + _GROWTH * int(first_capacity(antennas, width) / load_of(width)),
            )
            for users, width in self._size.groups
        ]

    @lazy
    def _allowance(self) -> int:
        left, first = first_capacity(self._size.antennas, self._size.width), []
        for users, width in self._size.groups:
            first.append(max(1, min(users, int(left / load_of(width)))))
            left -= first[-1] * load_of(width)
        return max(_LEAST_ALLOWANCE_BYTES, _ALLOWANCE * self._bytes(first, newton=False))

    @property
    def most_bytes(self) -> int:
        return min(self._allowance, self._bytes(self._largest, newton=True))

    def fits(self, counts: list[int], *, newton: bool) -> bool:
        needed = self._bytes(counts, newton=newton)
        return needed <= _LEAST_ALLOWANCE_BYTES or needed <= self._allowance

    def toward(self, wanted: list[int], present: list[int], *, newton: bool) -> list[int]:
        """`wanted`, or as near it as there is room for, but no further back than `present`."""
        counts = list(map(min, wanted, self._largest))
        while any(map(int.__gt__, counts, present)) and not self.fits(counts, newton=newton):
            counts = [count - (count > now) for count, now in zip(counts, present, strict=True)]
        return counts

    def _bytes(self, counts: list[int], *, newton: bool) -> int:
        size = self._size
        shapes = [(count, width) for count, (_, width) in zip(counts, size.groups, strict=True)]
        streams, unknowns, antennas = streams_of(shapes), unknowns_of(shapes), size.antennas
        point = streams * (streams + 2 * antennas) + antennas**2 + unknowns + size.limits
        each = _POINTS_ALIVE * point + 3 * unknowns_of(size.groups) + 2 * streams * antennas
        once = 4 * streams**2 + 5 * size.rows * (streams + antennas)
        if newton:
            each += (unknowns**2 + size.limits * (unknowns + size.limits)) // 2
            each += 2 * size.local_limits * size.limits + 16 * unknowns
            once += size.curvature_entries(streams) + unknowns * size.terms
            once += 3 * (streams + size.probes) * (streams + 2 * size.width**3)
        return COMPLEX_BYTES * (size.subcarriers * each + once)


def newton_operations(shapes: list[Shape], slab: int) -> float:
    """For one subcarrier: the factorisation, and the running sums."""
    return unknowns_of(shapes) ** 3 / 3 + 200 * streams_of(shapes) ** 3 / slab


def step_operations(members: WorkingSet) -> float:
    """Of a multiplicative step, for one subcarrier."""
    subcarriers, streams = map(int, members.stream_weights.shape)
    return 40 * streams**2 * members.problem.antennas + 12 * streams**3 + _CALLS / subcarriers


def first_operations(members: WorkingSet) -> float:
    """Of a whole first iteration, with its pricing and its last step."""
    problem, terms = members.problem, members.problem.limits.terms
    streams, antennas = int(members.stream_weights.shape[1]), problem.antennas
    rows = problem.channels.rows + terms.probes + terms.block_rows
    each = step_operations(members) + 16 * rows * antennas * (streams + antennas)
    return problem.subcarriers * (each + _CALLS_PER_MEMBER * members.count)
