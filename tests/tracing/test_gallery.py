"""Statistics as they are written for one sample, against closed forms and published tables."""

import math
import warnings

import numpy as np
import pytest
from scipy import signal, special, stats
from statsmodels.tsa.coint_tables import c_sjt

from gpu_cusum import CusumWarning, InputError, critical_values, scan, simulate_bounds
from gpu_cusum._engine.one_path import OnePath
from gpu_cusum.data import statistics as gallery
from tests.tracing.running import assert_compiles, compiled_values, errors_of


def fisher(x, m=10):
    return sum(
        (-1) ** (j - 1) * math.comb(m, j) * max(1 - j * x, 0) ** (m - 1) for j in range(1, 5)
    )


def durbin_watson(d, n=20):
    """Imhof's (1961) integral."""
    weights, u = 2 - 2 * np.cos(np.pi * np.arange(1, n) / n) - d, np.arange(5e-4, 60, 1e-3)[:, None]
    sizes = u[:, 0] * np.prod((1 + (weights * u) ** 2) ** 0.25, axis=1)
    return 0.5 + 1e-3 * np.sum(np.sin(np.arctan(weights * u).sum(axis=1) / 2) / sizes) / np.pi


def inversions(count, n=10):
    ways = np.ones(1)
    for k in range(1, n + 1):
        ways = np.convolve(ways, np.ones(k) / k)
    return ways[: count + 1].sum()


def pettitt(k, n=8):
    from itertools import permutations

    ranks = np.array(list(permutations(range(1, n + 1))))
    return (abs(np.cumsum(2 * ranks - n - 1, axis=1)).max(axis=1) >= k).mean()


def run_of(k, n=30):
    chain = np.eye(k + 1, k=1) / 2
    chain[:k, 0], chain[k, k] = 0.5, 1
    return np.linalg.matrix_power(chain, n)[0, k]


T18, T19 = stats.t(18), stats.t(19)
# The length and the series, a value, the chance of one at least as large, and what the rounding or
# the approximation of its source adds to the error.
CASES = {
    "t_ratio": (20, 1, 2, T19.sf(2), 0),
    "variance_ratio": (20, 1, 3, stats.f(9, 9).sf(3), 0),
    "correlation": (20, 2, 0.4, T18.sf(0.4 * (18 / 0.84) ** 0.5), 0),
    "trend_slope": (20, 1, 0.06, stats.norm.sf(0.06 * 665**0.5), 0),
    "hotelling": (20, 3, 10, stats.f(3, 17).sf(10 * 17 / 57), 0),
    "durbin_watson": (20, 1, 2.7, durbin_watson(2.7), 0),
    "ljung_box": (1000, 1, 9.488, 0.05, 0.001),
    # Jarque and Bera (1987), Table 2, from 10,000 paths.
    "jarque_bera": (100, 1, 3.67, 0.10, 0.003),
    "grubbs": (20, 1, 19 / 20**0.5 / (1 + 18 / T18.isf(0.05 / 40) ** 2) ** 0.5, 0.05, 1e-4),
    # MacKinnon (2010), at 100 differences.
    "dickey_fuller": (101, 1, -2.8909, 0.95, 2e-4),
    "kpss": (1000, 1, 0.463, 0.05, 0.001),
    "johansen": (1000, 3, c_sjt(3, -1)[1], 0.05, 0.002),
    "sample_median": (21, 1, 0.4, stats.beta(11, 11).sf(stats.norm.cdf(0.4)), 0),
    # Dixon (1951).
    "dixon": (10, 1, 0.412, 0.05, 5e-4),
    "kolmogorov": (20, 1, 0.3, stats.kstwo(20).sf(0.3), 0),
    # Abdi and Molin (2007).
    "lilliefors": (20, 1, 0.1920, 0.05, 0.001),
    "cramer_von_mises": (200, 1, 0.4614, 0.05, 4e-4),
    # D'Agostino and Stephens (1986), Table 4.7.
    "anderson_darling": (50, 1, 0.752 / (1 + 0.75 / 50 + 2.25 / 2500), 0.05, 0.001),
    # Mann and Whitney (1947): at most 15 of 64, for two samples of 8.
    "rank_sum": (16, 1, 49, 0.041, 5e-4),
    "pettitt": (8, 1, 14, pettitt(14), 0),
    "mann_kendall": (10, 1, 21, inversions(12), 0),
    "fisher_g": (21, 1, 0.4, fisher(0.4), 0),
    "longest_run": (30, 1, 7, run_of(7), 0),
}
ROUTES = {"fisher_g": "as written", "longest_run": "numba"}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_statistic_has_its_known_distribution(name):
    length, series, value, chance, slack = CASES[name]
    paths = 20_000 if name == "fisher_g" else 200_000
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fisher_g is not compiled|.*double precision")
        table = critical_values(f"example:{name}", length, series=series, paths=paths)
    assert table.settings["route"] == ROUTES.get(name, "traced")
    error = (chance * (1 - chance) / paths) ** 0.5
    assert table.pvalue(value) == pytest.approx(chance, abs=4 * error + slack)


