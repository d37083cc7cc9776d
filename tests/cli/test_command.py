"""The command: its formats, streams, files and exit statuses."""

import io
import json
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from gpu_cusum import __version__, load, simulate_bounds
from gpu_cusum._backends import native as library
from gpu_cusum._bands import function as bounds
from gpu_cusum._cli.main import application
from tests.support import DATA, POSIX, text_of

PROGRAM = [sys.executable, "-m", "gpu_cusum"]
NILE = "test example:nile --y flow"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bounds", "either a LENGTH"),
        ("bounds 50 --design trend:50", "either a LENGTH"),
        ("bounds 2", "at least 3"),
        ("bounds 5.5", "whole number"),
        ("bounds 1e7", "past the limit of 1,000,000"),
        ("bounds 50 --alpha 5", "did you mean 0.05?"),
        ("bounds 50 --alpha 0.95", "did you mean 0.05?"),
        ("bounds 50 --alpha 0", "above 0"),
        ("bounds 50 --alpha nan", "finite"),
        ("bounds 50 --errors lapalce", "did you mean 'laplace'"),
        ("bounds 50 --errors t", "write it as t:DF"),
        ("bounds 50 --errors t:-1", "outside the range"),
        ("bounds 50 --errors residuals", "only in a test"),
        ("bounds 50 --process ols-cusum", "--design constant:T"),
        ("bounds 50 --process cusumsq --boundary sqrt", "no meaning for cusumsq"),
        ("bounds 50 --method tanizaki --boundary linear", "pointwise bands only"),
        ("bounds 50 --method tanizaki,calibrated", "unknown method"),
        ("bounds 50 --nu 0.2", "not in use"),
        ("bounds 50 --process cusumsq --sigma centered", "sigma shapes cusum"),
        ("bounds 50 -m 1e10", "past the limit"),
        ("bounds 50 -m 100 -n 1", "at least 1,000"),
        ("bounds 50 -m 100 --method tanizaki", "each replication needs at least"),
        ("bounds 50 --seed -1", "at least 0"),
        ("bounds 50 --threads 0", "at least 1"),
        ("bounds 50 --memory 2", "500MB or 2GB"),
        ("bounds 50 --backend gpu", "unknown backend"),
        ("bounds 50 --backend native --devices 0", "names GPUs"),
        ("bounds 50 --x a", "needs a file"),
        ("bounds 50 --no-intercept", "no intercept to leave out"),
        ("bounds 50 --format xml", "unknown format"),
        ("bounds 50 --alfa 0.1", "--alpha"),
        ("bounds --design trned:50", "did you mean 'trend'"),
        ("bounds 50 -o bands.docx", "which format"),
        ("bounds 50 -o nowhere/bands.csv", "folder does not exist"),
        ("bounds 50 --plot bands.gif", "must end in"),
        ("bounds 50 --checkpoint a.json -o a.json", "the same file"),
        ("power 50 --scheduler nonsense://", "no scheduler address"),
        ("power 50 --at 50", "below 50"),
        ("power 50 --scale 0", "scale must be between"),
        ("power 50 --direction 1", "needs a design"),
        ("power --design trend:50 --direction 1", "one number for each of intercept, trend"),
        ("test missing.csv", "cannot read missing.csv"),
        ("test example:nile", "--y: "),
        ("test example:nile --y flw", "did you mean 'flow'"),
        (f"{NILE} --formula flow~1", "leave out --y"),
        (f"{NILE} --sheet 1", "is for Excel files"),
        (f"{NILE} --time rows --date-order dmy", "--time, which is not given"),
        (f"{NILE} --x year,year", "collinear"),
        ("tset", "No such command"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(command, monkeypatch, arguments, cause):
    monkeypatch.setattr(bounds, "job", None)
    status, output, errors = command(arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors
    assert not os.listdir()


def test_formats_hold_the_same_bands(command):
    job = "bounds 12 -m 1e4 -n 1_0 --alpha 0.1 --alpha 0.05,0.2 --seed 5"
    result = simulate_bounds(12, paths=10_000, replications=10, alpha=[0.1, 0.05, 0.2], seed=5)
    assert command(job) == (0, f"{result}\n", "")
    assert command(f"{job} -o bands.json") == (0, "", "")
    assert text_of(load("bands.json")) == text_of(result) == command(f"{job} --format json")[1]
    table = pd.read_csv(io.StringIO(command(f"{job} --format csv")[1]))
    pd.testing.assert_frame_equal(table, result.to_frame(), check_dtype=False)


def test_a_design_from_a_file(command):
    command("bounds", "--design", DATA / "us_macro.csv", "--x", "trend", "-n", "2", "-o", "a.json")
    expected = simulate_bounds("trend:202", replications=2)["cusum", 0.05].upper
    np.testing.assert_array_equal(load("a.json")["cusum", 0.05].upper, expected)


def test_a_failed_run_leaves_an_existing_file_alone(command, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("bands.csv").write_text("precious")
    assert command("bounds 50 --alpha 5 -o bands.csv")[0] == 2
    monkeypatch.setattr(os, "fsync", full)
    status, output, errors = command("bounds 5 -n 1 -o bands.csv")
    assert (status, errors) == (1, "error: bands.csv: No space left on device\n")
    assert output.startswith("process,")
    assert (os.listdir(), Path("bands.csv").read_text()) == (["bands.csv"], "precious")


def test_the_data_is_never_overwritten(command):
    Path("data.csv").write_text("y\n1\n3\n2\n5\n4\n")
    assert "the same file" in command("test data.csv -o ./data.csv")[2]


@pytest.mark.parametrize("name", ["", *typer.main.get_command(application()).commands])
@pytest.mark.slow
def test_every_help_has_examples_that_run(command, name):
    lines = [line.strip() for line in command(f"{name} --help")[1].splitlines()]
    examples = [shlex.split(line)[1:] for line in lines if line.startswith("gpu-cusum ")]
    assert examples
    for example in examples:
        assert command(*example, *["-n", "5"] * (example[0] == "bounds"))[0] == 0


def test_version_and_completion(command):
    assert command("--version")[1] == f"gpu-cusum {__version__}\n"
    asking = {
        "_GPU_CUSUM_COMPLETE": "complete_bash",
        "COMP_WORDS": "gpu-cusum bo",
        "COMP_CWORD": "1",
    }
    assert subprocess.check_output(PROGRAM, env=os.environ | asking).split() == [b"bounds"]


def test_help_imports_nothing_heavy():
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], "bounds", "--help"],
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "matplotlib", "cupy"}


