"""The last step, as `model.finish`: limits in double precision, and the rates that are left."""

import math

import numpy as np

from underlay.kernels.compiling import Complex2, Complex4, Index1, Real1, Real2, part
from underlay.kernels.dense import squared, times
from underlay.kernels.tracker.downlink import find_gains, turn_to_mmse
from underlay.kernels.tracker.limits import measure
from underlay.kernels.tracker.outage import levels
from underlay.kernels.tracker.power import find_sinrs
from underlay.kernels.tracker.state import Covariances, Heard, Limits, Streams, Users
from underlay.linalg import TINY

# A stream that carries this share of the best one's rate, or of a nat, is not worth its pilots.
_FAINT = 1e-2
# Of an SINR: room for what single precision has heard amiss.
_SINR_MARGIN = 1e-3
# Of a limit: room for rounding, as anyone who recomputes its use may meet it.
_MARGIN = 1e-8
_LEAST_STRESS = 0.1
# A beam's own channel is uncertain too, and a fade is not made up for by a peak. So an SINR is
# promised less this share of the part of its signal that is error.
_FADING = 0.35
# Rounding leaves at most this share of a beam's power outside its space.
_OUTSIDE = 1e-27


@part
def into_nulls(spaces: Complex4, users: Users, streams: Streams, turn: bool) -> None:
    """Projects the beams into their PRGs' `spaces`; if they may not `turn`, drops those outside."""
    beams, inside = streams.directions, np.empty(spaces.shape[3], np.complex128)
    for prg in range(spaces.shape[1]):
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            inside.fill(0)
            for row in spaces[users.set_of_user[streams.users[s]], prg]:
                along = 0j
                for at in range(len(row)):
                    along += row[at].conjugate() * beams[s, at]
                for at in range(len(row)):
                    inside[at] += along * row[at]
            outside = 0.0
            for at in range(len(inside)):
                outside += squared(beams[s, at] - inside[at])
            for at in range(len(inside)):
                beams[s, at] = inside[at] if turn else beams[s, at] * (outside < _OUTSIDE)


@part
def drop_faint(streams: Streams) -> None:
    """Takes the power from streams that have faded."""
    carried = np.empty(len(streams.powers))
    for s in range(len(carried)):
        carried[s] = math.log1p(streams.sinrs[s].max())
    least = _FAINT * min(carried.max(), 1.0)
    for s in range(len(carried)):
        streams.powers[s] *= carried[s] > least


