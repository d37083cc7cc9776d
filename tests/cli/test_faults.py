"""A fault of the machine loses no finished work, and a user's text stays text."""

import csv
import datetime as dt
import errno
import io
import subprocess
import sys
import threading
import warnings

import pandas as pd
import pytest
from dateutil import tz

from gpu_cusum import CusumWarning, break_test, find_breaks, load, monitor, nile, simulate_bounds
from gpu_cusum._engine import checkpoint
from gpu_cusum._errors import notices_to
from gpu_cusum._report import figures as fonts
from tests.support import POSIX, noise, text_of

JOB = {"length_or_design": 10, "paths": 2000, "replications": 3}


def shell(line, folder):
    program = f"{sys.executable} -m gpu_cusum"
    return subprocess.run(line.replace("gpu-cusum", program), shell=True, cwd=folder).returncode


@POSIX
def test_devices_and_links_are_written_into(tmp_path):
    line = "echo first > log; ln -s /dev/stdout out; gpu-cusum bounds 10 -n 1 -o out >> log"
    assert shell(line, tmp_path) == 0
    assert (tmp_path / "log").read_text().startswith("first\nCalibrated bands")
    (tmp_path / "soft.txt").symlink_to("log")
    (tmp_path / "hard.txt").hardlink_to(tmp_path / "log")
    for seed, name in enumerate(["soft.txt", "hard.txt"]):
        (result := simulate_bounds(**JOB, seed=seed)).save(tmp_path / name)
        assert {(tmp_path / n).read_text() for n in ("log", "soft.txt", "hard.txt")} == {
            f"{result}\n"
        }


@POSIX
@pytest.mark.parametrize("redirection", ["2>&-", "2</dev/null"])
@pytest.mark.slow
def test_a_closed_standard_error_does_no_harm(tmp_path, redirection):
    line = f"gpu-cusum bounds 10 --method exact --seed 1 --format json {redirection} > out.json"
    assert shell(line, tmp_path) == 0
    assert load(tmp_path / "out.json").bands


def test_a_full_disk_costs_the_checkpoint_alone(tmp_path, monkeypatch):
    write, writes = checkpoint.write_atomically, []

    def filling(path, content):
        writes.append(content)
        if len(writes) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(checkpoint, "write_atomically", filling)
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_WRITES", 0)
    with pytest.warns(CusumWarning, match="can no longer be written .No space") as caught:
        result = simulate_bounds(**JOB, checkpoint=tmp_path / "run.npz")
    assert (len(caught), (tmp_path / "run.npz").read_bytes()) == (1, writes[1])
    assert text_of(result) == text_of(simulate_bounds(**JOB))


@pytest.mark.parametrize("allowed", [0, 1, 2])
def test_threads_that_cannot_start_are_done_without(monkeypatch, allowed):
    jobs = [lambda: simulate_bounds(**JOB, threads=4), lambda: find_breaks(nile(), threads=4)]
    expected, start, before = (
        [text_of(job()) for job in jobs],
        threading.Thread.start,
        threading.active_count(),
    )

    def limited(thread):
        if threading.active_count() >= before + allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)
    assert [text_of(job()) for job in jobs] == expected


ZONES = [
    tz.gettz("Europe/London"),
    tz.tzutc(),
    tz.tzlocal(),
    tz.tzoffset("IST", 19800),
    dt.timezone(dt.timedelta(hours=1), "CET"),
    dt.timezone(dt.timedelta(hours=-3)),
    "America/New_York",
]
INDEXES = [
    *(pd.date_range("2020-03-10", periods=30, tz=zone) for zone in ZONES),
    pd.date_range("1840-03-10", periods=30, tz="Europe/London"),
    *(pd.period_range("0900-01-01", periods=30, freq=freq) for freq in "YQMWD"),
    *(pd.period_range("2000-01-01", periods=30, freq=freq) for freq in ("Q-NOV", "2M", "h")),
    pd.timedelta_range("1s", periods=30),
    pd.interval_range(0, 30),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_every_label_that_saves_loads(tmp_path, index):
    with notices_to(lambda _: None):
        result = break_test(pd.Series(noise(30), index), paths=99, robust=False)
    texts = [text_of(result)]
    if zone := getattr(index, "tz", None):
        # Release 1.1.0 wrote a zone as Python prints it.
        texts.append(texts[0].replace(result.series[0].time_type, f"date:{zone}"))
    for text in texts:
        (tmp_path / "result.json").write_text(text)
        opened = load(tmp_path / "result.json")
        assert text_of(opened) == text
        assert list(map(str, opened.series[0].time)) == list(map(str, result.series[0].time))
        assert not zone or opened.series[0].time.tolist() == index.tolist()
        assert opened.plot().axes


@pytest.mark.parametrize(
    "job", [break_test, find_breaks, lambda y, **k: monitor(y, history=25, **k)]
)
def test_names_stay_text(job):
    name = "<b>a\r=1+1\x1b[2J\x9b"
    result = job(nile().rename(name), paths=99)
    series = result.series[0]
    outputs = [result._rendered(form) for form in ("table", "csv", "json")]
    for output in (*outputs, result._repr_html_(), series._repr_html_()):
        assert output.replace("\n", "").isprintable()
    assert {row[0] for row in csv.reader(io.StringIO(outputs[1]))} == {"series", ascii(name)[1:-1]}
    assert "<table>" in series._repr_html_()
    assert "<b>" not in series._repr_html_()


def test_names_in_another_script_get_a_font_or_one_warning(tmp_path):
    fonts._warn_once.cache_clear()
    # Matplotlib ships STIX, which has the second of these where its usual font does not.
    result = find_breaks(nile().rename("\u2a0d\u306e \U00017000\U00017001"), paths=99)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (figure := result.plot()).savefig(tmp_path / "figure.png")
    assert [warning.category for warning in caught] == [CusumWarning]
    title = figure.axes[0]._left_title
    assert title.get_text().startswith("\u2a0d\u306e <17000><17001>")
    assert len(title.get_fontfamily()) > 1
