"""Files that invite a wrong answer get the right one, or an error that names the cause."""

import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import InputError, find_breaks, recursive_residuals
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
CASES = json.loads((DATA / "cases" / "misleading.json").read_text("utf-8"))
Y = np.random.default_rng(0).standard_normal(60).round(3) + 5 * (np.arange(60) >= 20)
FRAME = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=60, freq="MS"), "y": Y})
ONE = {"breaks": 1, "auto": False}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_cases(command, case):
    name, *options = case["command"].split()
    status, output, errors = command(
        name, DATA / "cases" / case["file"], *options, "--format", "json"
    )
    if status:
        assert (status, case["or_says"] in errors) == (2, True)
        return
    series = json.loads(output)["series"]
    first, within = series[0], case.get("within", 2)
    rows = [own["row"] for own in first.get("breaks", ())]
    checks = {
        "nobs": lambda own: first["nobs"] == own,
        "rows": lambda own: rows == pytest.approx(own, abs=within) and not first["undecided"],
        "among": lambda own: own in rows,
        "row": lambda own: first["row"] == pytest.approx(own, abs=within),
        "effect": lambda own: first["changes"][0]["effect"] == pytest.approx(own, abs=within),
        "mean": lambda own: np.mean(first["y"]) == pytest.approx(own, rel=1e-5),
        "label": lambda own: own in [one["name"] for one in series],
    }
    held = {key: checks[key](case[key]) for key in case.keys() & checks.keys()}
    assert set(held.values()) == {True}, held


@pytest.mark.parametrize("order", [slice(None, None, -1), np.random.default_rng(1).permutation(60)])
def test_the_times_give_the_order_wherever_they_are(tmp_path, order):
    frame = FRAME.iloc[order]
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    parts = frame.assign(year=frame.date.dt.year, month=frame.date.dt.month).drop(columns="date")
    for data in (path, frame, frame.set_index("date"), parts, parts.set_index(["year", "month"])):
        result = find_breaks("y", data=data, **ONE)
        assert (result.series[0].y.tolist(), result.breaks[0].row) == (Y.tolist(), 20)
    assert "times in 'date'" in str(find_breaks("y", data=path, **ONE))
    assert find_breaks("y", data=path, time="rows", **ONE).series[0].y.tolist() == Y[order].tolist()


def test_times_that_disagree_are_refused():
    with pytest.raises(InputError, match="different orders"):
        find_breaks("y", data=FRAME.assign(shipped=FRAME.date.to_numpy()[::-1]), **ONE)


def test_a_year_is_no_row_and_a_small_number_is_no_year():
    assert find_breaks("y", data=FRAME, start=2002, **ONE).series[0].nobs == 48
    assert find_breaks("y", data=FRAME, at=20).breaks[0].row == 20
    with pytest.raises(InputError, match="may be a time or a row"):
        find_breaks("y", data=pd.DataFrame({"year": FRAME.date.dt.year, "y": Y}), start=2002)


@pytest.mark.parametrize(
    ("code", "is_sure"), [(9.97e36, True), (-999, True), (9999, False), (-9, False)]
)
def test_a_code_is_missing_only_if_it_cannot_be_a_value(code, is_sure):
    y = np.where(np.isin(np.arange(60), [30, 31, 32]), code, Y + 10)
    assert find_breaks(y, missing="none", **ONE).series[0].nobs == 60
    assert find_breaks(y, missing=code, drop_missing=True, **ONE).series[0].nobs == 57
    if is_sure:
        assert find_breaks(y, drop_missing=True, **ONE).series[0].nobs == 57
    else:
        with pytest.raises(InputError, match=f'missing="{code}".*missing="none"'):
            find_breaks(y, drop_missing=True, **ONE)


@pytest.mark.parametrize("model", [{"y": "y", "lags": 2}, {"y": "y ~ lag(y) + lag(y, 2)"}])
def test_lags_come_from_the_right_times(model):
    kept = np.delete(np.arange(60), [30, 31, 45])
    rows = [t for t in kept if t >= 12 and t - 1 in kept and t - 2 in kept]
    (regime,) = find_breaks(
        **model, data=FRAME.iloc[kept], start=2002, breaks=0, auto=False
    ).regimes
    matrix = np.column_stack([np.ones(len(rows)), *(Y[np.array(rows) - lag] for lag in (1, 2))])
    assert regime.nobs == len(rows)
    assert regime.coefficients == pytest.approx(np.linalg.lstsq(matrix, Y[rows])[0])


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_weekends_and_holidays_are_no_gap(week):
    days = pd.bdate_range("2020-01-06", periods=62, freq="C", weekmask=week).delete([10, 11])
    assert len(recursive_residuals(pd.Series(Y, days), lags=1)) == 57


def test_the_data_is_never_written_over(command):
    FRAME.to_csv("a.csv", index=False)
    os.link("a.csv", "b.csv")
    assert "the same file" in command("breaks a.csv --y y -o b.csv")[2]
    with pytest.raises(InputError, match="the data file itself"):
        find_breaks("y", data="a.csv", **ONE).save("b.csv")
    assert Path("a.csv").read_text().startswith("date,y")


def test_bytes_that_do_not_decode_matter_only_where_they_are_used(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(FRAME.assign(где="Север").to_csv().encode("cp1251"))
    assert find_breaks("y", data=path, **ONE).breaks[0].row == 20
    with pytest.raises(InputError, match="encoding="):
        find_breaks("y", data=path, by="где", **ONE)
    assert find_breaks("y", data=path, by="где", encoding="cp1251", **ONE).series[0].name == "Север"


def test_statas_operators_chain():
    frame = FRAME.assign(x=Y[::-1])
    ours, theirs = "diff(lag(x)) + diff(lag(x, 2))", "D.L(1/2).x"
    found = (recursive_residuals(f"y ~ {terms}", data=frame).tolist() for terms in (ours, theirs))
    assert next(found) == next(found)
    with pytest.raises(TypeError, match="did you mean 'X'"):
        find_breaks(Y, x=Y)


def test_threads_leave_no_warnings_filter():
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: find_breaks("y", data=FRAME, trend=True, **ONE), range(64)))
    assert warnings.filters == before
