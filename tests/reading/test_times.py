"""Time labels in their common spellings."""

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import InputError, find_breaks
from gpu_cusum._data.times import parse_times

QUARTERS = pd.period_range("1959Q2", periods=9, freq="Q")
MONTHS = pd.period_range("1998-11", periods=30, freq="M")
DAYS = pd.date_range("1999-12-05", periods=40)


@pytest.mark.parametrize("form", ["%YQ%q", "%Yq%q", "%Y Q%q", "%Y-Q%q", "Q%q %Y", "%qQ%Y", "%Y:%q"])
def test_quarters(form):
    assert parse_times(QUARTERS.strftime(form), "t").equals(QUARTERS)


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%YM%m", "%Ym%m", "%m/%Y", "%b %Y", "%B %Y", "%Y %b", "%b-%y", "%Y.%m"]
)
def test_months(form):
    assert parse_times(MONTHS.strftime(form), "t").equals(MONTHS)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%d%b%Y", "%FT%T"],
)
def test_dates(form):
    assert parse_times(DAYS.strftime(form), "t").tolist() == DAYS.tolist()


def test_ambiguous_dates_need_an_order():
    texts = ["03/04/2020", "03/05/2020"]
    with pytest.raises(InputError, match=r'03/04/2020.*date_order="dmy"'):
        parse_times(texts, "t")
    assert parse_times(texts, "t", date_order="dmy").month.tolist() == [4, 5]
    assert parse_times(texts, "t", date_order="mdy").month.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["1959Q3", "1959Q4", "1959Q5"], "'1959Q5' in row 3"),
        (["2020-01-31", "2020-02-31"], "'2020-02-31' in row 2"),
        (["13/01/2020", "01/14/2020"], "'01/14/2020' in row 2"),
        (["spring", "summer"], "is no year, quarter, month or date"),
        (["1959", None], "missing in row 2"),
    ],
)
def test_a_bad_label_is_named(texts, cause):
    with pytest.raises(InputError, match=cause):
        parse_times(texts, "t")


@pytest.mark.parametrize(
    ("time", "shown"),
    [
        (np.arange("2015-01", "2020-01", dtype="datetime64[M]"), "2017-06"),
        (pd.date_range("2015-01-01", periods=60, tz="Europe/Paris"), "2015-01-30"),
    ],
)
def test_a_time_is_shown_with_no_part_that_it_lacks(time, shown):
    y = np.sin(np.arange(60) ** 2) + 20 * (np.arange(60) >= 30)
    assert f"after {shown}." in find_breaks(y, time=time, breaks=1).verdict
