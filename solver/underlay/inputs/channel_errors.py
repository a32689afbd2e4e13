"""`error_covariance` and `error_variance`: how far a true channel may be from the given one."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from underlay.errors import refusal
from underlay.inputs import arrays
from underlay.inputs.field_types import COMPLEX_ARRAY, non_negative
from underlay.inputs.reader import Reader
from underlay.inputs.records import About
from underlay.linalg import ComplexArray, adjoint, qr_triangle

ErrorVariance = Annotated[
    float, non_negative(), About("Variance of each entry of the channel's error, a power gain.")
]
ErrorCovariance = Annotated[
    ArrayLike | None,
    COMPLEX_ARRAY,
    About(
        "E[e^H e] of each row e of the channel's error, [Nt][Nt] or [F][Nt][Nt], on top of "
        "error_variance. underlay.ageing_error learns it from two estimates."
    ),
]


class Uncertain(Protocol):
    @property
    def error_covariance(self) -> ArrayLike | None: ...
    @property
    def error_variance(self) -> float: ...


class ChannelError(NamedTuple):
    """Each row e of the error has E[e^H e] = rows^H rows + variance I."""

    rows: ComplexArray | None
    variance: float

    @property
    def given(self) -> bool:
        return self.rows is not None or self.variance > 0

    def covariance(self, antennas: int) -> ComplexArray | None:
        """[subcarrier, tx, tx], or None for an exact channel."""
        if not self.given:
            return None
        even = np.diag(np.full(antennas, complex(self.variance)))[None]
        return even if self.rows is None else adjoint(self.rows) @ self.rows + even

    def root(self, antennas: int) -> ComplexArray:
        """E with E^H E that covariance, [subcarrier, row, tx]."""
        even = self.variance**0.5 * np.eye(antennas, dtype=complex)[None]
        if self.rows is None or not self.variance:
            return even if self.rows is None else self.rows
        return qr_triangle(np.concatenate([self.rows, even.repeat(len(self.rows), axis=0)], axis=1))


def read_error(
    reader: Reader, pointer: str, receiver: Uncertain, channel: ComplexArray | None
) -> ChannelError:
    single = channel is not None and channel.shape[2] == 1
    rows = None
    if (
        isinstance(given := receiver.error_covariance, np.ndarray)
        and given.ndim == 0
        and not single
    ):
        reader.fault(
            f"{pointer}/error_covariance", "is one number: give [tx][tx], or error_variance"
        )
    elif given is not None:
        rows = reader.array(f"{pointer}/error_covariance", given, "covariance")
    return ChannelError(rows, receiver.error_variance)


def ageing_error(earlier: ArrayLike, later: ArrayLike) -> ComplexArray:
    """The `error_covariance`, [tx, tx], of a channel that will have aged as much again.

    Both are estimates of one receiver's channel, [tx], [rx, tx] or [subcarrier, rx, tx], as far
    apart in time as the beams will be late. It is the mean of d^H d over the rows d of their
    difference, on all subcarriers.
    """
    reader = Reader()
    first, second = (
        reader.read(
            f"/{name}", lambda x: arrays.as_rows(arrays.finite_complex(x), "channel"), value
        )
        for name, value in (("earlier", earlier), ("later", later))
    )
    reader.raise_faults()
    if first.shape != second.shape:
        raise refusal(
            "/later",
            f"has shape {list(np.shape(later))}, but earlier has {list(np.shape(earlier))}: give "
            "two estimates of the same channel",
        )
    change = (second - first).reshape(-1, first.shape[2])
    return adjoint(change) @ change / len(change)
