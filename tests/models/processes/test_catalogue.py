"""The tests that other packages have: their statistics, their laws, and their options."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from gpu_cusum import (
    CusumWarning,
    InputError,
    break_test,
    load,
    nile,
    recursive_coefficients,
    simulate_bounds,
    simulate_power,
)
from gpu_cusum._models.processes import REGISTRY
from tests.support import DATA, MORE, assert_share, frame_of, noise, regressors, text_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
LATER = list(REGISTRY)[7:]
QUICK = {"paths": 99, "robust": False}


@pytest.mark.parametrize("case", MORE, ids=lambda case: f"{case['y']} {case['x']}")
def test_rs_statistics(case):
    at, data = case["chow"]["after_row"], frame_of(case)
    result = break_test(case["y"], case["x"] or None, data=data, process=LATER, at=at, **QUICK)
    for name, theirs in (case["tests"] | {"chow": case["chow"]}).items():
        assert result[name].conventional.statistic == pytest.approx(theirs["statistic"], rel=1e-6)
        if name in ("chow", "harvey-collier"):
            assert result[name].conventional.pvalue == pytest.approx(theirs["pvalue"], rel=1e-2)


@pytest.mark.parametrize(
    ("case", "expected"),
    [(MORE[0], (2.378602718605, 2.599366302334)), (MORE[2], (1.014225665224, 1.122455030812))],
)
def test_backcusums_statistics(case, expected):
    job = {"data": frame_of(case), "process": "backward-cusum,stacked-cusum", **QUICK}
    (series,) = break_test(case["y"], case["x"] or None, **job)
    assert [test.conventional.statistic for test in series.tests] == pytest.approx(expected)


@pytest.mark.parametrize("design", ["constant", "trend", "late dummy"])
@pytest.mark.parametrize("rows", [20, 100])
@pytest.mark.slow
def test_size_and_the_known_laws(rows, design):
    series, paths = 2000, 19_999
    x = {"constant": None, "trend": np.arange(rows), "late dummy": np.arange(rows) >= 0.8 * rows}
    job = {"process": LATER, "at": rows // 3, "paths": paths, "robust": False}
    result = break_test(noise(rows, series), x[design], **job)
    for name in LATER:
        assert_share(sum(own[name].reject for own in result), series, 0.05, 0.05 * 0.95 / paths)
    for name in ("chow", "harvey-collier"):
        exact, known = np.array([(s[name].pvalue, s[name].conventional.pvalue) for s in result]).T
        assert np.abs(exact - known).max() < stats.kstwobign.isf(1e-5) / paths**0.5


@pytest.mark.parametrize("name", [name for name in LATER if name not in ("chow", "harvey-collier")])
def test_a_textbook_band_holds_its_level_in_a_long_sample(name):
    """A maximum over 4,000 points is still short of its limit, by up to a sixth of the level."""
    job = {"process": name, "method": "conventional", "paths": 10_000, "replications": 1}
    for band in simulate_bounds(noise(4000), alpha=(0.3, 0.05), **job):
        assert 0.83 * band.alpha - 4.5 * band.size_se < band.size < band.alpha + 4.5 * band.size_se


def test_a_strong_break_has_a_tiny_textbook_pvalue():
    """R's climb back to 1, or overflow."""
    y = noise(200) + 30 * (np.arange(200) >= 100)
    (series,) = break_test(y, noise(200, seed=2), process="sup-f,ave-f,exp-f", **QUICK)
    assert all(
        np.isfinite(test.statistic) and test.conventional.pvalue < 1e-15 for test in series.tests
    )


def test_chow_takes_a_date_as_it_is_written(command):
    shutil.copy(DATA / "us_macro.csv", ".")
    for date in ("1984Q1", "Q1-1984", "1984-03-31"):
        line = f"test us_macro.csv --y gdp_growth --time quarter --at {date} -m 99 -o out.json"
        assert command(line)[0] == 0
        assert load("out.json")["chow"].break_estimate == pd.Period("1984Q1")


def test_chows_predictive_form():
    y, x = noise(40), regressors(40)
    result = break_test(y, x, process="chow", at=38, **QUICK)
    whole, early = sm.OLS(y, x).fit().ssr, sm.OLS(y[:38], x[:38]).fit().ssr
    f, found = (whole - early) / 2 / (early / 35), result["chow"].conventional
    assert (found.statistic, found.pvalue) == pytest.approx((f, stats.f.sf(f, 2, 35)))
    assert "predictive" in result.series[0].warnings[0]


def test_the_power_of_chow_is_that_of_a_noncentral_f():
    found = simulate_power("constant:30", process="chow", shift=1, at=[5, 15])
    for row in found:
        signal = row.last_before * (30 - row.last_before) / 30
        expected = stats.ncf.sf(stats.f.isf(0.05, 1, 28), 1, 28, signal)
        assert abs(row.power - expected) < 4.5 * row.power_se


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"process": "chow"}, "with at="),
        ({"at": 1970}, "both sides"),
        ({"at": 1900, "process": "cusum"}, "at shapes chow"),
        ({"trim": 0.1}, "trim shapes sup-f, ave-f, exp-f"),
        ({"process": "sup-f", "trim": 0.6}, "below 0.5"),
        ({"process": "sup-f", "trim": 60}, "lower trim="),
        ({"process": "mosum", "window": 0.001}, "window= of 1 to 98"),
        ({"process": "ave-f", "boundary": "weighted"}, "no meaning"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        break_test(nile(), **options)


def test_all_says_what_it_leaves_out_and_what_is_blind():
    with pytest.warns(CusumWarning) as notices:
        result = break_test(noise(12), np.arange(12), process="all", **QUICK)
    assert result.settings["process"] == tuple(
        n for n in REGISTRY if n not in ("chow", "moving-estimates")
    )
    text = " ".join(str(notice.message) for notice in notices)
    assert all(part in text for part in ("leaves out chow", "moving-estimates was left", "blind"))
    assert not break_test(noise(50), process="fluctuation", **QUICK).series[0].warnings


def test_no_new_default_is_blind_on_a_trend():
    job = {"process": LATER, "shift": 0.3, "direction": (-25, 1), "paths": 999, "replications": 5}
    assert min(row.power for row in simulate_power("trend:50", **job)) > 0.5


@pytest.mark.parametrize("x", [regressors(30), 1990 + regressors(30)[:, 1:], np.arange(30) > 20])
def test_recursive_coefficients_are_refits(x):
    y, whole = noise(30), sm.add_constant(x * 1.0)
    found = recursive_coefficients(y, x)
    assert found.index[0] == (22 if x.ndim == 1 else 3)
    for t, row in found.iloc[1:].iterrows():
        fit = sm.OLS(y[:t], whole[:t]).fit()
        np.testing.assert_allclose(row, [*fit.params, *fit.bse], rtol=1e-6)


def test_coefficients_are_drawn_and_saved(command):
    line = "test example:nile --time year --y flow --coefficients -m 99 --process ave-f,mosum"
    assert "--plot" in command(line)[2]
    assert command(f"{line} -o out.json --plot out.png")[::2] == (0, "")
    result = load("out.json")
    assert result.series[0].coefficients.estimates[-1] == pytest.approx([nile().mean()])
    assert len(result.plot().axes) == 3
    assert '"estimates"' in text_of(result)
