"""Weighted sum rate optimisation for a MIMO downlink that shares its spectrum."""

from underlay.driver import solve
from underlay.errors import ProblemError
from underlay.evaluation import Evaluation, evaluate
from underlay.inputs.channel_errors import ageing_error
from underlay.objectives.slots import slot_sequence
from underlay.problem import (
    AntennaArray,
    Direction,
    PowerGroup,
    PrimaryUser,
    Problem,
    Radio,
    SolverOptions,
    User,
)
from underlay.solution import Progress, Solution, Status
from underlay.verification import verify

__all__ = [
    "AntennaArray",
    "Direction",
    "Evaluation",
    "PowerGroup",
    "PrimaryUser",
    "Problem",
    "ProblemError",
    "Progress",
    "Radio",
    "Solution",
    "SolverOptions",
    "Status",
    "User",
    "ageing_error",
    "evaluate",
    "slot_sequence",
    "solve",
    "verify",
]
