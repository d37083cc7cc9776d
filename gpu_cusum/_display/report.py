"""A summary is made of paragraphs and tables, and is shown as plain text or as HTML.

The text fits 80 columns, and the user's own names are escaped in both forms.
"""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size

from gpu_cusum._errors import printable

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
