"""The parts of the problem that CVXPY can state, solved by Clarabel."""

import cvxpy as cp
import numpy as np

from tests.support.judge import Stated, leaves


def _solve(objective, constraints):
    program = cp.Problem(cp.Maximize(objective), constraints)
    program.solve(cp.CLARABEL)
    assert program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return program


def _use(limit, rows, sent, constraints):
    """With a radius, by the S-procedure."""
    if limit.protection is None:
        return cp.real(cp.trace(rows @ sent @ rows.conj().T))
    count, antennas = rows.shape
    heard, level = cp.Variable((count, count), hermitian=True), cp.Variable()
    cross = rows @ sent
    blocks = [[heard - cross @ rows.conj().T, -cross], [-cross.H, level * np.eye(antennas) - sent]]
    constraints.append(cp.bmat(blocks) >> 0)
    return cp.real(cp.trace(heard)) + level * limit.protection.radius**2


def single_user_rate(problem):
    """With one user the downlink itself is convex, under any limits."""
    stated = Stated(problem)
    sent = [cp.Variable(stated.identity.shape, hermitian=True) for _ in range(stated.subcarriers)]
    constraints = [covariance >> 0 for covariance in sent]
    for limit in stated.limits:
        used = [_use(limit, c, q, constraints) for c, q in zip(limit.rows, sent, strict=True)]
        constraints += [u <= limit.value for u in (used if limit.per_subcarrier else [sum(used)])]
    rates = [
        cp.log_det(np.eye(len(h)) + h @ q @ h.conj().T)
        for h, q in zip(stated.channels[0], sent, strict=True)
    ]
    return (
        _solve(sum(rates), constraints).value * stated.weights[0] / stated.subcarriers / np.log(2)
    )


def dual_mac(problem, certificate):
    """The narrowband dual MAC at the certificate's multipliers: its rate, and CVXPY's program."""
    stated = Stated(problem)
    prices = leaves(certificate.multipliers)
    budget = sum(limit.value * price for limit, price in zip(stated.limits, prices, strict=True))
    root = np.linalg.cholesky(stated.prices(certificate, 0) / budget)
    order = np.argsort(-stated.weights, kind="stable")
    total, objective, sent = stated.identity, 0, []
    for index, step in zip(order, -np.diff(stated.weights[order], append=0), strict=True):
        heard = np.linalg.solve(root, stated.channels[index][0].conj().T)
        sent.append(cp.Variable((heard.shape[1],) * 2, hermitian=True))
        total = total + heard @ sent[-1] @ heard.conj().T
        if step:
            objective += step * cp.log_det(total)
    program = _solve(
        objective, [*(s >> 0 for s in sent), sum(cp.real(cp.trace(s)) for s in sent) <= 1]
    )
    return program.value / np.log(2), program


def _one_antenna_each(problem):
    """Beams, their cone for each user's SINR, and the limits. Bengtsson and Ottersten's form."""
    stated = Stated(problem)
    rows = np.array([channel[0, 0] for channel in stated.channels])
    beams, roots = cp.Variable(rows.shape[::-1], complex=True), cp.Parameter(len(rows), nonneg=True)
    room, constraints = cp.Variable(), []
    for user, row in enumerate(rows):
        others = [row @ beams[:, k] for k in range(len(rows)) if k != user]
        heard = cp.norm(cp.hstack([*others, 1]))
        constraints.append(roots[user] * heard <= cp.real(row @ beams[:, user]))
    for limit in stated.limits:
        constraints.append(cp.norm(limit.rows[0] @ beams, "fro") <= room * limit.value**0.5)
    return beams, roots, room, constraints


def least_power(problem):
    beams, roots, room, constraints = _one_antenna_each(problem)
    roots.value = np.sqrt([2**user.min_rate - 1 for user in problem.users])
    return _solve(-cp.norm(beams, "fro"), [*constraints, room <= 1]).value ** 2


def balanced_rate(problem, accuracy=1e-6):
    """The largest least rate / weight, by bisection."""
    _, roots, room, constraints = _one_antenna_each(problem)
    program, weights = cp.Problem(cp.Minimize(room), constraints), Stated(problem).weights
    low, high = 0.0, 20 / weights.max()
    while high - low > accuracy * high:
        middle = (low + high) / 2
        roots.value = np.sqrt(2 ** (middle * weights) - 1)
        try:
            reached = program.solve(cp.CLARABEL) <= 1
        except cp.SolverError:
            reached = False
        low, high = (middle, high) if reached else (low, middle)
    return low
