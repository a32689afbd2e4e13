"""Holds a solution to the definitions, by plain loops that share no code with the solver."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from tests.support import objectives, protections
from underlay import Radio, solve, verify
from underlay.inputs.radio import RADIO_PRESETS
from underlay.inputs.units import parse_power, parse_ratio


@dataclass
class Limit:
    rows: np.ndarray  # A = rows^H rows, [subcarrier, row, tx]
    value: float
    per_subcarrier: bool = False
    protection: object = None


def leaves(tree):
    total = [] if tree.total_power is None else [tree.total_power]
    return [*total, *tree.per_antenna_power, *tree.power_groups, *tree.primary_users]


def _root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    values[values <= 1e-14 * values[..., -1:]] = 0
    return np.sqrt(values)[..., None] * vectors.conj().swapaxes(-1, -2)


def _stacked(*parts):
    band = max((part.shape[:-2] for part in parts), key=len)
    return np.concatenate([np.broadcast_to(x, (*band, *x.shape[-2:])) for x in parts], -2)


def error_rows(receiver, antennas):
    even = np.sqrt(receiver.error_variance) * np.eye(antennas)
    given = receiver.error_covariance
    return even if given is None else _stacked(even, _root(given))


def _rows(primary, array):
    """The rows of A, or of a typical A, and the protection that says more."""
    if primary.covariance is not None:
        return _root(primary.covariance), None
    if primary.direction is not None:
        sector = protections.Sector(array, primary.direction, primary.scope == "subcarrier")
        return sector.rows(*sector.box.mean(axis=1)), sector
    if primary.h_o is not None:
        rows = np.conj(primary.h_o)[..., None, :]
    else:
        rows = np.atleast_2d(primary.channel)
    if primary.error_radius:
        return rows, protections.Ball(rows, primary.error_radius)
    error, probability = error_rows(primary, rows.shape[-1]), primary.outage_probability
    mean = _stacked(rows, np.sqrt(rows.shape[-2]) * error)
    return mean, probability and protections.Outage(rows, error, probability)


class Stated:
    """A `Problem` as unit-noise channels and a list of limits."""

    def __init__(self, problem):
        channels = [np.atleast_2d(user.channel) for user in problem.users]
        primaries = [_rows(primary, problem.array) for primary in problem.primary_users]
        rows = [its_rows for its_rows, _ in primaries]
        counts = [len(array) for array in channels + rows if array.ndim == 3]
        self.wideband, self.subcarriers = bool(counts), max(counts, default=1)
        self.weights = np.array([user.weight for user in problem.users], float)
        self.channels = [
            self._widen(channel)
            / np.sqrt(parse_power(user.noise_power or problem.noise_power or 1))
            for channel, user in zip(channels, problem.users, strict=True)
        ]
        self.identity = np.eye(channels[0].shape[-1])
        self.errors = [
            self._widen(error_rows(user, len(self.identity)))
            / np.sqrt(parse_power(user.noise_power or problem.noise_power or 1))
            for user in problem.users
        ]
        self.radio, everyone = problem.radio, np.ones(len(self.identity), bool)
        stations = {x.id: np.isin(range(len(everyone)), x.antennas) for x in problem.power_groups}
        self.serving = np.array(
            [
                np.any([stations[x] for x in u.served_by], 0) if u.served_by else everyone
                for u in problem.users
            ]
        )
        self.is_network = any(user.served_by for user in problem.users)
        if isinstance(self.radio, str):
            self.radio = Radio(**RADIO_PRESETS[self.radio])
        elif self.radio and self.radio.preset:
            given = {name: x for name, x in vars(self.radio).items() if x is not None}
            self.radio = Radio(**RADIO_PRESETS[self.radio.preset] | given)
        self.limits = []
        if problem.total_power is not None:
            self.limits.append(Limit(self._widen(self.identity), parse_power(problem.total_power)))
        if problem.per_antenna_power is not None:
            each = np.broadcast_to(problem.per_antenna_power, len(self.identity)).tolist()
            for row, value in zip(self.identity, each, strict=True):
                self.limits.append(Limit(self._widen(row[None]), parse_power(value)))
        for group in problem.power_groups:
            rows_of_group = self._widen(self.identity[list(group.antennas)])
            self.limits.append(Limit(rows_of_group, parse_power(group.limit)))
        for primary, (its_rows, protection) in zip(problem.primary_users, primaries, strict=True):
            value = parse_power(primary.interference_limit)
            self.limits.append(
                Limit(self._widen(its_rows), value, primary.scope == "subcarrier", protection)
            )

    def _widen(self, matrix):
        return np.broadcast_to(matrix.astype(complex), (self.subcarriers, *matrix.shape[-2:]))

    def with_axis(self, array):
        return array if self.wideband else array[None]

    def imply(self, certificate):
        """Replaces each protection by the plain limit that the certificate names."""
        cases = certificate.worst_cases or []
        for limit, case in zip(self.limits[::-1], cases[::-1], strict=False):
            assert (case is None) == (limit.protection is None)
            if case is not None and limit.value:
                limit.rows = self._widen(_stacked(*limit.protection.implied(case, _root)))

    def prices(self, certificate, subcarrier):
        """R = sum mu A."""
        return sum(
            np.broadcast_to(price, self.subcarriers)[subcarrier]
            * (limit.rows[subcarrier].conj().T @ limit.rows[subcarrier])
            for limit, price in zip(self.limits, leaves(certificate.multipliers), strict=True)
        )

    def bound(self, certificate):
        return self.plane(certificate)[1]

    def plane(self, certificate):
        """Weights; the most that they make of any rates; how that falls with unused total power."""
        weights = self.weights if certificate.weights is None else certificate.weights
        prices = leaves(certificate.multipliers)
        assert all(np.all(price >= 0) for price in prices)
        budget = sum(
            limit.value * np.sum(price) for limit, price in zip(self.limits, prices, strict=True)
        )
        order = np.argsort(-weights, kind="stable")
        steps = -np.diff(weights[order], append=0)
        tangent, steepest = 0.0, 0.0
        for f in range(self.subcarriers):
            nulls = [
                c.rows[f] / np.linalg.norm(c.rows[f])
                for c in self.limits
                if c.value == 0 and c.rows[f].any()
            ]
            free = null_space(np.vstack(nulls), 1e-12) if nulls else self.identity
            if free.size == 0:
                continue
            root = np.linalg.cholesky(free.conj().T @ self.prices(certificate, f) @ free)
            heard = [np.linalg.solve(root, (self.channels[i][f] @ free).conj().T) for i in order]
            sent = [self.with_axis(certificate.mac_covariances[i])[f] for i in order]
            received = np.cumsum([h @ s @ h.conj().T for h, s in zip(heard, sent, strict=True)], 0)
            sums = np.eye(len(root)) + received
            tangent += steps @ np.log1p(np.linalg.eigvalsh(received)).sum(axis=1)
            for k, (h, s) in enumerate(zip(heard, sent, strict=True)):
                assert np.linalg.eigvalsh(s)[0] >= -1e-12 * np.abs(s).max()
                gradient = h.conj().T @ np.tensordot(
                    steps[k:], np.linalg.solve(sums[k:], h[None]), 1
                )
                tangent -= np.trace(gradient @ s).real
                steepest = max(steepest, np.linalg.eigvalsh(gradient)[-1])
        unit, slope = self.subcarriers * np.log(2), certificate.multipliers.total_power or 0
        return weights, (tangent + budget * steepest) / unit, slope * steepest / unit


def assert_sound(problem, solution):
    """Every limit holds, every figure is what the beams give, and `optimal` is proven."""
    stated = Stated(problem)
    assert (solution.slots is not None) == problem.time_sharing
    slots = solution.slots or [solution]
    shares = np.array([slot.share for slot in slots] if solution.slots else [1])
    assert len(slots) <= len(problem.users) + 1
    assert (shares > 0).all()
    assert shares.sum() <= 1 + 1e-12
    rates = shares @ [_assert_beams(stated, slot) for slot in slots]
    powers = shares @ [[user.power for user in slot.users] for slot in slots]
    assert_allclose([[u.rate, u.power] for u in solution.users], np.c_[rates, powers], 1e-7, 1e-18)
    for mean, *each in zip(*(leaves(x.constraints) for x in (solution, *slots)), strict=True):
        assert_allclose(mean.used, np.max([limit.used for limit in each], axis=0))
    achieved = stated.weights @ rates
    assert_allclose(
        [solution.weighted_sum_rate, solution.sum_rate], [achieved, sum(rates)], 1e-8, 1e-18
    )
    protected = [limit.protection for limit in stated.limits if limit.protection]
    unprovable = any(isinstance(each, protections.Outage) for each in protected)
    objective = objectives.Objective(problem)
    assert (solution.objective is None) == objective.plain
    assert solution.status in ("optimal", "converged") or solution.warnings
    if solution.certificate is not None:
        assert not unprovable
        stated.imply(solution.certificate)
    elif problem.precoding == "dpc":
        assert unprovable
    if not objective.plain:
        plane = solution.certificate and stated.plane(solution.certificate)
        objective.assert_sound(solution, rates, powers.sum(), plane)
        return
    unprovable |= (
        stated.is_network or bool(stated.radio) or any(error.any() for error in stated.errors)
    )
    if solution.certificate is not None:
        assert not unprovable
        bound = stated.bound(solution.certificate)
        assert_allclose(solution.upper_bound, bound, 1e-7, 1e-18)
        assert achieved <= bound * (1 + 1e-7) + 1e-18
        if solution.status == "optimal":
            tolerance = problem.solver.tolerance or (
                1e-3 if problem.solver.method == "sipa" else 1e-4 if protected else 1e-6
            )
            assert bound - achieved <= 1.05 * tolerance * bound + 1e-18
    else:
        assert unprovable or problem.precoding in ("rzf", "zero_forcing")


def sound(problem):
    """Its solution, which this judge and `verify` have both passed."""
    solution = solve(problem)
    assert_sound(problem, solution)
    assert verify(problem, solution) == []
    return solution


def assert_sendable(problem, beams):
    """A tracker's beams keep every limit of its problem, and its radio can send them."""
    stated = Stated(problem)
    for limit in stated.limits:
        used, rounding = _use(stated, limit, stated.with_axis(beams.precoding_matrix))
        assert np.max(used) <= limit.value * (1 + 1e-12) + rounding
    _assert_sendable(stated, beams)


