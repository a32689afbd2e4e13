"""The problem as a caller states it. Field names are those of the HTTP request."""

from collections.abc import Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from underlay.checked import CheckedProblem
from underlay.linalg import FloatArray
from underlay.validation import PRIMARY_FORMS, check

Power = float | str
Receiver = TypeVar("Receiver", "User", "PrimaryUser")


@dataclass(frozen=True, eq=False)
class User:
    """A served receiver, which hears `channel @ x` plus noise.

    channel is [tx], [rx, tx] or [subcarrier, rx, tx]. noise_power, per receive antenna and
    subcarrier, wins over the problem's.
    """

    channel: ArrayLike
    weight: float = 1.0
    _: KW_ONLY
    noise_power: Power | None = None
    id: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PrimaryUser:
    """A protected receiver: tr(A Q) <= interference_limit, where 0 is an exact null.

    Give exactly one of:
      channel     G, shaped like a user's channel: A = G^H G
      h_o         the paper's vector, [tx] or [subcarrier, tx]: A = h_o h_o^H
      covariance  A itself, [tx, tx] or [subcarrier, tx, tx]

    scope "band" limits the sum over subcarriers, "subcarrier" each of them. error_variance,
    that of each entry's estimation error, adds rows(G) * error_variance * I to A.
    """

    interference_limit: Power
    channel: ArrayLike | None = None
    h_o: ArrayLike | None = None
    covariance: ArrayLike | None = None
    scope: str = "band"
    error_variance: float = 0.0
    id: str | None = None


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How to solve, and when to stop. None picks the method's own default."""

    method: str = "newton"
    tolerance: float | None = None
    time_limit_s: float = 60.0
    max_iterations: int | None = None
    step_size: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the users' weighted sum rate under power and interference limits.

    A power is linear, or text such as "13 dB" or "-111 dBm". Power limits hold for the sum over
    subcarriers. A mistake raises `ProblemError` here, not in `solve`. Arrays are copied, so
    later changes to them have no effect.
    """

    users: Sequence[User]
    _: KW_ONLY
    primary_users: Sequence[PrimaryUser] = ()
    total_power: Power | None = None
    per_antenna_power: Power | Sequence[Power] | FloatArray | None = None
    noise_power: Power | None = None
    precoding: str = "dpc"
    solver: SolverOptions = SolverOptions()
    history: bool = False
    _checked: CheckedProblem = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_checked", check(self))
        # A controller refills its buffers, and what is sent to a service must be what was checked.
        object.__setattr__(self, "users", [_with_own_arrays(user) for user in self.users])
        object.__setattr__(self, "primary_users", [_with_own_arrays(p) for p in self.primary_users])
        object.__setattr__(self, "per_antenna_power", copy(self.per_antenna_power))


def _with_own_arrays(receiver: Receiver) -> Receiver:
    given = ((form, getattr(receiver, form, None)) for form in PRIMARY_FORMS)
    arrays: dict[str, Any] = {form: np.array(value) for form, value in given if value is not None}
    return replace(receiver, **arrays)


def checked(problem: Problem) -> CheckedProblem:
    """The problem in linear units, every array with its subcarrier axis."""
    return problem._checked
