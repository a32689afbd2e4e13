"""`underlay solve`: its flags. `running` or `studying` does the work."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from underlay_service.cli.exits import fail, reporting_mistakes
from underlay_service.cli.flags import ChannelFlags, ProblemFlags, RunFlags


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


class NoFlagDropped(TyperCommand):
    """Of a flag that is given twice, the parser would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for option, times in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            harmless = getattr(option, "is_flag", False) and not option.secondary_opts
            if times > 1 and not (option.multiple or harmless):
                name, mend = option.opts[0], "give it once"
                if name in ("--total-power", "--noise-power"):
                    mend += f", or compare them with --sweep {name[2:]}=A,B"
                elif option.metavar == "LIST":
                    mend += ", with commas between its entries"
                fail(f"{name} is given {times} times: {mend}.")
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
    axes: Annotated[
        str | None,
        option(_FILE, "NAMES", "The layout as your own tool shows it, such as rx,tx,user."),
    ] = None,
    variable: Annotated[
        list[str] | None,
        option(_FILE, "NAME", "The variable, as H or data.H. Repeated, or as 'h*': one user each."),
    ] = None,
    index: Annotated[
        list[str] | None,
        option(_FILE, "AXIS=N", "Choose along an axis: time=3, subcarrier=0:12. Repeatable."),
    ] = None,
    cell: Annotated[
        int | None, option(_FILE, "N", "Use one cell of a cell array, not one cell for each user.")
    ] = None,
    parts: Annotated[
        str | None, option(_FILE, "AXIS", "That axis, of length 2, is real and imaginary.")
    ] = None,
    imag_variable: Annotated[
        list[str] | None, option(_FILE, "NAME", "The imaginary half of --variable.")
    ] = None,
    phase_variable: Annotated[
        list[str] | None, option(_FILE, "NAME", "The phases, where --variable has the magnitudes.")
    ] = None,
    phase_unit: Annotated[str | None, option(_FILE, "NAME", "rad (default) or deg.")] = None,
    magnitude_unit: Annotated[str | None, option(_FILE, "NAME", "linear (default) or db.")] = None,
    taps: Annotated[
        str | None, option(_FILE, "AXIS", "That axis is delay taps, one sample apart.")
    ] = None,
    subcarriers: Annotated[
        str | None, option(_FILE, "N", "The length of the taps' DFT, which is unscaled.")
    ] = None,
    stations: Annotated[
        str | None,
        option(_FILE, "AXIS", "That axis is stations. They send jointly, unless --served-by."),
    ] = None,
    conjugate: Annotated[
        bool | None,
        option(_FILE, None, "The file's model is y = h^H x, not y = H x.", "--conjugate"),
    ] = None,
    users: Annotated[
        str | None, option(_FILE, "LIST", "Serve only these receivers: 0:8 or 1,4,5.")
    ] = None,
    total_power: Annotated[
        str | None, option(_PROBLEM, "POWER", "Linear, or with a unit: 13dB, 43dBm, 20W.")
    ] = None,
    per_antenna_power: Annotated[
        list[str] | None, option(_PROBLEM, "POWER", "Once for all antennas, or once for each.")
    ] = None,
    station_power: Annotated[
        list[str] | None, option(_PROBLEM, "POWER", "Once for all --stations, or once for each.")
    ] = None,
    served_by: Annotated[
        str | None, option(_PROBLEM, "N", "Serve each user from its N strongest --stations.")
    ] = None,
    noise_power: Annotated[
        str | None, option(_PROBLEM, "POWER", "Per receive antenna and subcarrier. Default 1.")
    ] = None,
    weights: Annotated[
        str | None, option(_PROBLEM, "LIST", "One for each served user: 2,1,1.")
    ] = None,
    precoding: Annotated[
        list[str] | None,
        option(
            _PROBLEM, "NAME", "dpc (default), linear, zero_forcing or rzf. Several make a study."
        ),
    ] = None,
    objective: Annotated[
        str | None,
        option(
            _PROBLEM,
            "NAME",
            "weighted_sum_rate (default), proportional_fair, max_min or min_power.",
        ),
    ] = None,
    min_rate: Annotated[
        list[str] | None,
        option(_PROBLEM, "RATE", "A guarantee in bit/s/Hz: once for all users, or once for each."),
    ] = None,
    max_rate: Annotated[
        list[str] | None,
        option(_PROBLEM, "RATE", "All that a user has to send; given in the same way."),
    ] = None,
    time_sharing: Annotated[
        bool | None,
        option(
            _PROBLEM,
            None,
            "Allow several sets of beams, which take turns.",
            "--time-sharing/--no-time-sharing",
        ),
    ] = None,
    primary_users: Annotated[
        str | None, option(_PRIMARY, "LIST", "Protect these receivers, instead of serving them.")
    ] = None,
    primary_variable: Annotated[
        list[str] | None, option(_PRIMARY, "NAME", "A variable with the primary users' channels.")
    ] = None,
    primary_imag_variable: Annotated[
        list[str] | None, option(_PRIMARY, "NAME", "Its imaginary half.")
    ] = None,
    primary_phase_variable: Annotated[
        list[str] | None, option(_PRIMARY, "NAME", "Its phases.")
    ] = None,
    primary_axes: Annotated[
        str | None, option(_PRIMARY, "NAMES", "Its layout, if not that of --axes.")
    ] = None,
    sector: Annotated[
        list[str] | None,
        option(
            _PRIMARY, "FROM:TO", "Protect these azimuths, in degrees. Repeatable; needs --array."
        ),
    ] = None,
    sector_elevation: Annotated[
        list[str] | None,
        option(_PRIMARY, "FROM:TO", "Once for all sectors, or once for each. Default 0."),
    ] = None,
    sector_gain: Annotated[
        list[str] | None,
        option(_PRIMARY, "GAIN", "The path's, as -105dB; given in the same way. Default 1."),
    ] = None,
    sector_statistic: Annotated[
        list[str] | None, option(_PRIMARY, "NAME", "peak (default) or mean; in the same way.")
    ] = None,
    mask: Annotated[
        list[str] | None,
        option(_PRIMARY, "NAME[=VALUE]", "On mean EIRP: wrc23, and bandwidth_mhz=100. Repeatable."),
    ] = None,
    interference_limit: Annotated[
        list[str] | None,
        option(_PRIMARY, "POWER", "Once for all primary users, or once for each."),
    ] = None,
    scope: Annotated[
        str | None, option(_PRIMARY, "NAME", "Of that limit: band (default) or subcarrier.")
    ] = None,
    error_variance: Annotated[
        str | None, option(_PRIMARY, "NUMBER", "Of each entry of the primary users' channels.")
    ] = None,
    outage_probability: Annotated[
        str | None,
        option(_PRIMARY, "NUMBER", "How often those errors may pass the limit, as 0.01."),
    ] = None,
    error_radius: Annotated[
        str | None, option(_PRIMARY, "NUMBER", "Keep the limit for every channel this near.")
    ] = None,
    radio: Annotated[
        list[str] | None,
        option(_RADIO, "NAME[=VALUE]", "5g_nr, or a field such as weight_bits=9. Repeatable."),
    ] = None,
    ageing: Annotated[
        str | None,
        option(
            _RADIO,
            "AXIS",
            "Learn everyone's errors from the position before, on this axis of time.",
        ),
    ] = None,
    align: Annotated[
        bool | None,
        option(
            _RADIO,
            None,
            "For --ageing: first take out each sounding's own phase and timing.",
            "--align/--no-align",
        ),
    ] = None,
    user_error_variance: Annotated[
        str | None, option(_RADIO, "NUMBER", "Of each entry of the users' channels.")
    ] = None,
    array: Annotated[
        str | None,
        option(
            _RADIO,
            "SHAPE",
            "The antennas: 8 in a line, 8x4 in columns and rows, 8x4x2 cross-polarised.",
        ),
    ] = None,
    spacing: Annotated[
        str | None, option(_RADIO, "NUMBER", "In wavelengths: 0.5 (default), or 0.5x0.8.")
    ] = None,
    panel: Annotated[
        list[str] | None,
        option(_RADIO, "NAME=VALUE", "Of the array: element=3gpp, subarray.rows=3, order=rows."),
    ] = None,
    each: Annotated[
        list[str] | None, option(_STUDY, "AXIS", "Solve every position of that axis. Repeatable.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        option(
            _STUDY, "NAME=VALUES", "A power or a limit, as total-power=0,5,...,30dB. Repeatable."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        option(_STUDY, "N", "Solves at once. Default: one a core, or 8 on a service.", min=1),
    ] = None,
    means: Annotated[
        Path | None, option(_STUDY, "FILE", "Save the means and their intervals as .csv.")
    ] = None,
    method: Annotated[str | None, option(_SOLVER, "NAME", "newton (default) or sipa.")] = None,
    tolerance: Annotated[
        str | None, option(_SOLVER, "NUMBER", "The relative gap to prove.")
    ] = None,
    time_limit: Annotated[
        str | None, option(_SOLVER, "SECONDS", "Then the best answer so far is given.")
    ] = None,
    url: Annotated[
        str | None,
        option(
            _SOLVER,
            "URL",
            "Solve on this service, with the key in UNDERLAY_KEY.",
            "--url",
            envvar="UNDERLAY_URL",
        ),
    ] = None,
    as_json: Annotated[
        bool, option(_OUTPUT, None, "Print the result as JSON, and nothing else.", "--json")
    ] = False,
    output: Annotated[
        list[Path] | None,
        option(
            _OUTPUT,
            "FILE",
            "Save it as .json, .npz, .mat or .pcap; a study as .csv, .npz or .mat.",
            "--output",
            "-o",
        ),
    ] = None,
    plot: Annotated[
        list[Path] | None, option(_OUTPUT, "FILE", "Draw it, as .png, .svg or .pdf.")
    ] = None,
    save_request: Annotated[
        Path | None, option(_OUTPUT, "FILE", "Save the problem as a .json request.")
    ] = None,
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
