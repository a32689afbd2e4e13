"""What a method is given, and what it hands over after each iteration, in scaled units."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from underlay.duality.dual_mac import DualMac
from underlay.duality.start import Start
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem


class Proof(NamedTuple):
    """An upper bound on the weighted sum rate, in scaled nats."""

    bound: float
    dual: DualMac  # the point that proves it


class Iterate(NamedTuple):
    """An answer, a bound, or both. What is behind a call is worked out only if it is wanted."""

    rate: float = -np.inf  # a floor on what `precoder` achieves once feasible
    precoder: Callable[[], Precoder] | None = None
    start: Callable[[], Start] | None = None  # to go on from here
    proof: Proof | None = None
    late_proof: Callable[[], Proof] | None = None  # in place of one too early to be tight
    pruned: bool = True  # false while unused streams may still carry a trace of power


class StopSearch(Exception):
    """Raised at a checkpoint, to end a method where it stands."""


class Checkpoint(Protocol):
    """What a method calls between steps, so that it can be stopped."""

    def __call__(self, operations: float = 0.0) -> None:
        """Raises `StopSearch` unless there is time for a step.

        A step that may take far longer than those before it gives its count of operations.
        """


def unhurried(operations: float = 0.0) -> None:
    """The checkpoint that never stops a method."""


class Effort(NamedTuple):
    """How far a method is to go, and from where."""

    tolerance: float
    checkpoint: Checkpoint = unhurried
    start: Start | None = None
    thorough: bool = True  # false keeps a start's streams, and only settles them


Method = Callable[[ScaledProblem, Effort], Iterator[Iterate]]
