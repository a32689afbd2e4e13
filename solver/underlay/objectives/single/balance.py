"""Given streams, climbed to their best for a goal, by uplink-downlink duality.

At fixed prices all limits are one, and powers and beams are solved in turn. The prices then take
a Newton step toward the limits. With one antenna a user, that finds the convex optimum of the
least rate and of the least power.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from underlay.duality.iterate import Checkpoint, unhurried
from underlay.duality.multipliers import on_budget
from underlay.linalg import TINY, ComplexArray, FloatArray, adjoint
from underlay.methods.linear.repricing import Repricer, multiplier_curvature
from underlay.methods.radio.band import Band, Links
from underlay.methods.radio.rounding import round_beams
from underlay.model.finish import Answer, finish
from underlay.model.scaled import ScaledProblem
from underlay.model.whitened import WhitenedTerms
from underlay.objectives.goals import Goal, WeightedSum
from underlay.objectives.single.beams import Air, Uplink
from underlay.objectives.single.landing import landed
from underlay.objectives.single.powers import Allocation, Allocator, Load, Roster
from underlay.objectives.single.seats import Seats

# Powers take another step, up to so many, while one changes some SINR by more than this.
_MOST_POWER_STEPS, _LARGE_CHANGE = 4, 0.5
# A step that turns back on the last is shortened, and recovers otherwise.
_SHRINKING, _RECOVERY, _SHORTEST = 0.6, 1.2, 0.1
# In one step the total power changes by at most so many nats.
_LONGEST_CUT = 1.5
# A stream that carries this share of its user's rate is not sent; nor a fading one with the next.
_FAINT, _STILL_NEEDED = 1e-6, 0.01
# A bundle's places compete for its beam. Their shares follow by this much, or they would swing.
_FOLLOWING = 0.1
# Under a ceiling or errors the beams do not bend as far as the receivers' step presumes.
_LEAST_BENDING_ON_AIR = 0.1
# About how a rate falls with the power that an excess would cost it, to compare unsettled steps.
_ELASTICITY, _GUARANTEE_SLACK = 0.3, 0.03
_STEPS_BEFORE_NULLS = 4


class Balance:
    """The band's limits are plain. `multipliers` are those of limits of `_allowed` times theirs."""

    def __init__(self, band: Band, goal: Goal, seats: Seats, multipliers: FloatArray) -> None:
        self._band, self._limits, problem = band, band.limits, band.problem
        self._air = Air(Links(band, seats.users), seats.live, seats.receivers)
        self._roster = Roster(band, problem.callers[seats.users], seats.live)
        seated = np.bincount(self._roster.owners, minlength=len(problem.callers)) > 0
        self._stated = goal
        self._goal, self._allocator = goal.without(~seated), Allocator()
        self._multipliers, self._allowed = on_budget(multipliers), np.ones(len(multipliers))
        self._repricer = Repricer(replace(problem, limits=band.limits), seats.users.shape[1])
        precoding = problem.source.options.precoding.name
        self._turns, self._nulling = precoding != "rzf", False
        # Of the powers, and of the prices.
        self._lengths, self._moves = [1.0, 1.0], list[FloatArray]([np.zeros(1), np.zeros(1)])
        self.margin = 0.0  # of the limits that the least power leaves, for the landing to use
        powers = problem.weights[seats.users] * seats.live + TINY**0.25 * seats.live
        self.powers: FloatArray = powers / powers.sum()
        self._fallback: Balance | None = None  # the best step of a climb that has not settled
        self._split = self._roster.exists / band.bundles.sizes[:, None, None]
        self._steer(self.powers[..., None] * self._split, None)
        if precoding == "zero_forcing":
            # Receivers that suit each other first, and then exact nulls toward those.
            self.climb(_STEPS_BEFORE_NULLS, 0.0, unhurried)
            self._turns, self._nulling = False, True
            self._air, self._roster = self._sending()
            self.powers = self.powers * self._air.live
            self._steer(
                self._load.uplink_powers * self._air.live[..., None], (self.beams, self._load)
            )

    @property
    def multipliers(self) -> FloatArray:
        return on_budget(self._multipliers / self._allowed)

    @property
    def beams(self) -> ComplexArray:
        return np.asarray(self._directions * np.sqrt(self.powers)[..., None])

    @property
    def weights(self) -> FloatArray:
        """The goal's slopes in the users' rates."""
        prices = np.where(self._goal.served, self._allocation.prices, -np.inf)
        unseated = np.bincount(self._roster.owners, minlength=len(prices)) == 0
        if isinstance(self._goal, WeightedSum) and (seen := self._goal.counted & ~unseated).any():
            slopes = np.log(self._stated.weights + TINY)
            prices[unseated] = (slopes + np.median((prices - slopes)[seen]))[unseated]
        else:
            prices[unseated] = np.where(self._stated.served, prices[~unseated].max(), -np.inf)[
                unseated
            ]
        return np.asarray(np.exp(prices - prices.max()))

    @property
    def has_room(self) -> bool:
        """Whether it could spend more power than it does."""
        return bool(self._allowed[0] < 1)

    def under(self, band: Band, multipliers: FloatArray) -> None:
        """Goes on with other members for the guards."""
        allowed = np.ones(len(multipliers))
        allowed[0] = self._allowed[0]
        self._band, self._limits, self._allowed = band, band.limits, allowed
        self._multipliers, self._moves[1] = on_budget(multipliers * allowed), np.zeros(1)
        self._repricer = Repricer(replace(band.problem, limits=band.limits), self.powers.shape[1])

    def climb(self, steps: int, accuracy: float, checkpoint: Checkpoint) -> bool:
        """Whether it has settled."""
        limits, before, best = self._limits, math.inf, (False, 0.0)
        self._fallback = None
        for _ in range(steps):
            load, allocation, change = self._allocate()
            table = limits.use(beams := self.beams) / limits.spread(self._allowed)
            use = limits.collect(table)
            price = float(self._multipliers @ use)
            excess = float(use.max()) - 1 if allocation.spent else max(float(use.max()) - 1, 0)
            met, worth = self._aim.met_share(load.rates), self._aim.value(load.rates, 0)
            worth = met if met < 1 - accuracy else worth
            cut = self._cut(load, float(use[0])) if self._goal.minimised else 0.0
            score = (met > 1 - _GUARANTEE_SLACK, worth / max(1 + excess, 1) ** _ELASTICITY)
            if score >= best and not self._goal.minimised:
                best, self._fallback = score, None
                self._fallback = copy(self)
            moved = abs(worth - before) / (worth + TINY)
            if max(excess, change, moved, abs(cut)) <= accuracy:
                self._fallback = None
                return True
            checkpoint()
            before, parts = worth, self._models(table, checkpoint)
            move = self._repricer.move(self._multipliers, price, parts)
            move *= self._length(1, move / np.sqrt(self._multipliers))
            self._multipliers = on_budget(self._multipliers + move)
            self._allowed[0] *= math.exp(cut)
            totals = (uplink_powers := load.uplink_powers).sum(axis=2, keepdims=True)
            self._split = self._split + _FOLLOWING * (uplink_powers / (totals + TINY) - self._split)
            if self._turns:
                least = _LEAST_BENDING_ON_AIR * self._band.problem.source.on_air
                self._air = self._air.listening(beams, np.maximum(self._uplink.bending, least))
            self._steer(totals * self._split, (beams, load))
        self._allocate()
        return False

    @property
    def _aim(self) -> Goal:
        """The least power is where the guarantees can just be met."""
        return self._goal.guarantees if self._goal.minimised else self._goal

    def _cut(self, load: Load, used: float) -> float:
        """The change in the total power's logarithm that would just meet them."""
        needed = math.log(load.needed(self._goal.least) + TINY) * float(load.costs.sum())
        cut = (needed + self.margin) / float(self._multipliers[0])
        if cut < 0:
            cut = max(cut, math.log(load.needed(self._goal.least) + TINY) - _LONGEST_CUT)
            cut += min(0.0, math.log(used + TINY))
        return min(cut, _LONGEST_CUT, -math.log(self._allowed[0]))

    def _length(self, kind: int, move: FloatArray) -> float:
        last, self._moves[kind] = self._moves[kind], move
        turned = len(last) == len(move) and move @ last < -0.5 * (last @ last)
        length = self._lengths[kind] * (_SHRINKING if turned else _RECOVERY)
        self._lengths[kind] = min(max(length, _SHORTEST), 1.0)
        return self._lengths[kind]

    def _steer(self, uplink_powers: FloatArray, before: tuple[ComplexArray, Load] | None) -> None:
        prices = self._multipliers / self._allowed
        self._uplink = Uplink(
            self._air, uplink_powers, self._limits.whitener(prices), before, nulling=self._nulling
        )
        directions = self._uplink.directions
        costs = np.vecdot(directions, self._limits.applied(prices, directions)).real
        self._costs = (
            np.where(costs > 0, costs, 1)
            if self._air.links.errors is not None
            else np.ones(costs.shape)
        )
        self._directions = directions / np.sqrt(self._costs)[..., None]
        self.powers = self.powers / self.powers.sum()

    def _allocate(self) -> tuple[Load, Allocation, float]:
        """Also returns how much the last step changed the SINRs, where they cost most."""
        gains = self._air.gains(self._directions)
        load = Load(self._roster, gains, self.powers)
        for step in range(_MOST_POWER_STEPS):
            growth = -math.log(float(load.powers.sum()))
            allocation = self._allocator.allocate(self._aim, load, load.supply(), growth)
            emphasis = load.costs / load.costs.sum()
            powers, change = load.toward(allocation.sinrs, self._lengths[0])
            if step == 0:
                self._length(0, change.clip(-1, 1) * np.sqrt(emphasis))
            total = float(powers.sum())
            self.powers = powers / (total if allocation.spent else max(total, 1.0))
            load = Load(self._roster, gains, self.powers)
            if np.abs(change).max(where=allocation.sinrs > 0, initial=0) < _LARGE_CHANGE:
                break
        self._load, self._allocation = load, allocation
        return load, allocation, float(emphasis @ change.clip(-1, 1) ** 2)

    def _models(
        self, table: FloatArray, checkpoint: Checkpoint
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        limits, uplink = self._limits, self._uplink
        gains = limits.gains / limits.spread(self._allowed)[0]
        white = uplink.white * np.sqrt(self.powers / self._costs)[..., None]
        for chunk in self._repricer.chunks:
            checkpoint()
            terms = WhitenedTerms(limits.terms[chunk], uplink.whitener[chunk], white[chunk])
            held, stiffness = uplink.held[chunk], np.zeros(white[chunk].shape[:2])
            yield table[chunk], multiplier_curvature(gains, terms, held, stiffness)

    def _sending(self) -> tuple[Air, Roster]:
        """Without the streams that the last allocation had no use for."""
        air, load, goal = self._air, self._load, self._goal
        owners = self._band.problem.callers[air.links.users]
        own = self._band.radio.rates(load.place_sinrs).sum(axis=2) / self._roster.nats
        wanted = air.live.copy()
        wanted[air.live] = self._allocation.sinrs > 0
        live = air.live & (own > _FAINT * load.rates[owners])
        live &= wanted | (goal.needy[owners] & (own > _STILL_NEEDED * load.rates[owners]))
        return Air(air.links, live, air.receivers), Roster(self._band, owners, live)

    def landings(self, problem: ScaledProblem) -> list[Answer]:
        """Where it stands; and its best step before, if it has not settled."""
        return [each._land(problem) for each in (self, self._fallback) if each is not None]

    def _land(self, problem: ScaledProblem) -> Answer:
        band, (air, roster), steps = self._band, self._sending(), None
        directions = band.limits.inside_nulls(self._directions) * air.live[..., None]
        if (largest := band.radio.largest_weight) is not None:
            metric = band.limits.noise(band.floored(self._multipliers / self._allowed))
            metric += adjoint(self._uplink.rows) @ self._uplink.rows
            metric += 0 if self._uplink.harm is None else self._uplink.harm
            directions, steps = round_beams(directions, metric, largest)
        beams = landed(problem, self._goal, air, roster, directions, self.powers * air.live)
        return finish(problem, band.precoder(air.links.users, beams, steps), fill=False)
