"""The `underlay` command. Commands import what they need when run, so that `serve` starts fast."""

import io
import sys

import typer

from underlay_service.cli import roles, solve, verify

app = typer.Typer(
    help="Beamforming for a base station that shares its spectrum.",
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks can show local variables, and with them keys.
    pretty_exceptions_enable=False,
)
for command in (solve.solve, verify.verify, roles.serve, roles.api, roles.worker):
    app.command()(command)


def main() -> None:
    # An id may have letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="underlay")
