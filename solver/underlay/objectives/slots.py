"""Slots as the caller gets them, and the order in which to send them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.errors import refusal
from underlay.solution import Slot, Solution, UserSolution

_NO_ARRAYS: list[Any] = [None] * 4


def mean_users(slots: list[Slot]) -> list[UserSolution]:
    shares = np.array([slot.share for slot in slots])
    rates, powers = (
        (shares @ [[getattr(user, name) for user in slot.users] for slot in slots]).tolist()
        for name in ("rate", "power")
    )
    means = zip(slots[0].users, rates, powers, strict=True)
    return [UserSolution(user.id, rate, power, *_NO_ARRAYS) for user, rate, power in means]


def slots_of(solution: Solution) -> list[Slot]:
    """Without time sharing, one."""
    own = solution.users, solution.encoding_order, solution.constraints, solution.weight_unit
    return solution.slots or [Slot(1.0, *own)]


def in_slots(solution: Solution) -> Solution:
    """One set of beams, as one slot with all of the time."""
    if solution.slots is not None:
        return solution
    slots = slots_of(solution)
    return replace(
        solution, users=mean_users(slots), slots=slots, encoding_order=None, weight_unit=None
    )


def slot_sequence(shares: Solution | Sequence[float], length: int) -> list[int | None]:
    """Which slot to send at each of `length` times in a row; None where the shares leave silence.

    `shares` is a `Solution` with time sharing, or numbers that add up to at most 1. At every time,
    each slot has been sent its share of the times so far, give or take less than one.
    """
    if isinstance(shares, Solution):
        shares = [1.0] if shares.slots is None else [slot.share for slot in shares.slots]
    try:
        given = np.array(shares, float, ndmin=1)
    except (TypeError, ValueError):
        raise refusal("/shares", "expected a Solution, or a list of numbers") from None
    if given.ndim != 1 or not ((given >= 0).all() and given.sum() <= 1 + 1e-9):
        raise refusal("/shares", "must be a list of numbers from 0, which add up to at most 1")
    if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 0:
        raise refusal("/length", "must be a whole number, 0 or more")
    wanted = np.append(given, max(0.0, 1 - given.sum()))
    (turns,) = (wanted > 1e-12).nonzero()
    # Tijdeman's rule: of those that are far enough behind, the one that would first be a whole
    # turn behind.
    wanted, lead = wanted[turns] / wanted[turns].sum(), 0.5 / max(len(turns) - 1, 1)
    sent = np.zeros(len(turns))
    sequence: list[int | None] = []
    for time in range(1, length + 1):
        behind = wanted * time - sent >= lead - 1e-9
        chosen = np.where(behind, (sent + 1 - lead) / wanted, np.inf).argmin()
        sent[chosen] += 1
        sequence.append(int(turns[chosen]) if turns[chosen] < len(given) else None)
    return sequence
