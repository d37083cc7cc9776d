"""`monitor`: its guarantee, its delay, and that a rerun never takes anything back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic

from gpu_cusum import InputError, load, monitor, nile
from tests import naive
from tests.support import (
    MORE,
    assert_at_least,
    assert_at_most,
    assert_share,
    frame_of,
    noise,
    regressors,
    text_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")


def alarm_rows(result):
    return np.array([series.alarm_row or 0 for series in result])


@pytest.mark.parametrize("process", ["backward-cusum", "cusum", "cusumsq", "all"])
@pytest.mark.parametrize(("history", "columns"), [(100, 1), (100, 2), (15, 3)])
def test_false_alarms_are_alpha_whatever_the_future_regressors(history, columns, process):
    x = regressors(history + 100, columns)
    x[history:, 2:] *= 50
    job = {"history": history, "horizon": 100, "process": process, "errors": "normal"}
    found = alarm_rows(monitor(noise(len(x), 4000), x, paths=39_999, **job))
    assert_share(np.count_nonzero(found), 4000, 0.05, 0.05 * 0.95 / 39_999)


def test_paths_by_their_definitions():
    y, x = noise(40), regressors(40)
    result = monitor(y, x, history=25, process="all", errors="normal")
    w = naive.recursive_residuals(y, x)
    z, sizes = w[22:] / np.sqrt(np.mean(w[:22] ** 2)), (1, 2, 3, 4, 6, 8, 12, 16)
    np.testing.assert_allclose(result["cusum"].path, z.cumsum() / np.sqrt(np.arange(5, 20)))
    windows = [[z[max(0, t - size) : t] for size in sizes] for t in range(1, 16)]
    expected = [max(abs(own.sum()) / np.sqrt(len(own) + 4) for own in row) for row in windows]
    np.testing.assert_allclose(result["backward-cusum"].path, expected)


@pytest.mark.parametrize("before", [100, 150])
def test_a_shift_is_found_soon_and_dated(before):
    result = monitor(
        noise(200, 1000) + (np.arange(200) >= before)[:, None], history=100, errors="normal"
    )
    found = alarm_rows(result)
    assert np.count_nonzero(found) >= 950
    assert np.median(found[found > before]) - before <= 18
    assert np.median([own.break_estimate for own in result if own.alarm]) == pytest.approx(
        before, abs=1
    )


@pytest.mark.slow
def test_a_change_of_variance_is_named():
    y = noise(200, 200) * np.where(np.arange(200) >= 130, 2, 1)[:, None]
    result = monitor(y, history=100, process="cusumsq", paths=199)
    assert_at_least(sum("variance" in own.verdict for own in result), 200, 0.95)


@pytest.mark.parametrize(("kind", "most"), [("AR 0.9", 0.1), ("skewed", 0.1), ("mixed", 0.15)])
@pytest.mark.slow
def test_robust_false_alarms(kind, most):
    y = synthetic.errors(kind, np.random.default_rng(0), 200, 200)
    found = monitor(y, np.arange(200), history=100, paths=199)
    assert_at_most(np.count_nonzero(alarm_rows(found)), 200, most)


@pytest.mark.parametrize(
    "job",
    [{"process": "all", "paths": 999}, {"errors": "t:5", "lags": 2}, {"method": "conventional"}],
)
def test_what_was_said_of_earlier_rows_never_changes(job):
    y, x = 1e3 + noise(120) + 3 * (np.arange(120) > 60), regressors(120) * [1, 7, 0.1]
    job = job | {"restart": False}
    (last,) = monitor(y, x, history=50, **job)
    assert last.alarm_row
    for rows in (50, 51, 63, 80, 101):
        end = rows + job.get("lags", 0)
        (now,) = monitor(y[:end], x[:end], history=50, **job)
        assert now.remaining == (max(0, 100 - rows) if last.horizon else None)
        for early, late in zip(now.tests, last.tests, strict=True):
            for name in ("path", "lower", "upper", "time"):
                assert getattr(early, name).tolist() == getattr(late, name)[: rows - 50].tolist()
        said = (last.alarm, last.break_estimate) if last.alarm_row <= rows else (None, None)
        assert (now.alarm, now.break_estimate) == said


@pytest.mark.parametrize("case", MORE, ids=lambda case: f"{case['y']} {case['x']}")
def test_rs_first_alarms(case):
    theirs, job = case["monitoring"], {"process": "ols-cusum", "method": "conventional"}
    data, history = frame_of(case), theirs["history_rows"]
    result = monitor(case["y"], case["x"] or None, data=data, history=history, **job)
    assert result.alarm_row == theirs["first_alarm_row"]


@pytest.mark.parametrize("errors", ["normal", "robust"])
def test_backends_agree(backend, errors):
    job = {"history": 30, "process": "all", "errors": errors, "paths": 499}
    found, expected = (monitor(noise(50), backend=own, **job) for own in (backend, "numpy"))
    for ours, theirs in zip(found.tests, expected.tests, strict=True):
        np.testing.assert_allclose(ours.upper, theirs.upper, rtol=1e-4)


@pytest.mark.parametrize("errors", ["normal", "robust"])
def test_a_break_in_the_history_draws_a_warning(errors):
    (warning,) = monitor(nile(), history=80, errors=errors, stable_history=False).series[0].warnings
    assert "most likely after 1898" in warning
    assert not monitor(nile(), history=25, errors=errors).series[0].warnings


def test_no_new_rows_and_the_end_of_the_horizon():
    y = pd.Series(noise(70), range(1951, 2021))
    assert "no new rows since 2020" in monitor(y, history_end=2020).verdict
    late = monitor(y + 99 * (y.index > 2010), history=40, horizon=10, restart=False)
    assert (late.alarm, late.remaining) == (None, 0)
    assert "guarantee has ended, and the 20 after it were not looked at: to start" in late.verdict


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either history="),
        ({"history": 101}, "only 100"),
        ({"history_end": 1999}, "data end at 1970"),
        ({"history": 15}, 'errors="normal"'),
        ({"history": 25, "process": "ols-cusum"}, 'method="conventional"'),
        ({"history": 25, "method": "conventional", "horizon": 9}, "leave out horizon"),
        ({"history": 25, "X": np.arange(100) > 50}, "history cannot be fitted"),
        ({"history": 25, "y": np.append(np.ones(25), noise(75))}, "history of 'y' is constant"),
        ({"history": 25, "y": "flow ~ bs(year, 4)", "data": nile().reset_index()}, "every row"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        monitor(**{"y": nile()} | options)


def test_a_scheduled_job(command):
    line = (
        "monitor example:nile --time year --history 25 --fail-on-alarm -o out.json --plot out.png"
    )
    assert command(f"{line} --end 1895")[0] == 0
    assert command(line)[0] == 3
    assert command(line.replace("--fail-on-alarm", ""))[0] == 0
    assert text_of(load("out.json")) == Path("out.json").read_text()
    assert json.loads(Path("out.json").read_text())["series"][0]["break_estimate"] == 1898
