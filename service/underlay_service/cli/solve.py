"""`underlay solve`: its flags. `running` or `studying` does the work."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from underlay_service.cli.exits import reporting_mistakes, tell
from underlay_service.cli.flags import ChannelFlags, ProblemFlags, RunFlags, Text, Texts


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(
        None, *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


class LastFlagWins(TyperCommand):
    """Scripts override their defaults by giving a flag again. A person may not have meant to."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for option, times in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            harmless = getattr(option, "is_flag", False) and not option.secondary_opts
            if times > 1 and not (option.multiple or harmless):
                name, hint = (
                    option.opts[0],
                    " For several, use commas." * (option.metavar == "LIST"),
                )
                if name in ("--total-power", "--noise-power"):
                    hint = f" To compare them, use --sweep {name[2:]}=A,B."
                tell("Warning", f"{name} is given {times} times, and the last counts.{hint}")
        return super().parse_args(ctx, args)


_FILE, _PROBLEM, _PRIMARY = "Channels in files", "Problem", "Primary users"
_RADIO, _STUDY, _SOLVER, _OUTPUT = "The radio", "Studies", "Solver", "Output"


def solve(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A request in JSON (- for stdin); or channels in .npy, .npz, .mat, HDF5, NetCDF, "
            "CSV, text or .xlsx. Several files, or a folder, are one user each.",
        ),
    ],
    axes: Text = option(
        _FILE, "NAMES", "The layout as your own tool shows it, such as rx,tx,user."
    ),
    variable: Texts = option(
        _FILE, "NAME", "The variable, as H or data.H. Repeated, or as 'h*': one user each."
    ),
    index: Texts = option(
        _FILE, "AXIS=N", "Choose along an axis: time=3, subcarrier=0:12. Repeatable."
    ),
    cell: int | None = option(
        _FILE, "N", "Use one cell of a cell array, not one cell for each user."
    ),
    parts: Text = option(_FILE, "AXIS", "That axis, of length 2, is real and imaginary."),
    imag_variable: Texts = option(_FILE, "NAME", "The imaginary half of --variable."),
    phase_variable: Texts = option(
        _FILE, "NAME", "The phases, where --variable has the magnitudes."
    ),
    phase_unit: Text = option(_FILE, "NAME", "rad (default) or deg."),
    magnitude_unit: Text = option(_FILE, "NAME", "linear (default) or db."),
    taps: Text = option(_FILE, "AXIS", "That axis is delay taps, one sample apart."),
    subcarriers: Text = option(_FILE, "N", "The length of the taps' DFT, which is unscaled."),
    stations: Text = option(
        _FILE, "AXIS", "That axis is stations. They send jointly, unless --served-by."
    ),
    conjugate: bool | None = option(
        _FILE, None, "The file's model is y = h^H x, not y = H x.", "--conjugate"
    ),
    users: Text = option(_FILE, "LIST", "Serve only these receivers: 0:8 or 1,4,5."),
    total_power: Text = option(_PROBLEM, "POWER", "Linear, or with a unit: 13dB, 43dBm, 20W."),
    per_antenna_power: Texts = option(
        _PROBLEM, "POWER", "Once for all antennas, or once for each."
    ),
    station_power: Texts = option(_PROBLEM, "POWER", "Once for all --stations, or once for each."),
    served_by: Text = option(_PROBLEM, "N", "Serve each user from its N strongest --stations."),
    noise_power: Text = option(_PROBLEM, "POWER", "Per receive antenna and subcarrier. Default 1."),
    weights: Text = option(_PROBLEM, "LIST", "One for each served user: 2,1,1."),
    precoding: Texts = option(
        _PROBLEM, "NAME", "dpc (default), linear, zero_forcing or rzf. Several make a study."
    ),
    objective: Text = option(
        _PROBLEM, "NAME", "weighted_sum_rate (default), proportional_fair, max_min or min_power."
    ),
    min_rate: Texts = option(
        _PROBLEM, "RATE", "A guarantee in bit/s/Hz: once for all users, or once for each."
    ),
    max_rate: Texts = option(
        _PROBLEM, "RATE", "All that a user has to send; given in the same way."
    ),
    time_sharing: bool | None = option(
        _PROBLEM,
        None,
        "Allow several sets of beams, which take turns.",
        "--time-sharing/--no-time-sharing",
    ),
    primary_users: Text = option(
        _PRIMARY, "LIST", "Protect these receivers, instead of serving them."
    ),
    primary_variable: Texts = option(
        _PRIMARY, "NAME", "A variable with the primary users' channels."
    ),
    primary_imag_variable: Texts = option(_PRIMARY, "NAME", "Its imaginary half."),
    primary_phase_variable: Texts = option(_PRIMARY, "NAME", "Its phases."),
    primary_axes: Text = option(_PRIMARY, "NAMES", "Its layout, if not that of --axes."),
    sector: Texts = option(
        _PRIMARY, "FROM:TO", "Protect these azimuths, in degrees. Repeatable; needs --array."
    ),
    sector_elevation: Texts = option(
        _PRIMARY, "FROM:TO", "Once for all sectors, or once for each. Default 0."
    ),
    sector_gain: Texts = option(
        _PRIMARY, "GAIN", "The path's, as -105dB; given in the same way. Default 1."
    ),
    sector_statistic: Texts = option(_PRIMARY, "NAME", "peak (default) or mean; in the same way."),
    mask: Texts = option(
        _PRIMARY, "NAME[=VALUE]", "On mean EIRP: wrc23, and bandwidth_mhz=100. Repeatable."
    ),
    interference_limit: Texts = option(
        _PRIMARY, "POWER", "Once for all primary users, or once for each."
    ),
    scope: Text = option(_PRIMARY, "NAME", "Of that limit: band (default) or subcarrier."),
    error_variance: Text = option(
        _PRIMARY, "NUMBER", "Of each entry of the primary users' channels."
    ),
    outage_probability: Text = option(
        _PRIMARY, "NUMBER", "How often those errors may pass the limit, as 0.01."
    ),
    error_radius: Text = option(_PRIMARY, "NUMBER", "Keep the limit for every channel this near."),
    radio: Texts = option(
        _RADIO, "NAME[=VALUE]", "5g_nr, or a field such as weight_bits=9. Repeatable."
    ),
    ageing: Text = option(
        _RADIO, "AXIS", "Learn everyone's errors from the position before, on this axis of time."
    ),
    align: bool | None = option(
        _RADIO,
        None,
        "For --ageing: first take out each sounding's own phase and timing.",
        "--align/--no-align",
    ),
    user_error_variance: Text = option(_RADIO, "NUMBER", "Of each entry of the users' channels."),
    array: Text = option(
        _RADIO,
        "SHAPE",
        "The antennas: 8 in a line, 8x4 in columns and rows, 8x4x2 cross-polarised.",
    ),
    spacing: Text = option(_RADIO, "NUMBER", "In wavelengths: 0.5 (default), or 0.5x0.8."),
    panel: Texts = option(
        _RADIO, "NAME=VALUE", "Of the array: element=3gpp, subarray.rows=3, order=rows."
    ),
    each: Texts = option(_STUDY, "AXIS", "Solve every position of that axis. Repeatable."),
    sweep: Texts = option(
        _STUDY, "NAME=VALUES", "A power or a limit, as total-power=0,5,...,30dB. Repeatable."
    ),
    workers: int | None = option(
        _STUDY, "N", "Solves at once. Default: one a core, or 8 on a service.", min=1
    ),
    means: Path | None = option(_STUDY, "FILE", "Save the means and their intervals as .csv."),
    method: Text = option(_SOLVER, "NAME", "newton (default) or sipa."),
    tolerance: Text = option(_SOLVER, "NUMBER", "The relative gap to prove."),
    time_limit: Text = option(_SOLVER, "SECONDS", "Then the best answer so far is given."),
    url: Text = option(
        _SOLVER,
        "URL",
        "Solve on this service, with the key in UNDERLAY_KEY.",
        "--url",
        envvar="UNDERLAY_URL",
    ),
    as_json: bool | None = option(
        _OUTPUT, None, "Print the result as JSON, and nothing else.", "--json"
    ),
    output: list[Path] | None = option(
        _OUTPUT,
        "FILE",
        "Save it as .json, .npz, .mat or .pcap; a study as .csv, .npz or .mat.",
        "--output",
        "-o",
    ),
    plot: list[Path] | None = option(_OUTPUT, "FILE", "Draw it, as .png, .svg or .pdf."),
    save_request: Path | None = option(_OUTPUT, "FILE", "Save the problem as a .json request."),
) -> None:
    """Solve a request, or the channels in files. Positions are counted from 0.

    Exit codes: 0 solved, 2 wrong input, 3 stopped early (still feasible), 4 the service failed,
    5 a guarantee is missed, 130 interrupted.
    """
    given = locals().copy()
    from underlay_service.cli import destinations, running, studying, sweeps
    from underlay_service.cli.catalogue import files_among
    from underlay_service.cli.loading import Draws

    with reporting_mistakes():
        swept, channels, flags = sweeps.read(
            sweep, ChannelFlags.among(given), ProblemFlags.among(given)
        )
        how = RunFlags.among(given)
        destinations.check(how, files_among(files), is_study=bool(swept or each))
        draws = Draws(files, channels, flags)
        if swept or each:
            studying.run(draws, swept, how)
        else:
            running.run(draws, how)
