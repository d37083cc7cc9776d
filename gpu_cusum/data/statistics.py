"""A gallery of statistics, each written for one sample. `gpu-cusum critical example:NAME` runs one.

The argument is a path of errors, or your own data.
"""

from typing import Any

import numpy as np

from gpu_cusum import scan

# SciPy takes a second to import, so only the statistics that use it do so.


def t_ratio(e: Any) -> Any:
    """Student's t of the mean."""
    return e.mean() / e.std(ddof=1) * np.sqrt(len(e))


def variance_ratio(e: Any) -> Any:
    """Goldfeld and Quandt's (1965) F, of the second half against the first."""
    half = len(e) // 2
    return e[half:].var(ddof=1) / e[:half].var(ddof=1)


def correlation(e: Any) -> Any:
    """Pearson's, of two series."""
    return np.corrcoef(e[:, 0], e[:, 1])[0, 1]


def trend_slope(e: Any) -> Any:
    """The slope of a least-squares line."""
    return np.polyfit(np.arange(len(e)), e, 1)[0]


def hotelling(e: Any) -> Any:
    """Hotelling's T squared, of several series."""
    mean = e.mean(axis=0)
    return len(e) * mean @ np.linalg.solve(np.cov(e.T), mean)


def durbin_watson(e: Any) -> Any:
    """Durbin and Watson's (1950) d, beside a constant."""
    return np.sum(np.diff(e) ** 2) / np.sum((e - e.mean()) ** 2)


def ljung_box(e: Any, lags: int = 4) -> Any:
    """Ljung and Box's (1978) Q."""
    x, n = e - e.mean(), len(e)
    return n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, lags + 1))


def jarque_bera(e: Any) -> Any:
    """Jarque and Bera's (1987) test of normality."""
    z = (e - e.mean()) / e.std()
    return len(e) / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)


def grubbs(e: Any) -> Any:
    """Grubbs's (1950) largest deviation."""
    return np.abs(e - e.mean()).max() / e.std(ddof=1)


def dickey_fuller(e: Any) -> Any:
    """The t ratio of the lagged level of a random walk, beside a constant."""
    lagged, change = np.cumsum(e)[:-1], e[1:]
    x, y = lagged - lagged.mean(), change - change.mean()
    return x @ y / np.sqrt(((x @ x) * (y @ y) - (x @ y) ** 2) / (len(y) - 2))


def kpss(e: Any) -> Any:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992) for a level, with no lags."""
    residuals = e - e.mean()
    return np.mean(np.cumsum(residuals) ** 2) / (residuals @ residuals)


def johansen(e: Any) -> Any:
    """Johansen's (1988) trace for no cointegration, of several walks with no constant or lag."""
    levels, changes = np.cumsum(e, axis=0)[:-1], e[1:]
    products = np.linalg.solve(np.linalg.cholesky(levels.T @ levels), levels.T @ changes)
    roots = np.linalg.eigvalsh(products @ np.linalg.solve(changes.T @ changes, products.T))
    return -len(changes) * np.log(1 - roots).sum()


def sample_median(e: Any) -> Any:
    """The median."""
    return np.median(e)


def dixon(e: Any) -> Any:
    """Dixon's (1950) ratio for the largest value."""
    x = np.sort(e)
    return (x[-1] - x[-2]) / (x[-1] - x[0])


def kolmogorov(e: Any) -> Any:
    """Kolmogorov's distance from the standard normal."""
    from scipy.special import ndtr

    p, n = ndtr(np.sort(e)), len(e)
    return np.maximum(np.arange(1, n + 1) / n - p, p - np.arange(n) / n).max()


def lilliefors(e: Any) -> Any:
    """Lilliefors's (1967) distance from the fitted normal."""
    return kolmogorov((e - e.mean()) / e.std(ddof=1))


def cramer_von_mises(e: Any) -> Any:
    """The Cramér-von Mises distance from the standard normal."""
    from scipy.stats import norm

    n = len(e)
    return 1 / (12 * n) + np.sum((norm.cdf(np.sort(e)) - (np.arange(n) + 0.5) / n) ** 2)


def anderson_darling(e: Any) -> Any:
    """Anderson and Darling's (1954) distance from the fitted normal."""
    from scipy.special import log_ndtr

    z, n = np.sort((e - e.mean()) / e.std(ddof=1)), len(e)
    return -n - np.mean((2 * np.arange(n) + 1) * (log_ndtr(z) + log_ndtr(-z[::-1])))


def rank_sum(e: Any) -> Any:
    """Mann and Whitney's (1947) U, of the first half against the second."""
    from scipy.stats import rankdata

    half = len(e) // 2
    return rankdata(e)[:half].sum() - half * (half + 1) / 2


def pettitt(e: Any) -> Any:
    """Pettitt's (1979) test for a change in level, by ranks."""
    from scipy.stats import rankdata

    return np.abs(np.cumsum(2 * rankdata(e) - len(e) - 1)).max()


def mann_kendall(e: Any) -> Any:
    """Mann's (1945) and Kendall's S, for a trend."""
    return np.triu(np.sign(e - e[:, None])).sum()


def fisher_g(e: Any) -> Any:
    """Fisher's (1929) largest share of the periodogram. It runs as it is written."""
    power = np.abs(np.fft.rfft(e)[1 : (len(e) + 1) // 2]) ** 2
    return power.max() / power.sum()


def longest_run(e: Any) -> Any:
    """The longest run of positive values. Numba compiles its loop."""
    longest = run = 0
    for value in e:
        run = run + 1 if value > 0 else 0
        longest = max(longest, run)
    return longest


def page_run_length(e: Any, k: float = 0.5, h: float = 4.0) -> Any:
    """The steps until Page's (1954) CUSUM raises an alarm, or all of them if it does not."""

    def step(t: Any, state: Any) -> Any:
        total = np.maximum(state[0] + e[t] - k, 0)
        return (total, state[1] + 1), None, total > h

    return scan(step, (0.0, 0), 0, len(e))[0][1]


def sorted_values(e: Any) -> Any:
    """A process, whose band is that of a normal quantile plot."""
    return np.sort(e)


def t_test(e: Any, shift: float = 0.0) -> Any:
    """A trial for `study`: the error of a mean, and whether a large-sample t test rejects."""
    return {"error": (e + shift).mean() - shift, "reject": abs(t_ratio(e + shift)) > 1.96}
