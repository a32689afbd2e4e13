"""The compiled steps, against the linear precoder's numpy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.problems import gaussian
from underlay import PrimaryUser, Problem, Radio, User
from underlay.hosting import checked
from underlay.kernels.tracker import precoding
from underlay.kernels.tracker.state import Statistics
from underlay.linalg import unit
from underlay.linear.band import SetLinks
from underlay.linear.downlink import Downlink
from underlay.linear.power import Interference
from underlay.linear.uplink import DualUplink
from underlay.model.streams import Streams
from underlay.tracking.cell import Cell
from underlay.tracking.predictor import Forecast


class Steps:
    """So many, on one PRG of `size` subcarriers, for users with that error variance."""

    def __init__(self, size, count, error=0.0):
        rng = np.random.default_rng(size)
        channels = (gaussian(rng, 4, 1, 2, 6) + 0.2 * gaussian(rng, 4, size, 2, 6)).astype("c8")
        problem = checked(
            Problem(
                list(map(User, channels[:3])),
                primary_users=[PrimaryUser(channel=channels[3], interference_limit=2)],
                total_power=100,
                precoding="linear",
                radio=Radio(bundle=size, max_stream_rate=6),
            )
        )
        self.cell = cell = Cell(problem, {1: 0.0})
        beams = np.eye(1, 6, dtype="c8")
        errors = [np.full(6, error)] * 3 + [np.zeros(6)]
        cell.load([Forecast(h, beams, x, 1.0) for h, x in zip(channels, errors, strict=True)])
        cell.users.weights[:], self.uses = 1, np.zeros((size, 2))
        self.streams, self.heard, *_ = precoding.ascend(
            *(cell.users, cell.covariances, cell.limits),
            *(Statistics(np.zeros(3), np.ones(3), np.zeros(3)), 2.0, count, 0, self.uses),
        )
        users = self.streams.users
        self.links = SimpleNamespace(
            band=problem,
            hears=1 - np.eye(len(users))[:, None],
            errors=np.tile(100 * error * np.eye(6), (1, len(users), 1, 1, 1)) if error else None,
            same_user=1.0 * (users == users[:, None])[None],
            exists=np.ones((1, 1, size), bool),
            dirty_paper=False,
        )
        heard, own = 10 * channels[None, users].astype(complex), np.ones((1, len(users)), bool)
        self.links.parts = [SetLinks(slice(None), heard, self.links.errors, own, slice(None))]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_receivers_gains_and_sinrs(size):
    steps = Steps(size, 2, error=0.003)
    streams, cell = steps.streams, steps.cell
    precoding.conclude(cell.users, streams, steps.heard, steps.uses, cell.limits.local, True)
    downlink, powers = Downlink(steps.links, streams.directions[None]), streams.powers[None]
    receivers = downlink.mmse_receivers(powers)
    assert len(streams.users) > 2
    assert_allclose(streams.receivers, receivers[0], atol=1e-4)
    sinrs = Interference(steps.links, downlink.gains(receivers), powers).sinrs
    assert_allclose(streams.sinrs, sinrs[0], rtol=1e-3)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_step_turns_the_beams_to_the_dual_uplinks_filters(size):
    before, after = Steps(size, 1), Steps(size, 2)
    old, limits = before.streams, before.cell.limits
    rows, (total, primary) = limits.rows.reshape(-1, 6), limits.multipliers[0]
    noise = total * size * np.eye(6) + primary * rows.conj().T @ rows
    given = old.users, old.powers, old.directions, old.receivers, old.amplitudes, old.sinrs
    streams = Streams(*(x[None] for x in (*given, old.uplink_powers, old.holds < 1)))
    whitener = np.linalg.inv(np.linalg.cholesky(noise))[None]
    uplink = DualUplink(before.links, *before.links.parts, streams, whitener)
    expected = uplink.directions(nulling=False)[0][0]
    assert_allclose(np.abs(np.vecdot(unit(after.streams.directions), unit(expected))), 1, 1e-5)
    assert np.abs(np.vecdot(unit(old.directions), unit(expected))).min() < 1 - 1e-4
