"""Checks the names of the outputs before the solve, so that no work is lost to a wrong one."""

import os
from collections.abc import Sequence
from pathlib import Path

from underlay import Solution, Study
from underlay.hosting import SUFFIXES
from underlay_service.cli.flags import RunFlags
from underlay_service.files.variables import FileError

_PICTURES = (".png", ".svg", ".pdf")
_STUDY = "--each, --sweep or several --precoding"


def check(flags: RunFlags, sources: Sequence[Path], *, is_study: bool) -> None:
    if is_study and flags.save_request:
        raise FileError(f"--save-request writes one problem, so it cannot go with {_STUDY}.")
    for name in ("--means", "--workers"):
        if name in flags.given and not is_study:
            raise FileError(f"{name} is for a study, which needs {_STUDY}.")
    taken = {source.resolve() for source in sources}
    for flag, paths, suffixes in (
        ("--output", flags.output or [], SUFFIXES[Study if is_study else Solution]),
        ("--plot", flags.plot or [], _PICTURES),
        ("--means", [flags.means], (".csv",)),
        ("--save-request", [flags.save_request], (".json",)),
    ):
        for path in filter(None, paths):
            if path.suffix.lower() not in suffixes:
                hint = " For every whole result, use --json." * (is_study and flag == "--output")
                raise FileError(
                    f"{flag} {path}: the name must end in {' or '.join(suffixes)}.{hint}"
                )
            if path.resolve() in taken:
                raise FileError(
                    f"{flag} {path} would overwrite another file of this command: choose a new "
                    "name."
                )
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise FileError(f"{flag} {path} cannot be written: check that its folder exists.")
            taken.add(path.resolve())
