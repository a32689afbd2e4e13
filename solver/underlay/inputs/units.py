"""Powers, numbers and choices as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from underlay.inputs.tensors import as_scalar

Power = float | str

# Products of a few such values still fit a double.
SMALLEST, LARGEST = 1e-60, 1e60

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_POWER = re.compile(rf"({_NUMBER})([A-Za-z]*)")
_DECIBEL_OFFSETS = {"db": 0, "dbw": 0, "dbm": -30}
_WATTS = {"": 1.0, "w": 1.0, "mw": 1e-3}
_LONGEST_TEXT = 100
_FLAGS = dict.fromkeys(("1", "on", "t", "true", "y", "yes"), True) | dict.fromkeys(
    ("0", "off", "f", "false", "n", "no"), False
)


def quote(value: object) -> str:
    """A value for an error message: short, and never a whole array."""
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:40] + "...")
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, Real):
        return "a number"
    if isinstance(value, np.ndarray):
        return f"an array of shape {list(value.shape)}"
    return "an object" if isinstance(value, dict) else f"a {type(value).__name__}"


def plain_number_text(text: str) -> str:
    """`text` with ASCII signs and digits and no spaces; refuses what could be read two ways."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"{quote(text)} is too long to be a number")
    if any(unicodedata.category(character) == "No" for character in text):
        raise ValueError(f"{quote(text)} has a superscript or a fraction: write it like 1e-3")
    plain = unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS)
    if re.search(r"[0-9],[0-9]", plain):
        raise ValueError(
            f"{quote(text)} has a comma, which could be a decimal comma or a thousands "
            "separator: use a decimal point and no separators"
        )
    if re.search(r"[0-9.](?:\s+|_|')[0-9.]", plain):
        raise ValueError(f"{quote(text)} could be one number or two: write it with no separators")
    return "".join(plain.split())


def parse_number(value: object) -> float:
    """A finite number, given as one or as text."""
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is int and abs(value) < LARGEST:
        return float(value)
    value = as_scalar(value)
    if isinstance(value, str) and re.fullmatch(_NUMBER, plain := plain_number_text(value)):
        value = float(plain)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"expected a number, got {quote(value)}")
    with suppress(OverflowError):
        if math.isfinite(value):
            return float(value)
    raise ValueError("must be a finite number, not NaN or infinity")


def parse_flag(value: object) -> bool:
    """True or false, also as 0, 1 or a word. Raises ValueError."""
    if isinstance(value, int | float | np.bool_ | np.integer) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    raise ValueError(f"expected true or false, got {quote(value)}")


def parse_text(value: object) -> str:
    """Text, or a number as text. Raises ValueError."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected text, got {quote(value)}")
    return str(value)


def parse_whole(value: object) -> int:
    """A whole number, also as a float or as text. Raises ValueError."""
    if (number := parse_number(value)) % 1:
        raise ValueError(f"expected a whole number, got {number:g}")
    return int(number)


def ends(span: Any) -> tuple[float, float]:
    """The first and the last of one checked number, or of two."""
    first, *_, last = 2 * np.ravel(span).tolist()
    return first, last


def computable(number: float) -> float:
    """`number`, which is not negative, unless its size suggests a wrong unit."""
    if number and not SMALLEST <= number <= LARGEST:
        raise ValueError(f"{number:g} is outside {SMALLEST:g} to {LARGEST:g}: check the units")
    return number + 0.0


@lru_cache(maxsize=64)
def _split_power(text: str) -> tuple[float, str]:
    match = _POWER.fullmatch(plain_number_text(text))
    if match and match[2] in ("MW", "Mw"):
        raise ValueError(f"{quote(text)} says megawatts: write mW for milliwatts, or use W")
    if not match or match[2].lower() not in _DECIBEL_OFFSETS | _WATTS:
        raise ValueError(
            f"{quote(text)} is not a power: give a number, or one with dB, dBW, dBm, W or mW"
        )
    return float(match[1]), match[2].lower()


def parse_power(value: object) -> float:
    """Linear power from a number, or from text such as "13 dB", "-111 dBm" or "20 mW"."""
    if isinstance(value, str):
        number, unit = _split_power(value)
        if unit in _WATTS:
            value = number * _WATTS[unit]
        elif abs(number) > 10 * math.log10(LARGEST):
            raise ValueError(f"{quote(value)} is out of range: check the units")
        else:
            value = 10 ** ((number + _DECIBEL_OFFSETS[unit]) / 10)
    if (power := parse_number(value)) < 0:
        raise ValueError(
            f'a linear power cannot be negative: for decibels write "{power:g} dB" '
            f'or "{power:g} dBm"'
        )
    return computable(power)


def parse_ratio(value: object) -> float:
    """A ratio of powers above 0: a number, or text such as "-105 dB"."""
    if isinstance(value, str):
        value = re.sub(r"(?i)dBi\s*$", "dB", value) if len(value) <= _LONGEST_TEXT else value
        if _split_power(value)[1] not in ("", "db"):
            raise ValueError(f"{quote(value)} is a power, but this is a ratio: give it in dB")
    elif (number := parse_number(value)) < 0:
        raise ValueError(f'a linear ratio cannot be negative: for decibels write "{number:g} dB"')
    if (ratio := parse_power(value)) == 0:
        raise ValueError('must be more than 0; for 0 dB write "0 dB" or 1')
    return ratio


def is_physical(value: object) -> bool:
    """Whether a valid power is in dBm, W or mW, beside which a noise of 1 W is never meant."""
    return isinstance(value, str) and _split_power(value)[1] in ("dbm", "w", "mw")


def parse_choice(value: object, choices: Sequence[str]) -> str:
    """One of `choices`, whatever its letter case, spaces, hyphens or underscores."""
    if type(value) is str and value in choices:
        return value
    if isinstance(value, str):
        bare = re.sub(r"[\s_-]", "", value[:_LONGEST_TEXT].translate(_MINUS_SIGNS)).lower()
        for choice in choices:
            if bare == choice.replace("_", ""):
                return choice
    raise ValueError(f"expected one of {', '.join(choices)}; got {quote(value)}")
