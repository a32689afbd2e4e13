"""What a file holds, and the commands that might read it. Each says what it would assume."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np
import typer

from underlay_service.cli.catalogue import CHANNEL_NAME, Catalogue
from underlay_service.cli.flags import ChannelFlags
from underlay_service.cli.guesses import Reading, readings
from underlay_service.cli.halves import pair_of
from underlay_service.files.variables import Stored, Variable
from underlay_service.wording import printable

TAPS = re.compile(r"taps?|paths?|delays?|lags?|tau", re.I)
STATIONS = re.compile(r"stations?|bs|aps?|cells?|sites?|trps?|num_tx", re.I)
_LISTED, _COMMANDS = 12, 5
_YOUR_OWN = (
    "For any other layout, name each axis in --axes: user, rx, tx or subcarrier. Another name "
    "needs --each, --index, --parts, --taps or --stations, and user/rx=2 is two axes in one."
)
_ANSWERS = "Each once: user, rx, tx, subcarrier, part, tap, station, or a name such as draw."
_NOUNS = {"tx": "transmit antennas", "rx": "receive antennas", "part": "parts, real and imaginary"}
_NOUNS |= {"batch": "draws", "time": "moments"}


def by_likelihood(variables: Sequence[Variable]) -> list[Variable]:
    return sorted(
        variables,
        key=lambda x: (x.size < 2, not x.is_complex, not CHANNEL_NAME.search(x.name), -x.size),
    )


def listing(variables: Sequence[Variable], others: dict[str, str], most: int) -> list[str]:
    shown = [variable.describe() for variable in by_likelihood(variables)[:most]]
    shown += [f"{name}: {what}" for name, what in others.items()][: max(most - len(shown), 3)]
    more = len(variables) + len(others) - len(shown)
    return shown + [f"and {more} more"] * (more > 0)


def on_other_axis(name: str, length: int, *, is_real: bool) -> str:
    """What may be done with an axis that is none of the four."""
    if TAPS.fullmatch(name):
        mend = f"For delay taps one sample apart, add --taps {name} --subcarriers N."
    elif is_real and length == 2:
        mend = f"For real and imaginary parts, add --parts {name}; for two draws, --each {name}."
    elif STATIONS.fullmatch(name):
        mend = (
            f"For stations that send jointly, add --stations {name} --station-power P; with "
            f"--served-by N for a network; for separate problems, --each {name}."
        )
    else:
        mend = (
            f"If they are separate draws, --each {name} solves all, and --index {name}=0 the "
            "first. "
            "Otherwise see --taps and --stations."
        )
    return f"The axis {name} has {length} entries and is none of user, subcarrier, rx, tx. {mend}"


def what_to_try(catalogue: Catalogue, flags: ChannelFlags) -> str:
    """At a terminal, the command comes from asking what each axis is."""
    ranked = by_likelihood(variables := list(catalogue.variables.values()))
    lines = [f"{catalogue.title} {'holds' if len(catalogue.given) == 1 else 'hold'}:"]
    lines += [f"  {line}" for line in listing(variables, catalogue.others, _LISTED)]
    named = [
        catalogue.variables[x] for name in flags.variable or () for x in catalogue.matching(name)
    ]
    whole = [x for x in ranked[:_LISTED] if x.is_complex or pair_of(x, variables)]
    asks = flags.axes is None and sys.stdin.isatty() and sys.stderr.isatty()
    if asks:
        typer.echo("\n".join(map(printable, lines)), err=True)
        lines = []
    if commands := list(_commands(catalogue, (named or whole or ranked)[0], asks=asks)):
        lines.append("Check which of these is true, if any, and put in your own powers:")
    return "\n".join([*lines, *commands, _YOUR_OWN])


def _asked(variable: Variable, guess: Reading) -> Reading:
    typer.echo(f"What is each axis of {printable(variable.name)}? {_ANSWERS}", err=True)
    reading: Reading = {}
    for at, (length, usual) in enumerate(zip_longest(variable.grid + variable.shapes[0], guess)):
        while len(reading) == at:
            answer = typer.prompt(f"Axis {at}, of length {length}", usual, err=True)
            reading.setdefault("".join(answer.lower().split()), length)
    return reading


def _commands(catalogue: Catalogue, variable: Variable, *, asks: bool) -> Iterator[str]:
    variables = list(catalogue.variables.values())
    halves = pair_of(variable, variables)
    alike = [x.name for x in variables if x.shapes == variable.shapes and not x.is_complex]
    chosen = {"variable": _family(catalogue, variable.name)}
    if halves:
        kind, *names = halves
        firsts, seconds = (_family(catalogue, name) for name in names)
        chosen = {"variable": firsts, f"{kind}-variable": seconds}
    elif len(alike) == 2 and not variable.is_complex:  # such as Sheet1 and Sheet2
        chosen = {"variable": alike[:1], "imag-variable": alike[1:]}
    pairs = ((f"--{x}", name) for x, own in chosen.items() for name in _as_pattern(catalogue, own))
    words = [word for pair in pairs for word in pair]
    if len(variables) == 1 and not catalogue.others:
        words = []
    start = ["underlay", "solve", *map(str, catalogue.given), *words]
    is_real = not variable.is_complex and len(chosen) == 1
    lists = (x for x in variables if TAPS.fullmatch(re.split("[./]", x.name)[-1]))
    delays = {x.shapes[0][-1] for x in lists if x.shapes[0]}
    variable = catalogue.choose(chosen["variable"])
    found = readings(variable, delays, is_real=is_real)[:_COMMANDS]
    if asks:
        found = [_asked(variable, found[0] if found else {})]
    offers = [("it", x, list[str]()) for x in found]
    first = variable.cells.get((0,) * len(variable.grid))
    if variable.is_cell and variable.grid and isinstance(first, Stored) and 1 not in first.shape:
        alone = Variable(variable.name, {(): first}, from_matlab=variable.from_matlab)
        own = readings(alone, delays, is_real=is_real)[: 2 * (not asks)]
        offers += [("its first cell", x, ["--cell", "0"]) for x in own]
    for what, reading, extra in offers:
        columns = " (add --conjugate if y = h^H x)" * (
            "tx,user" in ",".join(reading) and "rx" not in reading
        )
        yield f"If {what} is {_caption(reading)}{columns}:"
        yield "  " + shlex.join([*start, *extra, *_flags_for(reading), *_powers(variable)])


def _family(catalogue: Catalogue, own: str) -> list[str]:
    """Those whose names differ from its own only in their numbers, if they are alike."""
    pattern, variable = re.sub(r"[0-9]+", "#", own), catalogue.variables[own]
    alike = [
        name
        for name in catalogue.matching(pattern.replace("#", "*"))
        if re.sub(r"[0-9]+", "#", name) == pattern
        and len(catalogue.variables[name].shapes[0]) == len(variable.shapes[0])
        and catalogue.variables[name].grid == variable.grid
    ]
    return alike or [own]


def _as_pattern(catalogue: Catalogue, names: list[str]) -> list[str]:
    pattern = re.sub(r"[0-9]+", "*", names[0])
    return [pattern] if len(names) > 3 and catalogue.matching(pattern) == names else names


def _caption(reading: Reading) -> str:
    plain = (re.sub(r"user/rx=(\d+)", r"receive antennas, \1 for each user,", x) for x in reading)
    nouns = (_NOUNS.get(name, name.rstrip(",") + "s" * name.isalpha()) for name in plain)
    parts = (
        f"{n} {x.removesuffix('s') if n == 1 else x}"
        for n, x in zip(reading.values(), nouns, strict=True)
    )
    return " x ".join(parts) + " that are one sample apart" * ("tap" in reading)


def _flags_for(reading: Reading) -> list[str]:
    words = ["--axes", ",".join(reading)]
    for name, length in reading.items():
        if name == "part":
            words += ["--parts", name]
        elif TAPS.fullmatch(name):
            words += ["--taps", name, "--subcarriers", str(max(16, 1 << (length - 1).bit_length()))]
        elif name == "station" and length > 1:
            words += ["--stations", name]
        elif "/" not in name and name not in ("user", "rx", "tx", "subcarrier") and length > 1:
            words += ["--each", name]
    return words


def _powers(variable: Variable) -> list[str]:
    first = variable.arrays[0]
    corner = np.abs(first.read(tuple(slice(4) for _ in first.shape)))
    if 0 < np.nan_to_num(corner).max() < 1e-2:
        return ["--total-power", "30dBm", "--noise-power=-100dBm"]
    return ["--total-power", "10"]