def _use(stated, limit, beams):
    used = (np.abs(limit.rows @ beams) ** 2).sum(axis=(1, 2))
    used = limit.protection.use(beams) if limit.protection else used
    used = used if limit.per_subcarrier and stated.wideband else used.sum()
    return used, 1e-24 * np.sum(np.abs(limit.rows) ** 2) * np.sum(np.abs(beams) ** 2)


def _assert_beams(stated, slot):
    beams = []
    for user in slot.users:
        assert_allclose(np.linalg.norm(user.beamformers, axis=-2), 1, 1e-9)
        assert_allclose(np.linalg.norm(user.receive_beamformers, axis=-2), 1, 1e-9)
        assert_allclose(user.power, user.stream_powers.sum(), 1e-12)
        beams.append(stated.with_axis(user.beamformers * np.sqrt(user.stream_powers)[..., None, :]))
    _assert_limits(stated, slot, np.concatenate(beams, axis=-1))
    _assert_sendable(stated, slot)
    return [_assert_user(stated, slot, beams, index) for index in range(len(beams))]


def _assert_limits(stated, solution, beams):
    for limit, reported in zip(stated.limits, leaves(solution.constraints), strict=True):
        used, rounding = _use(stated, limit, beams)
        assert np.max(used) <= limit.value * (1 + 1e-12) + rounding
        assert np.shape(reported.used) == np.shape(used)
        assert_allclose(
            reported.used,
            used,
            getattr(limit.protection, "accuracy", 1e-6),
            1e-12 * limit.value + rounding,
        )


