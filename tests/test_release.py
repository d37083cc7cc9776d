"""What users program against and what they have stored. Later releases may only add to these."""

import inspect
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import gpu_cusum
from gpu_cusum import load, simulate_bounds
from gpu_cusum._cli.main import application
from gpu_cusum._engine import stages
from gpu_cusum._engine.checkpoint import Checkpoint
from gpu_cusum._engine.runner import Runner
from tests.support import DATA, text_of

RELEASED = DATA / "released"
# The saved results of each release, by the name of their file.
SAVED = ["bounds", "test", "power", "breaks", "monitor", "test-robust"]
# How each later release was run to write the files in its folder.
WRITTEN_BY = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(RELEASED.glob("*/commands.json"))
}
UNFINISHED = [
    pytest.param(RELEASED / release, name, line, id=f"{release}-{name}")
    for release, commands in WRITTEN_BY.items()
    for name, line in commands["checkpoints"].items()
]
# The changelog gives the upgrade step for each of these, and the flags that keep the old way.
NEW_DEFAULTS = {
    (function, f"*{name}=False"): f"*{name}=None"
    for function, names in {
        "break_test": "auto",
        "find_breaks": "auto",
        "monitor": "auto stable_history restart",
        "unit_root_test": "trend",
        "cointegration_test": "trend",
    }.items()
    for name in names.split()
}
AS_BEFORE = {
    "test": "--no-auto",
    "breaks": "--no-auto",
    "monitor": "--no-auto --no-restart --no-stable-history",
    "unit-root": "--no-trend",
    "cointegration": "--no-trend",
}
CHECKPOINTED = {"length_or_design": 6, "alpha": 0.1, "paths": 2000, "backend": "numpy"}


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def signatures():
    callables = {name: getattr(gpu_cusum, name) for name in public(gpu_cusum)}
    found = {name: own for name, own in callables.items() if inspect.isfunction(own)}
    for kind in (name for name in callables if name.endswith("Result")):
        found |= {f"{kind}.{m}": getattr(callables[kind], m) for m in ("plot", "save", "to_frame")}
    return {
        name: [
            ("*" if p.kind is p.KEYWORD_ONLY else "") + str(p.replace(annotation=p.empty))
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
    }


def surface():
    results = {kind: load(RELEASED / f"{kind}.json") for kind in SAVED}
    commands = typer.main.get_command(application()).commands
    return {
        "names": {"gpu_cusum": public(gpu_cusum)} | {k: public(r) for k, r in results.items()},
        "parameters": signatures(),
        "flags": {name: [o for p in own.params for o in p.opts] for name, own in commands.items()},
        "columns": {kind: list(result.to_frame()) for kind, result in results.items()},
    }


@pytest.mark.parametrize(
    "path", sorted(RELEASED.rglob("surface*.json")), ids=lambda path: path.name
)
def test_the_released_surface_stands(path):
    found, pinned = surface(), json.loads(path.read_text())
    for part, entries in pinned.items():
        for name, released in entries.items():
            # The order of flags and of keywords is nothing that a program can rest on.
            released = [NEW_DEFAULTS.get((name, item), item) for item in released]
            kept = [item for item in found[part][name] if item in released]
            assert kept == released if part == "columns" else set(kept) == set(released)
    for name, released in pinned["parameters"].items():
        released = [NEW_DEFAULTS.get((name, item), item) for item in released]
        added = [item for item in found["parameters"][name] if item not in released]
        assert all("=" in item for item in added)
        by_place = [
            [item for item in own if item[0] != "*"]
            for own in (found["parameters"][name], released)
        ]
        assert by_place[0][: len(by_place[1])] == by_place[1]


def test_every_public_name_is_pinned():
    assert surface() == json.loads((DATA / "surface.json").read_text())


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def fields(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(fields(item, f"{path}.{key}") for key, item in value.items()))
    items = value if isinstance(value, list) else []
    return {path}.union(*(fields(item, path) for item in items))


@pytest.mark.parametrize(
    "kind",
    [
        *SAVED,
        *(
            f"{release}/{kind}"
            for release, commands in WRITTEN_BY.items()
            for kind in commands["results"]
            if kind != "doctor"
        ),
    ],
)
def test_saved_results_open_whole(kind):
    result = load(RELEASED / f"{kind}.json")
    saved = json.loads((RELEASED / f"{kind}.json").read_text())
    assert holds(json.loads(text_of(result)), saved)
    assert str(result)
    assert result.plot().axes


COMMANDS = {
    "bounds": "bounds 6 --method tanizaki --alpha 0.1 -m 2000 -n 3",
    "test": "test example:nile --time year --process cusum,u-slope,u-intercept -m 99",
    "power": "power --design trend:10 --shift 0,1 -m 500 -n 1",
    "doctor": "doctor",
    "breaks": "breaks example:nile --time year -m 99",
    "monitor": "monitor example:nile --time year --history 25 --process all -m 99",
    "test-robust": "test example:nile --time year --process sup-f,chow --at 1898 --coefficients "
    "-m 99",
}


@pytest.mark.parametrize("kind", COMMANDS)
def test_json_keeps_its_fields(command, kind):
    written = fields(json.loads(command(f"{COMMANDS[kind]} --format json")[1]))
    saved = fields(json.loads((RELEASED / f"{kind}.json").read_text()))
    assert {field for field in saved if not field.startswith(".packages.")} <= written


@pytest.mark.parametrize(
    ("method", "stage"), [("tanizaki", "replications"), ("calibrated", "calibrating")]
)
def test_a_saved_checkpoint_is_resumed(tmp_path, monkeypatch, method, stage):
    """It holds three replications, which must not be made again."""
    path = shutil.copy(RELEASED / f"checkpoint-{method}.npz", tmp_path)
    expected = simulate_bounds(**CHECKPOINTED, method=method, replications=5)
    recorded, record = [], Checkpoint.record
    monkeypatch.setattr(Checkpoint, "record", lambda s, *a: recorded.append(a[0]) or record(s, *a))
    simulate_bounds(**CHECKPOINTED, method=method, replications=3, checkpoint=path)
    assert stage not in recorded
    found = simulate_bounds(**CHECKPOINTED, method=method, replications=5, checkpoint=path)
    assert stage in recorded
    for ours, theirs in zip(found, expected, strict=True):
        # NumPy's logarithms and sines differ in the last bit from one processor to another.
        np.testing.assert_allclose(ours.upper, theirs.upper, atol=1e-4)


def test_a_checkpoint_from_when_all_meant_seven_is_resumed(tmp_path):
    job = {"alpha": 0.1, "paths": 500, "replications": 3, "backend": "numpy"}
    path = shutil.copy(RELEASED / "checkpoint-all.npz", tmp_path)
    with pytest.warns(gpu_cusum.CusumWarning, match="from when `all` meant"):
        found = simulate_bounds("constant:8", process="all", checkpoint=path, **job)
    expected = simulate_bounds("constant:8", process=found.settings["process"], **job)
    assert len(found.bands) == 7
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.upper, theirs.upper, atol=1e-4)


