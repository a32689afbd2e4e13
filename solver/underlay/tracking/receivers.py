"""The receivers that are sounded, and the checks on what a caller says of them."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.errors import Fault, ProblemError, refusal
from underlay.inputs.arrays import as_complex, finite_numbers
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import LARGEST, quote
from underlay.linalg import ComplexArray, FloatArray, adjoint
from underlay.problem import Problem, checked

_OBJECTIVES = ("weighted_sum_rate", "proportional_fair")


class Receiver(NamedTuple):
    field: str  # "users" or "primary_users"
    index: int  # type: ignore[assignment]
    id: str | None
    key: Hashable  # the same in a later problem if it is the same receiver
    channel: ComplexArray  # the problem's own, [subcarrier, rx, tx]
    noise: ComplexArray  # the covariance of each row's error in a sounding, [tx, tx]

    def fault(self, detail: str) -> Fault:
        named = detail if self.id is None else f"({quote(self.id)}) {detail}"
        return Fault(f"/{self.field}/{self.index}", named)


class Sounding(NamedTuple):
    receiver: int
    channel: ComplexArray  # [subcarrier, rx, tx]
    power: float  # the mean of its entries'


def keys(field: str, ids: Iterable[str | None]) -> list[Hashable]:
    """By id, else by position. Those that share an id are told apart by their order."""
    seen, found = Counter[str | None](), list[Hashable]()
    for at, name in enumerate(ids):
        found.append((field, at) if name is None else (field, name, seen[name]))
        seen[name] += 1
    return found


class Receivers:
    """A problem's users, and then its primary users that have a channel.

    Raises:
        ProblemError: if the problem asks for what a tracker does not do.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.source = problem, checked(problem)
        if faults := _untracked(problem):
            raise ProblemError(faults)
        source, antennas = self.source, self.source.antennas
        given: list[tuple[str, int, ComplexArray, ComplexArray | float]] = [
            ("users", at, channel, 0.0 if error is None else error.mean(axis=0))
            for at, (channel, error) in enumerate(
                zip(source.channels, source.user_errors, strict=True)
            )
        ]
        for at, primary in enumerate(problem.primary_users):
            channel, *errors = (limit := source.primaries[at]).roots
            if primary.channel is not None or primary.h_o is not None:
                noise = limit.antenna_gain * np.eye(antennas)
                noise = sum([(adjoint(x) @ x).mean(axis=0) for x in errors], noise)
                given.append(("primary_users", at, channel, noise / channel.shape[1]))
        ids = {"users": source.user_ids, "primary_users": [x.id for x in source.primaries]}
        known = {field: keys(field, names) for field, names in ids.items()}
        self.all = [
            Receiver(
                *(field, at, ids[field][at], known[field][at]),
                np.broadcast_to(channel, (source.subcarriers, *channel.shape[1:])),
                np.array(np.broadcast_to(noise, (antennas, antennas)), complex),
            )
            for field, at, channel, noise in given
        ]
        self.users = len(source.channels)

    def soundings(self, users: Any, primary_users: Any) -> list[Sounding]:
        """Of those that were sounded. Raises ProblemError, with a fault for each wrong one."""
        listed = _listed("users", users, self.users)
        listed += _listed("primary_users", primary_users, len(self.all) - self.users)
        found, faults = [], []
        for at, given in enumerate(listed):
            if given is not None:
                try:
                    found.append(Sounding(at, *_channel(given, self.all[at].channel.shape)))
                except ValueError as error:
                    faults.append(self.all[at].fault(f"its sounding {error}"))
        if faults:
            raise ProblemError(faults)
        return found

    def weights(self, given: Any) -> FloatArray:
        """One for each user; the problem's own if none are given."""
        if given is None:
            return self.source.weights
        try:
            weights = finite_numbers(given)
        except ValueError as error:
            raise refusal("/weights", str(error)) from None
        if weights.shape != (self.users,) or weights.dtype.kind == "c" or weights.min() < 0:
            raise refusal(
                "/weights", f"must be {self.users} numbers of 0 or more: one for each user"
            )
        return weights.astype(float)


def _untracked(problem: Problem) -> list[Fault]:
    faults = []
    if checked(problem).options.precoding.dirty_paper:
        faults.append(Fault("/precoding", 'a tracker sends linear beams: set it to "linear"'))
    if problem.objective not in _OBJECTIVES:
        detail = (
            f"a tracker takes {' or '.join(_OBJECTIVES)}: choose one, and give users a min_rate"
        )
        faults.append(Fault("/objective", detail))
    if problem.time_sharing:
        detail = "a tracker gives one set of beams for each moment: leave it out"
        faults.append(Fault("/time_sharing", detail))
    detail = "a tracker learns a Gaussian error: give error_variance and outage_probability instead"
    return faults + [
        Fault(f"/primary_users/{at}/error_radius", detail)
        for at, primary in enumerate(problem.primary_users)
        if primary.error_radius
    ]


def _listed(field: str, given: Any, count: int) -> list[Any]:
    if given is None:
        return [None] * count
    given = given if isinstance(given, np.ndarray | list | tuple) else from_tensors(given)
    is_list = given.ndim > 0 if isinstance(given, np.ndarray) else isinstance(given, Sequence)
    if not is_list or len(given) != count:
        who = "users" if field == "users" else "primary users that have a channel"
        found = f"has {len(given)} soundings" if is_list else f"is {quote(given)}"
        raise refusal(
            f"/{field}",
            f"{found}, but there are {count} {who}: give [receiver, subcarrier, rx, tx], or a list "
            "with None for each that was not sounded",
        )
    return list(given)


def _channel(given: Any, shape: tuple[int, ...]) -> tuple[ComplexArray, float]:
    is_array = type(given) is np.ndarray and given.dtype.kind in "fc" and given.size
    channel = as_complex(given if is_array else finite_numbers(given))
    if channel.shape != shape:
        if (1,) * (3 - channel.ndim) + channel.shape != shape:
            raise ValueError(
                f"has shape {list(np.shape(given))}; expected {list(shape)}: [subcarrier, rx, tx]"
            )
        channel = channel.reshape(shape)
    power = float(np.vdot(channel, channel).real)
    if not power <= LARGEST**2:
        finite_numbers(channel)
    return channel, power / math.prod(shape)
