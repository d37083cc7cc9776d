"""Tests on real and made-up data, against R, extended precision and their own invariances."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_cusum import CusumWarning, break_test, nile, recursive_residuals
from gpu_cusum._breaks.test import series_tests
from tests import naive
from tests.support import DATA, Z, assert_share, noise, regressors

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(the residuals are|trend|season|more such warnings):gpu_cusum.CusumWarning"
)
STRUCCHANGE = json.loads((DATA / "strucchange.json").read_text())


@pytest.mark.parametrize("case", STRUCCHANGE, ids=lambda case: case["formula"])
def test_strucchange(case):
    data = nile().reset_index() if case["file"] == "nile.csv" else pd.read_csv(DATA / case["file"])
    names = ["cusum", "ols-cusum", "fluctuation"]
    result = break_test(
        case["formula"], data=data, process=names, boundary="linear", sigma="centred"
    )
    for name in names:
        test, expected = result[name], case[name]
        assert test.conventional.statistic == pytest.approx(expected["statistic"], abs=1e-6)
        assert test.conventional.pvalue == pytest.approx(expected["pvalue"], abs=1e-6)
        if (exact := expected.get("exact_pvalue")) is not None:
            error = np.hypot(test.pvalue_se, np.sqrt(exact * (1 - exact) / case["exact_paths"]))
            assert abs(test.pvalue - exact) < Z * error


def test_longley():
    case = json.loads((DATA / "longley_recursive.json").read_text())
    found = recursive_residuals(case["formula"], data=pd.read_csv(DATA / "longley.csv"))
    np.testing.assert_allclose(found, np.array(case["recursive_residuals"], float), rtol=1e-8)


@pytest.mark.slow
def test_the_nile(backend):
    result = break_test(nile(), backend=backend, paths=9999)
    assert (result.reject, result.break_estimate) == (True, 1898)
    assert result["ols-cusum"].pvalue_at_floor
    assert (result.changed, result.robust.breaks) == ("coefficients", (1898,))
    assert result.robust.pvalue < 0.01
    assert result.verdict.startswith("The coefficients of flow changed, most likely after 1898")
    assert result["cusum"].conventional.statistic == pytest.approx(1.7889, abs=5e-5)


@pytest.mark.parametrize("boundary", [None, "pointwise", "linear"])
@pytest.mark.parametrize(("alpha", "paths"), [(0.5, 999), (0.07, 99), (0.05, 1234)])
@pytest.mark.slow
def test_the_path_leaves_the_band_exactly_when_p_is_at_most_alpha(boundary, alpha, paths):
    result = break_test(
        noise(30, 300), regressors(30), process="all", boundary=boundary, alpha=alpha, paths=paths
    )
    outcomes = set()
    for test in (test for series in result for test in series.tests):
        outside = (test.path < test.lower - 1e-12) | (test.path > test.upper + 1e-12)
        assert outside.any() == (test.pvalue <= alpha) == test.reject
        assert test.reject == (test.statistic > test.critical_value)
        crosses = test.reject and len(test.path) > 1
        assert test.first_crossing == (test.time[outside.argmax()] if crosses else None)
        outcomes.add(test.reject)
    assert outcomes == {True, False}


# These take a symmetric root of X'X, which depends on the regressors' units.
IN_UNITS = ("fluctuation", "moving-estimates", "backward-cusum", "stacked-cusum")


def summary(y, x, skipped=()):
    frame = break_test(y, x, process="all", paths=99, robust=False).to_frame()
    return frame[~frame.process.isin(skipped)][["statistic", "pvalue", "conventional_statistic"]]


@given(st.integers(0, 999), st.floats(-100, 100), st.floats(-1e3, 1e3))
def test_scale_and_coefficients_of_y_change_nothing(seed, exponent, coefficient):
    y, x = noise(25, seed=seed), regressors(25)
    moved = 10**exponent * (y + coefficient * x @ [1, -0.5, 2])
    np.testing.assert_allclose(summary(moved, x), summary(y, x), rtol=1e-6)


@given(st.permutations(range(3)), st.integers(0, 2), st.sampled_from([1e-14, -3, 1e14]))
@pytest.mark.slow
def test_order_and_scale_of_regressors_change_nothing(order, column, factor):
    y, x = noise(25), regressors(25)
    np.testing.assert_allclose(summary(y, x[:, order]), summary(y, x), rtol=1e-5)
    scaled = x * np.where(np.arange(3) == column, factor, 1)
    expected = summary(y, x, IN_UNITS)
    np.testing.assert_allclose(summary(y, scaled, IN_UNITS), expected, rtol=1e-5)


@given(st.integers(0, 999), st.integers(1, 8), st.integers(9, 29))
def test_repeated_rows_and_a_late_dummy(seed, repeated, start):
    x = np.column_stack([regressors(30, seed=seed), np.arange(30) >= start])
    x[:repeated] = x[0]
    y = noise(30, seed=seed + 1) + x @ [1, 2, 3, 500]
    found = recursive_residuals(y, x)
    assert len(found) == 30 - 4
    assert found @ found == pytest.approx(np.linalg.lstsq(x, y)[1][0])
    np.testing.assert_allclose(found, naive.recursive_residuals(y, x), atol=1e-6)


@pytest.mark.slow
def test_a_dummy_makes_no_false_break():
    dummy = np.arange(60.0) >= 45
    result = break_test(noise(60, 2000) + 50 * dummy[:, None], dummy)
    assert_share(sum(series.exact.reject for series in result), 2000, 0.05, 0.05 / 99_999)


@pytest.mark.parametrize("name", ["cusum", "ols-cusum", "fluctuation", "u-intercept"])
def test_a_shift_is_dated(name):
    y = noise(80) + 8 * (np.arange(80) >= 50)
    assert break_test(y, process=name, paths=999)[name].break_estimate == 50


@pytest.mark.parametrize("moved", ["intercept", "slope", "neither"])
@pytest.mark.slow
def test_the_joint_verdict(moved):
    x, late = noise(400, seed=2), np.arange(400)[:, None] >= 340
    change = {"intercept": 0.7, "slope": 2.5 * x[:, None], "neither": 0}[moved]
    names = ["u-intercept", "u-slope", "u-simultaneous"]
    result = break_test(noise(400, 100) + change * late, x, process=names, paths=999)
    assert sum(series.moved == moved for series in result) > 60


def test_series_share_a_simulation_and_keep_their_own_status(monkeypatch):
    frame = pd.DataFrame(noise(40, 5), columns=list("abcde")).assign(d=3.0)
    frame.loc[20, "e"] = np.nan
    calls, rank = [], series_tests.rank
    monkeypatch.setattr(series_tests, "rank", lambda *given: calls.append(1) or rank(*given))
    with pytest.warns(CusumWarning, match="was not tested"):
        result = break_test(frame, paths=999)
    assert len(calls) == 1
    assert [series.status for series in result] == ["ok"] * 3 + ["untested"] * 2
    assert (result["d"].reject, result["e"].pvalue) == (None, None)
    assert "constant" in result["d"].verdict
    assert result["b"].pvalue == break_test(frame["b"], paths=999).pvalue
    assert len(result.to_frame()) == 3 * 3 + 2


def test_lags_are_regressors_and_make_the_result_approximate():
    y = noise(50)
    asked, given_by_hand = break_test(y, lags=1, paths=999), break_test(y[1:], y[:-1], paths=999)
    assert asked.pvalue == given_by_hand.pvalue
    assert asked.robust.pvalue == given_by_hand.robust.pvalue
    assert asked.series[0].approximate
    assert given_by_hand.series[0].approximate
    assert "approximate" in break_test(y, lags=1, paths=999, robust=False).verdict
    assert not break_test(y, paths=999).series[0].approximate


def cautions(y, **options):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(break_test(y, paths=999, robust=False, **options).series[0].warnings)


def test_warnings_say_what_to_do():
    shocks = noise(300)
    persistent = np.convolve(shocks, 0.7 ** np.arange(40))[:300]
    heavy = np.random.default_rng(0).standard_t(3, 300)
    with pytest.warns(CusumWarning, match="autocorrelated.*lags="):
        break_test(persistent, paths=999, robust=False)
    assert 'errors="residuals"' in cautions(heavy)
    assert "only 2 values" in cautions(shocks > 0)
    assert not cautions(shocks > 0, errors="residuals")
    assert not cautions(persistent, lags=1)
    assert not cautions(heavy, errors="t:3")
    assert not cautions(heavy, errors="residuals")
    assert not cautions(shocks + 5 * (np.arange(300) > 200))