def decoded(extension, bits, antennas):
    """2^e times the integers in an O-RAN section extension of type 1."""
    if extension is None:
        return np.zeros(antennas)
    kind, words, header, exponent, *body = extension
    assert (kind, 4 * words, header) == (1, len(extension), bits % 16 * 16 + 1)
    assert 0 <= exponent <= 16 - bits
    digits = "".join(f"{byte:08b}" for byte in body)
    assert digits[2 * antennas * bits :] in ("0" * n for n in range(32))
    parts = [digits[at * bits :][:bits] for at in range(2 * antennas)]
    parts = [int(x, 2) - (x[0] == "1") * 2**bits for x in parts]
    return 2**exponent * np.array(parts, float).view(complex)


def _assert_sendable(stated, solution):
    for user, serving in zip(solution.users, stated.serving, strict=True):
        assert not (user.beamformers * user.stream_powers[..., None, :])[..., ~serving, :].any()
    if not stated.radio:
        return
    radio, counts = stated.radio, []
    firsts = np.arange(stated.subcarriers) // (radio.bundle or 1) * (radio.bundle or 1)
    for user in solution.users:
        powers, beams = stated.with_axis(user.stream_powers), stated.with_axis(user.beamformers)
        counts.append(np.count_nonzero(powers, axis=1))
        assert (powers == powers[firsts]).all()
        assert (beams == beams[firsts]).all()
        if radio.weight_bits:
            weights = user.beamformers / user.beam_steps[..., None, :]
            assert_allclose(weights, weights.round(), 0, 1e-7)
            assert np.abs([weights.real, weights.imag]).round().max() < 2 ** (radio.weight_bits - 1)
        if radio.weight_format == "oran_bfp":
            extensions = user.oran_weights if stated.wideband else [user.oran_weights]
            sent = [
                [decoded(x, radio.weight_bits, beams.shape[1]) for x in row] for row in extensions
            ]
            expected = beams.mT * np.sqrt(powers)[..., None] / solution.weight_unit
            assert_allclose(sent, expected, 0, 1e-6)
    assert np.max(counts) <= (radio.max_streams_per_user or np.inf)
    assert (np.transpose(counts) @ stated.serving).max() <= (radio.max_streams or np.inf)


