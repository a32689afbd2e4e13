"""The arrays that the kernels for linear beams share.

Channels are whitened to unit noise, and each limit is divided by its value. A place is a
subcarrier within its PRG. A beam is what each of those subcarriers sends.
"""

from typing import NamedTuple

from underlay.kernels.compiling import (
    Complex2,
    Complex3,
    Complex4,
    Index1,
    Index2,
    Real1,
    Real2,
    Real3,
    Single2,
    Single4,
)


class Users(NamedTuple):
    """Who may be served, and what the radio makes of an SINR."""

    channels: Single4  # [PRG, user, place and rx, tx], with zeros for what a user or a PRG lacks
    weights: Real1  # at most 1
    most_streams: Index1  # of each user, on a PRG
    most_on_a_prg: int
    most_on_an_antenna: int
    sets: Index2  # [set, tx]: 1 for each antenna of a set that serves some users
    set_of_user: Index1
    sizes: Index1  # subcarriers in each PRG
    places: Index1  # those that beams steer by: all, or a few of a large PRG's
    snr_gap: float
    top_sinr: float


class Covariances(NamedTuple):
    """What is the same on every subcarrier, each as root^H root + white I.

    The users' error covariances come first. The others are parts of limits.
    """

    roots: Complex2  # [row, tx]: each covariance's run from its start to the next one's
    rounded_roots: Single2
    starts: Index1
    white: Real1
    whole: Complex3  # [covariance, tx, tx]
    limits: Index1  # that each belongs to, or -1 for a user's


class Limits(NamedTuple):
    """A limit's matrix is a diagonal, plus rows^H rows for its `rows`, plus its covariance."""

    diagonals: Real2  # [limit, tx]
    rows: Complex3  # [subcarrier, row, tx]
    owners: Index1  # the limit of each row, in rising order
    # [limit, 2]: factors on its rows' and its covariance's power. With them a plain limit stands
    # for an outage limit or a sector, near the present beams.
    stress: Real2
    multipliers: Real2  # [subcarrier, limit]; the same on all for a limit on the band
    usual: Real1  # each one's multiplier if all were alike
    local: Index1  # 1 for each that holds on each subcarrier, and 0 for one on the band
    outages: Real1  # each one's probability, or 0
    spaces: Complex4  # [set, PRG, direction, tx]: orthonormal rows inside any exact nulls


class Statistics(NamedTuple):
    """Of each user, as means over the PRGs. They change far more slowly than its channel."""

    uplink_powers: Real1
    disturbances: Real1  # its noise, and what other users' beams add through its errors
    own_shares: Real1  # of its beams' cost in the uplink: what is due to its own errors


class Streams(NamedTuple):
    """All PRGs' streams in a row, as `model.streams.Streams`. Arrays begin with [stream]."""

    starts: Index1  # [PRG + 1]: each one's first stream, and then their number
    users: Index1
    directions: Complex2  # [tx]: beams of unit cost
    powers: Real1
    receivers: Complex3  # [place, rx], of unit length
    amplitudes: Complex2  # v^H H w, [place], up to a factor for each stream
    sinrs: Real2  # [place]
    uplink_powers: Real2  # [place]
    costs: Real1  # of the stream's log SINR: its uplink powers times its disturbances
    holds: Real1  # the share of its weight that counts: under 1 while it is held at the ceiling


class Heard(NamedTuple):
    """Of the streams' directions. Arrays begin with [stream]."""

    channels: Single2  # H w, [user and place and rx]
    covariances: Real2  # w^H C w, [covariance]
    rows: Real3  # |g w|^2 for the limits' rows, [place, row]
    gains: Real3  # [place, stream of the PRG]: each one's power at this stream's receiver
