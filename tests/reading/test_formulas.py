"""Formulas mean what an R or Stata user means, from a file and from a frame alike."""

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import CusumWarning, InputError, break_test
from gpu_cusum._errors import notices_to
from tests.support import noise, sample_of

pytestmark = pytest.mark.filterwarnings("ignore:rows with missing")
Y, X, Z = np.exp(noise(3, 40))
YEAR = np.arange(1981, 2021)
ODD_NAMES = [
    "lag",
    "C",
    "I",
    "Q",
    "log",
    "exp",
    "scale",
    "np",
    "Intercept",
    "gdp.real",
    "class",
    "L.y",
]
DATA = pd.DataFrame(
    {"y": Y, "x": X, "z": Z, "year": YEAR.astype(np.int16)} | dict.fromkeys(ODD_NAMES, X * Z)
)


@pytest.fixture(scope="module", params=["frame", "file"])
def data(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("formulas") / "data.csv"
    DATA.to_csv(path, index=False)
    return DATA if request.param == "frame" else path


@pytest.mark.parametrize(
    ("formula", "y", "columns"),
    [
        ("y ~ I(year**2)", Y, [YEAR**2]),
        ("y ~ I(year^6)", Y, [YEAR**6.0]),
        ("y ~ I(1 + 2 * x^2)", Y, [1 + 2 * X**2]),
        ("y - x ~ z", Y - X, [Z]),
        ("y/z ~ x", Y / Z, [X]),
        ("100 * log(y) ~ sqrt(x) + np.log(z)", 100 * np.log(Y), [X**0.5, np.log(Z)]),
        ("y ~ (x + z)^2", Y, [X, Z, X * Z]),
        ("y ~ lag(x)", Y[1:], [X[:-1]]),
        ("y ~ diff(x)", Y[1:], [np.diff(X)]),
        ("diff(y) ~ lag(x)", np.diff(Y), [X[:-1]]),
        ("D.y ~ L1.y + LD.x", np.diff(Y)[1:], [Y[1:-1], np.diff(X)[:-1]]),
        ("y ~ L(1/2).x", Y[2:], [X[1:-1], X[:-2]]),
        ("y ~ C(year % 2)", Y, [YEAR % 2]),
        ("y ~ np.where(x > 1, log(x - 1), 0)", Y, [np.log(np.where(X > 1, X - 1, 1))]),
        ("log(C) ~ sqrt(lag) + `gdp.real`", np.log(X * Z), [(X * Z) ** 0.5, X * Z]),
        *((f"y ~ {name}", Y, [X * Z]) for name in ODD_NAMES),
    ],
)
def test_meaning(data, formula, y, columns):
    sample = sample_of(formula, data=data)
    np.testing.assert_allclose(sample.y[:, 0], y)
    np.testing.assert_allclose(sample.design.matrix[:, 1:].T, columns)
    assert (sample.design.matrix[:, 0] == 1).all()


def test_a_dot_is_every_other_column(tmp_path):
    frame = DATA[["y", "x", "z", "year"]]
    frame.to_csv(tmp_path / "data.csv")
    for data in (frame, tmp_path / "data.csv"):
        assert sample_of("y ~ .", data=data, time="year").design.names == ("intercept", "x", "z")
        assert sample_of("log(y) ~ . - z", data=data).design.names == ("intercept", "x", "year")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ year + year^2", r"write I\(year\^2\)"),
        ("y ~ log(x)**3", r"write I\(log\(x\)\^3\)"),
        ("y ~ x*x", r"write I\(x\^2\)"),
        ("y ~ x - z", r"write I\(x - z\)"),
        ("y ~ log(x - 1)", "the log of a negative number"),
        ("np.log(year - 1981) ~ x", "the log of zero at .*row 1 "),
        ("y ~ I((x - 1)^0.5)", "has no value at .*row"),
        ("y ~ yaer", "did you mean 'year'"),
        ("y ~ x | z", "must have the form"),
        ("y ~ frob(x)", "cannot be evaluated"),
    ],
)
def test_refusals(data, formula, cause):
    with pytest.raises(InputError, match=cause):
        sample_of(formula, data=data)


def test_a_regressor_with_a_level_for_each_row():
    data = pd.DataFrame({"y": noise(20_000), "id": np.arange(20_000)})
    for formula, frame in (
        ("y ~ C(id)", data),
        ("y ~ id", data.assign(id="k" + data.id.astype(str))),
    ):
        with pytest.raises(InputError, match=r"'id'.* 20,000 levels"):
            sample_of(formula, data=frame)


def test_a_lag_that_cannot_be_rebuilt_is_named():
    with pytest.warns(CusumWarning, match=r"cannot rebuild log\(lag\(y\)\)"):
        assert (
            break_test("y ~ log(lag(y))", data=DATA, paths=99, errors="residuals")
            .series[0]
            .approximate
        )


@pytest.mark.parametrize(
    ("term", "lost"),
    [
        ("I(x > 0)", [5]),
        ("np.where(x > 0, 1, z)", [5]),
        ("I((x > 0) & (z > 0)):z", [5]),
        ("center(x)", [5]),
        ("scale(x)", [5]),
        ("poly(x, 2)", [5]),
        ("I(lag(x, 2) > 0)", [0, 1, 7]),
        ("I(diff(x) > 0)", [0, 5, 6]),
        ("I(x.rolling(2).mean() > 0)", [0, 5, 6]),
        ("C(x > 0)", [5]),
        ("g", [9]),
        ("lag(g)", [0, 10]),
        ('I(g == "a")', [9]),
        ("I(z - x.mean())", []),
        ("x.fillna(0)", []),
    ],
)
def test_a_row_that_is_missing_in_the_input_is_missing_in_the_term(term, lost):
    data = pd.DataFrame(noise(30, 3), columns=list("yxz")).assign(g=list("aabcb" * 6))
    data.loc[5, "x"], data.loc[9, "g"] = np.nan, None
    with notices_to(lambda _: None):
        sample = sample_of(f"y ~ {term}", data=data, drop_missing=True)
    assert sample.rows.tolist() == [row for row in range(30) if row not in lost]
