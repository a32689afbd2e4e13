"""The layouts that a variable's shape and values make plausible. They are only ever offered."""

import re
from heapq import nsmallest
from itertools import permutations

import numpy as np

from underlay_service.files.variables import Stored, Variable

# The axes in order, with their lengths.
Reading = dict[str, int]

# Costs say how unusual something is: 1 is a mild surprise. First, that of having the axis at all.
_ROLES = {"tx": 0, "user": 0, "rx": 0, "draw": 0, "subcarrier": 0.2, "time": 2, "station": 2}
_ROLES |= {"user/rx=2": 1, "user/rx=4": 1.3, "user/rx=3": 1.4, "part": -3, "tap": -3}
_SMOOTH = {"subcarrier": -0.5, "time": -1, "draw": 1.5, "user": 1.5}
_INDEPENDENT = {"subcarrier": 1.5, "time": 1}
# The antennas' and the users' order, from numpy and from MATLAB.
_ORDERS = {"user,tx": (0, 0.4), "user,rx,tx": (0, 0.4), "tx,user": (0.4, 0), "rx,tx,user": (0.4, 0)}
_ORDERS |= {"user,tx,rx": (0.6, 0.6), "tx,rx,user": (0.9, 0.6)}
_SIONNA = "user,rx,station,tx,time,subcarrier", "station,tx,user,rx,time,subcarrier"
_ODD, _NEVER, _FEW, _SAMPLED = 2.5, 99, 8, 10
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


def readings(variable: Variable, delays: set[int], *, is_real: bool) -> list[Reading]:
    """The likeliest first. `delays` are the lengths of the file's lists of delays."""
    shape, named = (grid := variable.grid) + variable.shapes[0], own_axes(variable)
    if "tx" in named and len(named) == len(shape):
        return [dict(zip(named, shape, strict=True))]
    each = list(zip(*variable.shapes, strict=False))
    evidence, costs = [dict[str, float]()] * len(grid) + _evidence(variable.arrays[0]), []
    for at, length in enumerate(shape):
        own = {role: _of_axis(role, length) + evidence[at].get(role, 0) for role in _ROLES}
        own["part"] += _NEVER * (length != 2 or not is_real)
        own["tap"] += _NEVER * (length not in delays or at + 1 < len(shape))
        if at < len(grid):
            own = {x: own[x] + (x != "user") for x in ("user", "draw", "station")}
        elif len(set(each[at - len(grid)])) > 1:  # only users may differ, in their antennas
            own = {"rx": _NEVER * (max(each[at - len(grid)]) > 2 * _FEW)}
        costs.append({role: cost for role, cost in own.items() if cost < _NEVER / 2})

    def of_axes(names: tuple[str, ...]) -> float:
        return sum([own.get(name, _NEVER) for own, name in zip(costs, names, strict=True)])

    orders = permutations(sorted({role for own in costs for role in own}), len(shape))
    found = [
        (of_axes(x) + _of_order(dict(zip(x, shape, strict=True)), variable), x)
        for x in nsmallest(2000, orders if len(shape) < 7 else [], of_axes)
    ]
    least = min([cost for cost, _ in found if cost < _NEVER / 2], default=-_NEVER)
    likely = [names for cost, names in sorted(found) if cost <= least + _ODD]
    if len(shape) in (6, 7) and not grid:  # Sionna keeps all its axes, however short
        both = [("batch", *x.split(","))[-len(shape) :] for x in _SIONNA]
        likely[:0] = sorted(both, key=lambda names: -shape[names.index("tx")])
    return [dict(zip(names, shape, strict=True)) for names in dict.fromkeys(likely)]


def _evidence(array: Stored) -> list[dict[str, float]]:
    """For each axis: draws and users are independent, and subcarriers and moments smooth."""
    sample = np.nan_to_num(array.read(tuple(slice(_SAMPLED) for _ in array.shape)))
    phases, found = np.exp(1j * np.angle(sample)), []
    for axis, length in enumerate(phases.shape):
        lines = np.moveaxis(phases, axis, -1)
        # A delay or a Doppler shift turns each step alike. By chance, 1 / sqrt(steps) agree.
        steps = lines[..., 1:] * lines[..., :-1].conj()
        chance = max(length - 1, 1) ** -0.5
        alike = (np.abs(steps.mean(axis=-1)).mean() - chance) / (1 - chance) if length > 3 else 0.3
        found.append(_SMOOTH if alike > 0.5 else _INDEPENDENT if alike < 0.15 else {})
    return found


def _of_axis(role: str, length: int) -> float:
    """Papers have many draws and subcarriers or none, and count their draws in tens."""
    cost = _ROLES[role]
    role, _, hidden = role.partition("/rx=")
    if hidden and (length % int(hidden) or length == int(hidden)):
        return _NEVER
    cost += (length % 10 == 0) * {"draw": 0, "time": 0, "user": 0.4}.get(role, 1)
    cost += length == 1 and role != "rx"
    cost += length < _FEW and role in ("draw", "subcarrier")
    cost += 0.3 * (role == "tx" and length.bit_count() > 1)
    usual = {"tx": 128, "rx": 4, "user": 64, "station": 8}.get(role, length)
    return cost + max(0.0, float(np.log2(length / usual)))


def _of_order(reading: Reading, variable: Variable) -> float:
    depth = len(variable.grid)
    names = [x.partition("=")[0] for name in reading for x in name.split("/")]
    clash = len(set(names)) < len(names) or {"tap", "subcarrier"} <= set(names)
    if clash or reading.get("tx", 0) < 2 or (depth and "user" not in names):
        return _NEVER
    roles = [name.partition("/")[0] for name in reading]
    core = ",".join(name for name in roles if name in ("user", "rx", "tx"))
    from_matlab = variable.from_matlab and "user" not in roles[:depth]
    cost = _ORDERS.get(core, (_ODD, _ODD))[from_matlab]
    inner = [name for name in roles[depth:] if name not in ("part", "tap")]
    for name in {"draw", "time"} & set(inner):
        usual, other = inner[-variable.from_matlab], inner[variable.from_matlab - 1]
        cost += 0 if usual == name else 0.3 if other == name else 2
    cost += "rx" in roles and abs(roles.index("rx") - roles.index("tx")) > 1
    cost += 0.1 * (len(roles) - 1 - roles.index("part")) if "part" in roles else 0
    rows = max([reading.get("rx", 1), *(n for name, n in reading.items() if "user" in name)])
    return cost + (rows > reading["tx"]) + (rows > 2 * reading["tx"])
