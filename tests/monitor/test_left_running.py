"""Large changes, slopes, stable histories and restarts: a sample of the monitor's study."""

from functools import partial

import monitoring
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_cusum import InputError, load, monitor
from tests.support import assert_share, assert_usually, noise, text_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_cusum.CusumWarning")
T = np.arange(400)
TWO_SHIFTS = noise(400) + 6 * (T >= 100) - 6 * (T >= 230)


@pytest.mark.parametrize(
    ("case", "kind", "size", "share"),
    [
        ("lags", "AR 0.5", 10, 0.97),
        ("lags", "AR 0.5", 1000, 0.97),
        ("old outlier", "normal", 1, 0.9),
        ("slope", "normal", 1, 0.9),
        ("new outlier, lags", "normal", 1000, 0.9),
        ("stable", "normal", 2, 0.8),
        ("restart", "normal", 4, 0.85),
    ],
)
@pytest.mark.slow
def test_there_is_no_blind_spot(case, kind, size, share):
    assert_usually(partial(monitoring.blind_spot, case, kind, size), share, ruled_out=share - 0.15)


@pytest.mark.parametrize("process", ["slopes", None])
def test_the_slopes_share_the_one_level(process):
    result = monitor(
        noise(100, 3000), noise(100, 3, seed=2), history=50, errors="normal", process=process
    )
    alarms = sum(series.alarm is not None for series in result)
    assert_share(alarms, 3000, 0.05)


def test_the_verdict_names_the_slope_and_the_outlier():
    x = {"price": noise(200, seed=2), "rate": noise(200, seed=3)}
    y = noise(200) + 3 * x["rate"] * (T[:200] >= 120) + 30 * (T[:200] == 40)
    result = monitor("y ~ price + rate", data={"y": y, **x}, history=100, paths=999)
    assert 120 < result.alarm < 140
    assert "the coefficient of rate in the regression" in result.verdict
    shifted = noise(200) + 4 * (T[:200] >= 120)
    assert "the level of y" in monitor("y ~ price", data={"y": shifted, **x}, history=100).verdict
    assert result.outliers == (41,)


def test_restarts_on_every_backend(backend, tmp_path):
    y = TWO_SHIFTS + 0.05 * T + 2 * (T % 4 == 0)
    job = {"history": 80, "trend": True, "season": 4, "paths": 999, "alpha": 0.01}
    result = monitor(y, restart=True, stable_history=True, backend=backend, **job)
    assert result.alarms == pytest.approx([105, 235], abs=4)
    assert result.alarm == result.alarms[0]
    result.save(tmp_path / "result.json")
    assert text_of(load(tmp_path / "result.json")) == text_of(result)
    assert "gathering" in monitor(y[:130], restart=True, backend=backend, **job).verdict


@settings(max_examples=10)
@given(st.integers(81, 399), st.booleans(), st.sampled_from([0, 1]))
@pytest.mark.slow
def test_a_grown_file_leaves_earlier_rows_and_alarms(rows, stable, lags):
    y, x = TWO_SHIFTS + 0.02 * T, noise(400, seed=2)
    job = {"history": 70, "restart": True, "stable_history": stable, "trend": True, "paths": 199}
    short, grown = (monitor(y[:n], x[:n], lags=lags, **job) for n in (rows, 400))
    assert short.alarms == tuple(alarm for alarm in grown.alarms if alarm <= rows)
    for before, after in zip(short.tests, grown.tests, strict=True):
        for name in ("path", "upper"):
            own = getattr(before, name)
            np.testing.assert_allclose(own, getattr(after, name)[: len(own)], atol=1e-9)


def test_a_stable_history_says_where_it_starts():
    job = {"stable_history": True, "paths": 999}
    assert "101" in monitor(TWO_SHIFTS[:220], history=200, **job).verdict
    assert "starts at 101" in monitor(TWO_SHIFTS[:120], history=108, **job).verdict


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="no change, however large"):
        monitor(noise(120), history=100, horizon=1, alpha=0.001)
    with pytest.raises(InputError, match="the model has none"):
        monitor(noise(120), history=100, process="slopes")


def test_a_restart_goes_on_after_quiet_horizons():
    y, job = noise(300) + 6 * (np.arange(300) >= 220), {"history": 50, "alpha": 0.01, "paths": 999}
    assert monitor(y, restart=False, **job).alarm is None
    result, quiet = monitor(y, restart=True, **job), monitor(y[:210], restart=True, **job)
    assert 220 < result.alarm <= 225
    assert (quiet.alarm, quiet.series[0].remaining) == (None, 40)
    for own in (result, quiet):
        assert "after 3 quiet horizons" in own.verdict
        assert own.plot().axes


def test_a_bend_is_not_called_a_change_of_level_alone():
    t = np.arange(200)[:, None]
    result = monitor(noise(200, 20) + 0.4 * np.maximum(t - 130, 0), history=100, trend=True)
    late = [series for series in result if series.alarm and series.alarm > 130]
    assert late
    assert all("trend" in series.verdict for series in late)