def progress_in(path):
    with np.load(path) as archive:
        return {stage: done for stage, done, _ in json.loads(archive["header"].tobytes())["stages"]}


@pytest.mark.parametrize(("folder", "name", "line"), UNFINISHED)
@pytest.mark.slow
def test_an_unfinished_checkpoint_of_each_command_is_resumed(
    command, monkeypatch, folder, name, line
):
    line = f"{line} --threads 1 --format csv"
    path = shutil.copy(folder / f"checkpoint-{name}.npz", "run.npz")
    shutil.copy(RELEASED / "482dcf5" / "statistics.txt", "mine.py")
    shutil.copy(DATA / "us_levels.csv", ".")
    saved, started, known = progress_in(path), {}, set()
    each, key_of = Runner.each, Runner._key

    def noted(runner, stage, items, grain, work, done=0):
        started.setdefault(runner._key(stage), done)
        return each(runner, stage, items, grain, work, done)

    # Bands and critical values end as the release itself would have ended them.
    # The bands of b39b689 were still made in the same way at 2e91a3e.
    finished = Path(str(folder).replace("b39b689", "2e91a3e"), f"finished-{name}.csv")
    fresh = f"{line} {AS_BEFORE.get(line.split()[0], '')}"
    expected = pd.read_csv(finished if finished.exists() else io.StringIO(command(fresh)[1]))
    monkeypatch.setattr(Runner, "each", noted)
    monkeypatch.setattr(Runner, "_key", lambda *given: known.add(key := key_of(*given)) or key)
    status, output, _ = command(f"{line} --checkpoint {path}")
    assert status == 0
    found = pd.read_csv(io.StringIO(output))
    errors = [column for column in ("lower_se", "upper_se") if column in found]
    pd.testing.assert_frame_equal(
        found.drop(columns=errors), expected.drop(columns=errors), atol=1e-3
    )
    # The robust check has had a new statistic since b39b689, whose paths of it are made anew.
    for stage, done in saved.items():
        # The Nile's changes undo each other, so its walks now come from a longer autoregression.
        if name == "unit-root":
            assert any(key.startswith("null values/") for key in started)
        elif folder.name != "b39b689" or not stage.startswith("checking the"):
            # The stage is still known by this identifier, and nothing in it was done again.
            # A survey that has begun no longer needs its first knots.
            is_known = any(f"{key}/".startswith(f"{stage}/") for key in known)
            assert is_known or "first knots" in stage, stage
            assert started.get(stage, done) == done
            assert not any(key.startswith(f"{stage}/") for key in started)


def test_a_released_checkpoint_gains_precision_when_it_is_continued(command):
    line = f"{WRITTEN_BY['2e91a3e']['checkpoints']['bounds-table']} --format json -n 40"
    path = shutil.copy(RELEASED / "2e91a3e" / "checkpoint-bounds-table.npz", "run.npz")
    assert command(f"{line} --checkpoint {path}") == command(line)


def test_rewording_the_progress_display_loses_no_progress(tmp_path, monkeypatch):
    job = {
        "length_or_design": 8,
        "paths": 2000,
        "replications": 2,
        "checkpoint": tmp_path / "a.npz",
    }
    simulate_bounds(**job)
    for name, stage in vars(stages).items():
        if isinstance(stage, stages.Stage):
            monkeypatch.setattr(stages, name, replace(stage, description="other words"))
    recorded = []
    monkeypatch.setattr(Checkpoint, "record", lambda _, stage, *state: recorded.append(stage))
    simulate_bounds(**job)
    assert recorded == []
