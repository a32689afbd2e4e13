"""The `underlay` command. Commands import what they need when run, so that `serve` starts fast."""

import io
import sys
from typing import Annotated

import typer

from underlay_service.cli import example, roles, solve, track, verify

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks can show local variables, and with them keys.
    pretty_exceptions_enable=False,
)
app.command(cls=solve.LastFlagWins)(solve.solve)
app.command(cls=solve.LastFlagWins)(track.track)
for command in (verify.verify, example.example, roles.serve, roles.api, roles.worker):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from underlay import __version__

        typer.echo(f"underlay {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Beamforming for a base station that shares its spectrum."""


def main() -> None:
    # An id may have letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="underlay")
