"""One limit tr(A Q) <= value, and its place in a request and in a result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, IndexArray
from underlay.solution import Constraint, PerLimit, WorstCase

Leaf = TypeVar("Leaf")
Figure = float | FloatArray

_FIELDS = [field.name for field in fields(PerLimit)]


@dataclass(eq=False, slots=True)
class Limit:
    """A = sum of C^H C over `roots`, plus `antenna_gain` on the diagonal at `antennas`.

    Each root is [subcarrier, row, tx], with one subcarrier if it holds on all. Powers are in the
    caller's units, and summed over subcarriers unless `per_subcarrier`.
    """

    field: str  # of the request, and of every `PerLimit`
    index: int | None  # in that field, if it is a list
    value: float
    antennas: int | slice | IndexArray
    antenna_gain: float = 1.0
    roots: tuple[ComplexArray, ...] = ()
    per_subcarrier: bool = False
    id: str | None = None
    robust: "RobustConstraint | None" = (
        None  # then that says what is used, and A is only a typical case
    )
    cut: int = 0  # among the plain limits that stand in for a robust one
    case: Any = None  # of a cut: what its robust constraint needs to know of it

    @property
    def name(self) -> str:
        return self.field if self.index is None else f"{self.field}[{self.index}]"

    @property
    def is_power(self) -> bool:
        """Whether it limits what antennas send, not what someone hears."""
        return not self.roots

    def within(self, tree: PerLimit[Leaf]) -> Leaf:
        """This limit's entry in a result. Raises LookupError if it has none."""
        entry: Any = getattr(tree, self.field)
        if entry is None:
            raise LookupError(self.name)
        leaf: Leaf = entry if self.index is None else entry[self.index]
        return leaf

    def report(self, used: Figure, multiplier: Figure | None, active_from: float) -> Constraint:
        """`multiplier` is its multiplier, where that is a shadow price."""
        active = (used if isinstance(used, float) else float(used.max())) >= (
            active_from * self.value
        )
        if multiplier is None or self.value == 0:
            return Constraint(self.value, used, active, None, self.id)
        total = multiplier if isinstance(multiplier, float) else float(multiplier.sum())
        return Constraint(self.value, used, active, total * active, self.id)


class InnerSolution(NamedTuple):
    """Of a solve under a robust constraint's cuts, in the caller's units."""

    beams: ComplexArray  # [subcarrier, stream, tx], within the plain limits
    whitener: Callable[[], ComplexArray]  # of R, the sum of multiplier * A over all plain limits
    raw_multipliers: FloatArray  # [subcarrier, cut]
    accuracy: float  # a relative excess that is not worth chasing


class ImplicationError(ValueError):
    """A certificate names a plain limit that the robust constraint does not imply."""


class RobustConstraint(Protocol):
    """A limit that must hold for many channels. Plain limits stand in for it: cutting planes."""

    provable: bool  # whether its cuts are implied by it

    def use(self, beams: ComplexArray) -> FloatArray:
        """[subcarrier], never too low, for beams [subcarrier, stream, tx]."""

    def first_cuts(self, limit: Limit, subcarriers: int) -> list[Limit]: ...

    def next_cuts(self, cuts: list[Limit], inner: InnerSolution) -> list[Limit]: ...

    def most_cuts(self) -> list[int]:
        """The rows of each, when there are as many as there may be."""

    def working_bytes(self, subcarriers: int) -> int:
        """A ceiling on what it holds at once, beside its cuts."""

    def least_seconds(self, subcarriers: int) -> float:
        """A low estimate of what it adds to the first answer, on a fast core."""

    def worst_case(
        self, cuts: list[Limit], raw_multipliers: FloatArray, *, wideband: bool
    ) -> WorstCase:
        """The mixture of the cuts at these multipliers, [subcarrier, cut]."""

    def implied(self, limit: Limit, case: WorstCase | None, subcarriers: int) -> Limit:
        """The inverse; raises `ImplicationError` unless the robust constraint implies that case."""


def cuts_of(limit: Limit, plain: Sequence[Limit]) -> list[int]:
    """Where in `plain` those are that stand for `limit`."""
    return [at for at, x in enumerate(plain) if x.index == limit.index and x.field == limit.field]


def per_limit(limits: Sequence[Limit], leaves: Iterable[Leaf]) -> PerLimit[Leaf]:
    """One leaf for each limit, each in its place."""
    tree: dict[str, Any] = {name: [] for name in _FIELDS} | {"total_power": None}
    for limit, leaf in zip(limits, leaves, strict=True):
        if limit.index is None:
            tree[limit.field] = leaf
        else:
            tree[limit.field].append(leaf)
    return PerLimit(**tree)


def by_scope(
    limits: Sequence[Limit], table: FloatArray, band: FloatArray, *, wideband: bool
) -> list[Figure]:
    """For each limit its number in `band`, or its column of `table` if it is per subcarrier."""
    figures: list[Figure] = band.tolist()
    if wideband:
        for column, limit in enumerate(limits):
            if limit.per_subcarrier:
                figures[column] = table[:, column].copy()
    return figures


def count_leaves(tree: PerLimit[Any]) -> int:
    """How many limits it has an entry for."""
    entries = (getattr(tree, name) for name in _FIELDS)
    return sum(len(entry) if isinstance(entry, list) else entry is not None for entry in entries)


def antenna_ceilings(limits: Iterable[Limit], antennas: int) -> FloatArray:
    """The most that the power limits let each antenna send alone; infinite if none covers it."""
    ceilings = np.full(antennas, np.inf)
    for limit in limits:
        if limit.is_power:
            ceilings[limit.antennas] = np.minimum(ceilings[limit.antennas], limit.value)
    return ceilings


def available_power(limits: Sequence[Limit], antennas: int) -> float:
    """A ceiling on what the array can send: exact unless groups overlap or meet other limits."""
    powers = [limit for limit in limits if limit.is_power]
    ceilings = antenna_ceilings(powers, antennas)
    most = float(ceilings.sum())
    for field in {limit.field for limit in powers}:
        others, summed = ceilings.copy(), 0.0
        for limit in powers:
            if limit.field == field:
                others[limit.antennas] = 0
                summed += limit.value
        most = min(most, summed + float(others.sum()))
    return most
