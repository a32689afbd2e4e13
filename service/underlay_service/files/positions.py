"""Positions along an axis, as they are typed."""

import re
from collections.abc import Iterable
from itertools import groupby

from underlay.hosting import quote
from underlay_service.files.variables import FileError


def parse_positions(text: str, count: int, what: str) -> list[int]:
    """Positions such as 3, 0,2,5 or 0:8, counted from 0, a range's end left out."""
    positions: list[int] = []
    for part in re.split(r"[\s,;]+", re.sub(r"\s*:\s*", ":", text.strip(" []"))):
        if not re.fullmatch(r"[0-9]{1,9}|[0-9]{0,9}:[0-9]{0,9}(:[1-9][0-9]{0,8})?", part):
            raise FileError(f"{what}: {quote(text)} is not like 3, 0,2,5 or 0:8.")
        bounds = [int(bound) if bound else None for bound in part.split(":")]
        last = int(part) if ":" not in part else (bounds[1] or 0) - 1
        chosen = range(count)[slice(*bounds)] if ":" in part else [int(part)]
        if last >= count or not chosen:
            raise FileError(
                f"{what}: {part} is out of range. There are {count}, counted from 0 to {count - 1}."
            )
        positions += chosen
    if len(set(positions)) < len(positions):
        raise FileError(f"{what}: {quote(text)} names a position twice.")
    return positions


def positions_text(positions: Iterable[int]) -> str:
    """The inverse of `parse_positions`."""
    parts: list[str] = []
    for _, pairs in groupby(enumerate(positions), lambda pair: pair[1] - pair[0]):
        run = [position for _, position in pairs]
        parts += [f"{run[0]}:{run[-1] + 1}"] if len(run) > 2 else map(str, run)
    return ",".join(parts)
