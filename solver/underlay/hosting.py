"""What a service needs of the solver beyond its public names. It may use nothing else.

Both ship together, so this interface is not held from one release to the next.
"""

from underlay.errors import Fault, refusal
from underlay.evaluation import shared_in_time
from underlay.inputs.options import METHODS
from underlay.inputs.primary_users import PRIMARY_FORMS, SCOPES
from underlay.inputs.radio import RADIO_PRESETS
from underlay.inputs.units import nearest, parse_choice, parse_number, plain_number_text, quote
from underlay.linalg import ComplexArray, FloatArray
from underlay.memory import estimate_bytes
from underlay.model.checked import OBJECTIVES, PRECODINGS, CheckedProblem
from underlay.objectives.memory import slots_at_most
from underlay.problem import checked, with_time_limit
from underlay.solution import (
    Certificate,
    Constraint,
    HistoryEntry,
    ObjectiveValue,
    PerLimit,
    Slot,
    UserSolution,
    WorstDirections,
    WorstError,
)
from underlay.warm.memo import warm_start_bytes

__all__ = [
    "METHODS",
    "OBJECTIVES",
    "PRECODINGS",
    "PRIMARY_FORMS",
    "RADIO_PRESETS",
    "SCOPES",
    "Certificate",
    "CheckedProblem",
    "ComplexArray",
    "Constraint",
    "Fault",
    "FloatArray",
    "HistoryEntry",
    "ObjectiveValue",
    "PerLimit",
    "Slot",
    "UserSolution",
    "WorstDirections",
    "WorstError",
    "checked",
    "estimate_bytes",
    "nearest",
    "parse_choice",
    "parse_number",
    "plain_number_text",
    "quote",
    "refusal",
    "shared_in_time",
    "slots_at_most",
    "warm_start_bytes",
    "with_time_limit",
]
