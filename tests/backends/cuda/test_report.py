"""scripts/gpu/report.py, rehearsed with no GPU. `.ci/run` runs the whole of it."""

import io
import json
import os
import subprocess
import sys

import pytest
import report
import steps

from tests.support import POSIX, ROOT


def findings(capsys):
    lines = capsys.readouterr().out.splitlines()
    return {k: v for line in lines for k, v in json.loads(line.removeprefix("FOUND ")).items()}


@POSIX
@pytest.mark.parametrize(
    ("ending", "status"), [("os.abort()", "failed"), ("time.sleep(99)", "timed out")]
)
@pytest.mark.slow
def test_a_fault_loses_only_the_rest_of_its_step(ending, status):
    code = f"""import os, time; print('FOUND {{"cold": 2}}', flush=True); {ending}"""
    step = report.run([sys.executable, "-c", code], 2, os.environ, io.StringIO())
    assert step == {"status": status, "cold": 2}


@pytest.mark.slow
def test_the_steps_that_need_a_device_run_on_the_emulation(emulate, capsys, monkeypatch):
    machine = emulate()
    monkeypatch.setattr(sys, "argv", ["--quick"])
    monkeypatch.setattr(steps, "LENGTH", 8)
    steps.machine("", "cupy", True)
    steps.generator("", "cupy", True)
    assert findings(capsys)["draws"] == 52 * 10**4
    steps.job("tanizaki", "cupy", True)
    assert set(findings(capsys)["kernels"]) == {name for name, *_ in machine.launches} - {
        "draws",
        "generator",
    }


@pytest.mark.slow
def test_a_disagreement_fails_its_step(emulate, capsys):
    emulate(edit=lambda source: source.replace("-magnitude(x))", "-1.01f * magnitude(x))"))
    with pytest.raises(SystemExit, match="tanizaki, trend:30"):
        steps.agreement("general", "cupy", True)


@pytest.mark.slow
def test_the_gpu_tests_are_collected_on_a_bare_machine(tmp_path):
    for name in ("hypothesis", "openpyxl", "polars", "distributed", "statsmodels", "formulaic"):
        (tmp_path / f"{name}.py").write_text("raise ModuleNotFoundError(name=__name__)")
    bare = {key: own for key, own in os.environ.items() if key != "GPU_CUSUM_CI"}
    bare |= {"PYTHONPATH": str(tmp_path), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    words = [
        sys.executable,
        "-m",
        "pytest",
        "-m",
        "gpu",
        "--collect-only",
        "-q",
        "-p",
        "no:cacheprovider",
    ]
    done = subprocess.run(words, cwd=ROOT, env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "test_path_by_path[gpu-paper]" in done.stdout
