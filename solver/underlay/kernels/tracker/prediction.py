"""Linear prediction of a channel's coefficients in delay and eigenbeam, each on its own.

A series is [sounding, coefficient]. Ages and horizons are in intervals between soundings.

Yin, Wang, Liu and Gesbert (2020).
"""

import math

import numpy as np

from underlay.kernels.compiling import Real1, Single1, Single2, Single3, inlined, kernel, part
from underlay.kernels.dense import cholesky, solve, squared

# A sounding this near to a whole age is taken as it is. Else so many neighbours are weighed.
_ON_TIME, _NEIGHBOURS = 1e-3, 8
# Of a coefficient's power: keeps its normal equations definite in single precision.
_LEAST_RIDGE = 1e-5
# So many coefficients are fitted side by side, within the first-level cache.
_LANES = 64


@part
def _correlation(lag: float, bandwidth: float, noise: float) -> float:
    phase = bandwidth * abs(lag) + 1e-9
    return math.sin(phase) / phase + noise * max(1 - abs(lag), 0.0)


@kernel
def resample(
    series: Single2, times: Real1, interval: float, bandwidth: float, noise: float, out: Single2
) -> Real1:
    """Wiener interpolation onto the ages 0, 1, 2, ..., from soundings in any order.

    Args:
        series: [sounding, coefficient].
        times: of each; minus infinity for an empty place. The latest has the age 0.
        interval: the time from one age to the next.
        bandwidth: the largest Doppler shift, in radians for each interval.
        noise: its power over the channel's.
        out: [age, coefficient].

    Returns:
        What each age's estimate leaves unknown, as a share of the channel's power.
    """
    unknown, near = np.zeros(len(out)), np.empty(_NEIGHBOURS, np.intp)
    matrix, weights = np.empty((_NEIGHBOURS, _NEIGHBOURS)), np.empty(_NEIGHBOURS)
    distances, ages, latest = np.empty(len(times)), np.empty(len(times)), times[times.argmax()]
    for at in range(len(times)):
        ages[at] = (latest - times[at]) / interval
    parts, result = series.view(np.float32), out.view(np.float32)
    for age in range(len(out)):
        for at in range(len(ages)):
            distances[at] = abs(ages[at] - age)
        count = 0
        while count < _NEIGHBOURS:
            nearest = distances.argmin()
            if distances[nearest] == np.inf:
                break
            near[count], count = nearest, count + 1
            if distances[nearest] < _ON_TIME:
                break
            distances[nearest] = np.inf
        weights[0] = 1
        if distances[near[0]] >= _ON_TIME:
            for i in range(count):
                weights[i] = _correlation(ages[near[i]] - age, bandwidth, noise)
                for j in range(i + 1):
                    matrix[i, j] = _correlation(ages[near[i]] - ages[near[j]], bandwidth, noise)
                matrix[i, i] += 1e-3 * noise
            cholesky(matrix, count)
            solve(matrix, weights, count)
            left = 1 + noise
            for i in range(count):
                left -= weights[i] * _correlation(ages[near[i]] - age, bandwidth, noise)
            unknown[age] = max(left - noise, 0.0)
        for i in range(count):
            weight, source = np.float32(weights[i]), near[i]
            for at in range(parts.shape[1]):
                term = weight * parts[source, at]
                result[age, at] = result[age, at] + term if i else term
    return unknown


@inlined
def _add_products(total: np.ndarray, first: np.ndarray, second: np.ndarray, sign: float) -> None:
    """total += sign conj(first) second, on [real or imaginary, lane]."""
    factor = np.float32(sign)
    for lane in range(_LANES):
        a, b, c, d = first[0, lane], first[1, lane], second[0, lane], second[1, lane]
        total[0, lane] += factor * (a * c + b * d)
        total[1, lane] += factor * (a * d - b * c)


@part
def _lag_products(x: np.ndarray, gram: np.ndarray) -> None:
    """gram[i, j] = sum over t of conj(x[t + i]) x[t + j], for i <= j."""
    lags = len(gram)
    equations = len(x) - lags + 1
    gram[0] = 0
    for j in range(lags):
        for t in range(equations):
            _add_products(gram[0, j], x[t], x[t + j], 1.0)
    for i in range(1, lags):
        for j in range(i, lags):
            for plane in range(2):
                for lane in range(_LANES):
                    gram[i, j, plane, lane] = gram[i - 1, j - 1, plane, lane]
            _add_products(gram[i, j], x[i - 1], x[j - 1], -1.0)
            _add_products(gram[i, j], x[equations + i - 1], x[equations + j - 1], 1.0)


@part
def _eliminate(system: np.ndarray, ridge: np.ndarray, scaled: np.ndarray) -> None:
    """Solves Hermitian systems, given as an upper triangle and a last column, into that column."""
    size = len(system)
    for k in range(size):
        for j in range(k + 1, size + 1):
            for plane in range(2):
                for lane in range(_LANES):
                    pivot = max(system[k, k, 0, lane], np.float32(0)) + ridge[lane]
                    scaled[k, j, plane, lane] = system[k, j, plane, lane] / pivot
            for i in range(k + 1, min(j + 1, size)):
                _add_products(system[i, j], system[k, i], scaled[k, j], -1.0)
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            for lane in range(_LANES):
                scaled[k, j, 1, lane] *= -1
            _add_products(scaled[k, size], scaled[k, j], scaled[j, size], -1.0)


