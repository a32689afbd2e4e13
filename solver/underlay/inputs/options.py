"""`precoding` and `solver`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from underlay.inputs.field_types import choice, number, whole
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record, value_or_default
from underlay.model.checked import PRECODINGS, CheckedOptions
from underlay.model.limit import RobustConstraint

# Each method, with the gap that it proves in reasonable time.
DEFAULT_TOLERANCE = {"newton": 1e-6, "sipa": 1e-3}
# Where an outer layer solves many times, each further digit costs more.
_TOLERANCE_OF_LAYERS = 1e-4


@dataclass(frozen=True, kw_only=True)
class SolverOptions(Record):
    """How to solve, and when to stop."""

    method: Annotated[
        str, choice(DEFAULT_TOLERANCE), About("For dpc. sipa is the paper's iteration.")
    ] = "newton"
    tolerance: Annotated[
        float | None,
        number(gt=0, lt=1),
        About(
            f"The relative gap to prove. Left out, it is {DEFAULT_TOLERANCE['newton']:g}; "
            f"{_TOLERANCE_OF_LAYERS:g} with an outage_probability, an error_radius, a direction, "
            f"another objective, a min_rate or a max_rate; {DEFAULT_TOLERANCE['sipa']:g} for sipa.",
            nullable=True,
        ),
    ] = None
    time_limit_s: Annotated[
        float | None,
        number(gt=0),
        About("Seconds of solving, after which the best answer so far is returned."),
    ] = 60.0
    max_iterations: Annotated[
        int | None, whole(gt=0), About("The same, in iterations.", default=10_000, nullable=True)
    ] = None
    step_size: Annotated[
        float | None,
        number(gt=0, lt=1e6),
        About("The paper's t, for sipa, on limits scaled to 1.", default=0.1, nullable=True),
    ] = None


def read_options(
    reader: Reader,
    precoding_name: str,
    solver: SolverOptions,
    robust_constraints: Sequence[RobustConstraint],
    *,
    plain_objective: bool,
    history: bool,
) -> CheckedOptions:
    precoding, method = PRECODINGS[precoding_name], solver.method
    if method == "sipa" and not precoding.dirty_paper:
        reader.fault("/solver/method", "sipa solves only precoding dpc: leave method out")
    elif method == "sipa" and robust_constraints:
        reader.fault(
            "/solver/method",
            "sipa takes no outage_probability, error_radius or direction: leave method out",
        )
    elif method == "sipa" and not plain_objective:
        reader.fault(
            "/solver/method", "sipa takes no objective, min_rate or max_rate: leave method out"
        )
    if not all(robust.provable for robust in robust_constraints):
        precoding = replace(precoding, bounded=False)
    layered = robust_constraints or not plain_objective
    usual = _TOLERANCE_OF_LAYERS if layered else DEFAULT_TOLERANCE[method]
    if method == "newton" and solver.step_size is not None:
        reader.fault("/solver/step_size", "only method sipa has one: choose it, or leave this out")
    return CheckedOptions(
        precoding=precoding,
        method=method,
        tolerance=solver.tolerance or usual,
        time_limit_s=value_or_default(solver, "time_limit_s"),
        max_iterations=value_or_default(solver, "max_iterations"),
        step_size=value_or_default(solver, "step_size"),
        history=history,
    )
