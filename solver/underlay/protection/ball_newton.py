"""The dirty-paper optimum under radii, with each one's multiplier a matrix (the S-procedure).

With P = [G; r I] in units of the limit, the limit holds if some Gamma and t have

    diag(Gamma, t I) >= P Q P^H    and    tr Gamma + t <= 1.

The multiplier of that is Lambda = mu K^H K, with K = [I, shift / r; 0, C / r]. It is any
semidefinite matrix with mu I as its first block and mu as the trace of its last, and it adds
P^H Lambda P to R. So it is one more cone for the interior-point method. Where the radius is
large, the worst case is no single error, and adding errors one by one would never end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import solve_triangular

from underlay.duality.dual_bound import DualBound
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Checkpoint, Effort, Iterate
from underlay.duality.working_set import Matrices, WorkingSet
from underlay.linalg import (
    ComplexArray,
    FloatArray,
    adjoint,
    chunks,
    diagonal,
    eigh,
    identity,
    qr_triangle,
)
from underlay.methods.newton.hessian import (
    Hessian,
    Hessians,
    LevelSums,
    pair_products,
    to_hermitian,
    to_real,
)
from underlay.methods.newton.interior_point import InteriorPoint
from underlay.methods.newton.linearisation import Cones, Linearisation, covariance_cones
from underlay.methods.newton.memory import step_operations
from underlay.methods.newton.method import newton
from underlay.methods.newton.newton_system import NewtonSystem
from underlay.methods.newton.screening import MultiplicativeAscent
from underlay.model.limit import Limit
from underlay.model.scaled import ScaledProblem
from underlay.model.size import Size
from underlay.model.whitened import WhitenedTerms
from underlay.protection.ball import Ball

# A Newton step has tx^2 unknowns on each subcarrier, and costs this times their cube. Beyond
# these antennas or bytes, the multiplicative steps go on alone.
_OPERATIONS, _MOST_ANTENNAS, _MOST_BYTES = 8, 40, 1200 * 2**20
# A multiplicative step costs this many times more when the errors move too.
_STEP_FACTOR = 4
# While they do, so much of each error is spread evenly, which works like a barrier.
_EVENLY_PER_TOLERANCE, _EVENLY_PER_GAP = 0.2, 0.005
# The barrier leaves no room to turn Lambda in one direction if G is zero.
_RIDGE = 1e-12
# The equations hardly see an excess where Lambda is small, so the barrier also stays above this
# share of the rate that the true worst case costs.
_BARRIER_PER_SHORTFALL = 0.05
# At least this share of Lambda's start is spread evenly, so that it is inside its cone.
_LEAST_MIXING = 1e-3


def newton_with_radii(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """`problem` has the radii's cuts, which move as it goes; its rates are within the radii."""
    radii = {x.index: x.robust for x in problem.source.robust_limits if isinstance(x.robust, Ball)}
    limits = [
        x if x.is_power or x.index not in radii else replace(x, robust=radii[x.index])
        for x in problem.limits.table.limits
    ]
    return newton(problem.with_limits(limits), effort, _Ascent, _InteriorPoint)


def newton_bytes(size: Size, rows: Sequence[int]) -> int:
    """What the Newton steps add, for radii with so many rows of P; 0 if they are not taken."""
    entries = size.antennas**2
    unknowns = min(size.rows, 10 * size.antennas) * size.width
    each = entries * (2 * entries + unknowns + 3 * size.limits)
    each += sum(count**2 * (20 + (count - size.antennas) ** 2) for count in rows)
    once = entries * (14 * entries + 3 * size.terms + 3 * unknowns + 6 * max(rows) ** 2)
    needed = 8 * (size.subcarriers * each + once)
    return needed if size.antennas <= _MOST_ANTENNAS and needed <= _MOST_BYTES else 0


def _balls(problem: ScaledProblem) -> list[tuple[int, Limit, Ball]]:
    """Each radius's place among the scaled limits, its cut, and itself."""
    listed = (problem.limits.table.limits[column] for column in problem.limits.columns)
    return [(at, x, x.robust) for at, x in enumerate(listed) if isinstance(x.robust, Ball)]


def _with_cuts(problem: ScaledProblem, members: dict[int, Limit]) -> ScaledProblem:
    limits = list(problem.limits.table.limits)
    for place, cut in members.items():
        limits[problem.limits.columns[place]] = cut
    return problem.with_limits(limits)


