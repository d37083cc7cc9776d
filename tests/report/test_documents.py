"""Results are written for papers and for further work, and the user's text stays text."""

import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from gpu_cusum import InputError, break_test, find_breaks, load, nile
from tests.support import DATA

NAME = r"=1+a_b & <b>5%</b> | $x$ #1 {\bad} ~^ *c* [d](e) --"
RESULT = find_breaks(nile().rename(NAME), breaks=1)
KINDS = ["bounds", "test", "power", "breaks", "monitor"]
GREEK = find_breaks(nile().rename("\u0394log \u03c0\u2081 \u2265 \u03bb"), breaks=1)


def written(result, path, **options):
    result.save(path, **options)
    return path.read_text("utf-8")


@pytest.mark.parametrize("table", [None, "coefficients"])
def test_markdown_and_html_show_the_text_as_it_is(tmp_path, table):
    parser = MarkdownIt().enable("table")
    tokens = parser.parse(written(RESULT, tmp_path / "a.md", table=table))
    inline = [part for token in tokens for part in token.children or ()]
    assert {part.type for part in inline} == {"text"}
    assert any(NAME in part.content for part in inline)
    assert any(token.type == "table_open" for token in tokens)
    page = written(RESULT, tmp_path / "a.html", table=table)
    assert "<b>" not in page
    assert "&lt;b&gt;5%" in page


def test_latex_has_no_command_of_the_users(tmp_path):
    text = written(RESULT, tmp_path / "a.tex")
    assert r"=1+a\_b \& $<$b$>$5\%$<$/b$>$ \textbar{} \$x\$ \#1 \{\textbackslash{}bad\}" in text
    assert text.count(r"\toprule") == text.count(r"\bottomrule") == 4


def test_greek_letters_and_signs_become_commands(tmp_path):
    text = written(GREEK, tmp_path / "a.tex")
    assert text.isascii()
    assert r"$\Delta$log $\pi$$_1$ $\ge$ $\lambda$" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(tmp_path):
    results = [RESULT, GREEK, *(load(DATA / "released" / f"{kind}.json") for kind in KINDS)]
    body = "\n".join(written(result, tmp_path / "part.tex") for result in results)
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{head}\n{body}\\end{{document}}", "utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert not run.returncode, run.stdout[-500:]


def test_a_workbook_has_numbers_and_no_formula(tmp_path):
    RESULT.save(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["summary", "breaks", "changes", "coefficients", "rows"]
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert 1097.8 in [cell.value for row in book["summary"] for cell in row]
    read = pd.read_excel(tmp_path / "a.xlsx", "coefficients")
    assert read["series"][0] == NAME
    assert read["estimate"].tolist() == pytest.approx([nile()[:28].mean(), nile()[28:].mean()])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_every_format(tmp_path, kind):
    result = load(DATA / "released" / f"{kind}.json")
    for ending, sign in (("tex", r"\midrule"), ("md", "--: |"), ("html", "<td>")):
        assert sign in written(result, tmp_path / f"a.{ending}")
    result.save(tmp_path / "a.xlsx")
    assert len(pd.read_excel(tmp_path / "a.xlsx", kind)) == len(result.to_frame())


def test_the_rows_join_to_the_data_by_time(command):
    data = pd.read_csv(DATA / "us_macro.csv").set_index("quarter")
    line = ["breaks", DATA / "us_macro.csv", "--y", "real_rate", "--time", "quarter", "--lags", "2"]
    status, output, _ = command(
        *line, "--start", "1970Q1", "--breaks", "1", "--table", "rows", "--format", "csv"
    )
    rows = pd.read_csv(io.StringIO(output)).join(data, on="time")
    assert (status, rows["time"][0], set(rows["regime"])) == (0, "1970Q1", {1, 2})
    assert rows["y"].tolist() == rows["real_rate"].tolist()
    assert np.allclose(rows["fitted"] + rows["residual"], rows["y"])
    with pytest.raises(InputError, match="unknown table 'row'"):
        RESULT.to_frame("row")


@pytest.mark.slow
def test_a_path_is_drawn_alone_in_black(command, tmp_path):
    (ax,) = break_test(nile(), paths=199).plot(alone="cusumsq").axes
    assert {line.get_color() for line in ax.lines} == {"black"}
    assert {line.get_label() for line in ax.lines} == {
        "CUSUMSQ",
        "exact 5% band",
        "textbook 5% lines",
    }
    line = ["test", "example:nile", "--y", "flow", "-m", "199", "--plot", tmp_path / "a.eps"]
    assert command(*line, "--alone", "cusum,cusumsq")[0] == command(*line)[0] == 0
    for name in ("a", "a-cusum", "a-cusumsq"):
        assert (tmp_path / f"{name}.eps").read_bytes().startswith(b"%!PS-Adobe")
