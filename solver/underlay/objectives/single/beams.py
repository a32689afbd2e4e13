"""The beams of a list of streams, from their dual uplink, and the receivers that suit them."""

import numpy as np

from underlay.linalg import (
    TINY,
    BoolArray,
    ComplexArray,
    FloatArray,
    adjoint,
    diagonal,
    inverse,
    inverse_cholesky,
    quadratic_forms,
    row_power,
    squared,
    whiten_rows,
)
from underlay.methods.radio.band import Links
from underlay.methods.radio.reception import own_beams
from underlay.objectives.single.powers import Gains, Load

_RIDGE = 1e-14
# Modes that the others leave less than this of cannot be nulled apart.
_DEPENDENT = 1e-9


def unit(vectors: ComplexArray) -> ComplexArray:
    return np.asarray(vectors / np.sqrt(row_power(vectors) + TINY)[..., None])


class Air:
    """Who hears what. `receivers` is [bundle, stream, place, rx], in the encoding order."""

    def __init__(self, links: Links, live: BoolArray, receivers: ComplexArray) -> None:
        self.links, self.live, self.receivers = links, live, receivers
        self.precoding = links.band.problem.source.options.precoding
        count = live.shape[1]
        apart = np.tri(count, k=-1).T if self.precoding.dirty_paper else 1 - np.eye(count)
        self._hears = apart[:, None]

    @property
    def rows(self) -> ComplexArray:
        """v^H H, [bundle, stream, place, tx]."""
        return (self.receivers.conj()[..., None, :] @ self.links.channels)[..., 0, :]

    def _error_leaks(self, beams: ComplexArray) -> FloatArray | None:
        if (errors := self.links.errors) is None:
            return None
        leaks = quadratic_forms(errors.reshape(len(errors), -1, *errors.shape[3:]), beams)
        foreign = 1 - self.links.same_user[:, :, None]
        return np.asarray(np.maximum(leaks.reshape(*errors.shape[:3], -1), 0) * foreign)

    def gains(self, directions: ComplexArray) -> Gains:
        heard = squared(self.rows @ directions.mT[:, None])
        leaks, more = heard * self._hears, self._error_leaks(directions)
        return Gains(heard.diagonal(0, 1, 3).mT, leaks if more is None else leaks + more)

    def listening(self, beams: ComplexArray, bending: FloatArray | None = None) -> "Air":
        """With the MMSE receivers; or, as the beams will bend after them, with ones further on.

        `bending` is the share of a receiver's interference that the beams cannot avoid.
        """
        if self.receivers.shape[3] == 1:
            return self
        heard = self.links.channels @ beams.mT[:, None, None]
        signals, others = own_beams(heard)[..., None], heard * self._hears[:, None]
        leaks = self._error_leaks(beams)
        noise = np.ones((1, 1, 1, 1)) if leaks is None else 1 + leaks.sum(axis=3, keepdims=True)
        interference, old = others @ adjoint(others), self.receivers[..., None]
        curvature = interference * (1 if bending is None else bending[..., None, None])
        entries = diagonal(curvature).real
        entries += _RIDGE * entries + noise
        if bending is None:
            new: np.ndarray = inverse(curvature) @ signals
        else:
            disturbing, own = interference @ old + noise[..., None] * old, adjoint(signals) @ old
            wanted = signals * (own * (adjoint(old) @ disturbing).real / (squared(own) + TINY))
            new = old + 0.5 * inverse(curvature) @ (wanted - disturbing)
        return Air(
            self.links, self.live, unit(np.where(new.any(axis=3, keepdims=True), new, old)[..., 0])
        )


class Uplink:
    """The base station's filters for these powers, [bundle, stream, place], as downlink beams.

    `whitener` is that of the limits' prices. `before` is what the last beams gave.
    """

    def __init__(
        self,
        air: Air,
        powers: FloatArray,
        whitener: ComplexArray,
        before: tuple[ComplexArray, Load] | None,
        *,
        nulling: bool,
    ) -> None:
        links, rows = air.links, air.rows
        count, streams, places, antennas = rows.shape
        self.harm = None
        if links.errors is not None:
            shared = powers if links.errors.shape[2] > 1 else powers.sum(axis=2, keepdims=True)
            self.harm = np.einsum("bsp,bspij->bij", shared, links.errors)
            matrix = whitener @ self.harm @ adjoint(whitener)
            entries = diagonal(matrix).real
            entries += 1 + _RIDGE * entries
            whitener = inverse_cholesky(matrix) @ whitener
        self.whitener, roots = whitener, np.sqrt(powers)
        self.rows = (rows * roots[..., None]).reshape(count, -1, antennas)
        canceller, self.held = whiten_rows(self.rows @ adjoint(whitener))
        filters, errors = self.held, squared(canceller.diagonal(0, 1, 2))
        if not air.precoding.dirty_paper:
            filters, errors = adjoint(canceller) @ filters, row_power(canceller.mT)
        self.bending = errors.reshape(powers.shape)

        # On each place a beam is drawn toward its receiver, in the phase that it has there.
        pulls: np.ndarray = unit(np.vecdot(rows, rows[:, :, :1])[..., None])[..., 0]
        if before is not None:
            beams, load = before
            amplitudes = (rows @ beams[..., None])[..., 0]
            pulls = roots * (1 + 1 / load.place_sinrs) * amplitudes.conj() + TINY**0.25 * pulls
        if nulling:
            modes = (unit(pulls)[:, :, None] @ rows)[:, :, 0] * air.live[..., None]
            white = adjoint(np.linalg.pinv(unit(modes @ adjoint(whitener)), _DEPENDENT))
        else:
            white = (pulls[:, :, None] @ filters.reshape(count, streams, places, -1))[:, :, 0]
            if before is not None and links.errors is not None:
                # A user's own beams do not reach it through its errors.
                own = np.einsum(
                    "bst,btp,bspij,bsj->bsi",
                    links.same_user,
                    shared,
                    links.errors,
                    beams,
                    optimize=True,
                )
                spared = own.conj() @ adjoint(whitener)
                white += spared - spared @ adjoint(self.held) @ self.held
        self.white = unit(white) * air.live[..., None]
        self.directions = (self.white @ whitener).conj()
