"""Tables of bands, and data that are judged by saved bands."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from gpu_cusum import InputError, bounds_table, break_test, load, nile, simulate_bounds
from gpu_cusum._engine.checkpoint import Checkpoint
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import notices_to
from tests.support import assert_share, noise, regressors, text_of

SMALL = {"paths": 5000, "replications": 4}


@pytest.mark.parametrize("method", ["calibrated", "tanizaki", "exact", "conventional"])
def test_each_entry_has_the_bits_of_its_single_call(tmp_path, monkeypatch, method):
    job = {"method": method, "alpha": 0.05} | ({} if method == "exact" else SMALL)
    table = bounds_table(["12:20:4", 10, 16], checkpoint=tmp_path / "run.npz", **job)
    assert table.lengths == (10, 12, 16, 20)
    for length in table.lengths:
        assert text_of(table[length]) == text_of(simulate_bounds(length, **job))
    table.save(tmp_path / "table.json")
    assert text_of(load(tmp_path / "table.json")) == text_of(table)
    assert len(table.plot().axes[0].lines[0].get_xdata()) == 4
    monkeypatch.setattr(Checkpoint, "record", lambda *_: pytest.fail("work was done again"))
    again = bounds_table(table.lengths, checkpoint=tmp_path / "run.npz", **job)
    assert text_of(again) == text_of(table)
    with pytest.raises(KeyError, match="no length 11: choose from 10, 12"):
        table[11]


def test_the_command_writes_a_tidy_table(command):
    status, output, _ = command("bounds 10,20 --method exact --alpha 0.05 --format csv")
    frame = pd.read_csv(io.StringIO(output))
    assert (status, frame.groupby("length").size().to_dict()) == (0, {10: 20, 20: 40})
    for line, cause in [
        ("bounds 20:10", "at least 20"),
        ("bounds 10:20:0", "step"),
        ("bounds 10:20:1:1", "first:last:step"),
        ("bounds 10,", "empty"),
        ("bounds 10,trend:20", "a table is of lengths"),
        ("bounds 3:100000", "at most 2,000"),
        ("bounds 10,20 --trim 0.1", "needs a design"),
        ("power 10,20", "several lengths"),
    ]:
        status, _, errors = command(line)
        assert (status, cause in errors) == (2, True), errors


def test_first_crossing():
    result = simulate_bounds("constant:40", process=["cusumsq", "sup-f"], alpha=0.05, **SMALL)
    squares, ratios = result["cusumsq"], result["sup-f"]
    assert squares.first_crossing(np.cumsum(np.full(39, 1 / 39, np.float32))) is None
    assert squares.first_crossing(squares.upper) is None
    for band in (ratios, ratios.conventional):
        assert band.first_crossing(np.where(ratios.t >= 9, 99, 0)) == 9
    for path, cause in [([1, 2], "39 steps"), ([np.nan] * 39, "NaN at t = 1"), ("a", "numbers")]:
        with pytest.raises(InputError, match=cause):
            squares.first_crossing(path)


def test_saved_bands_hold_their_level_and_simulate_nothing(monkeypatch):
    table = bounds_table([26, 27], method="exact")
    monkeypatch.setattr(Runner, "each", lambda *_: pytest.fail("something was simulated"))
    with notices_to(lambda _: None):
        result = break_test(noise(30, 3000), regressors(30), bands=table, alpha=0.1, robust=False)
    for name in ("cusum", "cusumsq"):
        band, tests = table[27][name, 0.1], [series[name] for series in result.series]
        assert_share(sum(test.reject for test in tests), 3000, 0.1)
        for test in tests[:400]:
            t = band.first_crossing(test.path)
            assert test.first_crossing == (t and test.time[t - 1])
    assert "saved exact bands give no p-values" in " ".join(str(result).split())


def test_bands_of_a_design_bring_their_options(tmp_path):
    options = {"process": ["cusum", "sup-f", "chow", "mosum"], "trim": 0.2, "sigma": "centred"}
    options |= {"errors": "t:5", "alpha": 0.01, "boundary": "linear"}
    simulate_bounds("trend:100", at=28, **options, **SMALL).save(path := tmp_path / "bands.json")
    found, simulated = (
        break_test(nile(), nile().index.to_numpy(), robust=False, **own)
        for own in ({"bands": path}, options | {"at": 1898})
    )
    for name in options["process"]:
        assert found[name].statistic == pytest.approx(simulated[name].statistic)
        assert (found[name].pvalue, found[name].reject) == (None, simulated[name].reject)
    found.save(tmp_path / "test.json")
    assert text_of(load(tmp_path / "test.json")) == text_of(found)
    assert found.plot().axes
    assert break_test(nile(), trend=True, bands=path, process="sup-f").changed
    for given, cause in [
        ({"errors": "normal"}, 'errors="normal" contradicts.*t:5'),
        ({"sigma": "rms"}, "contradicts.*centred"),
        ({"alpha": 0.05}, "contradicts.*0.01"),
        ({"trim": 0.15}, "contradicts.*0.2"),
        ({"process": "cusumsq"}, "contradicts"),
        ({"boundary": "pointwise"}, "contradicts.*linear"),
        ({"at": 1900}, "row 30.*after row 28"),
        ({"trend": False}, "100 observations on intercept, trend, where the data have 100 on"),
        ({"trend": False, "X": noise(100)}, "other values"),
    ]:
        with pytest.raises(InputError, match=cause):
            break_test(nile(), bands=path, **{"trend": True} | given)


def test_the_command_refuses_another_length(command):
    command("bounds 90,98,100 --method conventional -n 1 -o table.json")
    command("test example:nile --time year -m 99 -o test.json")
    for name, cause in [("table", "length of 99.*of length 98 and 100"), ("test", "not bands")]:
        status, _, errors = command(f"test example:nile --time year --bands {name}.json")
        assert status == 2
        assert re.search(cause, errors)