def _assert_user(stated, solution, beams, index):
    user, order = solution.users[index], solution.encoding_order
    others = (
        [k for k in range(len(beams)) if k != index]
        if order is None
        else order[order.index(index) + 1 :]
    )
    rate, sinrs = 0.0, []
    for f, channel in enumerate(stated.channels[index]):
        own = channel @ beams[index][f]
        noise = 1 + sum(np.sum(np.abs(stated.errors[index][f] @ beams[k][f]) ** 2) for k in others)
        leak = np.hstack([noise**0.5 * np.eye(len(own)), *(channel @ beams[k][f] for k in others)])
        white = np.linalg.solve(np.linalg.qr(leak.conj().T, mode="r").conj().T, own)
        rate += np.log1p(np.linalg.svd(white, compute_uv=False) ** 2).sum()
        for stream, receiver in enumerate(stated.with_axis(user.receive_beamformers)[f].T.conj()):
            heard = np.abs(receiver @ own) ** 2
            rest = np.delete(heard, stream).sum() + np.sum(np.abs(receiver @ leak) ** 2)
            sinrs.append(heard[stream] / rest)
    assert_allclose(user.stream_sinrs.ravel(), sinrs, 1e-6, 1e-9 * max(sinrs) + 1e-18)
    if radio := stated.radio:
        rates = np.log1p(np.array(sinrs) / parse_ratio(radio.snr_gap or 1))
        rate = np.minimum(rates, (radio.max_stream_rate or np.inf) * np.log(2)).sum()
    rate /= stated.subcarriers * np.log(2)
    assert_allclose(user.rate, rate, 1e-7, 1e-18)
    return rate
