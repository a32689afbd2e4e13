"""What an unknown name may have meant. A guess is offered only where following it is safe."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

_SLIP = 0.8
_LONGEST_NAME = 100
_UNITS = {"db": "dB", "dbm": "dBm", "dbw": "dBW", "mw": "mW", "w": "W"}
_SYNONYMS = {
    "h": "channel",
    "name": "id",
    "precoder": "precoding",
    "noise_variance": "noise_power",
}


def unknown(name: str, known: Sequence[str], homes: Mapping[str, str] | None = None) -> str:
    """The mend for a name that is not one of `known`. `homes` says where other names belong."""
    bare = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[\s-]+", "_", name[:_LONGEST_NAME].strip()).lower()
    homes = homes or {}
    if bare in homes and bare not in known:
        return f"{bare!r} belongs in {homes[bare]}"
    stem, _, unit = bare.rpartition("_")
    if unit in _UNITS and (meant := _meant(stem, known)):
        return f'did you mean {meant!r}? The unit goes in its value, as in "10 {_UNITS[unit]}"'
    if meant := _meant(bare, known):
        return f"did you mean {meant!r}?"
    if meant := _slip_of(bare, homes):
        return f"{meant!r} belongs in {homes[meant]}"
    return f"expected one of {', '.join(known)}"


def _meant(name: str, known: Sequence[str]) -> str | None:
    if _SYNONYMS.get(name) in known:
        return _SYNONYMS[name]
    longer = [each for each in known if each.startswith(f"{name}_")]
    return _slip_of(name, known) or (longer[0] if len(longer) == 1 else None)


def _slip_of(name: str, known: Iterable[str]) -> str | None:
    """A word that has been swapped for another, as min for max, is no slip of the fingers."""
    words = name.split("_")
    for near in get_close_matches(name, list(known), 3, _SLIP):
        pairs = zip(words, near.split("_"), strict=False)
        if "_" not in name or all(get_close_matches(a, [b], 1, 0.6) for a, b in pairs):
            return near
    return None
