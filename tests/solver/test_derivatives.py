"""The dual MAC's fast formulas against finite differences of its plain definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.problems import gaussian, rayleigh
from underlay.dpc.dual_mac import DualMac
from underlay.dpc.hessian import hessians, to_hermitian, to_real
from underlay.linalg import adjoint
from underlay.problem import checked
from underlay.scaling import scale
from underlay.working_set import WorkingSet


@pytest.mark.parametrize(("users", "rx", "tx"), [(3, 2, 4), (4, 3, 3), (50, 1, 3), (45, 2, 40)])
def test_gradient_and_hessian(users, rx, tx):
    rng = np.random.default_rng(0)
    weights = np.round(rng.uniform(0.2, 2, users), 1)
    problem = scale(checked(rayleigh(0, users, rx, tx, 2, weights=weights, per_antenna_power=3)))
    everyone = WorkingSet.everyone(problem)
    factors, multipliers = gaussian(rng, 1, users, rx, rx) / users, rng.uniform(0.5, 1, tx + 3)
    move, shift = rng.normal(size=factors.shape), rng.normal(size=tx + 3)

    def value(length):
        probes = np.vstack([np.eye(tx), problem.limits.rows[0]])
        noise = adjoint(probes) * (problem.gains @ (multipliers + length * shift)) @ probes
        sent = factors @ (np.eye(rx) + length * to_hermitian(move)) @ adjoint(factors)
        sums = noise + np.cumsum((adjoint(problem.channels) @ sent @ problem.channels)[0], axis=0)
        return everyone.weight_steps[0] @ np.linalg.slogdet(sums)[1] - np.linalg.slogdet(noise)[1]

    point, step = DualMac(problem, everyone, multipliers, factors), 1e-3
    ((_, second),) = hessians(point)
    below, here, above = value(-step), value(0), value(step)
    assert_allclose(point.value, here, 1e-10)
    assert_allclose(
        point.scaled_gradients(), adjoint(factors) @ point.gradients(everyone) @ factors, atol=1e-12
    )
    slope = np.vdot(to_real(point.scaled_gradients()), move) - point.use @ shift
    assert_allclose(slope, (above - below) / (2 * step), 1e-4)
    lower, flat = np.tril(second.covariances[0]), move.ravel()
    bend = shift @ second.multipliers[0] @ shift - 2 * shift @ second.mixed[0] @ flat
    bend -= flat @ (lower + np.tril(lower, -1).T) @ flat
    assert_allclose(bend, (above - 2 * here + below) / step**2, 1e-4)
