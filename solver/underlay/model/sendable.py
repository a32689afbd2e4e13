"""Whether a radio can send anyone's beams."""

from collections.abc import Iterator, Sequence

import numpy as np

from underlay.linalg import ComplexArray, FloatArray
from underlay.model.checked import CheckedProblem
from underlay.model.radio import CheckedRadio

# Of a step, and of a beam's length: what writing doubles down may have cost.
_OFF_GRID, _UNEQUAL = 1e-5, 1e-9


def radio_faults(
    problem: CheckedProblem, beams: Sequence[ComplexArray], precision: float
) -> list[str]:
    """A sentence for each rule that they break.

    Args:
        problem: with the radio, and the antennas that serve each user.
        beams: each user's, [subcarrier, stream, tx], with their powers.
        precision: the relative error that each entry may have, if it came in less than a double.
    """
    counts = np.array([np.count_nonzero(own.any(axis=2), axis=1) for own in beams])
    radio, sets, faults = problem.radio, problem.antenna_sets, []
    if (total := sets.loads(sets.of_user, counts.T).max(axis=1)).max() > radio.max_streams:
        faults.append(
            f"Subcarrier {total.argmax()} has {total.max():.0f} streams"
            f"{' at one station' * sets.is_network}, but max_streams is {radio.max_streams}."
        )
    for index, (own, count) in enumerate(zip(beams, counts, strict=True)):
        if own[..., ~sets.masks[sets.of_user[index]]].any():
            faults.append(f"users[{index}] is sent from an antenna outside its served_by.")
        own_faults = _users_faults(radio, own, count.max(), precision)
        faults += [f"users[{index}] {fault}." for fault in own_faults]
    if radio.block_floating_point and not faults and not _in_blocks(radio, beams, precision):
        faults.append(
            f"The beams, with their powers, are not one unit x 2^e x integers of {radio.bits} "
            f"bits, with e from 0 to {radio.largest_exponent} (oran_bfp)."
        )
    return faults


def _parts(radio: CheckedRadio, beams: ComplexArray) -> FloatArray:
    """[beam, real or imaginary part], of those that are sent, once for each bundle."""
    firsts = beams[:: radio.bundle]
    return np.asarray(np.concatenate([firsts.real, firsts.imag], axis=2)[firsts.any(axis=2)])


def _users_faults(
    radio: CheckedRadio, beams: ComplexArray, streams: int, precision: float
) -> Iterator[str]:
    if streams > radio.max_streams_per_user:
        yield f"has {streams} streams, but max_streams_per_user is {radio.max_streams_per_user}"
    firsts, allowed = beams[np.arange(len(beams)) // radio.bundle * radio.bundle], 2 * precision
    lengths = np.linalg.norm(firsts, axis=2)
    if (apart := np.linalg.norm(beams - firsts, axis=2) > (_UNEQUAL + allowed) * lengths).any():
        yield f"has other beams or powers on subcarrier {apart.nonzero()[0][0]} than in its bundle"
    largest = radio.largest_weight
    if largest and any(_integers(x, largest, precision) is None for x in _parts(radio, beams)):
        yield f"has a beam that is no multiple of integers within +-{largest} (weight_bits)"


def _in_blocks(radio: CheckedRadio, beams: Sequence[ComplexArray], precision: float) -> bool:
    """If any unit does, the largest that makes all parts whole does."""
    assert radio.largest_weight is not None
    if not len(parts := np.concatenate([_parts(radio, own) for own in beams])):
        return True
    if (
        found := _integers(parts, radio.largest_weight << radio.largest_exponent, precision)
    ) is None:
        return False
    whole = np.abs(found).astype(np.intp)
    digits = np.bitwise_or.reduce(whole, axis=1) | 1 << radio.largest_exponent
    return bool((whole.max(axis=1) <= radio.largest_weight * (digits & -digits)).all())


def _integers(parts: FloatArray, largest: int, precision: float) -> FloatArray | None:
    """The smallest, within +-largest, that `parts` are a multiple of."""
    ratios, peaks = parts / np.abs(parts).max(), np.arange(1.0, largest + 1)

    def whole(values: FloatArray) -> np.ndarray:
        return np.asarray(
            np.abs(values - values.round()) <= _OFF_GRID + 2 * precision * abs(values)
        )

    while len(peaks):
        if (fits := whole(ratios * peaks[0])).all():
            return np.asarray((ratios * peaks[0]).round())
        peaks = peaks[whole(ratios.flat[fits.argmin()] * peaks)]
    return None
