"""A solution, a study or a closed loop on the terminal."""

from itertools import product
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from underlay import Problem, Solution, Study
from underlay.hosting import checked, slots_of
from underlay_service.files.trace import Trace
from underlay_service.wording import (
    decibels,
    headline,
    limit_rows,
    radio_text,
    size_text,
    user_name,
)

_MOST_USERS, _SPANS = 40, 8


def show(problem: Problem, solution: Solution) -> None:
    source, console = checked(problem), Console(highlight=False, markup=False, emoji=False)
    unit, offset = ("dBm", 30) if source.physical_units else ("dB", 0)

    def level(power: float) -> str:
        return f"{round(decibels(power) + offset, 2) + 0:.2f}" if power else "-"

    console.print(
        "\n".join(filter(None, [size_text(problem), radio_text(problem)])), soft_wrap=True
    )
    least = source.objective.min_rates
    guarantee = ["min_rate"] * bool(least.any())
    users = _table("user", "weight", "bit/s/Hz", *guarantee, f"power {unit}", "streams", "SINR dB")
    shown = [
        at
        for at, user in enumerate(solution.users)
        if user.power or least[at] or len(solution.users) <= _MOST_USERS
    ]
    for index in shown:
        user, streams, sinrs = solution.users[index], 0.0, []
        for slot in slots_of(solution):
            own = slot.users[index]
            sinrs += own.stream_sinrs[own.stream_powers > 0].tolist()
            streams += slot.share * np.count_nonzero(own.stream_powers) / source.subcarriers
        ends = [f"{decibels(end(sinrs)):.1f}" for end in (min, max)[: len(sinrs)]]
        cells = (
            f"{source.weights[index]:.4g}",
            f"{user.rate:.4g}",
            *(f"{least[index]:.4g}" for _ in guarantee),
            level(user.power),
            f"{streams:.3g}",
            " to ".join(ends) or "-",
        )
        users.add_row(Text(user_name(index, user.id)), *cells)
    console.print("", users, "", sep="")
    if left_out := len(solution.users) - len(shown):
        console.print(f"{left_out} more users get no power.")

    if solution.slots is not None:
        console.print(f"These are means over {len(solution.slots)} slots, with shares of the time:")
        console.print("", _slots(solution), "", sep="")

    gain = "power saved" if source.objective.name == "min_power" else "bit/s/Hz"
    limits = _table("limit", f"ceiling {unit}", f"used {unit}", "active", f"{gain} per dB")
    for name, limit in limit_rows(problem, solution):
        worth = (
            "-"
            if limit.shadow_price is None
            else f"{limit.shadow_price * limit.limit * np.log(10) / 10:.3g}"
        )
        ceiling = level(limit.limit) if limit.limit else "null"
        limits.add_row(
            Text(name),
            ceiling,
            level(float(np.max(limit.used))),
            "yes" if limit.active else "no",
            worth,
        )
    console.print(limits, "", sep="")

    console.print(
        f"{solution.status} ({source.options.precoding.name}): {headline(solution, 6)}, "
        f"sum rate {solution.sum_rate:.6g}",
        style="bold",
        soft_wrap=True,
    )
    proven = solution.upper_bound if solution.objective is None else solution.objective.bound
    side = "Lower" if source.objective.name == "min_power" else "Upper"
    bound = (
        "" if proven is None else f"{side} bound {proven:.6g}, gap {solution.relative_gap:.2g}. "
    )
    console.print(
        f"{bound}Iterations: {solution.iterations}, in {1e3 * solution.solve_seconds:.1f} ms.",
        soft_wrap=True,
    )
    if source.options.precoding.dirty_paper and len(solution.users) > 1:
        console.print(
            "These rates need dirty-paper coding. For a radio without it: --precoding linear",
            soft_wrap=True,
        )


def _slots(solution: Solution) -> Table:
    table = _table("slot", "share", "sum rate", "users served")
    for at, slot in enumerate(slots_of(solution)[:_MOST_USERS]):
        served = [user_name(index, x.id) for index, x in enumerate(slot.users) if x.power]
        names = ", ".join(served) if len(", ".join(served)) <= 45 else str(len(served))
        table.add_row(str(at), f"{slot.share:.3g}", f"{slot.rates.sum():.4g}", Text(names))
    return table


def show_study(first: Problem, study: Study) -> None:
    """A column for each precoding, and a row for each of the other points."""
    console = Console(highlight=False, markup=False, emoji=False)
    console.print("\n".join(filter(None, [size_text(first), radio_text(first)])), soft_wrap=True)
    precodings = study.sweep.get("precoding", [checked(first).options.precoding.name])
    others = [name for name in study.sweep if name != "precoding"]
    cells = {
        (*(row[name] for name in others), row.get("precoding", precodings[0])): _mean_text(row)
        for row in study.rows()
    }
    table = _table(*(name.replace("_", " ") for name in others), *precodings)
    for point in product(*(study.sweep[name] for name in others)):
        table.add_row(*map(str, point), *(cells[*point, precoding] for precoding in precodings))
    console.print("", table, "", sep="")
    unit = "linear power" if study.objective == "min_power" else "bit/s/Hz"
    counts = " to ".join(f"{count:,}" for count in sorted({study.counts.min(), study.counts.max()}))
    means = "one draw" if counts == "1" else f"the mean of {counts} draws, and its 95% interval"
    console.print(f"{study.objective.replace('_', ' ')} in {unit}: {means}.", soft_wrap=True)
    statuses = zip(*np.unique(study.statuses, return_counts=True), strict=True)
    console.print(", ".join(f"{count:,} {status}" for status, count in statuses if status) + ".")


def _mean_text(row: dict[str, Any]) -> str:
    interval = f" +- {row['interval']:.2g}" * (row["draws"] > 1)
    return f"{row['mean']:.5g}{interval}" if row["draws"] else "-"


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in others:
        table.add_column(heading, justify="right")
    return table


def show_traces(heading: str, traces: dict[str, Trace], primaries: list[str]) -> None:
    """Mean rates and the highest levels in a few spans of time, and then in all of it."""
    console = Console(highlight=False, markup=False, emoji=False)
    console.print(heading, soft_wrap=True)
    for name, trace in traces.items():
        table, moments = _table(f"{name}, from s", "promised", "delivered"), len(trace.time_s)
        for primary in primaries:
            table.add_column(Text(f"{primary}, dB"), justify="right")
        spans = np.array_split(np.arange(moments), min(_SPANS, moments))
        labels = [f"{trace.time_s[x[0]]:.4g}" for x in spans]
        for label, span in zip([*labels, "all"], [*spans, np.arange(moments)], strict=True):
            rates = (f"{x[span].mean():.2f}" for x in (trace.promised, trace.delivered))
            peaks = (f"{decibels(x):+.1f}" if x else "-" for x in trace.levels[span].max(axis=0))
            table.add_row(label, *rates, *peaks)
        if primaries:
            over = (trace.levels > 1 + 1e-9).mean(axis=0)
            table.add_row("over the limit", "", "", *(f"{x:.1%}" for x in over))
        console.print(table)
    levels = " A level is the highest in its span, over the limit." * bool(primaries)
    console.print(f"Rates are means, in bit/s/Hz.{levels}", soft_wrap=True)
