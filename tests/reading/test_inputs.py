"""Every way of giving a regression from Python, and what is wrong with a bad one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from gpu_cusum import CusumWarning, InputError, break_test, recursive_residuals
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore:the residuals are:gpu_cusum.CusumWarning")
FORMULA = "investment_growth ~ gdp_growth + real_rate"
COLUMNS = ["gdp_growth", "real_rate"]


@pytest.fixture
def data():
    frame = pd.read_csv(DATA / "us_macro.csv")[:80]
    return frame.set_index(pd.PeriodIndex(frame.pop("quarter"), freq="Q"))


def quick(*arguments, **options):
    return break_test(*arguments, paths=999, **options)


def test_every_form_gives_the_same_result(data):
    y, x = data.investment_growth, data[COLUMNS]
    expected = quick(y.to_numpy(), x.to_numpy())
    assert expected["ols-cusum"].time.tolist() == list(range(1, 81))
    for result in [
        quick(y, x),
        quick(y.astype("Float64"), sm.add_constant(x)),
        quick(y.tolist(), x.to_numpy().tolist(), time=[str(label) for label in data.index]),
        quick("investment_growth", COLUMNS, data=data),
        quick(FORMULA, data=data),
        quick(sm.OLS(y, sm.add_constant(x)).fit()),
        quick(smf.ols(FORMULA, data).fit()),
    ]:
        assert result.pvalue == expected.pvalue
        for ours, theirs in zip(result.series[0].tests, expected.series[0].tests, strict=True):
            np.testing.assert_allclose(ours.path, theirs.path, atol=1e-10)
            assert ours.break_estimate == data.index[theirs.break_estimate - 1]


def test_recursive_residuals_match_statsmodels(data):
    fitted = smf.ols(FORMULA, data).fit()
    expected = sm.stats.recursive_olsresiduals(fitted)[4][3:]
    np.testing.assert_allclose(recursive_residuals(fitted), expected, rtol=1e-7)


def test_the_intercept_is_added_unless_it_is_there_or_unwanted(data):
    y, halves = data.gdp_growth.to_numpy(), np.eye(2)[np.arange(80) % 2]
    assert len(recursive_residuals(y, data.real_rate.to_numpy())) == 78
    assert len(recursive_residuals(y, data.real_rate.to_numpy(), intercept=False)) == 79
    assert len(recursive_residuals(y, halves)) == 78
    assert len(recursive_residuals("gdp_growth ~ real_rate - 1", data=data)) == 79


def test_missing_values(data):
    expected = recursive_residuals(FORMULA, data=data[2:-1])
    data.iloc[[0, 1, -1], 1] = np.nan
    with pytest.warns(CusumWarning, match="2 at the start, 1 at the end"):
        assert np.array_equal(recursive_residuals(FORMULA, data=data), expected)
    data.iloc[10, 2] = np.nan
    with pytest.raises(InputError, match=r"'real_rate' is missing at 1961Q4 \(row 11 "):
        quick(FORMULA, data=data)
    with pytest.warns(CusumWarning, match="1 inside"):
        assert len(recursive_residuals(FORMULA, data=data, drop_missing=True)) == 76 - 3
    with pytest.raises(InputError, match="without row 11"):
        quick(smf.ols(FORMULA, data).fit())


def test_order(data):
    expected = recursive_residuals(FORMULA, data=data)
    with pytest.warns(CusumWarning, match="newest first"):
        found = recursive_residuals(FORMULA, data=data[::-1], time="quarter")
    assert np.array_equal(found, expected)
    with pytest.warns(CusumWarning, match="newest first"):
        assert np.array_equal(recursive_residuals(FORMULA, data=data[::-1]), expected)


def test_the_callers_data_is_left_alone(data):
    before, y = data.copy(), data.gdp_growth.to_numpy(copy=True)
    quick(FORMULA, data=data, lags=1)
    quick(y)
    assert data.equals(before)
    assert y.flags.writeable


Y = np.random.default_rng(0).standard_normal(20)
X = pd.DataFrame(np.random.default_rng(1).standard_normal((20, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (Y, {"X": X.assign(c=X.a - 2 * X.b)}, "'c' is collinear with 'a', 'b'"),
        (Y, {"X": X.assign(c=0)}, "'c' is zero in every row"),
        (1 + X.a * 2, {"X": X}, "fitted perfectly"),
        (np.full(20, 0.1), {}, "'y' is constant"),
        (np.where(np.arange(20) == 6, np.inf, Y), {}, "'y' is infinite at row 7"),
        (Y, {"X": X.assign(b=X.b.mask(X.index == 3, -np.inf))}, "'b' is infinite at row 4"),
        (Y[:5], {"X": X[:5]}, "too few observations: 5 rows"),
        ([], {}, "no observations"),
        (Y, {"X": X[:19]}, "20 rows, but X has 19"),
        (pd.Series(Y, index=range(1, 21)), {"X": X}, "different indexes"),
        ([*Y[:9], "ten", *Y[10:]], {}, "'ten' in row 10"),
        (Y + 1j, {}, "real numbers"),
        (np.ones((4, 4, 4)), {}, "one or two dimensions"),
        (Y, {"intercept": False}, "no regressors"),
        (Y, {"intercept": "no"}, "True or False"),
        (Y, {"lags": 25}, "cannot give 25 lags"),
        (Y, {"time": [1, 1, *range(2, 20)]}, "the time 1 is repeated"),
        (Y, {"alpha": [0.05, 0.1]}, "one alpha"),
        (Y, {"alpha": 0.0001}, "at least 9,999"),
        (Y[:8], {"errors": "residuals"}, "too few observations to resample"),
        ("a ~ bb", {"data": X}, "did you mean 'b'"),
        ("a ~ (b", {"data": X}, "does not parse"),
        ("a ~ b", {}, "data="),
        (sm.GLS(Y, X, sigma=np.arange(1, 21)).fit(), {}, "this is GLS"),
        (
            sm.GLM(np.exp(Y), X, sm.families.Gamma(sm.families.links.Log())).fit(),
            {},
            "is Gamma log",
        ),
        (sm.OLS(Y, X), {}, r"OLS\(...\).fit\(\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(y, options, cause):
    with pytest.raises(InputError, match=cause):
        quick(y, **options)
