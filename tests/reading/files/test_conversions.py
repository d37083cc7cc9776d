"""JSON in any orientation, Unix times, annual rows and units are read, and the user is told."""

import json

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import CusumWarning, InputError, find_breaks

VALUES = (100 + np.random.default_rng(0).standard_normal(39)).round(2)
DAYS = pd.date_range("2020-01-01", periods=39)


def read(tmp_path, text, y, name="data.csv", **options):
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    return find_breaks(y, data=path, breaks=0, **options).series[0]


def as_csv(cells):
    return "day,v\n" + "".join(
        f"{day.date()},{cell}\n" for day, cell in zip(DAYS, cells, strict=True)
    )


@pytest.mark.parametrize("orient", ["split", "records", "index", "columns", "values", "table"])
def test_each_orientation_of_a_frame(tmp_path, orient):
    text = pd.DataFrame({"day": DAYS, "v": VALUES}).to_json(orient=orient, date_format="iso")
    time, y = ("column1", "column2") if orient == "values" else ("day", "v")
    series = read(tmp_path, text, y, time=time)
    assert (series.y.tolist(), series.time[-1]) == (VALUES.tolist(), DAYS[-1])


@pytest.mark.parametrize(("orient", "y"), [("split", "v"), ("index", "value"), ("values", None)])
def test_each_orientation_of_a_series(tmp_path, orient, y):
    text = pd.Series(VALUES, DAYS, name="v").to_json(orient=orient, date_format="iso")
    series = read(tmp_path, text, y, time=y and "index")
    assert (series.y.tolist(), series.time[-1]) == (VALUES.tolist(), DAYS[-1] if y else 39)


@pytest.mark.parametrize("unit", [1, 1000, 10**9])
def test_unix_times_in_pairs(tmp_path, unit):
    pairs = [[int(day.timestamp()) * unit, str(v)] for day, v in zip(DAYS, VALUES, strict=True)]
    text = json.dumps({"data": {"result": [{"metric": {"job": "a"}, "values": pairs}]}})
    assert list(read(tmp_path, text, "column2", time="column1", time_format="unix").time) == list(
        DAYS
    )
    with pytest.warns(CusumWarning, match="looks like time since 1970"):
        assert read(tmp_path, text, "column2", time="column1").y.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("name", "form"), [("period", "M{:02}"), ("month", "{}"), ("period", "{}")]
)
def test_a_thirteenth_month_is_left_out(tmp_path, name, form):
    years = VALUES[:36].reshape(3, 12)
    rows = [
        f"{2001 + i},{form.format(m + 1)},{v:.2f}"
        for i, own in enumerate(years)
        for m, v in enumerate([*own, own.mean()])
    ]
    with pytest.warns(CusumWarning, match="3 row.*averages"):
        series = read(tmp_path, "\n".join([f"year,{name},v", *rows]), "v", time=["year", name])
    assert (series.y.tolist(), str(series.time[-1])) == (VALUES[:36].tolist(), "2003-12")
    with pytest.warns(CusumWarning, match="3 row.*averages"):
        assert read(tmp_path, "\n".join([f"year,{name},v", *rows]), "v").nobs == 36


def test_an_annual_row_among_named_months_is_left_out(tmp_path):
    periods = [*pd.date_range("2001", periods=12, freq="MS").strftime("%b"), "Annual"]
    rows = [f"{2001 + i // 13},{periods[i % 13]},{v}" for i, v in enumerate(VALUES)]
    with pytest.warns(CusumWarning, match="left out|skipped"):
        series = read(tmp_path, "\n".join(["year,period,v", *rows]), "v", time=["year", "period"])
    assert series.y.tolist() == VALUES.reshape(3, 13)[:, :12].ravel().tolist()


@pytest.mark.parametrize("flag", "#!?^")
def test_a_flag_is_taken_off(tmp_path, flag):
    cells = [f"{v}{flag * (row % 9 == 4)}" for row, v in enumerate(VALUES)]
    with pytest.warns(CusumWarning, match="4 value.*without their flags"):
        assert read(tmp_path, as_csv(cells), "v", time="day").y.tolist() == VALUES.tolist()


@pytest.mark.parametrize("code", [9.96921e36, -9.99e33, 2.0**31 - 1])
def test_any_fill_value_is_missing_or_asked_about(tmp_path, code):
    text = as_csv(np.where(np.arange(39) >= 37, code, VALUES))
    advised = None
    if abs(code) < 1e19:
        with pytest.raises(InputError, match="code for a missing") as refusal:
            read(tmp_path, text, "v", time="day")
        advised = str(refusal.value).split('"')[1]
    with pytest.warns(CusumWarning):
        assert read(tmp_path, text, "v", time="day", missing=advised).nobs == 37


@pytest.mark.parametrize(
    ("forms", "scale"),
    [
        (("{}K", 1e-3, "{}M"), 1e3),
        (("{} ms", 1e-3, "{} s"), 1),
        (("${}m", 1e-3, "${}bn"), 1e6),
        (("{}KiB", 1 / 1024, "{}MiB"), 1),
        (("{} kg", 1, "{} kg"), 1),
        (("{}\u00b0C", 1, "{} \u00b0C"), 1),
        (("{} kB/s", 1e-3, "{} MB/s"), 1),
        (("{}", 1e-3, "{}k"), 1),
    ],
)
@pytest.mark.parametrize("y", ["v", "v ~ 1"])
def test_multipliers_and_units(tmp_path, forms, scale, y):
    cells = [
        forms[2].format(f"{v * forms[1]:.12f}") if v > 100.5 else forms[0].format(v) for v in VALUES
    ]
    with pytest.warns(CusumWarning, match="the values of 'v' were read"):
        assert read(tmp_path, as_csv(cells), y, time="day").y == pytest.approx(scale * VALUES)


@pytest.mark.parametrize(
    ("odd", "usual", "cause"),
    [("B", "", "may be a flag"), (" kg", " ms", "not a number"), ("", " ms", "not a number")],
)
def test_a_letter_that_does_not_belong_is_refused(tmp_path, odd, usual, cause):
    with pytest.raises(InputError, match=cause):
        read(
            tmp_path,
            as_csv(f"{v}{odd if row == 7 else usual}" for row, v in enumerate(VALUES)),
            "v",
            time="day",
        )
