"""Files as people save them give the numbers of the clean file, or an error that says why not."""

import io
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gpu_cusum import CusumWarning, InputError, load
from gpu_cusum._data.files import cells as size_limits
from gpu_cusum._data.files.opening import FileOptions, read_table
from gpu_cusum._data.times import parse_times
from tests.support import DATA

YEARS = list(range(2001, 2013))
FLOWS = [1120.5, 963.25, -1210.0, 1160.75, 813.0, 12300.5, 1370.0, 995.5, 935.0, 1110.25, 9.5, 0.75]
FRAME = pd.DataFrame({"year": YEARS, "flow": FLOWS})


def table(delimiter=",", number=str, header=("year", "flow"), end="\n"):
    rows = [header, *((str(year), number(flow)) for year, flow in zip(YEARS, FLOWS, strict=True))]
    return "".join(delimiter.join(row) + end for row in rows)


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
SAVED = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": table("\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": f"Débit du Nil, en m³\n{CLEAN}".encode("cp1252"),
    "old Mac line ends": table(end="\r"),
    "doubled line ends": table(end="\r\r\n"),
    "no last line end": CLEAN.strip(),
    "decimal commas": table(";", lambda x: str(x).replace(".", ",")),
    "european thousands": table(";", european),
    "quoted decimal commas": table(",", lambda x: f'"{european(x)}"'),
    "thousands": table(",", lambda x: f'"{x:,}"'),
    "swiss thousands": table(";", lambda x: f"{x:,}".replace(",", "'")),
    "spaced thousands": table(";", lambda x: european(x).replace(".", "\u202f")),
    "accounts": table("\t", lambda x: f"(${-x:,})" if x < 0 else f"${x:,}"),
    "true minus": CLEAN.replace("-", "\u2212"),
    "scientific": table(",", lambda x: f"{x:.8E}"),
    "aligned": table("    ", lambda x: f"{x:10}"),
    "pipes": table(" | "),
    "declared delimiter": "sep=;\n" + table(";"),
    "spaces and case": table(" , ", header=(" YEAR", '"Flow "')),
    "trailing delimiters": table(end=",,\n"),
    "titles and notes": f"Table 3: Nile flow, 2001-2012\n\n{CLEAN}\nSource: Cobb (1978), p. 249\n",
    "units and a total": CLEAN.replace("flow\n", "flow\n,cubic metres\n") + "Total,19999\n",
    "comments": f"# written 2020-01-01\n{CLEAN}".replace("2005", "# revised\n2005"),
    "blank rows": CLEAN.replace("2005", "\n,\n2005"),
    "pandas' index": FRAME.to_csv(),
    "R's row names": FRAME.set_axis(range(1, 13)).to_csv(sep=" ", index_label=False),
}


def read(content, names=("flow",), **options):
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdin", io.TextIOWrapper(stream))
        return read_table("-", names, FileOptions(**options))


@pytest.mark.filterwarnings("ignore:.*skipped:gpu_cusum.CusumWarning")
@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_them(name):
    found = read(SAVED[name])
    assert found.numbers("flow").tolist() == FLOWS
    assert parse_times(found.labels("year"), "year").tolist() == YEARS


