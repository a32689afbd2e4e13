"""Weighted sum rate optimisation for a MIMO downlink that shares its spectrum."""

from underlay.driver import solve
from underlay.errors import ProblemError
from underlay.evaluation import Evaluation, evaluate
from underlay.files import load_problem, load_solution, save
from underlay.inputs.channel_errors import ageing_error
from underlay.inputs.srs import srs_channel
from underlay.objectives.slots import slot_sequence
from underlay.problem import (
    AntennaArray,
    Direction,
    Element,
    ElevationMask,
    PowerGroup,
    PrimaryUser,
    Problem,
    Radio,
    SolverOptions,
    Subarray,
    User,
)
from underlay.solution import Progress, Solution, Status
from underlay.studies.outcome import Study
from underlay.studies.running import study
from underlay.tracking.tracker import Tracker
from underlay.verification import verify

__version__ = "0.2.0"
__all__ = [
    "AntennaArray",
    "Direction",
    "Element",
    "ElevationMask",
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
    "Study",
    "Subarray",
    "Tracker",
    "User",
    "ageing_error",
    "evaluate",
    "load_problem",
    "load_solution",
    "save",
    "slot_sequence",
    "solve",
    "srs_channel",
    "study",
    "verify",
]