def test_the_run_length_of_pages_cusum():
    """Its average is 335.4 at k = 0.5 and h = 4 (Brook and Evans 1972)."""
    from gpu_cusum import simulate_study

    (row,) = simulate_study(gallery.page_run_length, 8000, paths=100_000).rows
    assert row.mean == pytest.approx(335.4, abs=4 * row.standard_error)


def test_stopping_early_draws_the_same_errors(backend):
    job = {"paths": 5000, "errors": "t:5", "alpha": 0.1}
    found = critical_values(gallery.page_run_length, 150, backend=backend, **job)
    plain = critical_values(gallery.page_run_length, 150, compile=False, **job)
    assert found.pvalue(100) == pytest.approx(plain.pvalue(100), abs=1e-3)


@pytest.mark.parametrize(("length", "level"), [(20, 0.0047707), (50, 0.0029578)])
def test_the_band_of_sorted_normals_has_the_local_level_of_qqconf(length, level):
    band = simulate_bounds(length, process=gallery.sorted_values, alpha=0.05).bands[0]
    ranks = np.arange(1, length + 1)
    law = stats.beta(ranks, length + 1 - ranks)
    outside = law.cdf(stats.norm.cdf(band.lower)) + law.sf(stats.norm.cdf(band.upper))
    assert outside.mean() == pytest.approx(level, rel=0.02)


def of_order(e):
    tied, square, holed = np.round(e), e[:36].reshape(4, 9), np.sqrt(e + 1.5)
    methods = ("average", "min", "max", "dense", "ordinal")
    return np.concatenate([
        np.sort(holed), np.sort(1 / tied**2), np.argsort(tied, kind="stable"),
        np.argsort(holed, kind="stable"), e[np.argsort(e)], np.sort(e[:3]),
        np.sort(square, axis=0), np.sort(square), np.median(square, axis=1), np.median(e[1:]),
        np.median(holed), np.quantile(e, [0, 0.33, 1]), np.percentile(e, 40, method="hazen"),
        np.partition(e, 5)[5], stats.rankdata(square, axis=1), stats.rankdata(holed),
        *(stats.rankdata(tied, method) for method in methods),
    ], axis=None)  # fmt: skip


def of_special(e):
    tiny = np.exp(-20 * e * e)
    return np.concatenate([
        special.ndtr(4 * e), special.log_ndtr(9 * e), special.erf(e), special.erfc(3 * e),
        special.ndtri(tiny), special.ndtri(special.expit(e)), special.gammaln(9 * e),
        special.logsumexp(e), stats.norm.cdf(e, 1, 2), stats.norm.logpdf(e), stats.skew(e),
        math.sqrt(abs(e[0])), max(e[0], e[1], 0), float(e.sum()), np.r_[0, e],
    ], axis=None)  # fmt: skip


