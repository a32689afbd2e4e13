"""What `Tracker.precode` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from underlay.display import brief, first_few
from underlay.lazy import lazy
from underlay.linalg import TINY, ComplexArray, FloatArray, IndexArray, row_power
from underlay.model.bundles import Bundles
from underlay.model.checked import CheckedProblem
from underlay.model.fronthaul import with_oran_weights


class Layers(NamedTuple):
    """Every PRG's streams in a row. One whose beam is zero is not sent."""

    starts: IndexArray  # [PRG + 1]: each one's first stream, and then their number
    users: IndexArray  # [stream]
    beams: ComplexArray  # [stream, tx], with their powers, as each subcarrier of the PRG sends them
    steps: FloatArray  # [stream]: of its integer weights at unit length, or 0

    def prgs(self) -> IndexArray:
        """[stream]."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))

    def sent(self) -> IndexArray:
        """The streams whose beams are not zero."""
        return np.flatnonzero(self.beams.any(axis=1))

    def by_prg(self) -> ComplexArray:
        """The beams as [PRG, stream, tx], with zeros for the streams that a PRG lacks."""
        prgs, most = self.prgs(), max(1, np.diff(self.starts).max())
        table = np.zeros((len(self.starts) - 1, most, self.beams.shape[1]), complex)
        table[prgs, np.arange(len(prgs)) - self.starts[prgs]] = self.beams
        return table


@brief
@dataclass(frozen=True, eq=False)
class UserBeams:
    """As in a `Solution`: in a wideband problem, each array gains a leading subcarrier axis."""

    id: str | None
    rate: float
    power: float  # summed over subcarriers
    beamformers: ComplexArray  # [tx, d], unit columns
    stream_powers: FloatArray  # [d]
    beam_steps: FloatArray | None  # [d], with weight_bits
    oran_weights: list[Any] | None = None  # [d], with oran_bfp: bytes, or None for an unused beam


class Beams:
    """Linear beams for one moment. Shapes and units are those of a `Solution`.

    Attributes:
        rates: promised to each user, in bit/s/Hz: [user].
    """

    def __init__(self, problem: CheckedProblem, layers: Layers, rates: FloatArray) -> None:
        self._problem, self._layers, self.rates = problem, layers, rates

    @lazy
    def column_owners(self) -> IndexArray:
        """The user whom each column of `precoding_matrix` serves: [column]."""
        widths = [min(channel.shape[1:]) for channel in self._problem.channels]
        return np.repeat(np.arange(len(widths)), widths)

    @lazy
    def precoding_matrix(self) -> ComplexArray:
        """W, with x = W s for symbols of unit power: [tx, column] or [subcarrier, tx, column].

        Each user in turn has min(rx, tx) columns; those of unused streams are zero.
        """
        return self._in_columns(self._layers.beams).mT

    @property
    def users(self) -> list[UserBeams]:
        """Each one's beams, with the fronthaul's weights where the radio asks for them."""
        return self._with_weights[0]

    @property
    def weight_unit(self) -> float | None:
        """With oran_bfp: each beam is this x 2^e x the integers in its oran_weights."""
        return self._with_weights[1]

    @lazy
    def _with_weights(self) -> tuple[list[UserBeams], float | None]:
        problem, layers = self._problem, self._layers
        powers = row_power(layers.beams)
        directions = self._in_columns(layers.beams / np.sqrt(powers + TINY)[:, None]).mT
        powers, steps = self._in_columns(powers), None
        directions[..., 0, :] += powers == 0
        if problem.radio.largest_weight:
            steps = self._in_columns(layers.steps) + (powers == 0)
        owned = [self.column_owners == at for at in range(len(self.rates))]
        users = [
            UserBeams(
                *(name, float(rate), float(powers[..., own].sum())),
                *(
                    directions[..., own],
                    powers[..., own],
                    None if steps is None else steps[..., own],
                ),
            )
            for name, rate, own in zip(problem.user_ids, self.rates, owned, strict=True)
        ]
        return with_oran_weights(users, problem.radio)

    def _in_columns(self, values: np.ndarray) -> np.ndarray:
        """[stream, ...] as [column, ...] or [subcarrier, column, ...]."""
        problem, layers, owners = self._problem, self._layers, self.column_owners
        prgs = Bundles(problem.subcarriers, problem.radio.bundle)
        sent = layers.sent()
        firsts = layers.prgs()[sent] * len(owners) + owners.searchsorted(layers.users[sent])
        order = firsts.argsort(kind="stable")
        firsts, sent = firsts[order], sent[order]
        table = np.zeros((prgs.count * len(owners), *values.shape[1:]), values.dtype)
        table[firsts + np.arange(len(sent)) - firsts.searchsorted(firsts)] = values[sent]
        table = prgs.repeat(table.reshape(prgs.count, -1, *values.shape[1:]))
        return table if problem.wideband else table[0]

    def __repr__(self) -> str:
        rates = first_few(self.rates.tolist())
        return f"<Beams: sum rate {self.rates.sum():.6g} bit/s/Hz\n  rates: {rates}>"


def layers_of(beams: Beams) -> Layers:
    """All that is sent, with no PRG's beams repeated."""
    return beams._layers
