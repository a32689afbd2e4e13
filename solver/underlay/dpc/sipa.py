"""`method: sipa` (paper, Section V and Remark 4): a subgradient search over the multipliers q.

docs/method.md lists where this departs from the paper, and why.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from underlay.dpc.dipa import Dipa
from underlay.dpc.dual_mac import DualMac, noise_whitener
from underlay.dpc.mac_to_bc import mac_to_bc
from underlay.dpc.pricing import Priced
from underlay.finish import finish, scaled_use
from underlay.iterate import Iterate, Precoder
from underlay.linalg import ComplexArray, semidefinite_root, whiten
from underlay.scaling import ScaledProblem
from underlay.working_set import WorkingSet

_SWEEPS_PER_ITERATION = 200


def sipa(
    problem: ScaledProblem, tolerance: float, step_size: float, must_stop: Callable[[], bool]
) -> Iterator[Iterate]:
    """Never ends by itself: the paper's stopping rule proves nothing, so the certificate does."""
    everyone = WorkingSet.everyone(problem)
    width = problem.channels.shape[2]
    multipliers = np.ones(len(problem.reach))
    step_sizes, last_excess = np.full(len(multipliers), step_size), np.zeros(len(multipliers))
    covariances: ComplexArray = np.eye(width, dtype=complex) * problem.audible[..., None, None]
    gap = 1.0
    while True:
        # 2a) The dual MAC, with noise R_w = sum q_l A_l and budget P = sum q_l, by DIPA.
        whitener = noise_whitener(problem, multipliers)
        whitened = whiten(problem.channels, whitener)
        dipa = Dipa(whitened, everyone.weight_steps[0], float(multipliers.sum()), covariances)
        for sweep, (covariances, inner_gap) in enumerate(dipa.sweeps()):  # noqa: B007
            solved = inner_gap <= 0.1 * max(tolerance, 0.1 * gap)
            if solved or sweep >= _SWEEPS_PER_ITERATION or must_stop():
                break

        # 2b) Its downlink. This breaks limits on the way; the last step scales it to fit.
        mac = DualMac(problem, everyone, multipliers, semidefinite_root(covariances), whitener)
        precoder = Precoder(everyone.users, mac_to_bc(mac))
        rate, bound = finish(problem, precoder).rate, Priced(mac).bound
        yield Iterate(rate, partial(_same, precoder), bound, mac)
        gap = min(gap, 1 - rate / bound)

        # 2c) q <- q + t (use - limit). A step that overshot is halved, since a constant one
        # only reaches a neighbourhood. q stays above zero, where R_w could be singular.
        excess = np.minimum(problem.collect(scaled_use(problem, precoder.beams)) - 1, 1)
        overshot = excess * last_excess < 0
        step_sizes = np.minimum(step_sizes * np.where(overshot, 0.5, 1.2), step_size)
        moved = multipliers + step_sizes * excess
        multipliers = np.clip(moved, np.maximum(0.3 * multipliers, 1e-12), 3 * multipliers)
        last_excess = excess


def _same(precoder: Precoder) -> Precoder:
    return precoder
