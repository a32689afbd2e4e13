"""`Tracker`: soundings in, and beams out in time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from underlay.compiled.choice import require_numba
from underlay.inputs.problem_fields import protected_by
from underlay.problem import Problem
from underlay.tracking.beams import Beams
from underlay.tracking.clock import Clock
from underlay.tracking.fairness import Fairness
from underlay.tracking.receivers import Receivers, keys

if TYPE_CHECKING:
    from underlay.tracking.follower import Follower
    from underlay.tracking.forecasts import Forecasts

Soundings = ArrayLike | Sequence[ArrayLike | None] | None


def load_kernels() -> None:
    """Loads the tracker's compiled code, and compiles it first if no cache has it.

    Raises:
        ImportError: if numba is not installed.
    """
    require_numba("underlay.Tracker")
    import underlay.tracking.follower
    import underlay.tracking.forecasts  # noqa: F401


class Tracker:
    """Predicts each receiver's channel from its soundings (SRS), and follows it with linear beams.

    Making the first one loads compiled code, and on a new machine compiles it; no method waits for
    that. One thread at a time may use it.

    Args:
        problem: the shapes, weights, limits, protections and radio. Its channels are not a
            sounding, and a receiver's declared errors are those of one sounding.
        period_s: the usual time between soundings.

    Raises:
        ProblemError: here and from each method, for wrong input. It changes nothing.
        ImportError: if numba is not installed.
    """

    _forecasts: "Forecasts"
    _follower: "Follower"

    def __init__(self, problem: Problem, period_s: float = 0.005) -> None:
        self._clock, receivers = Clock(period_s), Receivers(problem)
        load_kernels()
        self._adopt(receivers, None)

    def _adopt(self, receivers: Receivers, earlier: "Tracker | None") -> None:
        from underlay.tracking.cell import Cell
        from underlay.tracking.follower import Follower, matched
        from underlay.tracking.forecasts import Forecasts

        source, primaries = receivers.source, protected_by(receivers.problem)
        first = len(source.limits) - len(primaries)
        outages = {
            first + x.index: primaries[x.index].outage_probability or 0.0
            for x in receivers.all[receivers.users :]
        }
        users = [x.key for x in receivers.all[: receivers.users]]
        limits = [x.name for x in source.limits[:first]], keys("", (x.id for x in primaries))
        follower = Follower(Cell(source, outages), users, [*limits[0], *limits[1]])
        fairness = Fairness(source.objective, self._clock.period_s)
        if earlier is not None:
            follower.resume(earlier._follower)
            fairness.resume(
                earlier._fairness, matched(users, [x.key for x in earlier._receivers.all])
            )
        self._forecasts = Forecasts(
            receivers, self._clock.period_s, earlier._forecasts if earlier else None
        )
        self._receivers: Receivers = receivers
        self._fairness: Fairness = fairness
        self._follower = follower

    def observe(self, time_s: float, users: Soundings, primary_users: Soundings = None) -> None:
        """Takes a sounding. Its phase and timing may be new each time.

        Args:
            time_s: when it was made. Times rise, and need not be evenly spaced.
            users: [user, subcarrier, rx, tx], or a list with None for one that was not sounded.
            primary_users: the same, for those that have a channel or h_o.
        """
        soundings = self._receivers.soundings(users, primary_users)
        time_s = self._clock.advance(time_s, [self._receivers.all[x.receiver] for x in soundings])
        self._forecasts.observe(time_s, soundings)

    def precode(self, time_s: float, weights: ArrayLike | None = None) -> Beams:
        """Beams that keep every limit of `problem(time_s)`, and reach their `rates` in it.

        Args:
            time_s: when they will be sent: any time from the last sounding on.
            weights: [user], for this call in place of the problem's.
        """
        time_s, given = self._clock.ahead(time_s), self._receivers.weights(weights)
        forecasts = self._forecasts.at(time_s)
        layers, rates = self._follower.follow(forecasts, self._fairness.weights(given))
        self._fairness.record(time_s, rates)
        return Beams(self._receivers.source, layers, rates)

    def problem(self, time_s: float) -> Problem:
        """What it believes: predicted channels, with their learnt errors as error_covariance."""
        return self._forecasts.problem(self._clock.ahead(time_s))

    def update(self, problem: Problem) -> None:
        """Goes on with other users, limits or weights.

        A receiver keeps what was learnt of it if it has the same id, or else no id and the same
        position, and the same shape.
        """
        self._adopt(Receivers(problem), self)
