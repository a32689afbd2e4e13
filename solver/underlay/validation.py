"""Turns a stated problem into a checked one, or says what is wrong with it and where."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from underlay import arrays, units
from underlay.checked import (
    METHODS,
    PRECODINGS,
    SCOPES,
    CheckedOptions,
    CheckedPrimary,
    CheckedProblem,
)
from underlay.errors import Fault, ProblemError, refusal
from underlay.linalg import ComplexArray, FloatArray

if TYPE_CHECKING:
    from underlay.problem import PrimaryUser, Problem

Parsed = TypeVar("Parsed")

DEFAULT_TOLERANCE = {"newton": 1e-6, "sipa": 1e-3}
DEFAULT_STEP_SIZE = 0.1
LARGEST_SNR_DB = 240
PRIMARY_FORMS = ("channel", "h_o", "covariance")


def check(problem: Problem) -> CheckedProblem:
    """Raises `ProblemError` with every fault that can be found in one reading."""
    reader = _Reader()
    _require_records(problem.users, "/users", "User", "weight")
    _require_records(problem.primary_users, "/primary_users", "PrimaryUser", "interference_limit")
    if len(problem.users) == 0:
        raise refusal("/users", "give at least one user")

    channels, weights = [], []
    for index, user in enumerate(problem.users):
        channels.append(reader.array(f"/users/{index}/channel", user.channel, "channel"))
        weights.append(reader.read(f"/users/{index}/weight", units.parse_nonnegative, user.weight))
    primaries = [
        _primary(reader, f"/primary_users/{index}", primary)
        for index, primary in enumerate(problem.primary_users)
    ]
    antennas, subcarriers = reader.agree_on_shape()
    total_power = None
    if problem.total_power is not None:
        total_power = reader.power("/total_power", problem.total_power)
    elif problem.per_antenna_power is None:
        reader.fault("/total_power", "give total_power, per_antenna_power or both")
    per_antenna_power = _per_antenna_power(reader, problem.per_antenna_power, antennas)
    noise_powers = _noise_powers(reader, problem)
    options = _options(reader, problem)
    reader.raise_faults()

    result = CheckedProblem(
        channels=channels,
        weights=np.array(weights),
        noise_powers=np.array(noise_powers),
        user_ids=[user.id for user in problem.users],
        total_power=total_power,
        per_antenna_power=per_antenna_power,
        primaries=primaries,
        subcarriers=subcarriers or 1,
        wideband=subcarriers is not None,
        physical_units=reader.physical_pointer is not None,
        options=options,
    )
    _check_snr(reader, result)
    reader.raise_faults()
    return result


class _Reader:
    """Parses fields and collects their faults. What it returns after a fault is never used."""

    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.shapes: list[tuple[str, str, tuple[int, ...]]] = []
        self.physical_pointer: str | None = None

    def fault(self, pointer: str, detail: str) -> None:
        self.faults.append(Fault(pointer, detail))

    def raise_faults(self) -> None:
        if self.faults:
            raise ProblemError(self.faults)

    def read(self, pointer: str, parse: Callable[[Any], Parsed], value: object) -> Parsed:
        try:
            return parse(value)
        except ValueError as error:
            self.fault(pointer, str(error))
            return None  # type: ignore[return-value]

    def choice(self, pointer: str, value: object, choices: Sequence[str]) -> str:
        return self.read(pointer, partial(units.parse_choice, choices=choices), value)

    def power(self, pointer: str, value: object) -> float:
        power = self.read(pointer, units.parse_power, value)
        if power is not None and units.is_physical(value):
            self.physical_pointer = self.physical_pointer or pointer
        return power

    def array(self, pointer: str, value: object, form: str) -> ComplexArray:
        def parse(value: object) -> ComplexArray:
            array = arrays.finite_complex(value)
            rows = arrays.as_rows(array, form)
            self.shapes.append((pointer, form, array.shape))
            return rows

        return self.read(pointer, parse, value)

    def agree_on_shape(self) -> tuple[int | None, int | None]:
        """The antenna and subcarrier counts that most arrays have; the others are at fault."""
        antennas = _commonest([shape[-1] for _, _, shape in self.shapes])
        counts = [arrays.subcarrier_count(shape, form) for _, form, shape in self.shapes]
        subcarriers = _commonest([count for count in counts if count is not None])
        for (pointer, form, shape), count in zip(self.shapes, counts, strict=True):
            if shape[-1] != antennas:
                detail = (
                    f"has shape {list(shape)}, but its last axis must be the {antennas} "
                    "transmit antennas that the other arrays have"
                )
                if antennas in shape[:-1]:
                    detail += f"; it looks transposed: the layout is {arrays.LAYOUTS[form]}"
                self.fault(pointer, detail)
            elif count not in (None, subcarriers):
                self.fault(
                    pointer,
                    f"has {count} subcarriers where the other arrays have {subcarriers}: "
                    "match them, or leave that axis out for an array that holds on all",
                )
        return antennas, subcarriers


def _commonest(values: list[int]) -> int | None:
    return Counter(values).most_common(1)[0][0] if values else None


def _require_records(records: object, pointer: str, kind: str, attribute: str) -> None:
    if not isinstance(records, Sequence) or not all(hasattr(item, attribute) for item in records):
        raise refusal(pointer, f"expected a list of underlay.{kind}")


def _primary(reader: _Reader, pointer: str, primary: PrimaryUser) -> CheckedPrimary:
    forms = [form for form in PRIMARY_FORMS if getattr(primary, form) is not None]
    rows = None
    if len(forms) == 1:
        rows = reader.array(f"{pointer}/{forms[0]}", getattr(primary, forms[0]), forms[0])
    else:
        found = " and ".join(forms) or "none"
        reader.fault(pointer, f"give exactly one of channel, h_o and covariance; found {found}")
    variance_pointer = f"{pointer}/error_variance"
    variance = reader.read(variance_pointer, units.parse_nonnegative, primary.error_variance)
    if variance and forms == ["covariance"]:
        reader.fault(variance_pointer, "needs channel or h_o: add the error to the covariance")
    rows = np.zeros((1, 0, 0), complex) if rows is None else rows
    return CheckedPrimary(
        rows=rows,
        error_gain=rows.shape[1] * (variance or 0.0),
        limit=reader.power(f"{pointer}/interference_limit", primary.interference_limit),
        per_subcarrier=reader.choice(f"{pointer}/scope", primary.scope, SCOPES) == "subcarrier",
        id=primary.id,
    )


def _per_antenna_power(reader: _Reader, given: object, antennas: int | None) -> FloatArray | None:
    pointer = "/per_antenna_power"
    if given is None:
        return None
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return np.full(antennas or 1, reader.power(pointer, given) or 0.0)
    if antennas is not None and len(given) != antennas:
        reader.fault(
            pointer,
            f"has {len(given)} values for {antennas} transmit antennas: give one for each, or "
            "a single value for all. If the list is right, the channels are transposed",
        )
        return None
    return np.array([reader.power(f"{pointer}/{at}", value) for at, value in enumerate(given)])


def _noise_powers(reader: _Reader, problem: Problem) -> list[float]:
    def read(pointer: str, value: object) -> float:
        if (power := reader.power(pointer, value)) == 0:
            reader.fault(pointer, 'must be more than 0; for 0 dB write "0 dB" or 1')
        return power

    shared = 1.0 if problem.noise_power is None else read("/noise_power", problem.noise_power)
    powers = [
        shared if user.noise_power is None else read(f"/users/{at}/noise_power", user.noise_power)
        for at, user in enumerate(problem.users)
    ]
    unset = problem.noise_power is None and any(u.noise_power is None for u in problem.users)
    if unset and reader.physical_pointer:
        reader.fault(
            "/noise_power",
            f"required, because {reader.physical_pointer} has a physical unit and the default "
            'of 1 would mean 1 W of noise: give it, as in "-111 dBm"',
        )
    return powers


def _options(reader: _Reader, problem: Problem) -> CheckedOptions:
    def positive(name: str, default: float, below: float = np.inf) -> float:
        pointer, value = f"/solver/{name}", getattr(problem.solver, name)
        number = default if value is None else reader.read(pointer, units.parse_number, value)
        if number is not None and not 0 < number < below:
            ceiling = f" and less than {below:g}" if below < np.inf else ""
            reader.fault(pointer, f"must be more than 0{ceiling}, got {number:g}")
        return number

    precoding = reader.choice("/precoding", problem.precoding, PRECODINGS)
    method = reader.choice("/solver/method", problem.solver.method, METHODS)
    if method == "sipa" and precoding not in ("dpc", None):
        reader.fault("/solver/method", "sipa solves only precoding dpc: leave method out")
    if method == "newton" and problem.solver.step_size is not None:
        reader.fault("/solver/step_size", "only method sipa has one: choose it, or leave this out")
    iterations = None
    if problem.solver.max_iterations is not None:
        iterations = positive("max_iterations", 1)
        if iterations is not None and iterations % 1:
            reader.fault("/solver/max_iterations", f"must be a whole number, got {iterations:g}")
    return CheckedOptions(
        precoding=precoding,
        method=method,
        tolerance=positive("tolerance", DEFAULT_TOLERANCE.get(method, 1e-6), below=1),
        time_limit_s=positive("time_limit_s", 60.0),
        max_iterations=None if iterations is None else int(iterations),
        step_size=positive("step_size", DEFAULT_STEP_SIZE, below=1e6),
        history=bool(problem.history),
    )


def _check_snr(reader: _Reader, problem: CheckedProblem) -> None:
    power = problem.available_power
    for index, channel in enumerate(problem.channels):
        gain = np.vdot(channel, channel).real / len(channel)
        snr = gain * power / problem.noise_powers[index]
        if snr > 10 ** (LARGEST_SNR_DB / 10):
            reader.fault(
                f"/users/{index}/channel",
                f"gives an SNR of {10 * np.log10(snr):.0f} dB, above the {LARGEST_SNR_DB} dB "
                "that can be computed: check the units of channel, power and noise",
            )
