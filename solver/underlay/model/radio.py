"""What the hardware can send."""

import math
from dataclasses import dataclass

import numpy as np

from underlay.linalg import FloatArray


@dataclass(frozen=True)
class CheckedRadio:
    """The defaults are no restriction at all."""

    snr_gap: float = 1.0
    ceiling: float = math.inf  # of a stream's rate, in nats
    max_streams: float = math.inf
    max_streams_per_user: float = math.inf
    bundle: int = 1
    largest_weight: int | None = None  # of the integers that beams are made of
    block_floating_point: bool = False  # beams share one unit, and each has a power of two

    @property
    def bits(self) -> int:
        """Of each integer, with its sign; 0 for unrounded weights."""
        return self.largest_weight.bit_length() + 1 if self.largest_weight else 0

    @property
    def largest_exponent(self) -> int:
        """Of block floating point, whose weights stand for 16-bit ones."""
        return 16 - self.bits

    @property
    def top_sinr(self) -> float:
        """More buys nothing."""
        return self.snr_gap * math.expm1(self.ceiling)

    def rates(self, sinrs: FloatArray) -> FloatArray:
        """Of each stream, in nats."""
        if self is IDEAL:
            return np.log1p(sinrs)
        return np.asarray(np.minimum(np.log1p(sinrs / self.snr_gap), self.ceiling))


IDEAL = CheckedRadio()
