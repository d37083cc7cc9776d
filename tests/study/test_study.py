"""`simulate_study` against closed forms."""

import json

import numpy as np
import pytest
from scipy import signal, stats

from gpu_cusum import InputError, load, simulate_study
from gpu_cusum._cli.main import run
from gpu_cusum.data.statistics import t_test


def trial(e, shift, scale):
    y = shift + scale * e
    return {"error": y.mean() - shift, "reject": y.mean() / y.std(ddof=1) * len(y) ** 0.5 > 1.7}


GRID = {"shift": np.linspace(0, 0.6, 7), "scale": [1, 2]}


def test_power_is_that_of_the_noncentral_t_and_cells_share_their_draws():
    frame = simulate_study(trial, [8, 30], grid=GRID).to_frame()
    assert " ".join(frame) == "length shift scale outcome mean standard_error sd rms nan_paths"
    tests, errors = (frame[frame.outcome == name] for name in ("reject", "error"))
    exact = stats.nct.sf(1.7, tests.length - 1, tests["shift"] / tests.scale * tests.length**0.5)
    assert (abs(tests["mean"] - exact) < 4 * tests.standard_error).all()
    np.testing.assert_allclose(errors.rms, errors.scale / errors.length**0.5, rtol=4 / 2e5**0.5)
    assert (errors["mean"] / errors.scale).groupby(errors.length).std().max() < 1e-6


@pytest.mark.slow
def test_backends_and_routes_agree(backend):
    job = {"grid": GRID, "paths": 700}
    found = simulate_study(trial, 5, backend=backend, **job).to_frame()
    plain = simulate_study(trial, 5, compile=False, **job).to_frame()
    np.testing.assert_allclose(found["mean"], plain["mean"], atol=1.5 / 700)
    np.testing.assert_allclose(found.sd[::2], plain.sd[::2], rtol=1e-4)


def test_threads_memory_and_a_checkpoint_change_no_bit(tmp_path):
    job = {"grid": GRID, "paths": 50_001}
    expected = simulate_study(trial, 30, threads=1, **job).rows
    simulate_study(trial, 30, grid=GRID, paths=20_000, checkpoint=tmp_path / "c")
    assert simulate_study(trial, 30, checkpoint=tmp_path / "c", **job).rows == expected
    assert simulate_study(trial, 30, threads=3, memory="3MB", **job).rows == expected
    with pytest.raises(InputError, match="checkpoint"):
        simulate_study(lambda e, **own: trial(2 * e, **own), 30, checkpoint=tmp_path / "c", **job)


def test_the_bias_of_an_autoregression_is_kendalls():
    def bias(e, rho):
        y = signal.lfilter([1], [1, -rho], e)[50:]
        return np.polyfit(y[:-1], y[1:], 1)[0] - rho

    for row in simulate_study(bias, 251, grid={"rho": [0, 0.3, 0.6]}, tolerance=2e-4).rows:
        assert row.standard_error <= 2e-4
        assert row.mean == pytest.approx(-(1 + 3 * row.point["rho"]) / 200, abs=8e-4 + 5 / 200**2)


@pytest.mark.slow
def test_lags_text_and_laws_in_a_grid():
    def total(e, lags, side):
        return e[:lags].sum() * (1 if side == "up" else -1)

    grid = {"lags": range(1, 9), "side": ["up", "down"], "errors": ["normal", "expon:raw"]}
    for row in simulate_study(total, 9, grid=grid).rows:
        lags, side, law = row.point.values()
        expected = lags * (law != "normal") * (1 if side == "up" else -1)
        assert row.mean == pytest.approx(expected, abs=4 * row.standard_error)


@pytest.mark.slow
def test_a_loop_goes_to_numba():
    def steps(e, limit):
        for t in range(len(e)):
            if e[t] > limit:
                return {"steps": t + 1.0, "value": e[t]}
        return {"steps": np.nan, "value": np.nan}

    study = simulate_study(steps, 200, grid={"limit": [0.0, 1.0]}, paths=20_000)
    assert study.settings["route"] == "numba"
    for row in study.rows[::2]:
        expected = 1 / stats.norm.sf(row.point["limit"])
        assert row.mean == pytest.approx(expected, abs=4 * row.standard_error)


@pytest.mark.filterwarnings("ignore:.*double precision")
def test_failures_are_counted_and_a_wild_mean_gets_no_error():
    def odd(e):
        return {"root": np.sqrt(e[0]), "ratio": e[0] / e[1], "rare": e[0] > 4, "far": 1e9 + e[0]}

    study = simulate_study(odd, 2)
    root, ratio, rare, far = study.rows
    assert root.nan_paths == pytest.approx(50_000, abs=4 * 158)
    assert (ratio.standard_error, rare.standard_error > 0) == (None, True)
    assert far.sd == pytest.approx(1, abs=0.01)
    assert "does not settle" in str(study)
    assert "NaN" in str(study)


@pytest.mark.parametrize(
    ("function", "grid", "message"),
    [
        (t_test, {"shfit": [1]}, "'shfit'.*shift"),
        (trial, {"shift": [1]}, "takes 'scale'"),
        (t_test, {"shift": range(10**12)}, "limit of 10,000"),
        (t_test, {"shift": [None]}, "numbers or text"),
        (lambda e, k: {f"at {k}": e[k]}, {"k": [0, 1]}, "outcomes are"),
        (lambda e: e, None, "one number"),
        (lambda e, sd: e[0], {"sd": [1]}, "column"),
    ],
)
def test_bad_input_is_refused(function, grid, message):
    with pytest.raises(InputError, match=message):
        simulate_study(function, 5, grid=grid)


def test_the_command_writes_what_python_gives(tmp_path, capsys):
    job = [
        "study",
        "example:t_test",
        "30,120",
        "--grid",
        "shift=0,0.1",
        "--grid",
        "errors=t:5,norm",
    ]
    for ending in ("json", "tex", "xlsx"):
        assert not run(
            [*job, "-o", f"{tmp_path}/study.{ending}", "--plot", f"{tmp_path}/study.png"]
        )
    study = load(tmp_path / "study.json")
    grid = json.loads((tmp_path / "study.json").read_text())["settings"]["grid"]
    assert study.rows == simulate_study(t_test, [30, 120], grid=grid).rows
    assert "tabular" in (tmp_path / "study.tex").read_text()
    assert len(study.plot().axes) == 2
