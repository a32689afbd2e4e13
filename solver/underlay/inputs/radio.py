"""`radio`: what the hardware can send."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from underlay.display import brief
from underlay.inputs.channel_errors import ChannelError
from underlay.inputs.field_types import choice, number, ratio, whole
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record, value_or_default
from underlay.inputs.units import parse_ratio
from underlay.model.fronthaul import MOST_WORDS, words_of
from underlay.model.radio import IDEAL, CheckedRadio

# docs/radio.md has each number's source.
RADIO_PRESETS = {
    "5g_nr": {
        "snr_gap": "3 dB",
        "max_stream_rate": 7.4063,
        "max_streams": 12,
        "max_streams_per_user": 4,
        "bundle": 2,
        "weight_bits": 9,
    }
}
_COUNT = whole("for no restriction, leave it out", ge=1)
_LARGEST_COUNT = 2**31


@brief
@dataclass(frozen=True, eq=False, kw_only=True)
class Radio(Record):
    """What the hardware can send. A user's rate is the sum over its streams of
    min(max_stream_rate, log2(1 + SINR / snr_gap)). Not with dpc."""

    preset: Annotated[
        str | None,
        choice(RADIO_PRESETS),
        About("Gives the fields that are left out. Without one, they restrict nothing."),
    ] = None
    snr_gap: Annotated[
        float | str | None,
        ratio('no code beats Shannon. For decibels, write it as in "3 dB"', ge=1),
        About("How far the codes fall short of Shannon's, linear or in dB.", default=1),
    ] = None
    max_stream_rate: Annotated[
        float | None,
        # No modulation comes near 40, so more is in another unit, or a constellation's size.
        number("it is in bit/s/Hz, such as 7.4063 for 256-QAM", gt=0, le=40),
        About("The top modulation and code (MCS), in bit/s/Hz."),
    ] = None
    max_streams: Annotated[int | None, _COUNT, About("Layers on each subcarrier.")] = None
    max_streams_per_user: Annotated[
        int | None, _COUNT, About("One user's layers on each subcarrier.")
    ] = None
    bundle: Annotated[
        int | None,
        _COUNT,
        About(
            "So many subcarriers in a row, from 0, share beams and powers: a PRG. The last may "
            "be shorter.",
            default=1,
        ),
    ] = None
    weight_bits: Annotated[
        int | None,
        whole(
            "it counts the bits of the real part alone. For unrounded weights, leave it out",
            ge=6,
            le=16,
        ),
        About(
            "Each beamformer is its beam_steps times a vector whose real and imaginary parts are "
            "integers within +-(2^(bits-1) - 1)."
        ),
    ] = None
    weight_format: Annotated[
        str | None,
        choice(("scaled", "oran_bfp")),
        About(
            "With weight_bits. scaled: each beam has a step of its own. oran_bfp: each beam, with "
            "its power, is the result's weight_unit x 2^e x integers, and comes as oran_weights.",
            default="scaled",
        ),
    ] = None


def read_radio(reader: Reader, given: Radio | str | None, antennas: int | None) -> CheckedRadio:
    if given is None:
        return IDEAL
    radio = Radio(preset=given) if isinstance(given, str) else given
    preset = RADIO_PRESETS.get(radio.preset or "", {})
    left_out: dict[str, Any] = {x: preset[x] for x in preset if getattr(radio, x) is None}
    radio = replace(radio, **left_out)
    checked = CheckedRadio(
        snr_gap=parse_ratio(value_or_default(radio, "snr_gap")),
        ceiling=(radio.max_stream_rate or math.inf) * math.log(2),
        max_streams=_count(radio.max_streams),
        max_streams_per_user=_count(radio.max_streams_per_user),
        bundle=min(value_or_default(radio, "bundle"), _LARGEST_COUNT),
        largest_weight=radio.weight_bits and (1 << (radio.weight_bits - 1)) - 1,
        block_floating_point=radio.weight_format == "oran_bfp",
    )
    if checked.block_floating_point and not radio.weight_bits:
        reader.fault(
            "/radio/weight_bits", "is required for oran_bfp: give the fronthaul's, such as 9"
        )
    elif (
        checked.block_floating_point
        and (words := words_of(antennas or 1, checked.bits)) > MOST_WORDS
    ):
        reader.fault(
            "/radio/weight_format",
            f"needs {words} words for {antennas} antennas at {checked.bits} bits, and an O-RAN "
            f"section extension has at most {MOST_WORDS}: lower weight_bits, or use scaled",
        )
    return IDEAL if checked == IDEAL else checked


def _count(given: int | None) -> float:
    return math.inf if given is None else min(given, _LARGEST_COUNT)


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
