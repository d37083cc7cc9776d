"""Summaries and figures. Users' text stays text in all of them."""

import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from gpu_cusum import InputError, break_test, nile, simulate_bounds, simulate_power

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(the residuals are|trend|season|more such warnings):gpu_cusum.CusumWarning"
)
NAMES = ["[bold]", "$x^2$", "$\\bad{$", "<b>", "=1+1", "@SUM(A1)", "\x1b[31m", "long " * 40]


def named(*names):
    values = np.random.default_rng(0).uniform(size=(30, len(names)))
    return break_test(pd.DataFrame(values, columns=names), paths=99)


@pytest.mark.parametrize(
    "make",
    [
        lambda: simulate_bounds(10_000, paths=2000, replications=1),
        lambda: simulate_bounds("trend:20", process="all", alpha=0.1, replications=1),
        lambda: simulate_power("trend:20", process="all", paths=999),
        lambda: break_test(nile(), process="all", paths=999),
        lambda: named(*NAMES),
        lambda: named(NAMES[-1]),
        lambda: named(*map(str, range(500))),
    ],
)
def test_summaries_are_short_and_fit_80_columns(make):
    lines = str(make()).splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) < 130 or "Calibrated bands for 20" in lines[0]


def test_the_answer_comes_first():
    assert str(break_test(nile())).startswith(
        "The coefficients of flow changed, most likely after 1898"
    )


def svg_text(figure):
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(content := io.BytesIO(), format="svg")
    return "".join(ElementTree.fromstring(content.getvalue()).itertext())


@pytest.mark.parametrize("name", NAMES[:-1])
def test_text_stays_text(name):
    result, visible = named(name), name.replace("\x1b", "\\x1b")
    assert visible in str(result)
    assert visible in svg_text(result.plot())
    page = ElementTree.fromstring(result._repr_html_().replace("\x1b", "\\x1b"))
    assert visible in "".join(page.itertext())
    assert page.find(".//b") is None
    cells = [cell for row in csv.reader(io.StringIO(result._rendered("csv"))) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert result.to_frame().series[0] == name


def lines_of(ax, label):
    return [line for line in ax.get_lines() if line.get_label().startswith(label)]


def test_a_test_is_drawn_on_the_users_dates():
    result = break_test(nile(), paths=999)
    data, *panels = result.plot().axes
    assert lines_of(data, "estimated break")[0].get_xdata()[0] == 1898
    for ax, test in zip(panels, result.series[0].tests, strict=True):
        lower, upper = lines_of(ax, "exact 5% band")
        np.testing.assert_array_equal(lower.get_xydata().T, [test.time, test.lower])
        np.testing.assert_array_equal(upper.get_ydata(), test.upper)
        assert len(lines_of(ax, "textbook")) == 2
        crossings = [line.get_xdata()[0] for line in lines_of(ax, "first crossing")]
        assert crossings == [test.first_crossing] * test.reject


def test_levels_differ_in_more_than_colour():
    ax = simulate_bounds(20, replications=1).plot().axes[0]
    assert len({str(line._unscaled_dash_pattern) for line in lines_of(ax, "calibrated")}) == 3
    assert len(lines_of(ax, "textbook")) == 3


def test_plots_take_the_callers_axes():
    figure, result = Figure(), simulate_power(10, replications=1)
    axes = figure.subplots(1, 2)
    assert result.plot(axes) is figure
    curve = lines_of(axes[0], "calibrated")[0].get_ydata().tolist()
    assert curve == [row.power for row in result if row.process == "cusum"]
    with pytest.raises(InputError, match="2 panel"):
        result.plot(axes[0])


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figure_files(command, ending, start):
    assert command(f"test example:nile --time year -m 99 --plot nile.{ending}")[0] == 0
    assert Path(f"nile.{ending}").read_bytes().startswith(start)
