"""Where a solve ended, in the caller's numbers and free of its problem; and the same as text."""

import base64
import json
import math
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from underlay.duality.start import Start
from underlay.linalg import joined, widened
from underlay.model.checked import CheckedProblem
from underlay.model.finish import Answer
from underlay.model.scaled import ScaledProblem
from underlay.model.size import Size
from underlay.protection.outage import Outage

_VERSION = "w1."
_KINDS: dict[str, np.dtype[Any]] = {
    "c": np.dtype("<c8"),
    "f": np.dtype("<f8"),
    "i": np.dtype("<i4"),
}


class Memo(NamedTuple):
    """A warm start's contents. Its keys are stored, so they never change."""

    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def text(self) -> str:
        layout = [[name, array.dtype.kind, array.shape] for name, array in self.arrays.items()]
        parts = [json.dumps([self.facts, layout]).encode(), b"\n"]
        with np.errstate(all="ignore"):
            parts += [x.astype(_KINDS[x.dtype.kind]).tobytes() for x in self.arrays.values()]
        body = b"".join(parts)
        return _VERSION + base64.b64encode(zlib.crc32(body).to_bytes(4) + body).decode()

    @classmethod
    def read(cls, text: str) -> "Memo":
        """Raises ValueError, or what else a text that was made up may lead to."""
        if not text.startswith(_VERSION):
            raise ValueError("another version")
        data = base64.b64decode(text[len(_VERSION) :])
        if zlib.crc32(memoryview(data)[4:]) != int.from_bytes(data[:4]):
            raise ValueError("wrong checksum")
        (facts, layout), arrays, at = (
            json.loads(data[4 : (end := data.index(b"\n", 4))]),
            {},
            end + 1,
        )
        for name, kind, shape in layout:
            flat = np.frombuffer(data, _KINDS[kind], math.prod(map(abs, map(int, shape[:4]))), at)
            if not np.isfinite(flat).all():
                raise ValueError("not finite")
            arrays[name], at = flat.reshape(shape), at + flat.nbytes
        return cls(facts, arrays)


class Unwritten:
    """A memo that is made only if it is wanted. It keeps its problem alive until then."""

    def __init__(self, make: Callable[[], Memo]) -> None:
        self.memo = cache(make)

    def text(self) -> str:
        return self.memo().text()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, tuple(self.memo())


def setting(problem: CheckedProblem) -> dict[str, Any]:
    """What two problems must share for one's end to be the other's start."""
    radio = problem.radio
    streams = [min(each, 1e9) for each in (radio.max_streams, radio.max_streams_per_user)]
    return {
        "number of transmit antennas": problem.antennas,
        "number of subcarriers": problem.subcarriers,
        "precoding": problem.options.precoding.name,
        "radio": [radio.bundle, *streams] if problem.impaired else None,
    }


def fingerprint(problem: ScaledProblem) -> np.ndarray:
    """One row of each user's channel, by which to tell how far it has moved."""
    rows = joined([group[0, :, 0] for group in problem.channels.groups], 0)
    return np.asarray(rows[problem.callers.argsort()])


def remember(
    problem: ScaledProblem, answer: Answer, start: Start | None, bound: Start | None, age: int
) -> Memo:
    """`age` counts the solves since the streams were last searched."""
    source = problem.source
    ids = [None if each is None else str(each) for each in source.user_ids]
    facts = setting(source) | {
        "ids": ids,
        "age": age,
        "widths": [h.shape[1] for h in source.channels],
    }
    facts["primaries"] = len(source.primaries)
    arrays = {"weights": source.weights, "values": problem.limits.table.values / problem.power_unit}
    if start is not None:
        arrays |= _point(problem, start, "")
        if source.robust_limits:
            arrays["stresses"] = _stresses(source, start, answer)
        if not source.options.precoding.dirty_paper:
            arrays["looks"] = fingerprint(problem)
            arrays |= {} if bound is None else _point(problem, bound, "bound ")
    return Memo(facts, arrays)


def _stresses(source: CheckedProblem, start: Start, answer: Answer) -> np.ndarray:
    """For each primary user: how far above its mean an outage limit's cut has ended."""
    cuts, beams = {x.name: x for x in start.problem.limits.table.limits}, answer.precoder.flat()
    return np.array(
        [
            limit.robust.stress(cuts[limit.name], beams)
            if isinstance(limit.robust, Outage)
            else 1.0
            for limit in source.primaries
        ]
    )


def _point(problem: ScaledProblem, start: Start, prefix: str) -> dict[str, np.ndarray]:
    limits, callers, stated = start.problem.limits, start.problem.callers, problem.source.limits
    table, columns = limits.spread(start.multipliers), limits.columns
    if problem.source.robust_limits:
        places = {limit.name: at for at, limit in enumerate(stated)}
        columns = np.array([places[limit.name] for limit in limits.table.limits])[columns]
    raw_multipliers = np.zeros((1 if limits.shared == len(columns) else len(table), len(stated)))
    np.add.at(raw_multipliers.T, columns, table[: len(raw_multipliers)].T)
    arrays: dict[str, np.ndarray] = {"prices": raw_multipliers}
    if start.senders is not None:
        width, (users, factors) = problem.channels.width, start.senders
        square = [widened(widened(each, width).mT, width).mT for each in factors]
        arrays |= {"users": callers[joined(users)], "factors": joined(square)}
    elif start.streams is not None:
        arrays |= {"users": callers[start.streams.users], "vectors": start.streams.vectors}
    elif start.prg_streams is not None:
        streams, multiplier = start.prg_streams
        arrays |= streams._asdict() | {"users": callers[streams.users], "held": 1 * streams.held}
        arrays["multiplier"] = np.array([multiplier])
    return {prefix + name: array for name, array in arrays.items()}


def warm_start_bytes(problem: CheckedProblem) -> int:
    """A ceiling on the length of its text."""
    size, ids = Size.of(problem), sum(len(str(each)) for each in problem.user_ids)
    streams = min(size.rows, size.antennas) + 8
    each = size.users * (size.width**2 + 1) + 2 * len(problem.limits) * (size.local_limits > 0)
    each += streams * (size.width + (size.antennas + 6 if problem.impaired else 1))
    once = size.users * (size.antennas + 4) + 8 * len(problem.limits) + 150
    return 11 * (size.subcarriers * each + once) + 16 * ids
