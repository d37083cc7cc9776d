"""Frames of every library, fitted models, indexes and panels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import xarray as xr
from statsmodels.tsa.ardl import ARDL, UECM

from gpu_cusum import CusumWarning, InputError, break_test, recursive_residuals
from tests.support import noise, sample_of

QUARTERS = pd.period_range("1990Q1", periods=60, freq="Q")
FRAME = pd.DataFrame({"y": noise(60), "x": noise(60, seed=2), "t": QUARTERS.astype(str)})
DATED = FRAME.set_index(QUARTERS)


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_other_libraries_keep_their_names(make):
    table = make(FRAME.to_dict("list"))
    expected = sample_of("y ~ x", data=FRAME, time="t")
    for found in (
        sample_of("y ~ x", data=table, time="t"),
        sample_of(DATED.y, table.select(["x"])),
    ):
        assert found.design.names == ("intercept", "x")
        assert np.array_equal(found.residuals, expected.residuals)
        assert list(found.labels) == list(QUARTERS)


@pytest.mark.parametrize(
    ("model", "lags"),
    [
        (lambda: sm.tsa.AutoReg(DATED.y, [1, 4]), [1, 4]),
        (lambda: ARDL(DATED.y, 2, DATED[["x"]], 1), [1, 2]),
        (lambda: UECM(DATED.y, 2, DATED[["x"]], 1), [1, 1]),
        (lambda: sm.RecursiveLS(DATED.y, sm.add_constant(DATED.x)), []),
    ],
)
def test_fitted_models(model, lags):
    fitted = model().fit()
    sample = sample_of(fitted)
    assert [term.lag for term in sample.lag_terms] == lags
    estimates = np.linalg.lstsq(sample.design.matrix, sample.y[:, 0])[0]
    np.testing.assert_allclose(estimates, fitted.params, rtol=1e-6)
    assert sample.design.names == tuple(fitted.params.index)
    assert list(sample.labels) == list(QUARTERS[-len(sample.y) :])


def test_fitted_models_that_need_a_word():
    model = sm.OLS(DATED.y, sm.add_constant(DATED.x))
    robust = model.fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    with pytest.warns(CusumWarning, match="cov_type 'HAC'"):
        break_test(robust, paths=99)
    robust.remove_data()
    with pytest.raises(InputError, match="remove_data"):
        break_test(robust)
    with pytest.raises(InputError, match="this is ARIMA"):
        break_test(sm.tsa.ARIMA(DATED.y, order=(1, 0, 0)).fit())


def test_pandas_objects_are_paired_by_their_index():
    shuffled, expected = FRAME.sample(frac=1, random_state=0), sample_of(DATED.y, DATED.x)
    found = sample_of(FRAME.y, shuffled.x, time=shuffled.t)
    assert np.array_equal(found.residuals, expected.residuals)
    assert list(sample_of(FRAME.y[10:], time=FRAME.t).labels) == list(QUARTERS[10:])
    with pytest.raises(InputError, match="different indexes"):
        sample_of(DATED.y, time=FRAME.t)


@pytest.mark.parametrize(
    ("y", "notice"),
    [
        (FRAME.set_index("t").y[::-1], "newest first"),
        (DATED.y.drop(QUARTERS[7]), "skip after 1991Q3"),
    ],
)
def test_doubtful_rows(y, notice):
    with pytest.warns(CusumWarning, match=notice):
        sample_of(y)


def test_unlabelled_rows_count_from_one():
    for y in (FRAME.y[10:], FRAME.y.to_numpy()[10:], FRAME.y[FRAME.index > 9]):
        assert sample_of(y).labels.tolist() == list(range(1, 51))
    assert sample_of(FRAME.y.set_axis(range(1901, 1961))).labels[0] == 1901


def test_awkward_types():
    flags = pd.array([None, *(FRAME.x[1:] > 0)], "boolean")
    data = pd.DataFrame({"y": FRAME.y.astype(object), "flag": flags})
    expected = sample_of(FRAME.y.to_numpy()[1:], FRAME.x.to_numpy()[1:] > 0).residuals
    for arguments in (("y ~ flag", None), ("y", "flag")):
        with pytest.warns(CusumWarning, match="1 at the start"):
            np.testing.assert_allclose(sample_of(*arguments, data=data).residuals, expected)
    numbered = FRAME.set_axis([0, 1, 2], axis=1)
    assert sample_of(0, 1, data=numbered, time=2).design.names == ("intercept", "1")


def test_an_integer_categorical_is_dummies_by_every_route():
    data = FRAME.assign(season=pd.Categorical(QUARTERS.quarter))
    found = [
        sample_of("y ~ season", data=data),
        sample_of("y", "season", data=data),
        sample_of(data.y, data.season),
    ]
    assert {own.design.digest for own in found} == {found[0].design.digest}
    assert {own.design.names[1:] for own in found} == {
        ("season[T.2]", "season[T.3]", "season[T.4]")
    }


def test_a_huge_regressor_keeps_the_intercept():
    x = 1e14 + FRAME.x.to_numpy()
    found, expected = recursive_residuals(FRAME.y, x), recursive_residuals(FRAME.y, x - 1e14)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_truth_of_a_result_is_its_verdict():
    assert not break_test(FRAME.y, paths=99)
    assert break_test(FRAME.y + 9 * (np.arange(60) > 30), paths=99)


def test_panels():
    parts = {
        "a": DATED,
        "b": DATED[5:].assign(y=noise(55, seed=3)),
        "c": DATED.assign(y=noise(60, seed=4)),
    }
    stacked = pd.concat(parts, names=["firm", "quarter"])
    long = stacked.reset_index()
    expected = [break_test(own.y, own.x, lags=1, paths=99).pvalue for own in parts.values()]
    for given in (
        {"y": "y ~ x", "data": long, "time": "t"},
        {"y": "y", "X": "x", "data": stacked},
        {"y": stacked.y, "X": stacked.x},
        {"y": long.y, "X": long.x, "by": long.firm},
    ):
        result = break_test(**{"by": "firm"} | given, lags=1, paths=99)
        assert {own.name: own.pvalue for own in result} == dict(zip(parts, expected, strict=True))
    assert break_test(stacked.y, by="firm", paths=99)["b"].time[0] == QUARTERS[5]


def test_what_cannot_be_one_series_is_refused_and_an_axis_of_time_is_found():
    for y, cause in [
        (FRAME.set_index(["t", "x"]).y, "by="),
        (pd.concat([DATED.y, DATED.y]), "is repeated"),
        (FRAME.y.mask(FRAME.index == 0, -999), "code for a missing one"),
    ]:
        with pytest.raises(InputError, match=cause):
            sample_of(y)
    assert sample_of(xr.DataArray(noise(9, 30), dims=["site", "time"])).y.shape == (30, 9)