def test_skipped_rows_are_announced():
    with pytest.warns(CusumWarning) as caught:
        read(SAVED["titles and notes"])
    assert ["above" in str(caught[0].message), "below" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize("encoding", ["cp1251", "cp866"])
def test_a_code_page_is_given(encoding):
    content = table(header=("год", "сток")).encode(encoding)
    found = read(content, ["сток"], encoding=encoding)
    assert found.numbers("сток").tolist() == FLOWS


@pytest.mark.parametrize("mark", ["", "NA", ".", "..", "#N/A", "NaN", " n/a "])
def test_missing_values(mark):
    found = read(CLEAN.replace("813.0", mark)).numbers("flow")
    np.testing.assert_array_equal(found, np.where(np.array(FLOWS) == 813, np.nan, FLOWS))


@pytest.mark.filterwarnings("ignore:.*one column:gpu_cusum.CusumWarning")
@pytest.mark.parametrize("header", ["", "flow\n"])
@pytest.mark.parametrize(
    "number", [str, european, "{:,}".format], ids=["plain", "comma", "grouped"]
)
def test_one_column(header, number):
    content = header + "\n".join(map(number, FLOWS))
    found = read(content, [], decimal="comma" if number is european and not header else None)
    assert [found.numbers(name).tolist() for name in found.names] == [FLOWS]


def test_one_column_with_a_title_or_a_bad_first_cell():
    with pytest.warns(CusumWarning, match="above the data"):
        assert read('Report 7\n""\nflow\n1\n2\n3\n', []).numbers("flow").tolist() == [1, 2, 3]
    for cell in ("#OOPS!", "about 1120"):
        with pytest.raises(InputError, match="row 2, column 'flow'"):
            read(f"flow\n{cell}\n1\n2\n3\n", []).numbers("flow")


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=5, max_size=12),
    st.integers(0, 4),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
)
def test_numbers_are_read_rightly_or_refused(wholes, places, delimiter, marks):
    assume(not any(set(str(abs(whole))) == {"9"} for whole in wholes))  # codes for missing values
    values = [whole / 10**places for whole in wholes]
    texts = [f"{x:,.{places}f}".translate(dict(zip(b",.", marks, strict=True))) for x in values]
    content = f"t{delimiter}flow\n" + "".join(f'{i}{delimiter}"{x}"\n' for i, x in enumerate(texts))
    decimal = "point" if marks[1] == "." else "comma"
    assert read(content, decimal=decimal).numbers("flow").tolist() == values
    if marks[0] != "." or places:  # 1.234 with nothing else to go by is a decimal
        try:
            with warnings.catch_warnings(action="error"):
                outcome = read(content).numbers("flow").tolist()
        except (InputError, CusumWarning) as doubt:
            outcome = str(doubt)
        assert outcome == values or "decimal=" in outcome


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t;flow\n1;1,234\n2;2,345\n3;3,456\n", "1,234 in column 'flow'.*decimal="),
        (CLEAN.replace("813.0", "8l3.0"), "row 6, column 'flow': '8l3.0' is not a number"),
        (CLEAN.replace("0.75\n", "0.75 bn\n", 1), "row 5, column 'flow'"),
        (CLEAN[:-1] + "e\n", "row 13, column 'flow'"),
        (CLEAN.replace("1120.5", "#OOPS!"), "row 2, column 'flow'"),
        (CLEAN.replace("813.0", '"813,5"'), "row 6.*with a decimal point"),
        (CLEAN.replace("813.0", "813%"), "not in the unit of the others"),
        (CLEAN.replace("1370.0", "1,370.0"), "row 8 has 3 cells"),
        (CLEAN.replace("813.0", '"813.0'), "from row 6: a quotation mark"),
        (CLEAN.replace("flow", "flows"), "did you mean 'flows'"),
        (CLEAN.replace("year", "flow"), "2 columns named 'flow'"),
        ("", "no data"),
        ("year,flow\n", "no numbers"),
        (b"\x1f\x8b\x08", "not a readable gzip file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 99)), "is not text"),
        (b"PAR1 cut short", "not a readable Parquet file"),
        (b"PK\x03\x04 cut short", "not a readable Excel or zip file"),
        (b"<stata_dta> cut short", "not a readable Stata file"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_the_cause_is_named(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content).numbers("flow")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(size_limits, limit, 10)
    with pytest.raises(InputError, match="past the limit"):
        read(CLEAN)


def workbook(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["The data is on the next sheet."]}).to_excel(
            book, sheet_name="Notes"
        )
        frame.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)


def stata(frame, path):
    dates = pd.PeriodIndex(frame.quarter, freq="Q").to_timestamp()
    frame.assign(quarter=dates).to_stata(path, convert_dates={"quarter": "tq"}, write_index=False)


WRITERS = {
    "data.xlsx --sheet data": workbook,
    "data.xlsx --sheet 2": workbook,
    "data.dta": stata,
    "data.parquet": lambda frame, path: frame.set_index("quarter").to_parquet(path),
    "data.tsv": lambda frame, path: frame.to_csv(path, sep="\t"),
    "newest-first.csv": lambda frame, path: frame[::-1].to_csv(path),
    "shuffled.csv": lambda frame, path: frame.sample(frac=1, random_state=0).to_csv(path),
}


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize(
    "model", ["--y gdp_growth --x real_rate", "--formula gdp_growth~real_rate"]
)
def test_every_format_gives_the_same_verdict(command, file, model):
    frame, job = pd.read_csv(DATA / "us_macro.csv"), f"{model} --time quarter -m 999"
    frame.to_csv("clean.csv", index=False)
    WRITERS[file](frame, file.split()[0])
    status, output, errors = command(f"test {file} {job}")
    assert (status, output) == command(f"test clean.csv {job}")[:2]
    assert "1959Q2 to 2009Q3" in output
    assert ("have been sorted" in errors) == file.endswith(".csv")


def test_order_is_mended_without_time(command):
    FRAME[::-1].to_csv("data.csv", index=False)
    assert "sorted by 'year'" in command("test data.csv --y flow -m 99")[2]
    FRAME.replace(2005, 2004).to_csv("data.csv", index=False)
    assert "2004 is repeated" in command("test data.csv --time year")[2]


def test_one_column_needs_no_y(command):
    Path("data.txt").write_text("\n".join(map(str, FLOWS)))
    assert command("test data.txt -m 99 -o result.json")[0] == 0
    assert load("result.json").series[0].y.tolist() == FLOWS


@pytest.mark.parametrize("module", ["openpyxl", "pyarrow.parquet"])
def test_a_missing_extra_is_named(monkeypatch, module):
    start = (DATA / "layouts" / "subtotals.xlsx").read_bytes() if module == "openpyxl" else b"PAR1"
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.partition('.')[0]}"):
        read(start)
