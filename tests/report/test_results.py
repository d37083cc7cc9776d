"""Results are frozen, and come back whole from their files."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import InputError, break_test, load, nile, simulate_bounds
from tests.engine.test_resources import JOBS
from tests.support import text_of

INDEXES = [
    pd.period_range("1959Q2", periods=100, freq="Q"),
    pd.date_range("2020-03-01", periods=100, freq="D", tz="Europe/Paris"),
    pd.date_range("2020-03-01", periods=100, freq="h"),
    pd.Index(np.arange(100) / 4),
    pd.Index([f"week {i}" for i in range(100)]),
]


def saved_and_loaded(result, folder):
    result.save(folder / "result.json")
    return load(folder / "result.json")


@pytest.mark.parametrize("job", JOBS)
def test_round_trip(job, tmp_path):
    result = JOBS[job]()
    for copy in (saved_and_loaded(result, tmp_path), pickle.loads(pickle.dumps(result))):
        assert (type(copy), text_of(copy), str(copy)) == (
            type(result),
            text_of(result),
            str(result),
        )
        pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())
    assert "NaN" not in text_of(result)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_time_labels_survive(index, tmp_path):
    loaded = saved_and_loaded(break_test(nile().set_axis(index), paths=99), tmp_path)
    assert loaded.break_estimate == index[27]
    assert loaded["ols-cusum"].time.tolist() == index.tolist()
    assert loaded.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_settings_repeat_the_result():
    result = simulate_bounds(9, errors="laplace", sigma="centered", replications=3, seed=4)
    skipped = ("length", "version")
    settings = {k: v for k, v in result.settings.items() if v is not None and k not in skipped}
    assert text_of(simulate_bounds(result.settings["length"], **settings)) == text_of(result)


def test_frozen():
    result = simulate_bounds(9, replications=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result["cusum", 0.05].alpha = 0.1
    with pytest.raises(ValueError, match="read-only"):
        result["cusum", 0.05].upper[0] = 0
    with pytest.raises(TypeError):
        result.settings["seed"] = 1
    with pytest.raises(KeyError, match=r"among 0\.1, 0\.05, 0\.01"):
        result["cusum", 0.2]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda document: document | {"format_version": 99}, "newer format 99"),
        (lambda document: document | {"kind": "doctor"}, "no result"),
        (lambda document: document | {"bands": [{}]}, "damaged: it lacks"),
        (lambda document: document | {"bands": [1]}, "damaged"),
        (lambda document: [document], "not a gpu-cusum result"),
    ],
)
def test_bad_files(edit, cause, tmp_path):
    document = json.loads(text_of(simulate_bounds(5, replications=1)))
    (tmp_path / "bad.json").write_text(json.dumps(edit(document)))
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "bad.json")