def of_algebra(e):
    x, y = e[:30].reshape(10, 3), e[-10:]
    design = np.ones((10, 2))
    design[:, 1] = e[:10]
    fit = np.linalg.lstsq(design, y)
    return np.concatenate([
        fit[0], fit[1], fit[3], np.polyfit(e[:10], y, 2), np.outer(y[:2], y[:3]), np.cov(x.T),
        np.corrcoef(y, e[:10]), np.linalg.cholesky(x.T @ x), np.linalg.eigvalsh(x.T @ x),
        np.linalg.eigvalsh(e[:25].reshape(5, 5)), np.dot(y, np.column_stack([y, x])),
        np.linalg.slogdet(x[:3])[1], np.linalg.pinv(x),
    ], axis=None)  # fmt: skip


def of_filters(e):
    modes = ("full", "same", "valid")
    return np.concatenate([
        *(np.convolve(e, [1, 2, 3, 4], mode) for mode in modes),
        *(np.correlate(e[:4], e, mode) for mode in modes), np.correlate(e, e[:8], "same"),
        signal.lfilter([1, 0.4], [2, -0.5, 0.2], e), signal.lfilter([1], [1, e[0] / 9], e),
    ], axis=None)  # fmt: skip


@pytest.mark.parametrize("function", [of_order, of_special, of_algebra, of_filters])
@pytest.mark.slow
def test_a_kernel_gives_what_numpy_and_scipy_do(function):
    assert_compiles(OnePath(function), errors_of(37), tolerance=2e-6)


@pytest.mark.parametrize("length", [1, 2, 7, 64, 65, 1000])
def test_any_length_is_sorted(length):
    errors = errors_of(length)
    found = compiled_values(OnePath(np.sort), errors, is_double=False)
    np.testing.assert_array_equal(found, np.sort(errors))


@pytest.mark.slow
def test_sorts_and_ranks_agree_on_every_backend(backend):
    def mixed(e):
        return gallery.pettitt(e) + gallery.lilliefors(e)

    found = critical_values(mixed, 12, paths=3000, alpha=0.1, backend=backend)
    plain = critical_values(mixed, 12, paths=3000, alpha=0.1, compile=False)
    assert found.value(0.1) == pytest.approx(plain.value(0.1), abs=1e-3)


@pytest.mark.slow
def test_numba_sees_a_changed_closure_and_the_same_draws():
    def walk(rho):
        def last(e):
            y = np.zeros(len(e))
            for t in range(1, len(e)):
                y[t] = rho * y[t - 1] + e[t]
            return y[-1]

        return last

    def by_scan(e):
        return scan(lambda t, y: ((0.8 * y[0] + e[t],), None), (0.0,), 1, len(e))[0][0]

    small, large = (critical_values(walk(rho), 2000, paths=5000) for rho in (0.1, 0.8))
    assert large.settings["route"] == small.settings["route"] == "numba"
    assert large.value(0.05) == pytest.approx(
        critical_values(by_scan, 2000, paths=5000).value(0.05)
    )
    assert small.value(0.05) < 2 < large.value(0.05)


def test_a_function_that_only_python_runs_gets_its_line_and_its_result():
    def kendall(e):
        return stats.tmean(e)

    with pytest.warns(CusumWarning, match=r"line \d+ of test_gallery.py, `return stats.tmean"):
        assert critical_values(kendall, 4, paths=300, alpha=0.5).settings["route"] == "as written"
    with pytest.raises(InputError, match=r"IndexError at line \d+ of test_gallery"):
        critical_values(lambda e: e[99], 4)
    with pytest.raises(InputError, match="must return one number"):
        critical_values(np.sort, 4)


def test_a_second_parameter_called_xp_still_means_a_batch():
    def largest(errors, xp=np):
        return xp.max(errors, axis=1)

    one, many = (critical_values(own, 9, paths=9999) for own in (np.max, largest))
    assert one.rows == many.rows
