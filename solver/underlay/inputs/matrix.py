"""Beams that come as one array, split into each user's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from underlay.errors import refusal
from underlay.inputs.tensors import from_tensors
from underlay.inputs.units import quote
from underlay.model.checked import CheckedProblem

_SAY_WHICH = (
    "For a precoding matrix, give each column's user as owners=, such as "
    "solution.column_owners; for beams by user along the first axis, pass list(beams)"
)


def by_user(problem: CheckedProblem, given: Any, powers: Any, owners: Any) -> tuple[Any, Any]:
    """Each user's beams, and its powers if there are any."""
    beams, powers = from_tensors(given), from_tensors(powers)
    for name, value in (
        ("beamformers", beams),
        ("stream_powers", [] if powers is None else powers),
    ):
        listed = isinstance(value, Sequence) and not isinstance(value, str)
        if not (listed or np.ndim(value)):
            expected = "a Solution, a precoding matrix or " * (name == "beamformers")
            raise refusal(f"/{name}", f"expected {expected}a list by user, got {quote(value)}")
    if owners is None and isinstance(beams, np.ndarray) and beams.dtype != object:
        owners = _evident_owners(problem, beams)
    if owners is None:
        return beams, powers
    matrix, users = _matrix(problem, beams), len(problem.channels)
    owners = np.asarray(from_tensors(owners))
    if owners.shape != matrix.shape[-1:] or not np.isin(owners, range(users)).all():
        raise refusal(
            "/owners", f"must give a user, 0 to {users - 1}, for each of {matrix.shape[-1]} columns"
        )
    if powers is not None and np.shape(powers)[-1:] != owners.shape:
        raise refusal("/stream_powers", f"must have one for each of the {len(owners)} columns")

    def split(array: np.ndarray) -> list[np.ndarray]:
        parts = [array[..., owners == user] for user in range(users)]
        return [x if x.shape[-1] else np.zeros_like(array[..., :1]) for x in parts]

    return split(matrix), None if powers is None else split(np.asarray(powers))


def _matrix(problem: CheckedProblem, beams: Any) -> np.ndarray:
    try:
        matrix = np.asarray(beams)
    except ValueError:
        raise refusal("/beamformers", "is ragged, but with owners it is one matrix") from None
    if matrix.shape[:-1] not in _matrix_shapes(problem):
        hint = "; it looks transposed" * (matrix.ndim > 1 and matrix.shape[-1] == problem.antennas)
        raise refusal(
            "/beamformers",
            f"has shape {list(matrix.shape)}, but a precoding matrix has "
            f"{list(_matrix_shapes(problem)[-1])} and then its columns{hint}",
        )
    return matrix


def _matrix_shapes(problem: CheckedProblem) -> list[tuple[int, ...]]:
    return [(problem.antennas,), *[(problem.subcarriers, problem.antennas)] * problem.wideband]


def _evident_owners(problem: CheckedProblem, beams: np.ndarray) -> np.ndarray | None:
    """None where the first axis is the users'."""
    users = len(problem.channels)
    if beams.shape[:-1] not in _matrix_shapes(problem):
        by_users = len(beams) == users and problem.antennas in beams.shape[1:3]
        if not by_users and beams.ndim > 1:
            _matrix(problem, beams)
        return None
    streams = [min(channel.shape[1:]) for channel in problem.channels]
    counts = {sum(streams): streams, users: [1] * users}.get(beams.shape[-1])
    if len(beams) == users and problem.antennas in beams.shape[1:]:
        either_way = beams.size == 1 or (beams.ndim == 2 and np.array_equal(beams, beams.T))
        if counts is None or either_way or (users == 1 and beams.ndim == 3):
            return None
        raise refusal(
            "/beamformers",
            f"has shape {list(beams.shape)}, which can be read in two ways. {_SAY_WHICH}",
        )
    if counts is None:
        raise refusal(
            "/beamformers", f"has {beams.shape[-1]} columns for {users} users. {_SAY_WHICH}"
        )
    return np.repeat(np.arange(users), counts)
