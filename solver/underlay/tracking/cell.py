"""A problem's users and limits as the kernels' arrays, into which forecasts are loaded."""

import math

import numpy as np

from underlay.kernels.tracker import loading
from underlay.kernels.tracker.state import Covariances, Limits, Users
from underlay.linalg import ComplexArray, adjoint, qr_triangle, row_power
from underlay.model.bundles import Bundles
from underlay.model.checked import CheckedProblem
from underlay.model.limit import Limit
from underlay.model.table import LimitTable
from underlay.tracking.predictor import Forecast

# No stream is given a higher SINR: the beams are found in single precision.
_TOP_SINR = 1e5
# Beams steer by so many subcarriers of a larger PRG.
_MOST_PLACES = 4
# Until the last step an exact null is a limit, at this share of what it would hear of even power.
_NULL_DEPTH = 1e-7


class Cell:
    """Powers are in units of `power_unit`.

    Args:
        problem: its channels give only the shapes.
        outages: the limits whose channels are forecast, by position, each with its probability
            or else 0.

    Attributes:
        gains: of each limit: what makes its use a share of its value.
    """

    def __init__(self, problem: CheckedProblem, outages: dict[int, float]) -> None:
        self.problem, self._sounded, radio = problem, list(outages), problem.radio
        self.power_unit = problem.available_power or 1.0
        self.prgs = prgs = Bundles(problem.subcarriers, radio.bundle)
        self.gains = [self._gain(limit) for limit in problem.limits]
        self._user_gains = (self.power_unit / problem.noise_powers).tolist()
        rx, antennas = np.array([x.shape[1] for x in problem.channels]), problem.antennas
        places = np.linspace(0, prgs.size - 1, min(prgs.size, _MOST_PLACES))
        self.users = Users(
            channels=np.zeros((prgs.count, len(rx), prgs.size * rx.max(), antennas), np.complex64),
            weights=np.zeros(len(rx)),
            most_streams=problem.most_per_user,
            most_on_a_prg=problem.most_streams,
            most_on_an_antenna=int(min(radio.max_streams, problem.most_streams)),
            sets=problem.antenna_sets.masks.astype(np.intp),
            set_of_user=problem.antenna_sets.of_user,
            sizes=prgs.sizes,
            places=places.round().astype(np.intp),
            snr_gap=float(radio.snr_gap),
            top_sinr=min(radio.top_sinr, _TOP_SINR * radio.snr_gap),
        )
        # The limits whose matrix is the same on all subcarriers: its root, and all of it.
        self._flat: dict[int, tuple[ComplexArray, ComplexArray]] = {}
        self.limits = self._limits(outages)
        belongs = [-1] * len(rx) + self._sounded + list(self._flat)
        self.covariances = Covariances(
            roots=np.zeros((len(belongs) * antennas, antennas), complex),
            rounded_roots=np.zeros((len(belongs) * antennas, antennas), np.complex64),
            starts=np.zeros(len(belongs) + 1, np.intp),
            white=np.zeros(len(belongs)),
            whole=np.zeros((len(belongs), antennas, antennas), complex),
            limits=np.array(belongs, np.intp),
        )
        self._first_rows = self.limits.owners.searchsorted(self._sounded).tolist()

    def _gain(self, limit: Limit) -> float:
        if limit.value:
            return self.power_unit / limit.value
        heard = sum(float(row_power(root).sum()) / len(root) for root in limit.roots)
        return 1 / (_NULL_DEPTH * (heard / self.problem.antennas or 1.0))

    def _limits(self, outages: dict[int, float]) -> Limits:
        problem, count = self.problem, self.problem.subcarriers
        diagonals = np.zeros((len(problem.limits), problem.antennas))
        rows, owners = [np.zeros((count, 0, problem.antennas), complex)], []
        for at, limit in enumerate(problem.limits):
            if limit.is_power:
                diagonals[at, limit.antennas] = self.gains[at]
            elif len(root := limit.roots[0]) == 1 and at not in outages:
                self.set_root(at, root[0])
            else:
                rows.append(np.broadcast_to(root * self.gains[at] ** 0.5, (count, *root.shape[1:])))
                owners += [at] * root.shape[1]
        local = np.array([limit.per_subcarrier for limit in problem.limits], np.intp)
        # A limit on some antennas counts by their number, so that all of those count as one.
        usual = np.where(diagonals.any(axis=1), (diagonals > 0).mean(axis=1), 1)
        usual /= np.where(local, count, 1) * usual.sum()
        return Limits(
            diagonals=diagonals,
            rows=np.hstack(rows).copy(),
            owners=np.array(owners, np.intp),
            stress=np.ones((len(usual), 2)),
            multipliers=np.tile(usual, (count, 1)),
            usual=usual,
            local=local,
            outages=np.array([outages.get(at, 0.0) for at in range(len(usual))]),
            spaces=self._spaces(),
        )

    def _spaces(self) -> ComplexArray:
        problem, prgs, antennas = self.problem, self.prgs, self.problem.antennas
        sets = problem.antenna_sets
        # A forecast has an error in every direction, so no beam is inside its null.
        if any(problem.limits[at].value == 0 for at in self._sounded):
            return np.zeros((len(sets), prgs.count, 1, antennas), complex)
        if not (nulls := [prgs.summed(limit) for limit in problem.limits if limit.value == 0]):
            return np.zeros((len(sets), 0, 0, antennas), complex)
        table = LimitTable(nulls, prgs.count, antennas)
        spaces = np.zeros((len(sets), prgs.count, sets.sizes.max(), antennas), complex)
        for space, members, size in zip(spaces, sets.members, sets.sizes, strict=True):
            free = table.within(members).free_space(np.ones(len(nulls), bool))
            rows = np.eye(size)[None] if free is None else free.mT
            space[:, : rows.shape[1], members] = rows
        return spaces

    def set_root(self, at: int, root: ComplexArray) -> None:
        """The limit at that position has the matrix root^H root on every subcarrier."""
        root = qr_triangle(root[None])[0] if len(root) > root.shape[1] else root
        root = root * math.sqrt(self.gains[at])
        self._flat[at] = root, adjoint(root) @ root

    def load(self, forecasts: list[Forecast]) -> None:
        """Those of the users, and then of the limits that are sounded."""
        roots, rounded, starts, white, whole, _ = self.covariances
        users, first = len(self._user_gains), 0
        for at, (channel, beams, errors, unit) in enumerate(forecasts):
            if at < users:
                gain = self._user_gains[at] * unit**2
                loading.load_user(channel, gain**0.5, self.users.channels, at, self.prgs.size)
            else:
                gain = self.gains[self._sounded[at - users]] * unit**2
                loading.load_rows(
                    channel, gain**0.5, self.limits.rows, self._first_rows[at - users]
                )
                gain *= channel.shape[1]
            into = roots[first:], rounded[first:], whole[at]
            white[at] = loading.load_covariance(beams, errors, gain, *into)
            starts[at + 1] = first = first + len(beams)
        for at, (root, matrix) in enumerate(self._flat.values(), len(forecasts)):
            starts[at + 1] = last = first + len(root)
            roots[first:last], rounded[first:last], whole[at], first = root, root, matrix, last
