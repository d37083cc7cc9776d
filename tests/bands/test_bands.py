"""Bands have the size that they claim, judged on paths from NumPy's own generator."""

import numpy as np
import pytest
from scipy import stats

from gpu_cusum import simulate_bounds
from tests import naive
from tests.support import Z, assert_share, leaves, regressors

LEVELS = (0.001, 0.01, 0.05, 0.5)
LAWS = {
    "normal": lambda generator, shape: generator.standard_normal(shape),
    "t:5": lambda generator, shape: generator.standard_t(5, shape),
    "chi2:1": lambda generator, shape: generator.standard_normal(shape) ** 2 - 1,
}


def assert_sizes(result, x=None, trials=200_000):
    """Calibrated bands have size alpha, and every band has the size that it reports."""
    settings, generator = result.settings, np.random.default_rng(0)
    rows = settings["length"] or len(x)
    chunk = min(trials, 2_000_000 // rows)
    counts, chunks = dict.fromkeys(result, 0), min(trials, 20_000_000 // rows) // chunk
    for _ in range(chunks):
        errors = LAWS[settings["errors"]](generator, (rows, chunk))
        for name in settings["process"]:
            paths = naive.process(name, errors, x, settings["sigma"] == "centred")
            for band in (band for band in result if band.process == name):
                counts[band] += leaves(band, paths).sum()
    for band, count in counts.items():
        if band.method == "calibrated":
            simulated = settings["paths"] * settings["replications"]
            variance = band.alpha * (1 - band.alpha) / simulated
            assert_share(count, chunks * chunk, band.alpha, variance)
        assert_share(count, chunks * chunk, band.size, band.size_se**2)


@pytest.mark.parametrize("errors", LAWS)
@pytest.mark.parametrize("length", [3, 4, 5, 10, 51, 300, 1000])
@pytest.mark.slow
def test_calibrated_size(length, errors):
    assert_sizes(simulate_bounds(length, alpha=LEVELS, errors=errors, paths=4000, replications=100))


@pytest.mark.parametrize(
    "options",
    [
        {"boundary": "linear"},
        {"boundary": "sqrt", "sigma": "centred"},
        {"boundary": "weighted", "nu": 0.3, "errors": "t:5"},
        {"sigma": "centred", "errors": "chi2:1"},
        {"method": "conventional"},
        {"method": "tanizaki"},
        {"method": "tanizaki", "errors": "chi2:1"},
    ],
    ids=str,
)
def test_size_of_other_choices(options):
    assert_sizes(simulate_bounds(21, replications=50, **options))


@pytest.mark.parametrize("boundary", [None, "pointwise", "linear"])
@pytest.mark.parametrize("errors", ["normal", "chi2:1"])
@pytest.mark.slow
def test_size_on_a_design(errors, boundary):
    x = regressors(24)
    result = simulate_bounds(
        x, process="all", boundary=boundary, errors=errors, window=0.3, replications=4
    )
    assert_sizes(result, x, trials=20_000)


def test_size_on_the_numpy_backend():
    assert_sizes(simulate_bounds(12, alpha=LEVELS, replications=25, backend="numpy"))


# From 4e7 paths in plain NumPy, with a standard error of at most 0.0004.
@pytest.mark.parametrize(
    ("length", "values"),
    [
        (10, (2.1778, 2.3588, 2.6430)),
        (20, (2.3403, 2.5649, 2.9652)),
        (50, (2.4983, 2.7485, 3.2250)),
    ],
)
@pytest.mark.slow
def test_reference_critical_values(length, values):
    for band, value in zip(simulate_bounds(length, process="cusum"), values, strict=True):
        assert abs(band.critical_value - value) < Z * np.hypot(band.critical_value_se, 0.0004)
        np.testing.assert_allclose(band.upper, band.critical_value * np.sqrt(band.t))
        level = stats.beta.sf(band.critical_value**2 / length, 0.5, (length - 1) / 2)
        assert band.pointwise_alpha == pytest.approx(level)


@pytest.mark.parametrize("length", [9, 50, 1000])
def test_cusumsq_intervals_are_the_shortest_at_one_level(length):
    band = simulate_bounds(length, process="cusumsq", alpha=0.05, replications=5)["cusumsq"]
    t, lower, upper = band.t[:-1], band.lower[:-1], band.upper[:-1]
    distribution = stats.beta(t / 2, (length - t) / 2)
    np.testing.assert_allclose(
        distribution.cdf(lower) + distribution.sf(upper), band.pointwise_alpha, rtol=0.02
    )
    np.testing.assert_allclose(
        distribution.pdf(lower)[2:-2], distribution.pdf(upper)[2:-2], rtol=0.03
    )
    np.testing.assert_allclose(lower, 1 - upper[::-1], atol=1e-6)
    assert (band.lower[-1], band.upper[-1], lower[0]) == (1, 1, 0)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tanizaki"}, {"method": "tanizaki", "replications": 1}, {"errors": "t:5"}],
    ids=str,
)
@pytest.mark.slow
def test_reported_errors_match_the_spread_across_seeds(options):
    job, seeds = {"alpha": 0.05, "paths": 10_000, "replications": 8} | options, 60
    runs = [simulate_bounds(10, seed=seed, **job) for seed in range(seeds)]
    for name, step in [("cusum", 5), ("cusumsq", 0), ("cusumsq", 3), ("cusumsq", 5)]:
        spread = np.std([run[name].upper[step] for run in runs], ddof=1)
        reported = np.mean([run[name].upper_se[step] for run in runs])
        assert abs(np.log(spread / reported)) < Z / np.sqrt(2 * (seeds - 1))


def test_the_trend_hides_breaks_from_the_textbook_line():
    band = simulate_bounds(
        "trend:50", process="ols-cusum", boundary="linear", alpha=0.05, replications=50
    )["ols-cusum"]
    # The reference value has three digits, and about as much error again.
    assert band.critical_value == pytest.approx(0.807, abs=0.001 + Z * band.critical_value_se)
    assert band.conventional.size < 0.0005
