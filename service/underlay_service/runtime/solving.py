"""A request solved within the service's ceilings, by a worker or on the direct route."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from underlay import Solution, Status, solve
from underlay.documents import requests, results
from underlay.hosting import checked, import_ahead, load_later, with_time_limit
from underlay_service import cores
from underlay_service.allocator import keep_freed_memory
from underlay_service.logs import log
from underlay_service.schema.examples import EXAMPLES
from underlay_service.schema.text import dumps
from underlay_service.settings import Settings

# By then the other processes have started, and loading no longer holds them up.
_KERNELS_AFTER_S = 2.0


def solved(
    request: requests.CheckedRequest,
    settings: Settings,
    *,
    ceiling_s: float = math.inf,
    deadline_s: float | None = None,
    **hooks: Callable[..., Any],
) -> tuple[Solution, bytes]:
    """With its JSON. `deadline_s` counts from now."""
    problem = request.problem
    wanted, ceiling_s = (
        checked(problem).options.time_limit_s,
        min(ceiling_s, settings.max_time_limit_s),
    )
    allowed = min(wanted, ceiling_s, math.inf if deadline_s is None else max(deadline_s, 1e-9))
    solution = solve(
        problem if allowed == wanted else with_time_limit(problem, allowed),
        start=request.warm_start,
        threads=lambda: min(settings.threads, cores.free_for_me()),
        **hooks,
    )
    warnings = []
    if ceiling_s < wanted:
        warnings.append(
            f"time_limit_s was shortened from {wanted:g} to this service's ceiling of "
            f"{ceiling_s:g} (UNDERLAY_MAX_TIME_LIMIT_S)."
        )
    if allowed < min(wanted, ceiling_s) and solution.status == Status.STOPPED:
        warnings.append(f"That time limit is what was left of deadline_s ({request.deadline_s}).")
    solution = replace(solution, warnings=solution.warnings + warnings) if warnings else solution
    return solution, dumps(results.document(solution, request.output))


def warm_up(settings: Settings, *, solves: bool = True) -> None:
    """The first solve pays for lazy imports and cold caches: let that not be a caller's."""
    keep_freed_memory()
    if solves:
        import_ahead()
    os.environ["UNDERLAY_KERNELS"] = settings.kernels if solves else "numpy"
    solved(requests.read(EXAMPLES["sector"]()), settings)
    if solves and settings.kernels == "auto":
        load_later(_KERNELS_AFTER_S, lambda: log("kernels loaded"))