def test_a_closed_pipe_is_no_error():
    job = [*PROGRAM, "bounds", "2000", "-n", "1", "--format", "csv"]
    with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@POSIX
def test_progress_goes_to_a_terminal_and_not_to_the_result():
    code = (
        "from gpu_cusum._engine import jobs as progress;"
        "progress._PATIENCE_SECONDS = progress._SECONDS_BETWEEN_FRAMES = 0;"
        "from gpu_cusum._cli.main import main; main()"
    )
    terminal, errors = os.openpty()
    job, seen = [sys.executable, "-c", code, "bounds", "20", "-n", "50"], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=errors, env=environment) as process:
        os.close(errors)
        with suppress(OSError):
            while chunk := os.read(terminal, 4096):
                seen += chunk
        os.close(terminal)
        assert process.stdout.read().decode() == f"{simulate_bounds(20, replications=50)}\n"
    assert b"measuring the size" in seen
    assert b"Took " in seen


def test_without_native_the_package_runs_on_numpy_and_says_why(command, monkeypatch, tmp_path):
    (tmp_path / "missing.txt").write_text("no compiler was found")
    monkeypatch.setattr(library, "_folder", lambda: tmp_path)
    monkeypatch.setattr(library, "load_library", library.load_library.__wrapped__)
    assert "numpy backend" in " ".join(command("bounds 10 -n 1")[1].split())
    assert (
        "no compiler was found"
        in json.loads(command("doctor --format json")[1])["backends"][1]["reason"]
    )
    status, _, errors = command("bounds 10 --backend native")
    assert (status, "no compiler was found" in errors) == (1, True)


def test_bands_import_no_more_than_they_need():
    program = (
        "import sys; from gpu_cusum._cli.main import run; "
        "run('bounds 20 -n 1 --backend native'.split()); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "numpy" in loaded
    assert not {"pandas", "matplotlib", "scipy.stats", "cupy"} & set(loaded)
