"""From FILEs and flags to a `Problem` for each draw."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from underlay import Problem, ProblemError
from underlay.documents import requests
from underlay.hosting import Fault, input_warnings, parse_choice
from underlay_service.cli import advice, overrides, remarks
from underlay_service.cli.catalogue import Catalogue
from underlay_service.cli.channels import LoadedChannels
from underlay_service.cli.choices import Draw
from underlay_service.cli.exits import tell
from underlay_service.cli.flags import ChannelFlags, ProblemFlags, flag
from underlay_service.files.formats import is_request
from underlay_service.files.variables import FileError, LayoutError
from underlay_service.schema import text

_ORDER = "[subcarrier][rx][tx]"
_LAYOUT_POINTERS = ("/parts", "/taps", "/subcarriers", "/stations", "/station_power")


def read_request(path: Path) -> requests.Request:
    body = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    return requests.read_as(requests.Request, text.parse(body))


class Draws:
    """Each `Problem` is made when it is needed. Without --each there is one."""

    def __init__(self, files: Sequence[Path], where: ChannelFlags, flags: ProblemFlags) -> None:
        self._flags, self.output = flags, requests.Output()
        self._request: dict[str, Any] = {}
        self._channels: LoadedChannels | None = None
        if len(files) == 1 and (str(files[0]) == "-" or is_request(files[0])):
            request = read_request(files[0])
            self._request, self.output = request.problem_fields(), request.output
            if where.given:
                raise FileError(
                    f"{where.given[0]} is for files of channels, and {files[0]} is a request."
                )
        else:
            self._channels = _read_channels(files, where)
        protects = flags.sector or where.primary_users or where.primary_variable
        if protects and not flags.interference_limit:
            raise FileError(
                'Primary users need --interference-limit, as in "0 dB"; 0 is an exact null.'
            )
        self._user_errors = not any(map(_is_dirty_paper, flags.precoding or ["dpc"]))
        if where.ageing and not self._user_errors:
            if not protects:
                raise FileError(
                    "--ageing would do nothing: dpc takes no users' errors, so choose another "
                    "--precoding."
                )
            tell("Note", "dpc takes no users' errors, so --ageing is for the primary users alone.")
        self.first = self._problem(next(self.positions()))
        # They are told at once, since a wrong layout can take long to solve.
        self.told = input_warnings(self.first)
        for doubt in self.told:
            order = "--axes says" if self._channels else _ORDER
            tell("Warning", overrides.in_flags(doubt).replace(_ORDER, order))

    def __len__(self) -> int:
        return 1 if self._channels is None else len(self._channels.choices)

    def __iter__(self) -> Iterator[Problem]:
        return map(self._problem, self.positions())

    def positions(self) -> Iterator[Draw]:
        return iter([{}]) if self._channels is None else self._channels.choices.draws()

    def _problem(self, draw: Draw) -> Problem:
        try:
            stated = self._request
            if self._channels is not None:
                stated = self._channels.stated(draw, user_errors=self._user_errors)
            return Problem(**overrides.apply(stated, self._flags), history=self.output.history)
        except ProblemError as error:
            where = "".join(f" ({name} {at})" for name, at in draw.items() if at)
            faults = (self.named(Fault(x.pointer, x.detail + where)) for x in error.faults)
            raise ProblemError(dict.fromkeys(faults)) from None

    def named(self, fault: Fault) -> Fault:
        if fault.pointer.startswith("/sweep/"):
            name = flag(fault.pointer.split("/")[2])
            return Fault(name if name == "--precoding" else f"--sweep {name[2:]}", fault.detail)
        return _of_layout(overrides.as_flag(fault, self._flags, from_arrays=not self._request))


def _is_dirty_paper(precoding: str) -> bool:
    try:
        return bool(parse_choice(precoding, ["dpc"]))
    except ValueError:
        return False


def _of_layout(fault: Fault) -> Fault:
    named = fault.pointer in _LAYOUT_POINTERS
    return Fault(flag(fault.pointer[1:]), fault.detail) if named else fault


def _read_channels(files: Sequence[Path], where: ChannelFlags) -> LoadedChannels:
    catalogue = Catalogue(files)
    try:
        channels = LoadedChannels(catalogue, where)
    except (ProblemError, LayoutError) as error:
        if isinstance(error, ProblemError) and error.faults[0].pointer != "/axes":
            raise ProblemError(map(_of_layout, error.faults)) from None
        what = error.faults[0].detail if isinstance(error, ProblemError) else error
        raise FileError(f"{what}\n{advice.what_to_try(catalogue, where)}") from None
    for note in remarks.notes(catalogue):
        tell("Note", note)
    for warning in channels.warnings():
        tell("Warning", warning)
    return channels