class _Ascent(MultiplicativeAscent):
    def _newton_cost(self, members: WorkingSet) -> float:
        added = _OPERATIONS * members.problem.antennas**6 / step_operations(members)
        return (super()._newton_cost(members) + added) / _STEP_FACTOR

    def _newton_fits(self, members: WorkingSet) -> bool:
        rows = [ball.most_cuts()[0] for _, _, ball in _balls(members.problem)]
        return newton_bytes(members.problem.size, rows) > 0 and super()._newton_fits(members)

    def _arrive(self, dual_bound: DualBound, members: WorkingSet) -> WorkingSet:
        old = dual_bound.point
        limits, beams, moved = old.problem.limits, old.precoder().flat(), {}
        raw_multipliers = limits.spread(old.multipliers) * limits.unit_gains
        evenly = max(_EVENLY_PER_TOLERANCE * self._tolerance, _EVENLY_PER_GAP * dual_bound.gap)
        for place, cut, ball in _balls(old.problem):
            moved[place] = ball.stepped(cut, beams, old.whitener, raw_multipliers[:, place], evenly)
        return members.under(_with_cuts(old.problem, moved))


class _InteriorPoint(InteriorPoint):
    """After the users' factors come the radii's, T with Lambda = T T^H."""

    def _begin(
        self,
        start: DualMac,
        multipliers: FloatArray,
        slacks: FloatArray,
        factors: Matrices,
        duals: Matrices,
        margin_and_barrier: tuple[float, float],
    ) -> None:
        (margin, barrier), limits = margin_and_barrier, start.problem.limits
        mixing = min(0.5, max(margin, _LEAST_MIXING))
        # A large radius is deep and yet binds hard, so its barrier follows its multiplier.
        self._emphases = limits.spread(np.maximum(self._emphasis, multipliers / multipliers.sum()))
        for place, cut, ball in _balls(start.problem):
            rows, size = ball.channel.shape[1], cut.case.shape[1]
            root = np.zeros((limits.subcarriers, size, size), complex)
            root[:, :rows, :rows], root[..., rows:] = identity(rows), cut.case / ball.radius
            even = np.diag(np.where(np.arange(size) < rows, 1, 1 / (size - rows)))
            shape = (1 - mixing) * adjoint(root) @ root + mixing * even
            frame = np.linalg.cholesky(limits.spread(multipliers)[:, place, None, None] * shape)
            seen = _Frame(start, place, ball, frame)
            values, axes = eigh(to_hermitian(-seen.excess / start.multiplier))
            values = np.abs(values) + barrier * self._emphases[:, place, None]
            factors.append(frame[:, None])
            duals.append(((axes * values[:, None]) @ adjoint(axes))[:, None])
            self._cone_size += size * float(self._emphases[:, place].sum())
        self._settle(start, multipliers, slacks, factors, duals)

    def _point_at(self, old: DualMac, multipliers: FloatArray) -> DualMac:
        groups, moved = len(old.factors), {}
        for (place, cut, ball), frame in zip(
            _balls(old.problem), self._factors[groups:], strict=True
        ):
            rows, triangle = ball.channel.shape[1], qr_triangle(adjoint(frame[:, 0]))
            # Its first block is diagonal, and the same size as the rest: take the signs out.
            signs = np.sign(diagonal(triangle).real)[..., None]
            moved[place] = ball.cut(cut, (triangle * signs)[..., rows:])
        members = old.members.under(_with_cuts(old.problem, moved))
        return DualMac(members, multipliers, self._factors[:groups])

    def _least_barrier(self, error: float) -> float:
        shortfall = self.point.value - self.point.assured_rate
        return max(super()._least_barrier(error), _BARRIER_PER_SHORTFALL * shortfall)

    def _linearise(self) -> Linearisation:
        point, groups = self.point, len(self.point.factors)
        limits, cones = point.problem.limits, covariance_cones(point, self._duals[:groups])
        use, frames = limits.spread(point.use).copy(), []
        for (place, _, ball), factor, duals in zip(
            _balls(point.problem), self._factors[groups:], self._duals[groups:], strict=True
        ):
            frames.append(frame := _Frame(point, place, ball, factor[:, 0], duals[:, 0]))
            emphasis = self._emphases[:, place, None, None, None]
            cones.append(Cones(duals, frame.excess[:, None], emphasis))
            use[:, place] = frame.use.sum() if place < limits.shared else frame.use
        system = _System(point, cones, frames, self._slacks, self._effort.checkpoint)
        return Linearisation(cones, point.multipliers, self._slacks, limits.flatten(use), system)


