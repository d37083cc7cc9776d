"""A report is written here as LaTeX, Markdown, a web page or a workbook.

The user's own names and labels stay text in each, so none can become a command, a link or a
formula.
"""

import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy, rows_of
from gpu_cusum._errors import InputError, label_text, printable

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
_MAX_SHEET_ROWS, _MAX_CELL = 1_048_576, 32_767


def _one_line(headings: Iterable[str]) -> list[str]:
    return [heading.replace("\n", " ") for heading in headings]


def _latex(text: str) -> str:
    escaped = re.sub("<=|.", lambda sign: _LATEX.get(sign[0], sign[0]), printable(text))
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", re.sub("-(?=-)", "-{}", escaped))


def _latex_table(table: Table) -> str:
    sides = ["l" if column < table.labels else "r" for column in range(len(table.headings))]
    head = [
        f"\\shortstack[{side}]{{" + r"\\ ".join(lines) + "}" if lines[1:] else lines[0]
        for side, heading in zip(sides, table.headings, strict=True)
        for lines in [list(map(_latex, heading.split("\n")))]
    ]
    body = ([re.sub("^  ", r"\\quad ", _latex(cell)) for cell in row] for row in table.rows)
    head_line, *lines = (" & ".join(row) + r" \\" for row in (head, *body))
    return "\n".join(
        [
            f"\\begin{{tabular}}{{{''.join(sides)}}}",
            *(r"\toprule", head_line, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"),
        ]
    )


def latex(report: Report) -> str:
    blocks = (_latex(b) if isinstance(b, str) else _latex_table(b) for b in report.blocks)
    return (
        "% This needs \\usepackage{booktabs}.\n"
        + "\n\n\\medskip\\noindent\n".join(["", *blocks]).lstrip()
    )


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
