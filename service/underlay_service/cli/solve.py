"""`underlay solve`: its flags. `running` does the work."""

from pathlib import Path
from typing import Annotated, Any

import typer

from underlay_service.cli.exits import reporting_mistakes


def _option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


_FILE, _PROBLEM, _SOLVER, _OUTPUT = "Channels in .npy, .npz or .mat", "Problem", "Solver", "Output"


def solve(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A request in JSON (- for stdin), or channels in .npy, .npz or .mat.",
        ),
    ],
    axes: Annotated[
        str | None,
        _option(_FILE, "NAMES", "The layout as your own tool shows it, such as rx,tx,user."),
    ] = None,
    variable: Annotated[
        str | None, _option(_FILE, "NAME", "The variable; a struct's field as data.H.")
    ] = None,
    index: Annotated[
        list[str] | None,
        _option(_FILE, "AXIS=N", "Choose along an axis: time=3, subcarrier=0:12. Repeatable."),
    ] = None,
    cell: Annotated[
        int | None, _option(_FILE, "N", "Use one cell of a cell array, not one cell for each user.")
    ] = None,
    conjugate: Annotated[
        bool | None,
        _option(_FILE, None, "The file's model is y = h^H x, not y = H x.", "--conjugate"),
    ] = None,
    users: Annotated[
        str | None, _option(_FILE, "LIST", "Serve only these receivers: 0:8 or 1,4,5.")
    ] = None,
    primary_users: Annotated[
        str | None, _option(_FILE, "LIST", "Protect these receivers, instead of serving them.")
    ] = None,
    primary_variable: Annotated[
        str | None, _option(_FILE, "NAME", "A variable with the primary users' channels.")
    ] = None,
    primary_axes: Annotated[
        str | None, _option(_FILE, "NAMES", "Its layout, if not that of --axes.")
    ] = None,
    total_power: Annotated[
        str | None, _option(_PROBLEM, "POWER", "Linear, or with a unit: 13dB, 43dBm, 20W.")
    ] = None,
    per_antenna_power: Annotated[
        list[str] | None, _option(_PROBLEM, "POWER", "Once for all antennas, or once for each.")
    ] = None,
    noise_power: Annotated[
        str | None, _option(_PROBLEM, "POWER", "Per receive antenna and subcarrier. Default 1.")
    ] = None,
    weights: Annotated[
        str | None, _option(_PROBLEM, "LIST", "One for each served user: 2,1,1.")
    ] = None,
    interference_limit: Annotated[
        list[str] | None,
        _option(_PROBLEM, "POWER", "Once for all primary users, or once for each."),
    ] = None,
    scope: Annotated[
        str | None, _option(_PROBLEM, "NAME", "Of that limit: band (default) or subcarrier.")
    ] = None,
    error_variance: Annotated[
        str | None, _option(_PROBLEM, "NUMBER", "Of each entry of the primary users' channels.")
    ] = None,
    objective: Annotated[
        str | None,
        _option(
            _PROBLEM,
            "NAME",
            "weighted_sum_rate (default), proportional_fair, max_min or min_power.",
        ),
    ] = None,
    min_rate: Annotated[
        list[str] | None,
        _option(_PROBLEM, "RATE", "A guarantee in bit/s/Hz: once for all users, or once for each."),
    ] = None,
    max_rate: Annotated[
        list[str] | None,
        _option(_PROBLEM, "RATE", "All that a user has to send; given in the same way."),
    ] = None,
    time_sharing: Annotated[
        bool | None,
        _option(
            _PROBLEM,
            None,
            "Allow several sets of beams, which take turns.",
            "--time-sharing/--no-time-sharing",
        ),
    ] = None,
    precoding: Annotated[
        str | None, _option(_PROBLEM, "NAME", "dpc (default), linear, zero_forcing or rzf.")
    ] = None,
    method: Annotated[str | None, _option(_SOLVER, "NAME", "newton (default) or sipa.")] = None,
    tolerance: Annotated[
        str | None, _option(_SOLVER, "NUMBER", "The relative gap to prove.")
    ] = None,
    time_limit: Annotated[
        str | None, _option(_SOLVER, "SECONDS", "Then the best answer so far is given.")
    ] = None,
    url: Annotated[
        str | None,
        _option(
            _SOLVER,
            "URL",
            "Solve on this service, with the key in UNDERLAY_KEY.",
            "--url",
            envvar="UNDERLAY_URL",
        ),
    ] = None,
    as_json: Annotated[
        bool, _option(_OUTPUT, None, "Print the result as JSON, and nothing else.", "--json")
    ] = False,
    output: Annotated[
        Path | None,
        _option(_OUTPUT, "FILE", "Save the result as .json, .npz or .mat.", "--output", "-o"),
    ] = None,
    plot: Annotated[
        Path | None, _option(_OUTPUT, "FILE", "Draw it, as .png, .svg or .pdf.")
    ] = None,
    save_request: Annotated[
        Path | None, _option(_OUTPUT, "FILE", "Save the problem as a .json request.")
    ] = None,
) -> None:
    """Solve a request, or the channels in a file. Positions are counted from 0.

    Exit codes: 0 solved, 2 wrong input, 3 stopped early (still feasible), 4 the service failed,
    5 a guarantee is missed.
    """
    from underlay_service.cli import running
    from underlay_service.cli.channels import ChannelFlags
    from underlay_service.cli.loading import ProblemFlags, load

    channels = ChannelFlags(
        variable, axes, index, cell, conjugate, users, primary_users, primary_variable, primary_axes
    )
    flags = ProblemFlags(
        total_power,
        per_antenna_power,
        noise_power,
        weights,
        precoding,
        interference_limit,
        scope,
        error_variance,
        method,
        tolerance,
        time_limit,
        objective,
        min_rate,
        max_rate,
        time_sharing,
    )
    with reporting_mistakes():
        destinations = running.Destinations(as_json, output, plot, save_request)
        destinations.check(file)
        running.run(*load(file, channels, flags), url, destinations)
