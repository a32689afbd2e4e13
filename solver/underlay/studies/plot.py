"""Means against power."""

from itertools import product
from typing import Any

import numpy as np

from underlay.linalg import FloatArray
from underlay.studies.sweep import Sweep, levels

_MARKERS, _DASHES = "osD^vP", ("-", "--", ":", "-.")


def draw(
    axes: Any, sweep: Sweep, mean: FloatArray, interval: FloatArray, objective: str, title: str
) -> Any:
    if axes is None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise ImportError("A plot needs matplotlib: pip install matplotlib") from None
        axes = Figure(figsize=(7, 4.6), layout="constrained").subplots()
    if powers := [name for name in sweep if name != "precoding"]:
        _curves(axes, sweep, max(powers, key=lambda name: len(sweep[name])), mean, interval)
    else:
        names = sweep.get("precoding", [""])
        axes.bar(names, mean.ravel(), 0.6, yerr=np.nan_to_num(interval.ravel()), capsize=4)
    unit = "linear power" if objective == "min_power" else "bit/s/Hz"
    axes.set(title=title.capitalize(), ylabel=f"{objective.replace('_', ' ')}, {unit}")
    axes.set_axisbelow(True)
    axes.grid(alpha=0.3)
    return axes.figure


def _curves(axes: Any, sweep: Sweep, across: str, mean: FloatArray, interval: FloatArray) -> None:
    """A colour for each value of the first other name, and a dash for those of the rest."""
    numbers, unit = levels(sweep[across])
    order, others = np.argsort(numbers), [name for name in sweep if name != across]
    x, place = np.array(numbers)[order], list(sweep).index(across)
    middles, halves = (
        np.moveaxis(each, place, -1).reshape(-1, len(x))[:, order] for each in (mean, interval)
    )
    per_colour = len(middles) // len(sweep[others[0]]) if others else 1
    for at, values in enumerate(product(*(sweep[name] for name in others))):
        label = ", ".join(
            value if name == "precoding" else f"{name.replace('_', ' ')} {value}"
            for name, value in zip(others, values, strict=True)
        )
        colour, dash = divmod(at, per_colour)
        style = {"color": f"C{colour}", "marker": _MARKERS[colour % len(_MARKERS)], "markersize": 4}
        axes.plot(x, middles[at], label=label, linestyle=_DASHES[dash % len(_DASHES)], **style)
        low, high = middles[at] - halves[at], middles[at] + halves[at]
        axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
    if unit in ("", "W") and x[0] > 0 and x[-1] >= 100 * x[0]:
        axes.set_xscale("log")
    axes.set_xlabel(across.replace("_", " ") + f", {unit}" * bool(unit))
    if others:
        axes.legend()