@kernel
def fit_taps(series: Single2, ridges: Real1, taps: Single2) -> None:
    """Forward-backward least squares for x[t] = sum over k of taps[k] x[t + 1 + k].

    Args:
        series: evenly spaced, the newest first.
        ridges: added to the normal equations' diagonal, for each eigenbeam.
        taps: the result, [lag, coefficient].
    """
    order, count = taps.shape
    x = np.zeros((len(series), 2, _LANES), np.float32)
    gram = np.empty((order + 1, order + 1, 2, _LANES), np.float32)
    system = np.empty((order, order + 1, 2, _LANES), np.float32)
    solved, ridge = np.empty_like(system), np.ones(_LANES, np.float32)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for t in range(len(series)):
            values = series[t, start:]
            for lane in range(lanes):
                x[t, 0, lane], x[t, 1, lane] = values[lane].real, values[lane].imag
        _lag_products(x, gram)
        for i in range(order):
            for lane in range(_LANES):
                forward, backward = gram[0, i + 1], gram[order - 1 - i, order]
                system[i, order, 0, lane] = forward[0, lane] + backward[0, lane]
                system[i, order, 1, lane] = -forward[1, lane] - backward[1, lane]
            for j in range(i, order):
                forward, backward = gram[i + 1, j + 1], gram[order - 1 - j, order - 1 - i]
                for plane in range(2):
                    for lane in range(_LANES):
                        system[i, j, plane, lane] = forward[plane, lane] + backward[plane, lane]
        for lane in range(lanes):
            power = gram[0, 0, 0, lane] + gram[order, order, 0, lane]
            ridge[lane] = ridges[(start + lane) % len(ridges)] + _LEAST_RIDGE * power + 1e-30
        _eliminate(system, ridge, solved)
        for k in range(order):
            for lane in range(lanes):
                taps[k, start + lane] = complex(
                    solved[k, order, 0, lane], solved[k, order, 1, lane]
                )


@part
def _recur(lags: Single2, taps: Single2, steps: int) -> Single2:
    """So many predictions, the latest first, each from those before it and the `lags`."""
    path = np.zeros((steps, lags.shape[1]), np.complex64)
    for t in range(steps - 1, -1, -1):
        row = path[t]
        for k in range(len(taps)):
            tap, back = taps[k], t + 1 + k
            earlier = path[back] if back < steps else lags[back - steps]
            for at in range(len(row)):
                row[at] += tap[at] * earlier[at]
    return path


@kernel
def extrapolate(lags: Single2, taps: Single2, horizon: float) -> Single1:
    """The coefficients at that horizon; between whole ones, by a cubic through the nearest four."""
    whole = int(horizon)
    x = horizon - whole
    path = _recur(lags, taps, whole + 2 * (x > 0))
    if x == 0:
        exact: Single1 = path[0] if whole else lags[0]
        return exact
    result, a, b, c = np.zeros(lags.shape[1], np.complex64), x + 1, x - 1, x - 2
    sums = result.view(np.float32)
    for t, weight in enumerate((a * x * b / 6, -a * x * c / 2, a * b * c / 2, -x * b * c / 6)):
        parts = (path[t] if t < len(path) else lags[t - len(path)]).view(np.float32)
        for at in range(len(sums)):
            sums[at] += np.float32(weight) * parts[at]
    return result


@kernel
def sensitivity(recent: Single2, taps: Single2, reach: int) -> tuple[Real1, Real1, float]:
    """Of the predictors, as means that weigh each coefficient by its size in `recent` soundings.

    Returns:
        The power of the impulse response at each lag up to `reach`; that of each tap; and the
        mean power of the `recent` ones' highest difference, whose weights' sizes add up to 1.
    """
    count, order = taps.shape[1], len(recent) - 1
    impulse = np.zeros_like(taps)
    sizes, total, rough = np.empty(count), 1e-300, 0.0
    for at in range(count):
        power, difference, weight = 0.0, 0j, 0.5**order
        for t in range(order + 1):
            power += squared(recent[t, at])
            difference, weight = (
                difference + weight * recent[t, at],
                -weight * (order - t) / (t + 1),
            )
        sizes[at], impulse[0, at] = math.sqrt(power), 1
        total, rough = total + sizes[at], rough + squared(difference) / count
    response, powers, tap_powers = (
        _recur(impulse, taps, reach),
        np.zeros(reach),
        np.zeros(len(taps)),
    )
    for at in range(count):
        for lag in range(reach):
            powers[lag] += squared(response[reach - 1 - lag, at]) * sizes[at] / total
        for k in range(len(taps)):
            tap_powers[k] += squared(taps[k, at]) * sizes[at] / total
    return powers, tap_powers, rough


@kernel
def to_delay(channel: Single3, transform: Single2, out: Single2) -> None:
    """The unitary `transform` on each sub-band of its size, with zeros after the band's end.

    `channel` is [subcarrier, rx, tx], and `out` [delay and rx, tx].
    """
    size, width = len(transform), channel.shape[1] * channel.shape[2]
    flat, delays = channel.reshape(-1, width), out.reshape(-1, width)
    for start in range(0, len(flat), size):
        band = flat[start : start + size]
        columns = transform if len(band) == size else transform[:, : len(band)].copy()
        np.dot(columns, band, delays[start : start + size])


@kernel
def to_channel(
    coefficients: Single1, inverse: Single2, beams: Single2, subcarriers: int, rx: int
) -> Single3:
    """Back from delay, by the `inverse` transform, and from eigenbeams, [eigenbeam, tx]."""
    delays = coefficients.reshape(-1, rx * len(beams))
    spread, size = np.empty_like(delays), len(inverse)
    for start in range(0, len(delays), size):
        np.dot(inverse, delays[start : start + size], spread[start : start + size])
    rows: Single2 = np.dot(spread[:subcarriers].reshape(-1, len(beams)), beams)
    return rows.reshape(subcarriers, rx, -1)
