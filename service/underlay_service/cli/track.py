"""`underlay track`: its flags, most of which are those of `solve`. `replay` does the work."""

import inspect
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from underlay_service.cli.exits import reporting_mistakes
from underlay_service.cli.flags import ChannelFlags, ProblemFlags, RunFlags, Text
from underlay_service.cli.solve import option, solve

_TIME = "Time"
_OF_SOLVE = {field.name for group in (ChannelFlags, ProblemFlags) for field in fields(group)}
_OF_SOLVE |= {"url", "as_json", "plot"}
_OF_SOLVE -= {"each", "ageing", "align", "precoding", "time_sharing", "error_radius"}
_OF_SOLVE -= {"method", "tolerance", "time_limit"}


def track(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            help="Channels with a time axis, in any format that solve reads. Without one, a "
            "simulated street.",
            show_default=False,
        ),
    ] = None,
    time: Text = option(_TIME, "AXIS", "Default: the axis named time.", "--time", "--each"),
    period: Text = option(_TIME, "SECONDS", "From one position to the next. Default 0.005."),
    late: int | None = option(_TIME, "N", "Beams leave so many soundings later. Default 1.", min=1),
    speed: Text = option(_TIME, "KM/H", "Of the simulated street's receivers. Default 10."),
    **given: Any,
) -> None:
    """Replay a recording through a tracker, and show what is promised and what is delivered.

    Exit codes: 0 done, 2 wrong input, 4 the service failed.
    """
    from underlay_service.cli import destinations, recordings, replay
    from underlay_service.cli.catalogue import files_among

    with reporting_mistakes():
        channels, how = ChannelFlags.among(given), RunFlags.among(given)
        flags = replace(ProblemFlags.among(given), precoding=["linear"])
        if flags.outage_probability and not flags.error_variance:
            # A problem wants an error for its outage. The tracker learns the real one.
            flags = replace(flags, error_variance="1e-60")
        destinations.check(how, files_among(files or []), is_study=False)
        period_s = recordings.number("--period", "0.005" if period is None else period)
        if files:
            recording = recordings.from_files(files, channels, flags, time, speed)
        else:
            recording = recordings.from_street(channels, flags, time, speed, period_s)
        replay.run(recording, period_s, late or 1, how)


track.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        *(x for x in inspect.signature(track).parameters.values() if x.name != "given"),
        *(x for x in inspect.signature(solve).parameters.values() if x.name in _OF_SOLVE),
    ]
)
