"""What a method hands over after each iteration, in scaled units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.linalg import ComplexArray, IndexArray


@dataclass(frozen=True)
class Precoder:
    """Beams with their powers, not yet feasible. Each listed user has equally many, in a row."""

    users: IndexArray  # [subcarrier, member], in encoding order
    beams: ComplexArray  # [subcarrier, stream, tx]


@dataclass(frozen=True)
class Iterate:
    """An answer, a bound, or both. The answer is built only if it is wanted."""

    rate: float = -np.inf  # a floor on what `precoder` achieves once feasible
    precoder: Callable[[], Precoder] | None = None
    bound: float = np.inf  # infinite where it has not been worked out
    dual: DualMac | None = None  # the point that proves `bound`
    tidy: bool = True  # false while unused streams may still carry a trace of power
