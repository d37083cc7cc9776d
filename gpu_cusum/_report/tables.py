"""A summary is made of paragraphs and tables, and is shown as plain text or as HTML.

The text fits 80 columns, and the user's own names are escaped in both forms.
"""

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from gpu_cusum._errors import InputError, label_text, printable
from gpu_cusum._report import words

WIDTH = 80
_GAP = "  "


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_on_hyphens=False)


@dataclass(frozen=True)
class Table:
    """A heading may have several lines. The first `labels` columns are text, the rest numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    width: int | None = WIDTH  # as plain text

    def without_empty_columns(self) -> "Table":
        kept = [i for i in range(len(self.headings)) if any(row[i] != "-" for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table([self.headings[i] for i in kept], rows, sum(i < self.labels for i in kept))

    def text(self) -> str:
        parts = [heading.split("\n") for heading in self.headings]
        depth = max(map(len, parts))
        head = list(zip(*([""] * (depth - len(part)) + part for part in parts), strict=True))
        lines = [[printable(cell) for cell in row] for row in (*head, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        while (
            sum(widths) + len(_GAP) * (len(widths) - 1) > (self.width or math.inf)
            and max(widths) > 4
        ):
            widths[widths.index(max(widths))] -= 1
        lines.insert(depth, ["-" * width for width in widths])
        return "\n".join(
            _GAP.join(
                _fitted(cell, width, left=column < self.labels)
                for column, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            texts = (html.escape(printable(cell)) for cell in cells)
            return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        head = [heading.replace("\n", " ") for heading in self.headings]
        return f"<table><thead>{row(head, 'th')}</thead><tbody>{body}</tbody></table>"


def _fitted(cell: str, width: int, *, left: bool) -> str:
    if cell_len(cell) > width:
        return set_cell_size(cell, width - 1) + "~"
    padding = " " * (width - cell_len(cell))
    return cell + padding if left else padding + cell


@dataclass(frozen=True)
class Report:
    blocks: Sequence[str | Table]
    # These are for LaTeX.
    caption: str | None = None
    label: str | None = None

    def text(self) -> str:
        return "\n\n".join(paragraph(b) if isinstance(b, str) else b.text() for b in self.blocks)

    def html(self) -> str:
        body = (
            f"<p>{html.escape(printable(b))}</p>" if isinstance(b, str) else b.html()
            for b in self.blocks
        )
        # Notebooks typeset $...$ unless told not to, and JupyterLab looks for it in the source.
        content = "".join(body).replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


# Results become tidy tables here, for data frames and for CSV. Control characters are spelt out,
# and text that a spreadsheet would run as a formula is quoted.

Tidy = dict[str, Any]

_FORMULA = re.compile(r"\s*[=+\-@]")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    # A spreadsheet would run text that starts like a formula.
    text = printable(label_text(value))
    return f"'{text}" if _FORMULA.match(text) else text


def to_csv(table: Tidy) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(map(_cell, row) for row in rows_of(table))
    return out.getvalue()


def by_column(rows: Sequence[Mapping[str, Any]]) -> Tidy:
    return {name: [row[name] for row in rows] for name in rows[0]}


def rows_of(table: Tidy) -> Iterator[tuple[Any, ...]]:
    return zip(
        *(c.tolist() if isinstance(c, np.ndarray) else c for c in table.values()), strict=True
    )


def as_table(table: Tidy) -> Table:
    """For print. Its cells are never cut short, since it may be all that the user keeps."""
    rows = [
        [
            words.figure(cell, 6)
            if isinstance(cell, float) and name != "time"
            else words.label(cell)
            for name, cell in zip(table, row, strict=True)
        ]
        for row in rows_of(table)
    ]
    return Table(list(table), rows, width=None)


# A report is written here as LaTeX, Markdown, a web page or a workbook. The user's own names and
# labels stay text in each, so none can become a command, a link or a formula.

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,2}(,\d{3})+|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<=": r"$\le$",
    "<": r"$<$",
    ">": r"$>$",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotesingle\textquotesingle{}",
    # After the end of a row, these would be taken for its options.
    "[": "{[}",
    "*": "{*}",
}
# Plain pdfLaTeX has accented letters, but not the signs and Greek letters of variables' names.
_SIGNS = {"\u2212": "-", "\u2264": r"\le", "\u2265": r"\ge", "\u2260": r"\ne", "\u2248": r"\approx"}
_SIGNS |= {"\u2206": r"\Delta", "\u221a": r"\surd", "\u221e": r"\infty"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS |= {
    unicodedata.lookup(f"GREEK {case} LETTER {name.replace('mbda', 'mda')}"): f"\\{name}"
    for case, names in (("SMALL", f"{_GREEK} upsilon phi chi psi omega"), ("CAPITAL", _CAPITALS))
    for name in names.split()
}
_SIGNS |= {chr(0x2080 + digit): f"_{digit}" for digit in range(10)}
_LATEX |= {sign: f"${command}$" for sign, command in _SIGNS.items()}
_STYLE = (
    "body{font-family:sans-serif;max-width:50em;margin:2em auto}"
    "table{border-collapse:collapse;margin:1em 0;border-top:2px solid;border-bottom:2px solid}"
    "th{border-bottom:1px solid}td,th{padding:.2em .7em;text-align:right}"
    "td:first-child,th:first-child{text-align:left}"
)
# In characters and rows, of an article's page.
_PAGE_WIDTH, _PAGE_ROWS = 72, 40
_MAX_SHEET_ROWS, _MAX_CELL = 1_048_576, 32_767


def _one_line(headings: Iterable[str]) -> list[str]:
    return [heading.replace("\n", " ") for heading in headings]


def _latex(text: str) -> str:
    escaped = re.sub("<=|.", lambda sign: _LATEX.get(sign[0], sign[0]), printable(text))
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", re.sub("-(?=-)", "-{}", escaped))


def _within_a_page(table: Table) -> Iterator[Table]:
    """A wide table is cut into parts, each of which repeats the first column."""
    columns = zip(table.headings, *table.rows, strict=True)
    widths = [2 + max(len(line) for cell in own for line in cell.split("\n")) for own in columns]
    parts = [[0]]
    for column, width in list(enumerate(widths))[1:]:
        if parts[-1][1:] and sum(widths[own] for own in parts[-1]) + width > _PAGE_WIDTH:
            parts.append([0])
        parts[-1].append(column)
    for first, part in product(range(0, len(table.rows) or 1, _PAGE_ROWS), parts):
        rows = [[row[own] for own in part] for row in table.rows[first : first + _PAGE_ROWS]]
        yield Table(
            [table.headings[own] for own in part], rows, sum(i < table.labels for i in part)
        )


def _latex_table(table: Table) -> str:
    sides = ["l" if column < table.labels else "r" for column in range(len(table.headings))]
    columns = zip(table.headings, *table.rows, strict=True)
    is_prose = [max(map(len, own)) > _PAGE_WIDTH / 2 for own in columns]
    kinds = (r"p{0.45\linewidth}" if own else s for s, own in zip(sides, is_prose, strict=True))
    head = [
        f"\\shortstack[{side}]{{" + r"\\ ".join(lines) + "}" if lines[1:] else lines[0]
        for side, heading in zip(sides, table.headings, strict=True)
        for lines in [list(map(_latex, heading.split("\n")))]
    ]
    body = ([re.sub("^  ", r"\\quad ", _latex(cell)) for cell in row] for row in table.rows)
    head_line, *lines = (" & ".join(row) + r" \\" for row in (head, *body))
    return "\n".join(
        [
            f"\\begin{{tabular}}{{{''.join(kinds)}}}",
            *(r"\toprule", head_line, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"),
        ]
    )


def latex(report: Report) -> str:
    blocks = [
        text
        for own in report.blocks
        for text in (
            [_latex(own)] if isinstance(own, str) else map(_latex_table, _within_a_page(own))
        )
    ]
    text = "\n\n\\medskip\\noindent\n".join(["", *blocks]).lstrip()
    if report.label and not re.fullmatch(r"[\w:.+/-]+", report.label, re.ASCII):
        raise InputError(
            f"a label has only letters, digits and : . + / - _, but is {report.label!r}"
        )
    if report.caption or report.label:
        titles = f"\\caption{{{_latex(report.caption or '')}}}"
        titles += f"\\label{{{report.label}}}" if report.label else ""
        text = f"\\begin{{table}}[htbp]\n{titles}\n\\small\n{text}\n\\end{{table}}"
    return f"% This needs \\usepackage{{booktabs}}.\n{text}"


def _markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis.
    escaped = re.sub(r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
    return escaped.strip()


def _markdown_table(table: Table) -> str:
    rule = [":--" if column < table.labels else "--:" for column in range(len(table.headings))]
    head, *body = (map(_markdown, row) for row in (_one_line(table.headings), *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))


def markdown(report: Report) -> str:
    return "\n\n".join(
        re.sub(r"^(\d*)([-+.)]) ", r"\1\\\2 ", _markdown(b))
        if isinstance(b, str)
        else _markdown_table(b)
        for b in report.blocks
    )


def web_page(report: Report) -> str:
    head = f'<meta charset="utf-8"><title>gpu-cusum</title><style>{_STYLE}</style>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>{report.html()}</body></html>'
    )


WRITERS: dict[str, Callable[[Report], str]] = {
    "table": Report.text,
    "latex": latex,
    "markdown": markdown,
    "html": web_page,
}


def _summary_rows(report: Report) -> Iterable[Sequence[Any]]:
    for block in report.blocks:
        if isinstance(block, str):
            yield [block]
        else:
            yield _one_line(block.headings)
            for row in block.rows:
                figures = row[block.labels :]
                numbers = (
                    float(c.replace(",", "")) if _NUMBER.fullmatch(c) else c for c in figures
                )
                yield [*row[: block.labels], *numbers]
        yield []


def workbook(report: Report | None, tables: Mapping[str, Tidy]) -> bytes:
    """The summary has the first sheet, and each tidy table has one with all of its digits."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, content = Workbook(write_only=True), io.BytesIO()

    def cell(sheet: Any, value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value if value is None or math.isfinite(value) else None
        text = WriteOnlyCell(sheet, printable(label_text(value))[:_MAX_CELL])
        text.data_type = "s"
        return text

    sheets = {"summary": list(_summary_rows(report))} if report else {}
    sheets |= {name: [list(table), *rows_of(table)] for name, table in tables.items()}
    for name, rows in sheets.items():
        if len(rows) > _MAX_SHEET_ROWS:
            raise InputError(
                f"the table {name!r} has more rows than a sheet holds: write it as CSV"
            )
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_format.defaultColWidth = 16
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(content)
    return content.getvalue()
