"""No row of a file is lost in silence, and a file that cannot be read is named for what it is."""

import bz2
import gzip
import json
import lzma

import pandas as pd
import pytest

from gpu_cusum import CusumWarning, InputError, find_breaks
from gpu_cusum._errors import notices_to
from tests.support import noise

RECORDS = [{"year": 1900 + i, "v": v} for i, v in enumerate(noise(103))]
CSV = pd.DataFrame(RECORDS).to_csv(index=False).encode()
PACKERS = pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])


@pytest.fixture
def rows(tmp_path):
    def count(content, **options):
        (tmp_path / "data").write_bytes(content)
        return find_breaks("v", data=tmp_path / "data", breaks=0, **options).series[0].nobs

    return count


@pytest.mark.parametrize("size", [102, 100, 50, 20, 3])
@pytest.mark.parametrize("form", ["list", "lines", "wrapped", "bare", "keyed", "dotted", "lone"])
def test_pages_are_joined(rows, size, form):
    parts = [RECORDS[first : first + size] for first in range(0, 103, size)]
    pages = [{"page": number, "data": part} for number, part in enumerate(parts)]
    whole = {"list": pages, "wrapped": {"pages": pages}, "bare": [{"a": p} for p in pages]}
    whole["keyed"] = {f"page_{page['page']}": page for page in pages}
    whole["dotted"] = [{"a.b": part} for part in parts]
    whole["lone"] = [{"data": part if part[1:] else part[0]} for part in parts]
    text = "\n".join(map(json.dumps, pages)) if form == "lines" else json.dumps(whole[form])
    with pytest.warns(CusumWarning, match=f"of {len(pages)} pages"):
        assert rows(text.encode(), time="year") == 103


def test_like_records_elsewhere_are_joined_or_refused(rows):
    chained = {"data": RECORDS[:100], "next": {"data": RECORDS[100:]}}
    with pytest.warns(CusumWarning, match="103 records of 2 pages"):
        assert rows(json.dumps(chained).encode()) == 103
    renamed = [*({"data": RECORDS[i : i + 5]} for i in range(0, 100, 5)), {"items": RECORDS[100:]}]
    with pytest.raises(InputError, match="the same fields"), notices_to(print):
        rows(json.dumps(renamed).encode())


def test_series_side_by_side_are_joined_only_if_a_field_tells_them_apart(rows):
    def both(**fields):
        series = [
            [own | {"v": own["v"] + i} | fields.get(name, {}) for own in RECORDS]
            for i, name in enumerate("ab")
        ]
        return json.dumps([{"data": own} for own in series]).encode()

    with pytest.raises(InputError, match="the same fields"):
        rows(both(), time="year")
    with pytest.warns(CusumWarning, match="206 records of 2 pages"):
        assert rows(both(a={"firm": 1}, b={"firm": 2}), time="year", by="firm") == 103


@PACKERS
def test_a_stream_of_zeros_is_not_lost_in_silence(rows, pack):
    first = pack(CSV[: CSV.index(b"1950,")])
    with pytest.raises(InputError, match="zeros where a stream should be"):
        rows(first.ljust(2000, b"\0"))
    with pytest.warns(CusumWarning, match="taken as padding"):
        assert rows(first.ljust(2048, b"\0")) == 50


@PACKERS
def test_every_stream_is_read(rows, pack):
    assert rows(pack(CSV[:999]) + bytes(4) + pack(CSV[999:]) + bytes(4)) == 103


@PACKERS
@pytest.mark.parametrize("place", [0, 3, 40, None])
def test_a_damaged_later_stream_is_refused(rows, pack, place):
    later = bytearray(pack(CSV[999:]))
    if place is None:
        del later[-9:]
    else:
        later[place] ^= 0xFF
    with pytest.raises(InputError, match=r"gzip|bzip2|xz"):
        rows(pack(CSV[:999]) + later)


@pytest.mark.parametrize(("option", "kept"), [("start", 54), ("end", 50)])
def test_a_row_number_beside_a_column_of_times_still_counts_rows(rows, option, kept):
    assert rows(CSV, **{option: 50}) == kept


@pytest.mark.parametrize(
    ("program", "content"),
    [
        ("SPSS", b"$FL2@(#) SPSS DATA FILE" + bytes(99)),
        ("SPSS", bytes(range(192, 232)) + b"ASCII SPSS PORT FILE"),
        ("EViews", b"New MicroTSP Workfile" + bytes(99)),
        ("an R file", gzip.compress(b"RDX3\nX\n\0\0\0\3" + bytes(99))),
        ("an R file", gzip.compress(b"X\n\0\0\0\3" + bytes(99))),
        ("gretl", b'<?xml version="1.0"?>\n<!DOCTYPE gretldata SYSTEM "gretldata.dtd">'),
    ],
    ids=["sav", "por", "wf1", "RData", "rds", "gdt"],
)
def test_another_programs_file_is_named(rows, program, content):
    with pytest.raises(InputError, match=f"{program}.*export"):
        rows(content)


def test_a_newer_eviews_file_is_named(tmp_path):
    (tmp_path / "data.WF2").write_bytes(gzip.compress(b'{"a": 1}'))
    with pytest.raises(InputError, match=r"EViews.*export"):
        find_breaks("v", data=tmp_path / "data.WF2")
