"""Which methods make each precoding."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from underlay.duality.iterate import Effort, Iterate, Method
from underlay.linear import memory
from underlay.linear import method as general
from underlay.linear.ideal.memory import rzf_bytes, search_bytes, zero_forcing_bytes
from underlay.linear.ideal.method import best_linear, warm_linear
from underlay.linear.ideal.rzf import rzf
from underlay.linear.ideal.zero_forcing import zero_forcing
from underlay.methods.newton.memory import NewtonMemory
from underlay.methods.newton.method import newton
from underlay.methods.sipa.method import sipa, sipa_bytes
from underlay.model.checked import CheckedProblem
from underlay.model.scaled import ScaledProblem
from underlay.model.size import Size


class Plan(NamedTuple):
    """The methods that one precoding runs."""

    method: Method
    memory: Callable[[Size], int]  # a ceiling on the bytes that it holds at once
    # A quick method that only the clock cuts short. A stopped search is never below it.
    floor: Method | None = None
    floor_first: bool = False  # and then neither is a finished one
    from_floor: bool = False  # and the method starts where the floor ended
    warm: Method | None = None  # in its place, from the end of a solve of a similar problem
    rival: Method | None = None  # another quick method, which a finished search is never below


def _newton_bytes(size: Size) -> int:
    return NewtonMemory(size).most_bytes + rzf_bytes(size)


def _linear_bytes(size: Size) -> int:
    newton = NewtonMemory(size).most_bytes
    # Of Newton's method only a few points outlast it.
    return max(newton + zero_forcing_bytes(size), newton // 3 + search_bytes(size), rzf_bytes(size))


def afresh(method: Method, problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """The quick precoders' streams are chosen in less time than old ones could be checked."""
    return method(problem, effort._replace(start=None, thorough=True))


_PLANS = {
    ("dpc", "newton"): Plan(newton, _newton_bytes, rzf),
    ("dpc", "sipa"): Plan(sipa, lambda size: sipa_bytes(size) + rzf_bytes(size), rzf),
    ("linear", "newton"): Plan(
        partial(best_linear, dirty_paper=newton),
        _linear_bytes,
        rzf,
        floor_first=True,
        warm=partial(warm_linear, dirty_paper=newton),
    ),
    ("zero_forcing", "newton"): Plan(
        zero_forcing, zero_forcing_bytes, warm=partial(afresh, zero_forcing)
    ),
    ("rzf", "newton"): Plan(rzf, rzf_bytes, warm=partial(afresh, rzf)),
}


_RZF, _ZERO_FORCING = (partial(general.quick, precoding=x) for x in ("rzf", "zero_forcing"))
_IMPAIRED = {
    "linear": Plan(
        general.best_linear,
        memory.search_bytes,
        _RZF,
        floor_first=True,
        from_floor=True,
        warm=general.best_linear,
        rival=_ZERO_FORCING,
    ),
    "zero_forcing": Plan(_ZERO_FORCING, memory.ascent_bytes, warm=partial(afresh, _ZERO_FORCING)),
    "rzf": Plan(_RZF, memory.ascent_bytes, warm=partial(afresh, _RZF)),
}


def plan_for(problem: CheckedProblem) -> Plan:
    """For its precoding, method and radio, under plain limits."""
    precoding = problem.options.precoding.name
    if not problem.impaired:
        return _PLANS[precoding, problem.options.method]
    # RZF drops streams too early for a network.
    plan = _IMPAIRED[precoding]
    return plan._replace(from_floor=False) if len(problem.antenna_sets) > 1 else plan
