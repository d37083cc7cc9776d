"""Four statistics as a user would write them for this package, for Numba, and for JAX.

The Numba loops are careful ones: a path at a time, in one or two passes, with fast arithmetic and
with NumPy's fastest generator.
"""

import numpy as np

from gpu_cusum import scan


def garch_cusum(errors, xp, scan=scan):
    def step(t, state):
        square = state[0] * errors[:, t] ** 2
        return (0.05 + 0.1 * square + 0.85 * state[0],), square

    squares = scan(step, (xp.ones(len(errors)),), 0, errors.shape[1])[1]
    mean = squares.mean(axis=1, keepdims=True)
    return xp.abs(xp.cumsum(squares - mean, axis=1) / mean).max(axis=1)


def shortest_window(length):
    return int((0.01 + 1.8 / length**0.5) * length)


def gsadf(errors, xp, scan=scan):
    y, length = xp.cumsum(errors, axis=1), errors.shape[1]
    window = shortest_window(length)

    def from_first(first, best):
        def add(t, sums):
            x, d = y[:, t - 1] - y[:, first], errors[:, t]
            return tuple(
                a + b for a, b in zip(sums, (x, d, x * x, x * d, d * d), strict=True)
            ), None

        def extend(t, state):
            n, (x, d, xx, xd, dd) = t - first, add(t, state[1:])[0]
            a, b, c = n * xx - x * x, n * xd - x * d, n * dd - d * d
            return (
                xp.maximum(state[0], b * xp.sqrt((n - 2) / (a * c - b * b))),
                x,
                d,
                xx,
                xd,
                dd,
            ), None

        sums = scan(add, (xp.zeros(len(y)),) * 5, first + 1, first + window)[0]
        return scan(extend, (*best, *sums), first + window, length)[0][:1], None

    return scan(from_first, (xp.full(len(y), -np.inf),), 0, length - window)[0][0]


def dickey_fuller(errors, xp):
    lagged, change = xp.cumsum(errors, axis=1)[:, :-1], errors[:, 1:]
    x = lagged - lagged.mean(axis=1, keepdims=True)
    y = change - change.mean(axis=1, keepdims=True)
    xx, xy, yy = (x * x).sum(axis=1), (x * y).sum(axis=1), (y * y).sum(axis=1)
    return xy / xp.sqrt((xx * yy - xy * xy) / (change.shape[1] - 2))


def kpss(errors, xp):
    residuals = errors - errors.mean(axis=1, keepdims=True)
    sums = xp.cumsum(residuals, axis=1)
    return (sums * sums).mean(axis=1) / (residuals * residuals).sum(axis=1)


def dickey_fuller_loop(e, work, window):
    level = sx = sd = xx = xd = dd = 0.0
    for t in range(1, len(e)):
        level += e[t - 1]
        sx, sd, xx, xd, dd = sx + level, sd + e[t], xx + level**2, xd + level * e[t], dd + e[t] ** 2
    n = len(e) - 1
    xx, xd, dd = xx - sx * sx / n, xd - sx * sd / n, dd - sd * sd / n
    return xd / np.sqrt((xx * dd - xd * xd) / (n - 2))


def kpss_loop(e, work, window):
    mean, total, top, bottom = e.mean(), 0.0, 0.0, 0.0
    for value in e:
        total += value - mean
        top, bottom = top + total * total, bottom + (value - mean) ** 2
    return top / len(e) / bottom


def garch_cusum_loop(e, squares, window):
    variance, mean, total, largest = 1.0, 0.0, 0.0, 0.0
    for t in range(len(e)):
        squares[t] = variance * e[t] ** 2
        variance, mean = 0.05 + 0.1 * squares[t] + 0.85 * variance, mean + squares[t]
    mean /= len(e)
    for square in squares:
        total += square - mean
        largest = max(largest, abs(total))
    return largest / mean


def gsadf_loop(e, y, window):
    y[0], best = e[0], -1e30
    for t in range(1, len(e)):
        y[t] = y[t - 1] + e[t]
    for first in range(len(e) - window):
        sx = sd = xx = xd = dd = 0.0
        for t in range(first + 1, len(e)):
            x, d, n = y[t - 1] - y[first], e[t], t - first
            sx, sd, xx, xd, dd = sx + x, sd + d, xx + x * x, xd + x * d, dd + d * d
            if n >= window:
                a, b, c = n * xx - sx * sx, n * xd - sx * sd, n * dd - sd * sd
                best = max(best, b * np.sqrt((n - 2) / (a * c - b * b)))
    return best


STATISTICS = {
    "Dickey-Fuller": (dickey_fuller, dickey_fuller_loop),
    "KPSS": (kpss, kpss_loop),
    "CUSUM of GARCH squares": (garch_cusum, garch_cusum_loop),
    "GSADF": (gsadf, gsadf_loop),
}
LEVELS = [0.9, 0.95, 0.99]


def by_numba(loop, length, paths):
    from numba import njit

    one, window = njit(loop, fastmath=True, error_model="numpy"), shortest_window(length)

    @njit(fastmath=True)
    def simulate(generator):
        found, errors, work = np.empty(paths), np.empty(length), np.empty(length)
        for path in range(paths):
            for t in range(length):
                errors[t] = generator.standard_normal()
            found[path] = one(errors, work, window)
        return found

    return lambda: np.quantile(simulate(np.random.Generator(np.random.SFC64(0))), LEVELS)


def by_numpy(statistic, length, paths, chunk=2000):
    def simulate():
        generator = np.random.Generator(np.random.SFC64(0))
        parts = (
            generator.standard_normal((chunk, length), np.float32) for _ in range(paths // chunk)
        )
        return np.quantile(np.concatenate([statistic(part, np) for part in parts]), LEVELS)

    return simulate


def by_jax(statistic, length, paths, chunk=2000):
    """Hold the process to one CPU, or JAX takes them all."""
    import jax

    def jax_scan(step, state, start, stop):
        if statistic is gsadf:
            return jax.lax.fori_loop(start, stop, lambda t, own: step(t, own)[0], state), None
        last, values = jax.lax.scan(
            lambda own, t: step(t, own), state, jax.numpy.arange(start, stop)
        )
        return last, values.T

    loops = {"scan": jax_scan} if statistic in (gsadf, garch_cusum) else {}
    run = jax.jit(
        lambda key: statistic(jax.random.normal(key, (chunk, length)), jax.numpy, **loops)
    )
    keys = jax.random.split(jax.random.key(0), paths // chunk)
    return lambda: np.quantile(np.concatenate([run(key) for key in keys]), LEVELS)
