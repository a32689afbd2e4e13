"""Complex channels that a file keeps as two real variables."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from underlay.hosting import parse_choice
from underlay_service.files.variables import FileError, Stored, Variable

# The words by which the first half is known, and the second.
_WORDS = {
    "imag": ({"re", "real", "r", "i", ""}, {"im", "imag", "imaginary", "i", "q"}),
    "phase": (
        {"abs", "mag", "magnitude", "amp", "amplitude", "gain", ""},
        {"phase", "angle", "ang", "arg", "pha"},
    ),
}
# Wrapped phases stay within a turn, give or take single precision.
_TURN = 2 * np.pi + 1e-3


def _readings(name: str, words: set[str]) -> set[str]:
    """What is left of `name` without one of these words, or without a unit."""
    bare = re.sub(r"[_ ]?(db|deg|rad)$", "", name.lower())
    stems = (
        bare[: found.start()] + bare[found.end() :]
        for word in words
        for found in re.finditer(word or "$", bare)
    )
    return {re.sub(r"[\W_]", "", stem) for stem in stems}


def pair_of(variable: Variable, others: Iterable[Variable]) -> tuple[str, str, str] | None:
    """The kind of pair that it seems to be half of, and the names of both halves in order."""
    for other in () if variable.is_complex else others:
        if other is variable or other.is_complex or _shapes(other) != _shapes(variable):
            continue
        for kind, (first, second) in _WORDS.items():
            for one, two in ((variable.name, other.name), (other.name, variable.name)):
                if _readings(one, first) & _readings(two, second):
                    return kind, one, two
    return None


def _join(first: Variable, second: Variable, combine: Callable[..., np.ndarray]) -> Variable:
    for half in (first, second):
        if half.is_complex:
            raise FileError(f"{half.name} is complex already, so it has no other half.")
    if _shapes(first) != _shapes(second):
        raise FileError(f"The halves must have one shape: {first.describe()}; {second.describe()}.")

    def read(one: Stored, two: Stored, at: tuple[slice, ...]) -> np.ndarray:
        return combine(one.read(at).astype(float), two.read(at).astype(float))

    cells = dict(first.cells)
    for place, one in first.cells.items():
        if isinstance(one, Stored) and isinstance(two := second.cells[place], Stored):
            cells[place] = Stored(one.shape, "c", partial(read, one, two))
    return replace(first, cells=cells)


def _shapes(variable: Variable) -> dict[tuple[int, ...], tuple[int, ...]]:
    return {place: x.shape for place, x in variable.cells.items() if isinstance(x, Stored)}


def with_imaginary(real: Variable, imaginary: Variable) -> Variable:
    return _join(real, imaginary, lambda one, two: one + 1j * two)


def with_phase(
    magnitude: Variable, phase: Variable, magnitude_unit: str | None, phase_unit: str | None
) -> Variable:
    """A unit that is not stated is the usual one, unless a name or a value speaks against it."""
    if magnitude_unit is None and (
        re.search(r"(?i)db$", magnitude.name) or _any(magnitude, lambda x: x < 0)
    ):
        raise FileError(
            f"{magnitude.name} may be in decibels: say --magnitude-unit db, for 20 log10 |h|, or "
            "--magnitude-unit linear."
        )
    if phase_unit is None and (
        "deg" in phase.name.lower() or _any(phase, lambda x: abs(x) > _TURN)
    ):
        raise FileError(
            f"{phase.name} may be in degrees: say --phase-unit deg, or --phase-unit rad if it is "
            "in radians and unwrapped."
        )
    decibels = _unit("--magnitude-unit", magnitude_unit or "linear", ("linear", "db")) == "db"
    scale = (
        np.pi / 180 if _unit("--phase-unit", phase_unit or "rad", ("rad", "deg")) == "deg" else 1
    )
    return _join(
        magnitude,
        phase,
        lambda size, angle: (10 ** (size / 20) if decibels else size) * np.exp(1j * scale * angle),
    )


def _any(variable: Variable, test: Callable[[np.ndarray], np.ndarray]) -> bool:
    return not variable.is_complex and any(test(x.whole()).any() for x in variable.arrays)


def _unit(flag: str, given: str, choices: tuple[str, str]) -> str:
    try:
        return parse_choice(given, choices)
    except ValueError as error:
        raise FileError(f"{flag}: {error}.") from None
