"""The limits' multipliers, from one step to the next."""

from underlay.kernels.compiling import Real2, part
from underlay.kernels.tracker.state import Limits
from underlay.linalg import TINY

# A use falls about as its multiplier rises, and at most as its square.
_EXPONENT, _LARGEST_CHANGE = 0.7, 10.0
# Of a multiplier's usual size: the least that it keeps, and what an excess of 100% adds.
_LEAST, _REGROWTH = 1e-6, 0.1


@part
def update(limits: Limits, uses: Real2) -> None:
    """A multiplicative step on the dual function. The multipliers then add up to 1.

    `uses`, [subcarrier, limit], are those of beams whose costs add up to 1.
    """
    multipliers, usual, local = limits.multipliers, limits.usual, limits.local
    count, total = len(uses), TINY
    for limit in range(len(usual)):
        whole = 0.0
        for f in range(count):
            whole += uses[f, limit]
        for f in range(count if local[limit] else 1):
            use = min(
                max(uses[f, limit] if local[limit] else whole, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE
            )
            new = multipliers[f, limit] * use**_EXPONENT + usual[limit] * _REGROWTH * min(
                max(use - 1, 0), 1
            )
            multipliers[f, limit] = new = max(new, _LEAST * usual[limit])
            total += new
    for f in range(count - 1, -1, -1):
        for limit in range(len(usual)):
            multipliers[f, limit] = multipliers[f * local[limit], limit] / total
