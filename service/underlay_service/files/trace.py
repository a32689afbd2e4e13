"""What a closed loop promised and delivered over time, as JSON and as a picture."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from underlay.hosting import FloatArray

_FLOOR_DB = -60


class Trace(NamedTuple):
    """Each begins with [moment]. Rates are sums over the users, in bit/s/Hz."""

    time_s: FloatArray
    promised: FloatArray
    delivered: FloatArray
    levels: FloatArray  # [primary user]: its interference over its limit

    def document(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._asdict().items()}


def draw(path: Path, title: str, traces: dict[str, Trace], primaries: list[str]) -> None:
    """A column for each trace, with the rates above the primary users' levels."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7 if primaries else 4), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(
        1 + bool(primaries), len(traces), sharex=True, sharey="row", squeeze=False
    )
    for column, (name, trace) in zip(panels.T, traces.items(), strict=True):
        column[0].plot(trace.time_s, np.c_[trace.promised, trace.delivered])
        column[0].legend(["promised", "delivered"])
        column[0].set(title=name, ylabel="bit/s/Hz")
        column[-1].set(xlabel="time, s")
        if primaries:
            levels = 10 * np.log10(np.maximum(trace.levels, 10 ** (_FLOOR_DB / 10)))
            lines = column[1].plot(trace.time_s, levels)
            for text in column[1].legend(lines[:8], [x[:36] for x in primaries[:8]]).get_texts():
                text.set_parse_math(False)
            column[1].axhline(0, color="tab:red")
            column[1].set(ylabel="interference, dB over the limit")
    panels[0, 0].set_ylim(bottom=0)
    figure.savefig(path, dpi=110)
