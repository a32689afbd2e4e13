"""What a service needs of the solver beyond its public names. It may use nothing else,
but for `documents`.

Both ship together, so this interface is not held from one release to the next.
"""

from underlay.compiled.choice import load_later
from underlay.errors import Fault, refusal
from underlay.evaluation import LimitUse, shared_in_time
from underlay.files import SUFFIXES, save_as
from underlay.first_answer import import_ahead, least_seconds
from underlay.inputs import field_types
from underlay.inputs.antenna_array import antennas_of
from underlay.inputs.axes import AXES, Layout, parse_axes, station_groups
from underlay.inputs.networks import served_by_strongest
from underlay.inputs.problem_fields import protected_by
from underlay.inputs.records import (
    MOST_FAULTS,
    About,
    Declaration,
    Record,
    all_declarations,
    declarations,
)
from underlay.inputs.spelling import unknown
from underlay.inputs.units import ends, parse_choice, parse_number, parse_ratio, quote
from underlay.linalg import ComplexArray, FloatArray
from underlay.memory import estimate_bytes
from underlay.model.checked import PRECODINGS, CheckedProblem
from underlay.objectives.memory import slots_at_most
from underlay.objectives.slots import slots_of
from underlay.problem import checked, input_warnings, with_time_limit
from underlay.solution import Constraint
from underlay.studies.sweep import SWEPT
from underlay.studies.tables import save_means
from underlay.tracking.beams import Beams, Layers, layers_of
from underlay.tracking.clock import Clock
from underlay.tracking.memory import tracker_bytes
from underlay.tracking.receivers import Receivers, Sounding
from underlay.tracking.tracker import Soundings
from underlay.warm.memo import warm_start_bytes

__all__ = [
    "AXES",
    "MOST_FAULTS",
    "PRECODINGS",
    "SUFFIXES",
    "SWEPT",
    "About",
    "Beams",
    "CheckedProblem",
    "Clock",
    "ComplexArray",
    "Constraint",
    "Declaration",
    "Fault",
    "FloatArray",
    "Layers",
    "Layout",
    "LimitUse",
    "Receivers",
    "Record",
    "Sounding",
    "Soundings",
    "all_declarations",
    "antennas_of",
    "checked",
    "declarations",
    "ends",
    "estimate_bytes",
    "field_types",
    "import_ahead",
    "input_warnings",
    "layers_of",
    "least_seconds",
    "load_later",
    "parse_axes",
    "parse_choice",
    "parse_number",
    "parse_ratio",
    "protected_by",
    "quote",
    "refusal",
    "save_as",
    "save_means",
    "served_by_strongest",
    "shared_in_time",
    "slots_at_most",
    "slots_of",
    "station_groups",
    "tracker_bytes",
    "unknown",
    "warm_start_bytes",
    "with_time_limit",
]
