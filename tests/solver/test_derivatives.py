"""The fast formulas against finite differences of the plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.judge import Stated
from tests.support.problems import gaussian, rayleigh, with_deep_primaries, with_widths
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import unhurried
from underlay.duality.linear_uplink import Slope, Uplink
from underlay.duality.streams import rows
from underlay.duality.working_set import WorkingSet
from underlay.linalg import adjoint, times
from underlay.linear.dual_update import multiplier_curvature
from underlay.methods.newton.hessian import hessians, to_hermitian, to_real
from underlay.model.scaled import scale
from underlay.model.whitened import WhitenedTerms
from underlay.problem import checked

DEEP = [12, 30, 9, 16, 16, 25, 40]


def stated(widths, tx, depths=()):
    plain = rayleigh(0, 1, 1, tx, 2, per_antenna_power=3)
    return with_deep_primaries(with_widths(plain, widths), depths)


@pytest.mark.parametrize(
    ("widths", "tx", "depths", "groups"),
    [
        ([2] * 3, 4, [], 1),
        ([3] * 4, 3, [], 1),
        ([1] * 50, 3, [], 1),
        ([2] * 45, 40, [], 1),
        ([2] * 3, 8, DEEP, 1),
        ([1] * 30 + [8] + [1] * 30 + [3] * 9, 8, DEEP, 3),
        ([2] * 12 + [8] * 2, 8, [], 2),
    ],
)
def test_gradient_and_hessian(widths, tx, depths, groups):
    rng, given = np.random.default_rng(0), stated(widths, tx, depths)
    problem = scale(checked(given))
    assert (len(problem.channels.groups), bool(problem.limits.terms.blocks)) == (
        groups,
        bool(depths),
    )
    everyone, order = WorkingSet.everyone(problem), problem.encoding_order
    matrices = [
        adjoint(c.rows[0]) @ c.rows[0] * problem.power_unit / c.value for c in Stated(given).limits
    ]
    factors = [gaussian(rng, *shape, shape[2]) / len(widths) for shape in everyone.shapes]
    moves = [rng.normal(size=each.shape) for each in factors]
    multipliers, shift = rng.uniform(0.5, 1, len(matrices)), rng.normal(size=len(matrices))

    def value(length):
        noise = np.tensordot(multipliers + length * shift, matrices, 1)
        heard = [
            adjoint(h) @ t @ (np.eye(t.shape[2]) + length * to_hermitian(x)) @ adjoint(t) @ h
            for h, t, x in zip(problem.channels.groups, factors, moves, strict=True)
        ]
        sums = noise + np.cumsum(np.concatenate(heard, axis=1)[0, order], axis=0)
        steps = -np.diff(problem.weights[order], append=0)
        return steps @ np.linalg.slogdet(sums)[1] - np.linalg.slogdet(noise)[1]

    point, step = DualMac(everyone, multipliers, factors), 3e-4
    second = hessians(point, unhurried).on(slice(0, point.problem.subcarriers))
    below, here, above = value(-step), value(0), value(step)
    assert_allclose(point.value, here, 1e-10)
    slope = -point.use @ shift
    for scaled, t, x, *users in zip(
        point.scaled_gradients(), factors, moves, everyone.channels, everyone.weights, strict=True
    ):
        assert_allclose(scaled, adjoint(t) @ point.gradients(*users) @ t, atol=1e-12)
        slope += np.vdot(to_real(scaled), x)
    assert_allclose(slope, (above - below) / (2 * step), 1e-4)
    lower, flat = np.tril(second.covariances[0]), np.concatenate([x.ravel() for x in moves])
    bend = shift @ second.multipliers[0] @ shift - 2 * shift @ second.mixed[0] @ flat
    bend -= flat @ (lower + np.tril(lower, -1).T) @ flat
    assert_allclose(bend, (above - 2 * here + below) / step**2, 1e-4)


@pytest.mark.parametrize("depths", [[], DEEP])
def test_how_the_linear_uplink_answers_the_multipliers(depths):
    rng, problem = np.random.default_rng(0), scale(checked(stated([2] * 5, 8, depths)))
    limits, users = problem.limits, np.array([[0, 0, 1, 3, 4]])
    vectors, count = gaussian(rng, 1, 5, 2), len(limits.reach)
    multipliers, shift = rng.uniform(0.5, 1, count), rng.normal(size=count)

    def at(length):
        whitener = limits.whitener(multipliers + length * shift)
        channels = times(problem.channels.of(users), adjoint(whitener))
        uplink = Uplink(rows(vectors, channels), problem.weights[users])
        use = limits.use((uplink.beams @ whitener).conj())
        return use, Slope(uplink, channels, vectors, 1.0), uplink, whitener

    (_, slope, uplink, whitener), below, above = at(0), at(-1e-5), at(1e-5)
    terms = WhitenedTerms(limits.terms, whitener, uplink.beams)
    curvature = multiplier_curvature(limits.gains, terms, uplink.half_filtered, uplink.stiffness)
    assert_allclose(-curvature @ shift, (above[0] - below[0]) / 2e-5, 1e-5, 1e-9)
    moved = (above[1].gradient - below[1].gradient) / 2e-5
    assert_allclose(slope.sensitivity(uplink, terms, limits.gains) @ shift, moved, 1e-5, 1e-9)