@part
def _outage(
    limits: Limits,
    limit: int,
    first: int,
    size: int,
    beams: Complex2,
    through: Complex2,
    white: float,
    probability: float,
) -> Real2:
    """For `size` subcarriers: the level, its part from the known power, and that power."""
    owners, count = limits.owners, len(beams)
    low, rows = np.argmax(owners == limit), int(np.count_nonzero(owners == limit))
    spread, heard = (
        np.empty((count, count), np.complex128),
        np.empty((size * rows, count), np.complex128),
    )
    for s in range(count):
        for t in range(s + 1):
            inside = outside = 0j
            for at in range(through.shape[1]):
                inside += through[s, at].conjugate() * through[t, at]
            for at in range(beams.shape[1]):
                outside += beams[s, at].conjugate() * beams[t, at]
            # The covariance is that of all the rows together.
            entry = times(inside + times(outside, white), 1 / rows)
            spread[s, t], spread[t, s] = entry, entry.conjugate()
        for row in range(len(heard)):
            own, total = limits.rows[first + row // rows, low + row % rows], 0j
            for at in range(len(own)):
                total += own[at] * beams[s, at]
            heard[row, s] = total
    return levels(spread, heard, rows, probability)


@part
def true_uses(
    covariances: Covariances,
    limits: Limits,
    streams: Streams,
    sizes: Index1,
    heard: Heard,
    uses: Real2,
) -> None:
    """Writes `uses`, [subcarrier, limit], never too low; and the outage limits' new stress."""
    beams, starts, outages = streams.directions.copy(), streams.starts, limits.outages
    lengths, throughs = np.zeros(len(beams)), []
    for s in range(len(beams)):
        for n in range(beams.shape[1]):
            lengths[s] += squared(beams[s, n])
    for at, limit in enumerate(covariances.limits):
        if limit >= 0:
            root = covariances.roots[covariances.starts[at] : covariances.starts[at + 1]]
            throughs.append((at, np.dot(beams, root.T)))
    for at, through in throughs:
        for s in range(len(beams)):
            total = covariances.white[at] * lengths[s]
            for row in range(through.shape[1]):
                total += squared(through[s, row])
                through[s, row] = times(through[s, row], math.sqrt(streams.powers[s]))
            heard.covariances[s, at] = total
    measure(limits, covariances, streams, sizes, heard, np.ones_like(limits.stress), uses)
    for s in range(len(beams)):
        for n in range(beams.shape[1]):
            beams[s, n] = times(beams[s, n], math.sqrt(streams.powers[s]))
    for at, through in throughs:
        limit, mean, level, known, from_known = covariances.limits[at], 0.0, 0.0, 0.0, 0.0
        for prg in range(len(sizes)):
            low, high, first = starts[prg], starts[prg + 1], prg * sizes[0]
            if outages[limit] == 0 or high == low:
                continue
            found = _outage(
                limits,
                limit,
                first,
                sizes[prg],
                beams[low:high],
                through[low:high],
                covariances.white[at],
                outages[limit],
            )
            for place in range(sizes[prg]):
                mean, level = mean + uses[first + place, limit], level + found[place, 0]
                from_known, known = from_known + found[place, 1], known + found[place, 2]
                uses[first + place, limit] = found[place, 0]
        if known > 0:
            limits.stress[limit, 0] = max(from_known / known, _LEAST_STRESS)
        if mean > known * (1 + 1e-9):
            limits.stress[limit, 1] = max((level - from_known) / (mean - known), _LEAST_STRESS)


@part
def keep_limits(streams: Streams, sizes: Index1, uses: Real2, local: Index1, apart: bool) -> bool:
    """Scales the powers until a limit binds and none is passed. Returns whether it could.

    `uses` is [subcarrier, limit], and `local` 1 for each limit that holds on each subcarrier.
    Only if PRGs may be scaled `apart` does one that passes a limit of its own give way alone.
    """
    overloads, band, most = np.ones(len(sizes)), np.zeros(len(local)), 0.0
    for f in range(len(uses) * apart):
        for limit in range(len(local)):
            overloads[f // sizes[0]] = max(overloads[f // sizes[0]], uses[f, limit] * local[limit])
    for f in range(len(uses)):
        for limit in range(len(local)):
            use = uses[f, limit] / overloads[f // sizes[0]]
            band[limit] = max(band[limit], use) if local[limit] else band[limit] + use
            most = max(most, band[limit])
    for prg in range(len(sizes)):
        for s in range(streams.starts[prg], streams.starts[prg + 1]):
            streams.powers[s] /= most * overloads[prg] * (1 + _MARGIN)
    return most > 0 and math.isfinite(uses.sum() + streams.powers.sum())


@part
def rates(users: Users, streams: Streams, heard: Heard) -> Real1:
    """Each user's in nats, summed over the subcarriers, at MMSE receivers."""
    turn_to_mmse(users, streams, heard)
    find_gains(users, streams, heard)
    find_sinrs(users, streams, heard.gains)
    result = np.zeros(len(users.weights))
    for s, owner in enumerate(streams.users):
        for place in range(users.sizes[0]):
            error = heard.covariances[s, owner]
            kept = (
                1
                - _SINR_MARGIN
                - _FADING * error / (error + squared(streams.amplitudes[s, place]) + TINY)
            )
            sinr = min(streams.sinrs[s, place] * kept, users.top_sinr)
            result[owner] += math.log1p(sinr / users.snr_gap)
    return result
