"""`radio`: what the hardware can send."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from underlay.display import brief
from underlay.inputs.channel_errors import ChannelError
from underlay.inputs.reader import Reader
from underlay.inputs.units import parse_number, parse_ratio, parse_whole
from underlay.model.radio import IDEAL, CheckedRadio

FEWEST_BITS, MOST_BITS = 6, 16
# No modulation comes near it, so a larger rate is in another unit, or a constellation's size.
_HIGHEST_RATE = 40


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class Radio:
    """A user's rate is the sum over its streams of min(max_stream_rate, log2(1 + SINR / snr_gap)).

    snr_gap is a ratio of 1 or more, or text in dB. The streams are counted on each subcarrier.
    `bundle` subcarriers in a row share their beams and powers. With weight_bits, a beam's real
    and imaginary parts are integers of so many bits, times a step. A `preset` gives the fields
    that are left out; without one, they restrict nothing.
    """

    preset: str | None = None
    snr_gap: float | str | None = None
    max_stream_rate: float | None = None
    max_streams: int | None = None
    max_streams_per_user: int | None = None
    bundle: int | None = None
    weight_bits: int | None = None


# docs/radio.md has each number's source.
RADIO_PRESETS = {
    "5g_nr": Radio(
        snr_gap="3 dB",
        max_stream_rate=7.4063,
        max_streams=12,
        max_streams_per_user=4,
        bundle=2,
        weight_bits=9,
    )
}


def read_radio(reader: Reader, given: Radio | str | None) -> CheckedRadio:
    if given is None:
        return IDEAL
    pointer, radio = "/radio/preset", given
    if isinstance(radio, str):
        pointer, radio = "/radio", Radio(preset=radio)
    usual = Radio()
    if radio.preset is not None:
        usual = RADIO_PRESETS.get(reader.choice(pointer, radio.preset, list(RADIO_PRESETS)), usual)
    read = {}
    for name, (target, parse) in _FIELDS.items():
        value = getattr(usual if getattr(radio, name) is None else radio, name)
        if value is not None:
            read[target] = reader.read(f"/radio/{name}", parse, value)
    return IDEAL if (checked := CheckedRadio(**read)) == IDEAL else checked


def _gap(given: object) -> float:
    if (gap := parse_ratio(given)) < 1:
        raise ValueError(
            f'is {gap:.3g}, but no code beats Shannon: give 1 or more, or as in "3 dB"'
        )
    return gap


def _ceiling(given: object) -> float:
    if not 0 < (rate := parse_number(given)) <= _HIGHEST_RATE:
        raise ValueError(
            f"must be more than 0 and at most {_HIGHEST_RATE}, got {rate:g}: it is in bit/s/Hz, "
            "such as 7.4063 for 256-QAM"
        )
    return rate * math.log(2)


def _count(given: object) -> int:
    if (count := parse_whole(given)) < 1:
        raise ValueError(f"must be 1 or more, got {count:g}: for no restriction, leave it out")
    return min(count, 2**31)


def _largest_weight(given: object) -> int:
    if not FEWEST_BITS <= (bits := parse_whole(given)) <= MOST_BITS:
        raise ValueError(
            f"must be from {FEWEST_BITS} to {MOST_BITS}, got {bits:g}: it counts the bits of the "
            "real part alone. For unrounded weights, leave it out"
        )
    return (1 << (bits - 1)) - 1


_FIELDS: dict[str, tuple[str, Callable[[object], Any]]] = {
    "snr_gap": ("snr_gap", _gap),
    "max_stream_rate": ("ceiling", _ceiling),
    "max_streams": ("max_streams", _count),
    "max_streams_per_user": ("max_streams_per_user", _count),
    "bundle": ("bundle", _count),
    "weight_bits": ("largest_weight", _largest_weight),
}


def refuse_with_dirty_paper(
    reader: Reader, radio: Radio | str | None, errors: Sequence[ChannelError]
) -> None:
    mend = 'set precoding to "linear", "zero_forcing" or "rzf"'
    if radio is not None:
        reader.fault(
            "/radio", f"cannot go with dpc, the default, whose coding no radio has: {mend}"
        )
    for index, error in enumerate(errors):
        if error.given:
            name = "error_variance" if error.rows is None else "error_covariance"
            detail = f"cannot go with dpc, the default, whose coding needs exact channels: {mend}"
            reader.fault(f"/users/{index}/{name}", detail)
            return
