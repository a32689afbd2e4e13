"""The layouts that a variable's shape makes plausible. They are only ever offered."""

import re
from collections.abc import Iterator

from underlay_service.files.variables import Variable

# The axes in order, with their lengths.
Reading = dict[str, int]

_OF_NUMPY = """tx user,tx user,rx,tx draw,user,tx draw,user,rx,tx user,rx,tx,subcarrier
    subcarrier,user,rx,tx draw,subcarrier,user,rx,tx draw,user,rx,tx,subcarrier user,tx,subcarrier
    user,rx,station,tx,time,subcarrier draw,user,rx,station,tx,time,subcarrier
    draw,user,tx,subcarrier draw,tx,user user,rx,station,tx"""
_OF_MATLAB = """tx,user rx,tx,user tx,user,draw user,tx,draw rx,tx,user,draw rx,tx,subcarrier,user
    rx,tx,user,station rx,tx,user,subcarrier,draw rx,tx,subcarrier,user,draw"""
_OF_ONE_USER = "tx rx,tx subcarrier,rx,tx rx,tx,subcarrier draw,rx,tx draw,subcarrier,rx,tx draw,tx"
_OF_GRIDS = {0: [""], 1: ["user", "draw"], 2: ["user,draw", "draw,user", "user,station"]}
_MOST = {"tx": 512, "rx": 8, "user": 256, "station": 16}
_FEW_DRAWS, _USUAL_ANTENNAS = 8, 4
_ALIASES = {
    **dict.fromkeys(("users", "ue"), "user"),
    **dict.fromkeys(("subcarriers", "sc", "freq", "frequency"), "subcarrier"),
    **dict.fromkeys(("nt", "ant", "antenna", "tx_ant"), "tx"),
    **dict.fromkeys(("nr", "rx_ant"), "rx"),
    **dict.fromkeys(("sample", "samples", "batch", "draws"), "draw"),
    **dict.fromkeys(("complex", "ri", "reim", "iq"), "part"),
    "bs": "station",
}


def own_axes(variable: Variable) -> list[str]:
    """The names that the file gives them, in Underlay's words."""
    names = [re.sub(r"\W+", "_", name.lower()) for name in variable.axes]
    return [_ALIASES.get(name, name) for name in names]


def readings(
    variable: Variable, grid: tuple[int, ...], delays: set[int], *, is_real: bool
) -> list[Reading]:
    """The likeliest first. `delays` are the lengths of the file's lists of delays."""
    shape = variable.shapes[0]
    named = dict(zip(own_axes(variable), shape, strict=False))
    if "tx" in named and len(named) == len(shape):
        return [named]
    found = []
    for before, lengths, after in _splits(shape, delays, is_real=is_real):
        for outer, inner, foreign in _layouts(variable, len(grid)):
            names = [*outer, *before, *inner, *after]
            if len(inner) == len(lengths) and len(set(names)) == len(names):
                sizes = (*grid, *before.values(), *lengths, *after.values())
                found.append((dict(zip(names, sizes, strict=True)), foreign))
    found.sort(key=lambda pair: _oddness(pair[0]) + pair[1] * (len(shape) > 2))
    return [x for x, _ in found if _plausible(x) and _fits_all(x, variable)]


def _splits(
    shape: tuple[int, ...], delays: set[int], *, is_real: bool
) -> Iterator[tuple[Reading, tuple[int, ...], Reading]]:
    """The axes of parts or taps, before and after the others."""
    pairs = [
        at for at in (-1, 0, 1) if is_real and len(shape) > 1 + 2 * (at == 1) and shape[at] == 2
    ]
    if -1 in pairs:
        yield {}, shape[:-1], {"part": 2}
    if 0 in pairs:
        yield {"part": 2}, shape[1:], {}
    if 1 in pairs:  # as neural networks take them
        yield {"draw": shape[0], "part": 2}, shape[2:], {}
    if len(shape) > 1 and shape[-1] in delays:
        yield {}, shape[:-1], {"tap": shape[-1]}
    elif not pairs or len(shape) == 2:
        yield {}, shape, {}


def _layouts(variable: Variable, depth: int) -> Iterator[tuple[list[str], list[str], bool]]:
    """Names for the grid and for an array in it, and whether that is the other tool's order."""
    own, other = (_OF_MATLAB, _OF_NUMPY) if variable.from_matlab else (_OF_NUMPY, _OF_MATLAB)
    for grid in _OF_GRIDS.get(depth, []):
        outer = grid.split(",") if grid else []
        for layouts in [_OF_ONE_USER] if "user" in outer else [own, other]:
            for inner in (layout.split(",") for layout in layouts.split()):
                if not outer or "user" in outer + inner:
                    yield outer, inner, layouts is other


def _plausible(reading: Reading) -> bool:
    within = all(length <= _MOST.get(name, length) for name, length in reading.items())
    lone = [name for name, length in reading.items() if length == 1 and name in ("draw", "user")]
    idle = lone and len(reading) < 6  # Sionna keeps all its axes, however short
    clash = "tap" in reading and "subcarrier" in reading
    return within and reading.get("rx", 1) <= reading["tx"] > 1 and not (idle or clash)


def _fits_all(reading: Reading, variable: Variable) -> bool:
    """Only users may differ, and only in their antennas."""
    names = list(reading)[-len(variable.shapes[0]) :]
    lengths = zip(names, zip(*variable.shapes, strict=False), strict=False)
    return all(name == "rx" or len(set(own)) == 1 for name, own in lengths)


def _oddness(reading: Reading) -> int:
    """Papers have no more users than antennas, and many draws and subcarriers or none."""
    few = sum(reading.get(name, _FEW_DRAWS) < _FEW_DRAWS for name in ("draw", "subcarrier"))
    crowded = reading.get("user", 1) > 2 * reading["tx"], reading.get("user", 1) > reading["tx"]
    return (
        few
        + sum(crowded)
        + (reading.get("rx", 1) > _USUAL_ANTENNAS)
        + (reading.get("station", 1) > 1)
    )
