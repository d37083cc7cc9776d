"""The definitions, straight from the papers, slow and in float64. Imports nothing of ours.

Arrays are [step, path].
"""

import math

import numpy as np
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf


def philox(counter, key):
    c, k = list(counter), list(key)
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * c[0], 2**32)
        high2, low2 = divmod(0xCD9E8D57 * c[2], 2**32)
        c = [high2 ^ c[1] ^ k[0], low2, high0 ^ c[3] ^ k[1], low0]
        k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
    return c


def words(seed, purpose, path, count):
    key = seed % 2**32, seed // 2**32
    blocks = (philox([path % 2**32, b, path // 2**32, purpose], key) for b in range(count // 4 + 1))
    return [word for block in blocks for word in block]


def normals(seed, purpose, path, count):
    drawn, found = words(seed, purpose, path, count), []
    for reach, turn in zip(drawn[::2], drawn[1::2], strict=True):
        radius = math.sqrt(-2 * math.log((reach // 2 + 0.5) / 2**31))
        angle = math.pi * ((turn + 2**30) % 2**31 - 2**30) / 2**31
        found += [radius * math.cos(angle) * (-1) ** (turn // 2**31), radius * math.sin(angle)]
    return found[:count]


def recursive_residuals(y, x):
    """A row that raises the rank cannot be forecast, and has none."""
    found = []
    for t in range(1, len(x)):
        if np.linalg.matrix_rank(x[: t + 1]) == np.linalg.matrix_rank(x[:t]):
            weights = x[t] @ np.linalg.pinv(x[:t])
            found.append((y[t] - weights @ y[:t]) / np.sqrt(1 + weights @ weights))
    return np.array(found)


def cusum(w, centred=False):
    return w.cumsum(0) / (w.std(0, ddof=1) if centred else np.sqrt((w**2).mean(0)))


def cusumsq(w):
    return (w**2).cumsum(0) / (w**2).sum(0)


def _bridge(terms):
    share = np.arange(1, len(terms) + 1)[:, None] / len(terms)
    return (terms.cumsum(0) - share * terms.sum(0)) / np.sqrt(len(terms)) / terms.std(0)


def _rss(y, x):
    return ((y - x @ np.linalg.pinv(x) @ y) ** 2).sum(0)


def _split_f(y, x, t):
    apart = _rss(y[:t], x[:t]) + _rss(y[t:], x[t:])
    return (_rss(y, x) - apart) * (len(x) - 2 * x.shape[1]) / apart


def _root(matrix):
    sizes, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.where(sizes > 1e-12 * sizes[-1], sizes, 0)) @ axes.T


def _windows(count, share):
    return [slice(t, t + int(share * count)) for t in range(count - int(share * count) + 1)]


def _nyblom_hansen(u, x):
    scores = np.concatenate([x * u, u**2 - np.mean(u**2, axis=1, keepdims=True)], axis=2)
    sums = scores.cumsum(1)
    return (sums @ np.linalg.inv(scores.transpose(0, 2, 1) @ scores) * sums).sum(2).mean(1)


def _weighted_sums(y, x):
    """Otto and Breitung's Q, from Q_0, and the rows that have a residual."""
    rank, w = np.linalg.matrix_rank, np.zeros(y.shape)
    rows = [t for t in range(1, len(x)) if rank(x[: t + 1]) == rank(x[:t])]
    w[rows] = recursive_residuals(y, x)
    terms = (x @ np.linalg.inv(_root(x.T @ x)))[:, :, None] * w[:, None] / w.std(0, ddof=1)
    return np.insert(terms.cumsum(0), 0, 0, axis=0), rows


def later_process(name, y, x, window, at):
    """As R's strucchange, lmtest and backCUSUM define them."""
    (n, k), u = x.shape, y - x @ np.linalg.pinv(x) @ y
    s = np.sqrt(u.var(0) * n / (n - k))
    if name.endswith("-f"):
        edge = max(int(0.15 * n), k + 1)
        f = np.array([_split_f(y, x, t) for t in range(edge, n - edge + 1)])
        return {"sup-f": f, "ave-f": [f.mean(0)], "exp-f": [np.log(np.exp(f / 2).mean(0))]}[name]
    if name == "chow":
        return [_split_f(y, x, at) / k]
    if name == "mosum":
        w = recursive_residuals(y, x)
        return [
            w[own].sum(0) / w.std(0, ddof=k) / len(w) ** 0.5 for own in _windows(len(w), window)
        ]
    if name == "ols-mosum":
        return [u[own].sum(0) / s / n**0.5 for own in _windows(n, window)]
    if name == "moving-estimates":
        moves = [_root(x[o].T @ x[o]) @ np.linalg.pinv(x[o]) @ u[o] for o in _windows(n, window)]
        return np.abs(moves).max(1) * np.sqrt(int(window * n) / n) / s
    if name == "nyblom-hansen":
        return [_nyblom_hansen(u.T[..., None], x)]
    q, rows = _weighted_sums(y, x)
    if name == "backward-cusum":
        return abs(q[-1] - q[rows]).max(1)
    assert name == "stacked-cusum"
    pairs = [(a, b) for b in range(n + 1) for a in range(b)]
    return [np.max([abs(q[b] - q[a]).max(0) / (1 + 2 * (b - a) / n) for a, b in pairs], axis=0)]


def process(name, y, x, centred=False, at=None):
    if name in ("cusum", "cusumsq", "harvey-collier"):
        w = y if x is None else recursive_residuals(y, x)
        if name == "harvey-collier":
            return w.mean(0, keepdims=True) * len(w) ** 0.5 / w.std(0, ddof=1)
        return cusum(w, centred) if name == "cusum" else cusumsq(w)
    rows, k = x.shape
    beta = np.linalg.pinv(x) @ y
    u = y - x @ beta
    sigma = np.sqrt((u**2).sum(0) / (rows - k))
    if name == "ols-cusum":
        return u.cumsum(0) / (sigma * np.sqrt(rows))
    if name == "fluctuation":
        root = linalg.sqrtm(x.T @ x).real
        return np.array(
            [
                t / (sigma * rows) * abs(root @ (np.linalg.pinv(x[:t]) @ y[:t] - beta)).max(0)
                for t in range(k, rows + 1)
                if np.linalg.matrix_rank(x[:t]) == k
            ]
        )
    if not name.startswith("u-"):
        return np.array(later_process(name, y, x, 0.3, at or len(x) // 2))
    level, square = _bridge(u), _bridge(u**2)
    rho = ((u**3).mean(0) - u.mean(0) * (u**2).mean(0)) / (u.std(0) * (u**2).std(0))
    both = (level - rho * square) / np.sqrt(1 - rho**2)
    return {"u-intercept": level, "u-slope": square, "u-simultaneous": both}[name]


def tanizaki_band(name, values, count):
    """The band that leaves `count` values outside at each step, and how many paths cross it."""
    if name == "cusum":
        ranked = -np.sort(-abs(values))
        upper = (ranked[:, max(count - 1, 0)] + ranked[:, count]) / 2
        lower = -upper
    else:
        values = values[:-1]
        inside = values.shape[1] - count
        shortest = [
            min(((row[i], row[i + inside - 1]) for i in range(count + 1)), key=np.ptp)
            for row in np.sort(values)
        ]
        low, high = np.array(shortest).T
        lower, upper = (low + 1 - high[::-1]) / 2, (high + 1 - low[::-1]) / 2
    crossing = (values < lower[:, None]) | (values > upper[:, None])
    return np.array([lower, upper]), int(crossing.any(0).sum())


def burg(x, order):
    """The AR coefficients of one series, and its innovations' variance."""
    forward, backward, weights, variance = x[1:], x[:-1], np.zeros(0), np.mean(x**2)
    for _ in range(order):
        k = 2 * forward @ backward / (forward @ forward + backward @ backward)
        weights, variance = np.append(weights - k * weights[::-1], k), variance * (1 - k**2)
        forward, backward = (forward - k * backward)[1:], (backward - k * forward)[:-1]
    return weights, variance


def piecewise_residuals(y, x, starts):
    cuts = sorted(starts)
    parts = zip(np.split(y, cuts), np.split(x, cuts), strict=True)
    return np.concatenate([v - z @ np.linalg.lstsq(z, v)[0] for v, z in parts])


def winsorised_loss(residuals, order):
    """The innovations come from the Cholesky factor of the fitted autoregression's covariance."""
    rows, weights = len(residuals), burg(residuals, order)[0]
    covariance = linalg.toeplitz(arma_acovf(np.append(1, -weights), [1], rows))
    squares = linalg.solve_triangular(np.linalg.cholesky(covariance), residuals, lower=True) ** 2
    variance = squares.mean()
    for _ in range(4):
        variance = np.minimum(squares, 9 * variance).mean()
    return rows * np.log(variance)


def greedy_losses(y, x, order, least, most):
    """With 0 to `most` breaks, refitting at every candidate date. `most` is at most 3."""
    rows = len(y)

    def best_beside(others):
        free = [t for t in range(rows) if all(abs(t - s) >= least for s in (0, rows, *others))]
        rss = [np.sum(piecewise_residuals(y, x, [*others, t]) ** 2) for t in free]
        return [free[np.argmin(rss)]] if free else []

    starts, losses = [], [winsorised_loss(piecewise_residuals(y, x, []), order)]
    for m in range(most):
        starts += best_beside(starts)
        for j in range(min(m, len(starts))):
            starts[j : j + 1] = best_beside(starts[:j] + starts[j + 1 :])
        losses.append(winsorised_loss(piecewise_residuals(y, x, starts), order))
    return np.array(losses)


def robust_statistic(y, x, order, least, most, lines):
    """As the manual defines it, for regimes that all have the usual length."""
    rows, k = x.shape
    date, later = np.log(rows) - 1 + 200 / rows, np.arange(most)
    levels = greedy_losses(y, x, order, least, most)
    savings = list(levels[0] - levels[1:] - later * (3.5 * k + date))
    if lines:
        bent = greedy_losses(y, np.column_stack([x, np.arange(rows)]), order, least, most)
        prices = later * (3.5 * k + date) + 3.5 * (later + 2) + 2 * date
        savings += list(min(levels[0], bent[0] + np.log(rows)) - bent[1:] - prices)
    return max(savings)