def _congruence(matrices: ComplexArray) -> FloatArray:
    """X -> sum_k M_k X M_k^H as a matrix on X's reals, for M [subcarrier, k, row, column]."""
    count, _, rows, columns = matrices.shape
    out = np.empty((count, rows**2, columns**2))
    pair_products(np.ascontiguousarray(matrices), rows, columns, out)
    return out


def _times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return (matrices @ vectors[..., None])[..., 0]


class _Frame:
    """One radius's equations, where its Lambda is the identity and R is too.

    Gamma and t are free, so they are never kept: `use` and `excess` are for those that fit best.
    """

    def __init__(
        self,
        point: DualMac,
        place: int,
        ball: Ball,
        factor: ComplexArray,
        duals: FloatArray | None = None,
    ) -> None:
        (count, size, _), rows, self.place = factor.shape, ball.channel.shape[1], place
        top, rest = adjoint(factor[:, :rows]), adjoint(factor[:, rows:])
        unit = point.problem.limits.unit_gains[place] ** 0.5
        self.rows = unit * (top @ ball.channel + ball.radius * rest) @ adjoint(point.whitener)  # P
        heard = self.rows @ adjoint(point.filters) * np.sqrt(point.members.stream_weights)[:, None]
        sent = to_real(heard @ adjoint(heard)).reshape(count, -1)
        # How Gamma's entries and t enter, and what each costs of the limit.
        last = to_real(rest @ adjoint(rest)).reshape(count, -1, 1)
        free = np.concatenate([_congruence(top[:, None]), last], axis=2)
        costs = np.append(identity(rows), 1)

        # Measured against the barrier's own scale, if there is one yet.
        pairs = np.ones_like(sent) if duals is None else 0.5 * (duals[..., None] + duals[:, None])
        self.scales = pairs.reshape(count, -1) ** -0.5
        self.held, triangle = np.linalg.qr(free * self.scales[..., None])
        along = np.linalg.solve(triangle.mT, costs[:, None])[..., 0]
        # Lambda's step for a unit step of mu, and how much that eases the limit.
        self.growth = self.scales * _times(self.held, along)
        self.easing: FloatArray = np.vecdot(along, along)
        wanted = (
            sent if duals is None else sent + (duals[..., None] * identity(size)).reshape(count, -1)
        )
        fit = _times(self.held.mT, self.scales * wanted)
        self.use: FloatArray = np.vecdot(along, fit)
        self.excess = (sent - _times(self.held, fit) / self.scales).reshape(factor.shape)

    def turn(self, push: FloatArray) -> FloatArray:
        """Lambda's step for a push on it, [subcarrier, entry], with mu held."""
        scaled = self.scales * push
        return np.asarray(self.scales * (scaled - _times(self.held, _times(self.held.mT, scaled))))

    def to_noise(self, step: FloatArray) -> FloatArray:
        """P^H X P: what a step of Lambda adds to R."""
        return _sandwich(adjoint(self.rows), step)

    def softness(self, chunk: slice) -> FloatArray:
        """How R answers a change of Q through Lambda alone."""
        scaled = _congruence(self.rows[chunk, None]) * self.scales[chunk, :, None]
        scaled -= self.held[chunk] @ (self.held[chunk].mT @ scaled)
        return np.asarray(scaled.mT @ scaled)


def _sandwich(outer: ComplexArray, entries: FloatArray) -> FloatArray:
    size = outer.shape[2]
    inner = to_hermitian(entries.reshape(-1, size, size))
    return to_real(outer @ inner @ adjoint(outer)).reshape(len(outer), -1)


