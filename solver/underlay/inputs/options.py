"""`precoding` and `solver`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from underlay.inputs import units
from underlay.inputs.reader import Reader
from underlay.model.checked import PRECODINGS, CheckedOptions
from underlay.model.limit import Guard

# Each method, with the gap that it proves in reasonable time.
DEFAULT_TOLERANCE = {"newton": 1e-6, "sipa": 1e-3}
METHODS = tuple(DEFAULT_TOLERANCE)
# Where an outer layer solves many times, each further digit costs more.
_TOLERANCE_OF_LAYERS = 1e-4
# The paper's own t.
_DEFAULT_STEP_SIZE = 0.1
_DEFAULT_MAX_ITERATIONS = 10_000


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How to solve, and when to stop. None picks the method's own default."""

    method: str = "newton"
    tolerance: float | None = None
    time_limit_s: float = 60.0
    max_iterations: int | None = None
    step_size: float | None = None


def read_options(
    reader: Reader,
    precoding_name: str,
    solver: SolverOptions,
    guards: Sequence[Guard],
    *,
    plain_objective: bool,
    history: bool,
) -> CheckedOptions:
    def positive(name: str, default: float, below: float = math.inf) -> float:
        pointer, value = f"/solver/{name}", getattr(solver, name)
        number = default if value is None else reader.read(pointer, units.parse_number, value)
        if number is not None and not 0 < number < below:
            ceiling = f" and less than {below:g}" if below < math.inf else ""
            reader.fault(pointer, f"must be more than 0{ceiling}, got {number:g}")
        return default if number is None else number

    precoding = PRECODINGS[reader.choice("/precoding", precoding_name, list(PRECODINGS)) or "dpc"]
    method = reader.choice("/solver/method", solver.method, METHODS)
    if method == "sipa" and not precoding.dirty_paper:
        reader.fault("/solver/method", "sipa solves only precoding dpc: leave method out")
    elif method == "sipa" and guards:
        reader.fault(
            "/solver/method",
            "sipa takes no outage_probability, error_radius or direction: leave method out",
        )
    elif method == "sipa" and not plain_objective:
        reader.fault(
            "/solver/method", "sipa takes no objective, min_rate or max_rate: leave method out"
        )
    if not all(guard.provable for guard in guards):
        precoding = replace(precoding, bounded=False)
    layered = guards or not plain_objective
    usual = _TOLERANCE_OF_LAYERS if layered else DEFAULT_TOLERANCE[method or "newton"]
    if method == "newton" and solver.step_size is not None:
        reader.fault("/solver/step_size", "only method sipa has one: choose it, or leave this out")
    iterations = positive("max_iterations", _DEFAULT_MAX_ITERATIONS)
    if iterations % 1:
        reader.fault("/solver/max_iterations", f"must be a whole number, got {iterations:g}")
    return CheckedOptions(
        precoding=precoding,
        method=method,
        tolerance=positive("tolerance", usual, below=1),
        time_limit_s=positive("time_limit_s", SolverOptions.time_limit_s),
        max_iterations=int(iterations),
        step_size=positive("step_size", _DEFAULT_STEP_SIZE, below=1e6),
        history=history,
    )
