"""Beam directions, as the MMSE filters of the dual uplink."""

import numpy as np
import scipy

from underlay.linalg import (
    RIDGE,
    TINY,
    ComplexArray,
    adjoint,
    diagonal,
    identity,
    inverse_cholesky,
    row_power,
    squared,
    unit,
    whiten_rows,
)
from underlay.linear.band import Links, SetLinks
from underlay.linear.power import beyond_ceiling
from underlay.model.channels import Channels
from underlay.model.streams import Streams

# Modes that the others leave less than this of cannot be nulled apart.
_DEPENDENT = 1e-9
# At the ceiling a subcarrier's smoothed rate bends this much more than below it.
_STIFFNESS_AT_CEILING = 4


class DualUplink:
    """The base station hears each stream's receivers, g = v^H H, as senders of uplink power q:

        M = R + sum q (g^H g + C),    where C is the error covariance of the stream's user.

    On a PRG of one subcarrier, M^-1 g^H is the best direction for the stream's beam.

    Args:
        links: the streams' channels.
        part: the antennas that listen, and that all matrices here are for.
        streams: their receivers and uplink powers.
        whitener: W with W^H W = R^-1, [list, direction, tx].

    Attributes:
        whitener: of R and the errors; of all of M if `held` is None.
        held: rows such that, after `whitener`, M^-1 = I - held^H held.
        mse: each stream's own block of (I + B B^H)^-1, [list, stream, subcarrier, subcarrier],
            where B has the whitened rows sqrt(q) g. It is the share of a receiver's interference
            that the other beams cannot steer around.

    Yu and Lan (2007).
    """

    def __init__(
        self, links: Links, part: SetLinks, streams: Streams, whitener: ComplexArray
    ) -> None:
        self._links, self.part, self._streams, self._of_limits = links, part, streams, whitener
        lists, count, subcarriers, _, antennas = part.channels.shape
        self._roots = np.sqrt(streams.uplink_powers)
        senders = streams.receivers.conj() * self._roots[..., None]
        self._rows = (senders[..., None, :] @ part.channels)[..., 0, :]
        self._further: ComplexArray | None = None  # what follows the whitener of R alone
        self._errors: ComplexArray | float = 0.0
        self.whitener = whitener
        if part.errors is not None:
            self._whiten_errors(part.errors)
        white = self._rows.reshape(lists, -1, antennas) @ adjoint(self.whitener)
        shape = lists, count, subcarriers, -1
        self.held: ComplexArray | None = None
        if (subcarriers > 1 or len(links.parts) > 1) and count * subcarriers > antennas:
            # With fewer antennas than senders, M is the smaller matrix.
            inverse_root, half = whiten_rows(adjoint(white))
            self._whiten(inverse_root)
            self._filters: ComplexArray = adjoint(half).reshape(shape)
            self.mse: ComplexArray = identity(subcarriers) - self._filters @ adjoint(self._filters)
            return
        inverse_root, self.held = whiten_rows(white)
        if links.dirty_paper:
            self._filters = self.held.reshape(shape)
            self.mse = squared(diagonal(inverse_root))[..., None, None].astype(complex)
        else:
            back = adjoint(inverse_root)
            self._filters, own = (back @ self.held).reshape(shape), back.reshape(shape)
            self.mse = own @ adjoint(own)

    def _whiten(self, further: ComplexArray) -> None:
        self._further = further if self._further is None else further @ self._further
        self.whitener = self._further @ self._of_limits

    def _whiten_errors(self, errors: ComplexArray) -> None:
        powers, (lists, *_, antennas) = self._streams.uplink_powers, errors.shape
        # Only other users' beams reach a user through its errors, and there may be none.
        others = (1 - self._links.same_user) @ self._streams.powers[..., None]
        powers = powers * (others > 0)
        self._error_powers = powers if errors.shape[2] > 1 else powers.sum(axis=2, keepdims=True)
        flat = errors.reshape(lists, -1, antennas**2).view(float)
        summed = self._error_powers.reshape(lists, 1, -1) @ flat
        self._errors = summed.view(complex).reshape(lists, antennas, antennas)
        matrix = self._of_limits @ self._errors @ adjoint(self._of_limits)
        entries = diagonal(matrix).real
        entries += 1 + RIDGE * matrix.shape[1] * entries.max(axis=1, keepdims=True)
        self._whiten(inverse_cholesky(matrix))

    def directions(self, *, nulling: bool) -> tuple[ComplexArray, ComplexArray]:
        """Beams of unit cost, [list, place, antenna]; and as conjugate rows after `whitener`.

        They are for the part's `places`, and zero where another set sends the stream.
        With `nulling`, no stream's mode, the mean over its subcarriers, hears another's beam. If
        these antennas cannot null all, they null their own streams, and spare others as RZF does.
        """
        live, own, places = self._streams.powers > 0, self.part.own, self.part.places
        white = self._filtered()[:, places]
        if nulling:
            modes = unit(self._of_modes(self._rows) @ adjoint(self.whitener))
            free = self._of_limits.any(axis=2).sum(axis=1, keepdims=True)
            modes *= (own | (live.sum(axis=1, keepdims=True) <= free))[..., None]
            heard = white @ adjoint(modes)
            heard[:, np.arange(heard.shape[1]), np.arange(heard.shape[2])[places]] = 0
            nulled = modes.any(axis=(0, 2))
            white = white - heard[..., nulled] @ adjoint(
                np.linalg.pinv(modes[:, nulled], _DEPENDENT)
            )
        plain = white if self._further is None else white @ self._further
        scales = ((live & own)[:, places] / np.sqrt(row_power(plain) + TINY))[..., None]
        return (scales * plain @ self._of_limits).conj(), scales * white

    def _filtered(self) -> ComplexArray:
        """A proximal Newton step on each beam, with the other streams' uplink powers held.

        WMMSE is the case `anchor` = 1. That holds a beam's amplitudes on its subcarriers in place
        SINR times as firmly as its rate does, so it crawls at high SNR.
        """
        links, streams, filters = self._links, self._streams, self._filters
        if filters.shape[2] == 1 and links.errors is None:
            return filters[:, :, 0]
        sinrs = streams.sinrs + TINY**0.25
        firmness = _STIFFNESS_AT_CEILING * (filters.shape[2] > 1)
        anchor = np.minimum(
            1, (1 + firmness * scipy.special.expit(beyond_ceiling(links, sinrs))) / sinrs
        )
        targets = self._roots * (1 / sinrs + anchor) * streams.amplitudes
        spared: ComplexArray | float = 0.0
        if (errors := self.part.errors) is not None:
            # A user's own beams do not reach it through its errors.
            own = (errors @ streams.beams[..., self.part.antennas][:, :, None, :, None])[..., 0]
            own = ((links.same_user @ self._error_powers)[:, :, None] @ own)[:, :, 0]
            spared = own.conj() @ adjoint(self.whitener)
            targets = targets + (1 - anchor) * np.vecdot(spared[:, :, None], filters)
            if self.held is not None:
                spared = spared - spared @ adjoint(self.held) @ self.held
        matrix = (1 - anchor)[..., None] * self.mse
        diagonal(matrix)[:] += anchor + RIDGE
        mix = np.linalg.solve(matrix, targets[..., None])
        return np.asarray((adjoint(mix) @ filters)[:, :, 0] + spared)

    def _of_modes(self, rows: ComplexArray) -> ComplexArray:
        """Each stream's rows, added up over its subcarriers in the phase that its beam has."""
        if rows.shape[2] == 1:  # then the phase is of no account
            return np.asarray(rows[:, :, 0] * (self._roots > 0))
        phases = unit(self._streams.amplitudes.conj()[..., None])[..., 0]
        return np.asarray((unit(self._roots * phases)[:, :, None] @ rows)[:, :, 0])

    def overlaps(self) -> np.ndarray:
        """[list, s, place]: the share of that stream's SINR that steering around s's mode takes."""
        modes, places = self._of_modes(self._rows) @ adjoint(self.whitener), self.part.places
        filters = self._of_modes(self._filters)
        errors = identity(modes.shape[1])[:, places] - filters @ adjoint(modes[:, places])
        own = np.maximum(1 - np.vecdot(modes, filters).real, RIDGE)
        return np.asarray(squared(errors) / (own[:, None, places] * own[..., None]))

    def grams(self, channels: Channels) -> list[ComplexArray]:
        """H M^-1 H^H for each group of users."""
        white = channels.whitened(self.whitener)
        grams: list[ComplexArray] = [each @ adjoint(each) for each in white.groups]
        if self.held is None:
            return grams
        taken = white.whitened(self.held).groups
        return [gram - x @ adjoint(x) for gram, x in zip(grams, taken, strict=True)]

    def harm(self) -> ComplexArray:
        """M - R, [list, tx, tx]: a beam w costs the streams w^H (M - R) w."""
        rows = self._rows.reshape(len(self._rows), -1, self._rows.shape[3])
        return adjoint(rows) @ rows + self._errors


def uplinks(links: Links, streams: Streams, whiteners: list[ComplexArray]) -> list[DualUplink]:
    """One for each set of antennas, which has its whitener among those."""
    pairs = zip(links.parts, whiteners, strict=True)
    return [DualUplink(links, part, streams, whitener) for part, whitener in pairs]