class _System:
    """With every Lambda eliminated, R moves by sum_l A_l dmu_l + Phi v, and v = Phi^T dQ + push.

    So the columns of Phi are like further limits on each subcarrier, whose barrier is 1.
    """

    def __init__(
        self,
        point: DualMac,
        cones: list[Cones],
        frames: list[_Frame],
        slacks: FloatArray,
        checkpoint: Checkpoint,
    ) -> None:
        self._point, self._frames, self._checkpoint = point, frames, checkpoint
        self._limits, count = point.problem.limits, len(point.whitener)
        entries, levels = point.whitener.shape[1] ** 2, point.sinrs.shape[1]
        self._chunks = chunks(count, entries * max(entries, levels))
        self._roots = np.empty((count, entries, entries))  # Phi
        for chunk in self._chunks:
            checkpoint()
            softness = sum(frame.softness(chunk) for frame in frames)
            own = diagonal(np.asarray(softness))
            own += _RIDGE * own + (own <= 0)
            self._roots[chunk] = np.linalg.cholesky(softness)
        barrier = slacks / point.multipliers + self._collected([frame.easing for frame in frames])
        self._system = NewtonSystem(
            self._hessians(),
            [cone.pair_duals for cone in cones[: len(point.factors)]],
            self._widened(barrier, np.ones((count, entries))),
            self._limits.shared,
        )

    def _collected(self, values: list[FloatArray]) -> FloatArray:
        table = np.zeros((self._limits.subcarriers, len(self._limits.columns)))
        table[:, [frame.place for frame in self._frames]] = np.transpose(values)
        return self._limits.collect(table)

    def _widened(self, flat: FloatArray, further: FloatArray) -> FloatArray:
        shared = self._limits.shared
        local = np.hstack([flat[shared:].reshape(len(further), -1), further])
        return np.concatenate([flat[:shared], local.ravel()])

    def _hessians(self) -> Hessians:
        point, limits = self._point, self._limits
        size = point.whitener.shape[1]
        growths = [frame.to_noise(frame.growth) for frame in self._frames]

        def on(chunk: slice) -> Hessian:
            filters = point.filters[chunk]
            terms = WhitenedTerms(limits.terms[chunk], point.whitener[chunk], filters).matrices()
            moves = limits.gains.T @ to_real(terms).reshape(*terms.shape[:2], -1)
            for frame, growth in zip(self._frames, growths, strict=True):
                moves[:, frame.place] = growth[chunk]
            moves = np.concatenate([moves, self._roots[chunk].mT], axis=1)

            sums = LevelSums(point, chunk, filters)
            covariances, mixed = sums.of_members(size, size**2, self._checkpoint)
            sent = adjoint(filters) @ (filters * point.members.stream_weights[chunk, :, None])
            # X Q + Q X, as a difference of two congruences of about the same size.
            scale = np.sqrt(diagonal(sent).real.max(axis=1) + _RIDGE * point.multiplier)[
                :, None, None
            ]
            plus, minus = (scale * identity(size) + sign * sent / scale for sign in (1, -1))
            curvature = 0.5 * (_congruence(plus[:, None]) - _congruence(minus[:, None]))
            curvature -= _congruence(sums.rows_of(slice(0, size)))
            return Hessian(covariances, moves @ mixed.mT, moves @ curvature @ moves.mT)

        return Hessians(self._chunks, on)

    def solve(
        self, covariance_sides: Sequence[FloatArray], multiplier_side: FloatArray
    ) -> tuple[list[FloatArray], FloatArray]:
        limits, groups, count = self._limits, len(self._point.factors), len(self._roots)
        pairs = zip(self._frames, covariance_sides[groups:], strict=True)
        pushes = [(frame, side.reshape(count, -1)) for frame, side in pairs]
        noise = sum(frame.to_noise(frame.turn(push)) for frame, push in pushes)
        pushed = self._against_roots(np.asarray(noise), "N")
        eased = self._collected([np.vecdot(frame.growth, push) for frame, push in pushes])
        steps, moved = self._system.solve(
            covariance_sides[:groups], self._widened(multiplier_side + eased, pushed)
        )
        local, further = np.hsplit(moved[limits.shared :].reshape(count, -1), [-pushed.shape[1]])
        multipliers = np.concatenate([moved[: limits.shared], local.ravel()])
        sent = self._against_roots(further - pushed, "T")  # dQ
        for (frame, push), side in zip(pushes, covariance_sides[groups:], strict=True):
            step = frame.turn(push + _sandwich(frame.rows, sent))
            step += frame.growth * limits.spread(multipliers)[:, frame.place, None]
            steps.append(step.reshape(side.shape))
        return steps, multipliers

    def _against_roots(self, vectors: FloatArray, transposed: Literal["N", "T"]) -> FloatArray:
        return np.array(
            [
                solve_triangular(root, vector, trans=transposed, lower=True, check_finite=False)
                for root, vector in zip(self._roots, vectors, strict=True)
            ]
        )
