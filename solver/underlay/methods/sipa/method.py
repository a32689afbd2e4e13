"""`method: sipa` (paper, Section V and Remark 4): a subgradient search over the multipliers q.

docs/method.md lists where this departs from the paper, and why.
"""

from collections.abc import Iterator

import numpy as np

from underlay.duality.dual_bound import proof_at
from underlay.duality.dual_mac import DualMac
from underlay.duality.iterate import Effort, Iterate
from underlay.duality.working_set import WorkingSet
from underlay.linalg import ComplexArray, adjoint, semidefinite_root, times
from underlay.methods.sipa.dipa import Dipa
from underlay.methods.sipa.mac_to_bc import mac_to_bc
from underlay.model.finish import finish
from underlay.model.precoder import Precoder
from underlay.model.scaled import ScaledProblem
from underlay.model.size import COMPLEX_BYTES, Size

# DIPA need only be a digit ahead of what the outer loop has reached, or is to reach.
_INNER_LEAD, _SWEEPS_PER_ITERATION = 0.1, 200
# A constant step only reaches a neighbourhood, so one that overshot shrinks, and then recovers.
_SHRINKING, _RECOVERY = 0.5, 1.2
# q changes at most about threefold, and stays above zero, where R_w could be singular.
_MOST_FALL, _MOST_RISE, _SMALLEST_MULTIPLIER = 0.3, 3, 1e-12


def sipa(problem: ScaledProblem, effort: Effort) -> Iterator[Iterate]:
    """Never ends by itself: the paper's stopping rule proves nothing, so the certificate does."""
    everyone, limits, order = WorkingSet.everyone(problem), problem.limits, problem.encoding_order
    channels = problem.channels.of(np.tile(order, (problem.subcarriers, 1)))
    weight_steps = -np.diff(problem.weights[order], append=0)
    multipliers, step_size = np.ones(len(limits.reach)), problem.source.options.step_size
    step_sizes, last_excess = np.full(len(multipliers), step_size), np.zeros(len(multipliers))
    covariances: ComplexArray = (
        np.eye(channels.shape[2], dtype=complex) * problem.audible[:, order, None, None]
    )
    gap = 1.0
    while True:
        # 2a) The dual MAC, with noise R_w = sum q_l A_l and budget P = sum q_l, by DIPA.
        effort.checkpoint()
        whitener = limits.whitener(multipliers)
        whitened, budget = times(channels, adjoint(whitener)), float(multipliers.sum())
        dipa = Dipa(whitened, weight_steps, budget, covariances, effort.checkpoint)
        accuracy = _INNER_LEAD * max(effort.tolerance, _INNER_LEAD * gap)
        for sweep, (covariances, inner_gap) in enumerate(dipa.sweeps()):  # noqa: B007
            if inner_gap <= accuracy or sweep >= _SWEEPS_PER_ITERATION:
                break

        # 2b) Its downlink. This breaks limits on the way; the last step scales it to fit.
        factors = [
            semidefinite_root(covariances[:, problem.ranks[span], :width, :width])
            for span, (_, _, width) in zip(problem.channels.spans, everyone.shapes, strict=True)
        ]
        mac = DualMac(everyone, multipliers, factors, whitener)
        beams, proof = mac_to_bc(mac), proof_at(mac)
        precoder = Precoder(everyone.users, everyone.split(beams))
        rate = finish(problem, precoder).rate
        yield Iterate(rate, lambda same=precoder: same, proof=proof)  # type: ignore[misc]
        gap = min(gap, 1 - rate / proof.bound)

        # 2c) q <- q + t (use - limit).
        excess = np.minimum(limits.collect(limits.use(beams)) - 1, 1)
        overshot = excess * last_excess < 0
        step_sizes = np.minimum(step_sizes * np.where(overshot, _SHRINKING, _RECOVERY), step_size)
        lowest = np.maximum(_MOST_FALL * multipliers, _SMALLEST_MULTIPLIER)
        multipliers = np.clip(multipliers + step_sizes * excess, lowest, _MOST_RISE * multipliers)
        last_excess = excess


def sipa_bytes(size: Size) -> int:
    """A ceiling on what it holds at once: every user has a stream for each antenna, and an F_j."""
    users, rows, antennas = sum(users for users, _ in size.groups), size.rows, size.antennas
    each = 6 * users * antennas * (antennas + size.width) + 4 * rows * (rows + 3 * antennas)
    return COMPLEX_BYTES * (size.subcarriers * each + 5 * rows * (rows + antennas))
