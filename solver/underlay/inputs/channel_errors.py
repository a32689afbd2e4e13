"""`error_covariance` and `error_variance`: how far a true channel may be from the given one."""

import warnings
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from underlay.errors import refusal
from underlay.inputs import arrays
from underlay.inputs.alignment import aligned
from underlay.inputs.field_types import COMPLEX_ARRAY, non_negative
from underlay.inputs.reader import Reader
from underlay.inputs.records import About
from underlay.inputs.units import quote
from underlay.linalg import ComplexArray, adjoint, qr_triangle

# Aligning a channel that merely moves leaves more than this share of its change, as a rule.
_LITTLE_LEFT = 0.25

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


def ageing_error(earlier: ArrayLike, later: ArrayLike, align: bool | None = None) -> ComplexArray:
    """The `error_covariance`, [tx, tx], of a channel that will have aged as much again.

    It is the mean of d^H d over the rows d of the two estimates' difference, on all subcarriers.

    Args:
        earlier: an estimate of one receiver's channel: [tx], [rx, tx] or [subcarrier, rx, tx].
        later: another, as much later as the beams will be late.
        align: whether to first take out one phase, and one slope of phase over the band. Real
            soundings have new ones each time, and neither changes a rate. If it is not given they
            stay, with a warning where they are most of the error.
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
    if align not in (None, True, False):
        raise refusal("/align", f"is {quote(align)}: give True or False")
    plain, turned = _mean_square(second - first), _mean_square(aligned(second, first) - first)
    if align is None and np.trace(turned).real < _LITTLE_LEFT * np.trace(plain).real:
        warnings.warn(
            "Most of this ageing error is one phase or timing offset between the two estimates, "
            "which changes no rate: give align=True to take it out, or align=False to keep it.",
            stacklevel=2,
        )
    return turned if align else plain


def _mean_square(change: ComplexArray) -> ComplexArray:
    rows = change.reshape(-1, change.shape[2])
    return adjoint(rows) @ rows / len(rows)
