"""A known series, in publishers' layouts and spellings, comes back whole or is refused."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_cusum import InputError, load
from gpu_cusum._errors import label_text
from tests.support import DATA

CASES = json.loads((DATA / "layouts" / "cases.json").read_text())
Y = CASES["y"]


@pytest.mark.parametrize("case", CASES["cases"], ids=lambda case: case["file"])
def test_publishers_layouts(command, case):
    job = [DATA / "layouts" / case["file"], *case["options"].split(), "-m", "99", "-o", "out.json"]
    status, _, errors = command("test", *job)
    if case["outcome"] == "refuse":
        assert status == 2
        assert ("--by country" if "panel" in case["file"] else "--start '1990 Q1'") in errors
    else:
        assert status == 0, errors
        assert load("out.json").series[0].y.tolist() == Y
        assert "skip after" not in errors


def spelt(frequency, form, start="1997-01-01"):
    return list(pd.period_range(start, periods=60, freq=frequency).strftime(form))


YEARS, WEEKDAYS = range(1970, 2030), pd.bdate_range("1999-12-01", periods=60)
SPELLINGS = {
    "years": YEARS,
    "two digits": [f"{year % 100:02}" for year in range(1960, 2020)],
    "fiscal": [f"{year}/{(year + 1) % 100:02}" for year in YEARS],
    "FY": [f"FY{year}" for year in YEARS],
    "halves": [f"{1990 + i // 2}H{i % 2 + 1}" for i in range(60)],
    "decimal years": [round(1990 + i / 12, 3) for i in range(60)],
    "weeks": pd.date_range("2020-06-01", periods=60, freq="7D").strftime("%G-W%V"),
    **{form: spelt("Q", form) for form in ("%YQ%q", "%Y:0%q", "%Y.%q", "%Y%q", "Q%q-%y", "%q.%Y")},
    **{
        form: spelt("M", form)
        for form in ("%Y%m", "%m.%Y", "%Y.%m", "%m%Y", "%y%m", "%b-%y", "%YM%m")
    },
    "short months": [f"{1997 + i // 12}{i % 12 + 1}" for i in range(60)],
    "first days": spelt("M", "%m/01/%Y"),
    "month ends": pd.date_range("1997-01-01", periods=60, freq="ME").strftime("%F"),
    **{
        form: WEEKDAYS.strftime(form)
        for form in ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d.%m.%Y")
    },
    "serials": (WEEKDAYS - pd.Timestamp("1899-12-30")).days,
    "summer time": pd.date_range("2020-03-01", periods=60, tz="Europe/Berlin").map(str),
}


def lines(times, values=Y, delimiter=","):
    return [f"{time}{delimiter}{value}" for time, value in zip(times, values, strict=False)]


@pytest.mark.parametrize("time", ["date", None])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_order_and_gaps_draw_the_same_notice_in_every_spelling(read, spelling, time):
    times = list(SPELLINGS[spelling])
    sample, notices = read("\n".join(["date,y", *lines(times)]), time=time)
    assert sample.y[:, 0].tolist() == Y
    assert not any(word in notices for word in ("skip", "newest", "order,"))
    sample, notices = read("\n".join(["date,y", *lines(times)[::-1]]), time=time)
    assert sample.y[:, 0].tolist() == Y
    assert "newest first" in notices
    assert (
        "the times skip"
        in read("\n".join(["date,y", *lines(times[:14] + times[21:])]), time=time)[1]
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_start_and_end_are_written_as_the_file_writes_them(read, spelling):
    times = list(SPELLINGS[spelling])
    sample, _ = read(
        "\n".join(["date,y", *lines(times)]), time="date", start=times[9], end=times[40]
    )
    assert sample.y[:, 0].tolist() == Y[9:41]


@pytest.mark.parametrize("spelling", ["%Y%m", "%YM%m", "month ends", "decimal years"])
def test_a_year_stands_for_all_of_it(read, spelling):
    content = "\n".join(["date,y", *lines(SPELLINGS[spelling])])
    year = 1991 if spelling == "decimal years" else 1998
    assert read(content, time="date", start=year, end=year + 1)[0].y[:, 0].tolist() == Y[12:36]


@pytest.mark.parametrize(
    ("spelling", "first"),
    [("%Y:0%q", "1997Q1"), ("serials", "1999-12-01"), ("fiscal", "1970/71"), ("%m.%Y", "1997-01")],
)
def test_labels(read, spelling, first):
    sample, _ = read("\n".join(["date,y", *lines(SPELLINGS[spelling])]), time="date")
    assert label_text(sample.labels[0]) == first


def test_a_time_zone_moves_no_date(read):
    sample, _ = read("\n".join(["date,y", *lines(SPELLINGS["summer time"])]), time="date")
    assert list(sample.labels) == list(pd.date_range("2020-03-01", periods=48))
    hours = pd.date_range("2020-10-24 20:00", periods=48, freq="h", tz="Europe/Berlin").map(str)
    sample, _ = read("\n".join(["date,y", *lines(hours)[::-1]]), time="date")
    assert list(sample.labels) == list(hours)


def test_a_pattern_and_times_in_two_columns(read):
    content = "\n".join(["date,y", *lines(spelt("M", "%m_%y"))[::-1]])
    assert str(read(content, time="date", time_format="%m_%y")[0].labels[0]) == "1997-01"
    content = "\n".join(["year,month,y", *lines(spelt("M", "%Y,%m"))])
    assert str(read(content, time="year,month")[0].labels[-1]) == "2000-12"
    assert not read(content)[1]


ABOVE = [[], ["Table 4: prices, 1970-2017", ""], ["# Missing values are -99.9", "# 12 May 2020"]]
UNDER = [[], ["Unit,%"], ["(1),(2)"], ["Transform:,5", "Series ID,A2304402X"], [",2015"]]
BELOW = [[], ["", "1,Revised in May"], ["Total,99.5"], ["", "Annual", "date,y", "1990,1", "1991,2"]]


@settings(max_examples=150)
@given(
    st.sampled_from(list(SPELLINGS)),
    st.tuples(*map(st.sampled_from, (ABOVE, UNDER, BELOW))),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([None, "***", "-999", ":", "", "-99.9"]),
    st.sampled_from(["", " p", "*", " (r)"]),
    st.sampled_from([None, "date"]),
    st.sampled_from([None, "Subtotal,12.5", "date,y", ""]),
)
@pytest.mark.slow
def test_any_layout(read, spelling, extras, delimiter, code, flag, time, among):
    values = [*[code] * 3 * (code is not None), *Y[:-2], *(f"{y}{flag}" for y in Y[-2:])]
    body = lines(SPELLINGS[spelling], values)
    body[20:20] = [among] * (among is not None)
    rows = [
        *extras[0],
        *(row.replace(",", delimiter) for row in ["date,y", *extras[1], *body, *extras[2]]),
    ]
    assert read("\n".join(rows), time=time)[0].y[:, 0].tolist() == Y


def test_options_that_settle_a_doubt(read):
    both = "\n".join(
        ["date,y", *lines(range(1970, 2018), [1.5] * 48), *lines(spelt("Q", "%Y Q%q"))]
    )
    assert read(both, time="date", start="1997 Q1")[0].y[:, 0].tolist() == Y
    tables = "\n".join(["date,y", *lines(range(1970, 1980), Y[::-1]), "", "date,y", *lines(YEARS)])
    assert "--header" in read(tables)[1]
    assert read(tables, header=13)[0].y[:, 0].tolist() == Y
    coded = "\n".join(["date,y", *lines(YEARS, ["?", -1, *Y, -999])])
    assert read(coded, missing="?,-1")[0].y[:, 0].tolist() == Y
    assert read(coded, missing="?,none")[0].y[-1, 0] == -999


def test_several_header_rows_and_aligned_columns(read):
    frame = pd.DataFrame(
        {("Close", "A"): Y[::-1], ("Close", "B"): Y}, pd.Index(YEARS[:48], name="Year")
    )
    for name in ("Close B", "B"):
        assert read(frame.to_csv(), name, time="Year")[0].y[:, 0].tolist() == Y
    frame = pd.DataFrame({"a": [np.nan] * 9 + Y[9:], "y": Y, "b": Y[::-1]}, range(1970, 2018))
    for content in (
        frame.to_string(na_rep=""),
        "#" + frame.reset_index(names="year").to_string(index=False, na_rep=""),
    ):
        assert read(content)[0].y[:, 0].tolist() == Y
    with pytest.raises(InputError, match="do not show which are blank"):
        read(frame.to_csv(sep=" ", index_label="year").replace("  ", " "))


def test_a_formula_that_was_never_calculated(read):
    def write(path):
        book = openpyxl.Workbook()
        for row in [("date", "y"), *zip(YEARS, [*Y, "=B2*2"], strict=False)]:
            book.active.append(row)
        book.save(path)

    with pytest.raises(InputError, match=r"row 50, column 'y'.*never calculated"):
        read(write)


def test_a_panel(command):
    groups = {"NA": (1970, 48), "B": (1980, 30), "short": (1990, 3)}
    rows = [
        f"{name},{row}"
        for name, (first, n) in groups.items()
        for row in lines(range(first, first + n))
    ]
    Path("panel.csv").write_text(
        "\n".join(["country,year,y", *sorted(rows, key=lambda r: r.split(",")[1])])
    )
    assert "--by country" in command("test panel.csv --y y")[2]
    for name in ("test", "breaks", "monitor --history 25"):
        assert command(f"{name} panel.csv --time year --by country -m 99 -o out.json")[0] == 0
        result = load("out.json")
        assert [(own.name, own.nobs) for own in result] == [("NA", 48), ("B", 30), ("short", None)]
        assert set(result.to_frame().series) == set(groups)


@settings(max_examples=150)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "",
                    "y",
                    "date",
                    "1",
                    "1990",
                    "2.5",
                    "1990Q1",
                    "Total",
                    "#",
                    '"',
                    "1 p",
                    "03.1990",
                    "-999",
                    "1,5",
                    "0",
                ]
            ),
            max_size=7,
        ),
        max_size=12,
    ),
    st.sampled_from(",; \t"),
    st.booleans(),
)
def test_no_table_gives_a_traceback(read, rows, delimiter, timed):
    try:
        sample, _ = read("\n".join(map(delimiter.join, rows)), time="date" if timed else None)
    except InputError:
        return
    assert np.isfinite(sample.y).all()
