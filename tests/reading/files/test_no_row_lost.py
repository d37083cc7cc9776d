"""A row or a column with numbers where the data are is either read, or named in a message."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_cusum import InputError, break_test, find_breaks, monitor
from gpu_cusum._data import missing
from gpu_cusum._data.files import cells as size_limits
from gpu_cusum._data.files import text as text_format
from gpu_cusum._errors import label_text, notices_to
from tests.support import noise

Y = (50 + 10 * noise(48)).round(1).tolist()
MONTHS = pd.period_range("2015-01", periods=48, freq="M")
QUARTERS = pd.period_range("2001Q1", periods=48, freq="Q")
TIMES = {
    "years": ([str(year) for year in range(1973, 2021)], "1973-2020"),
    "short span": ([str(year) for year in range(1973, 2021)], "1981\u201390"),
    "Dec-20": (MONTHS.strftime("%b-%y").tolist(), "Jan-Dec 2018"),
    "2020-12": (MONTHS.strftime("%Y-%m").tolist(), "2015 to 2018"),
    "Dec 2020": (MONTHS.strftime("%B %Y").tolist(), "2018 Total"),
    "2020 Q4": (QUARTERS.strftime("%Y Q%q").tolist(), "2001Q1-2012Q4"),
    "dates": (MONTHS.strftime("%Y-%m-15").tolist(), "Average"),
}
FLAGS = [
    "{}p",
    "{} r",
    "{}*",
    "{} (prov.)",
    "{} [note 3]",
    "{}\u00b9",
    "{} revised",
    "{} voorlopig",
    "*{}",
]
CLEAN = "year,y\n" + "".join(f"{1973 + i},{y}\n" for i, y in enumerate(Y))


def saved(rows, kind):
    def write(path):
        if kind == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            return book.save(path)
        csv.writer(text := io.StringIO(), delimiter=kind[0]).writerows(rows)
        content = text.getvalue().encode()
        return path.write_bytes(gzip.compress(content) if kind.endswith("gz") else content)

    return write


@settings(max_examples=150)
@given(
    spelling=st.sampled_from(list(TIMES)),
    flag=st.sampled_from(FLAGS),
    flagged=st.sampled_from([range(0), range(3), range(34, 48), range(20, 22), range(48)]),
    total_at=st.sampled_from([None, 0, 24, 48]),
    newest_first=st.booleans(),
    across=st.booleans(),
    notes=st.booleans(),
    kind=st.sampled_from([",", ";", "\tgz", "xlsx"]),
)
@pytest.mark.slow
def test_a_known_series_comes_back_whole(
    read, spelling, flag, flagged, total_at, newest_first, across, notes, kind
):
    times, total = TIMES[spelling]
    rows = [[flag.format(t) if i in flagged else t, Y[i]] for i, t in enumerate(times)]
    rows = rows[::-1] if newest_first else rows
    if total_at is not None:
        rows.insert(total_at, [total, 2400.5])
    rows = [["period", "y"], *rows]
    rows = [list(column) for column in zip(*rows, strict=True)] if across else rows
    if notes:
        rows = [["Table 2. Output"], [], *rows, [], ["p = provisional"], ["Source: made up"]]
    sample, said = read(saved(rows, kind), time="period")
    assert sample.y[:, 0].tolist() == Y
    assert total_at is None or total[:8] in said
    assert not flagged or "flags" in said


@pytest.mark.parametrize("across", [False, True])
def test_a_total_is_known_among_years_that_all_have_an_unusual_flag(read, across):
    rows = [["period", "y"], ["1973-20", 2400.5], ["1973-2020", 2400.5]]
    rows += [[f"{1973 + i} voorlopig", y] for i, y in enumerate(Y)]
    rows = list(zip(*rows, strict=True)) if across else rows
    sample, said = read(saved(rows, ","), time="period")
    assert (sample.y[:, 0].tolist(), "1973-2020" in said) == (Y, True)


@pytest.mark.parametrize("kind", [",", "xlsx"])
def test_a_span_is_no_observation_even_with_no_time_named(read, kind):
    rows = [["year", "y"], *([1973 + i, y] for i, y in enumerate(Y)), ["1973-2020", 2400.5]]
    sample, said = read(saved(rows, kind))
    assert (sample.y[:, 0].tolist(), "row 50 ('1973-2020" in said) == (Y, True)
    periods = [["years", "y"], *([f"{1500 + 5 * i}-{1504 + 5 * i}", y] for i, y in enumerate(Y))]
    assert read(saved(periods, kind))[0].y[:, 0].tolist() == Y


@pytest.mark.parametrize(
    "names",
    [MONTHS[:12].strftime("%b"), [f"M{i:02}" for i in range(1, 13)], ["Q1", "Q2", "Q3", "Q4"]],
)
def test_a_year_to_a_row(read, names):
    cells = np.reshape(Y, (-1, len(names))).tolist()
    rows = [
        ["Year", *names, "Annual"],
        *([2001 + i, *row, sum(row)] for i, row in enumerate(cells)),
    ]
    rows[-1][-2] = "***"
    for options in ({"y": None}, {"y": "value", "time": "Year"}):
        sample, said = read(saved(rows, ","), **options)
        assert (sample.y[:, 0].tolist(), "leaving out Annual" in said) == (Y[:-1], True)
    assert label_text(sample.labels[1]) in ("2001-02", "2001Q2")
    assert read(saved(rows, ","), y=names[0])[0].y[:, 0].tolist() == Y[:: len(names)]


@pytest.mark.parametrize(
    ("name", "parts", "last"),
    [
        ("week", range(6, 54), "2014-W53"),
        ("doy", range(1, 49), "2014-02-17"),
        ("n", range(300, 348), "2014-12-13"),
    ],
)
def test_a_year_and_its_week_or_day(read, name, parts, last):
    rows = [["year", name, "y"], *([2014, part, y] for part, y in zip(parts, Y, strict=True))]
    sample = read(saved(rows, ","), time=f"year,{name}")[0]
    assert (sample.y[:, 0].tolist(), label_text(sample.labels[-1])) == (Y, last)


@pytest.mark.parametrize("row", ["-,-", "----,-----", "4n,8s", "I4,F8.1", "yyyy,(%)", "%ty,%9.0g"])
def test_a_row_of_units_or_formats(read, row):
    assert read(CLEAN.replace("y\n", f"y\n{row}\n", 1), time="year")[0].y[:, 0].tolist() == Y


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


RECORDS = [{"year": 1973 + i, "y": y} for i, y in enumerate(Y)]
FILES = {
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(readme="Made up", data=CLEAN),
    "records": json.dumps(RECORDS).encode("utf-16"),
    "lines": "\n".join(map(json.dumps, RECORDS)).encode(),
    "wrapped": json.dumps(
        [{"page": 1}, [r | {"y": str(r["y"]), "a": {"b": 1}} for r in RECORDS]]
    ).encode(),
    "nested": json.dumps({"n": 48, "data": {"observations": RECORDS}}).encode(),
    "columns": json.dumps(pd.DataFrame(RECORDS).to_dict("list")).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_packed_files_and_json(read, kind):
    sample = read(lambda path: path.write_bytes(FILES[kind]), time="year")[0]
    assert (sample.y[:, 0].tolist(), sample.labels[0]) == (Y, 1973)


@settings(max_examples=200)
@given(st.sampled_from(list(FILES)), st.integers(0, 10**4), st.binary(max_size=3), st.booleans())
def test_damage_gives_no_traceback(read, kind, place, bytes_, cut):
    content, place = FILES[kind], place % len(FILES[kind])
    damaged = content[:place] + bytes_ + (b"" if cut else content[place + 1 :])
    try:
        outcome = len(read(lambda path: path.write_bytes(damaged), time="year")[0].rows)
    except InputError as error:
        outcome = len(str(error))
    assert outcome


def test_a_zip_names_its_files_and_is_held_to_the_limit(read, monkeypatch):
    both = zipped(small=CLEAN, large=CLEAN.replace(",y", ",z") + "\n" * 9)
    assert read(lambda path: path.write_bytes(both), sheet="small.csv")[0].y[:, 0].tolist() == Y
    monkeypatch.setattr(size_limits, "MAX_BYTES", 10**6)
    for bomb in (gzip.compress(bytes(10**7)), zipped(data=bytes(10**7))):
        with pytest.raises(InputError, match="unpacked, is past the limit of 1 MB"):
            read(lambda path, bomb=bomb: path.write_bytes(bomb))


@pytest.mark.parametrize(
    ("note", "is_zero"),
    [
        ("- means zero", True),
        ('Symbols: "\u2013" = nil; .. = not available', True),
        ("- Nil or rounded to zero", True),
        ("Zero is shown as a dash", True),
        ("- zero or not available", False),
        ("Emissions - zero carbon plan", False),
    ],
)
def test_a_dash_that_means_zero(read, note, is_zero):
    content = CLEAN.replace(f"2020,{Y[-1]}", "2020,\u2013") + f"\n{note}\n"
    sample, said = read(content)
    assert sample.y[:, 0].tolist() == Y[:-1] + [0] * is_zero
    assert ("--missing -" if is_zero else "--zero -") in said
    assert read(content, zero="-")[0].y[-1, 0] == 0
    assert len(read(content, missing="-")[0].rows) == len(Y) - 1


@pytest.mark.parametrize("code", ["#DIV/0!", "#REF!", "#NAME?", "ND", "#WERT!"])
def test_spreadsheet_errors_are_missing(read, code):
    assert read(CLEAN.replace(f",{Y[0]}\n", f",{code}\n", 1))[0].y[:, 0].tolist() == Y[1:]


def test_a_run_of_one_code_is_refused_and_honest_values_are_not():
    positive, signed = np.abs(noise(90)).round(2), noise(90).round(2)
    for values, code in [(positive, -0.99), (positive, -1), (signed, -9.99)]:
        with pytest.raises(InputError, match=f"^{code} comes 12 time"):
            missing.without_codes(np.where(np.arange(90) < 12, code, values), "v")
    generator = np.random.default_rng(0)
    for _ in range(200):
        draws = generator.standard_normal(60)
        counts, floored = generator.poisson(3, 60), np.maximum(draws.cumsum(), 0).round(2)
        for values in (draws.round(1), (draws + 2).round(0), counts * 1.0, floored):
            assert missing.without_codes(values, "v") is values


@pytest.mark.parametrize(
    "job", [break_test, find_breaks, lambda *a, **k: monitor(*a, history=30, **k)]
)
def test_repeated_times(job):
    time = (
        pd.date_range("2000-01-31", periods=49, freq="ME")
        .delete(0)
        .insert(9, pd.Timestamp("2000-10-31"))
    )
    data = pd.DataFrame({"t": time, "y": [*Y[:9], 70, *Y[9:]], "x": noise(49)})
    with pytest.raises(InputError, match="repeats"):
        job("y", data=data, time="t")
    for rule, kept in {"mean": [(Y[8] + 70) / 2], "last": [70], "keep": [Y[8], 70]}.items():
        with notices_to(lambda _: None):
            result = job("y ~ x", data=data, time="t", repeats=rule, trend=True, paths=99)
        assert result.series[0].y.tolist() == [*Y[:8], *kept, *Y[9:]]
        assert result.plot().axes


@pytest.mark.parametrize("place", ["XFD1048576", "XFD7", "B900000"])
def test_a_stray_cell_costs_no_memory(read, place):
    def write(path):
        book = openpyxl.Workbook()
        for row in [("year", "y"), *enumerate(Y, 1973)]:
            book.active.append(row)
        book.active[place] = 7
        book.save(path)

    sample, said = read(write, time="year")
    assert (sample.y[:, 0].tolist(), "far from the table" in said) == (Y, True)


@pytest.mark.slow
def test_one_column_of_a_wide_file_takes_little_memory(read, monkeypatch):
    monkeypatch.setattr(text_format, "_BLOCK_BYTES", 2**19)
    frame = pd.DataFrame(noise(6000, 100).round(6)).add_prefix("c").rename_axis("t")
    content = frame.to_csv(lineterminator="\r\n") + "Total" + ",1" * 100
    tracemalloc.start()
    sample, said = read(content, y="c70", time="t")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sample.y[:, 0].tolist(), "Total" in said) == (frame.c70.tolist(), True)
    # Every cell as a string of its own would take over seven times the file.
    assert peak < 4.5 * len(content)
    headless = content.partition("\n")[2].rpartition("\n")[0]
    assert read(headless, y="column72")[0].y[:, 0].tolist() == frame.c70.tolist()
