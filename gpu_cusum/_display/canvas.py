"""Figures, axes and time scales are made here, without pyplot, so no display is needed.

Lines differ in their dashes as well as their colours, so that a figure still reads in grey.
"""

import io
import textwrap
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._display.fonts import drawable
from gpu_cusum._errors import InputError, label_text, printable
from gpu_cusum._files import PathLike, check_writable, write_atomically
from gpu_cusum._statistics.processes import shown_like

# More series than this are drawn as one overview.
MAX_SERIES = 6
# More panels than this above each other would not fit on a page.
_DEEPEST_COLUMN = 5
GivenAxes = Axes | Sequence[Axes] | None
_ENDINGS = (".png", ".svg", ".pdf", ".eps")
# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
FAINT = "0.62"
DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 1, 1, 1, 1, 1))]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a Figure by themselves only once pyplot has been imported."""
        return _encoded(self, "png", dpi=100)


def plain(text: str, longest: int = 60) -> str:
    """A user's text, safe from Matplotlib's typesetting of $...$."""
    text = drawable(printable(text))
    return (text if len(text) <= longest else f"{text[: longest - 3]}...").replace("$", r"\$")


def panels(
    given: GivenAxes, rows: int, columns: int, size: tuple[float, float], count: int | None = None
) -> tuple[Figure, list[Axes]]:
    """`count` axes, row by row, of `size` inches each: the caller's own, or new ones."""
    count = count or rows * columns
    if given is not None:
        axes = list(np.ravel(np.array(given, object)))
        if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
            raise InputError(f"this plot has {count} panel(s), so ax must hold {count} Axes")
        return axes[0].figure, axes
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def series_blocks(
    given: GivenAxes, count: int, depth: int, height: float
) -> tuple[Figure, list[list[Axes]]]:
    """Gives each series `depth` axes above each other. The caller's own go panel by panel."""
    if not count:
        raise InputError("there is nothing to draw, since that series was not tested")
    if given is not None:
        figure, axes = panels(given, depth, count, (0, 0))
        return figure, [axes[place::count] for place in range(count)]
    if count == 1 and depth > _DEEPEST_COLUMN:
        figure, axes = panels(None, -(-depth // 2), 2, (4.2, 0.9 * height), depth)
        return figure, [axes]
    columns = 1 if count == 1 or count * depth <= 3 else 2 if count * depth <= 16 else 3
    size = (5.6, height) if columns == 1 else (4.2, 0.8 * height)
    figure, axes = panels(None, -(-count // columns) * depth, columns, size)
    blocks = [
        axes[first * depth + column : (first + columns) * depth : columns]
        for first in range(0, count, columns)
        for column in range(columns)
    ]
    for spare in chain.from_iterable(blocks[count:]):
        spare.remove()
    return figure, blocks[:count]


def headline(ax: Axes, text: str) -> None:
    """A title that stays within the panel's width."""
    inches = ax.get_position().width * ax.get_figure(root=True).get_figwidth()  # type: ignore[union-attr]
    lines = textwrap.fill(text, max(30, int(15.5 * inches)), break_long_words=False)
    ax.set_title(lines, loc="left", fontsize="medium")


def legend(axes: Sequence[Axes], given: GivenAxes, columns: int) -> None:
    entries: dict[str, Any] = {}
    for ax in axes:
        entries |= {
            label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 3}
    if given is None:
        style |= {"loc": "outside lower center", "ncols": columns}
        axes[0].figure.legend(entries.values(), entries, **style)
    else:
        axes[-1].legend(entries.values(), entries, **style)


class TimeScale:
    """Places a series' labels along an axis."""

    def __init__(self, labels: Array, time_type: str) -> None:
        self._labels, self._named = labels, False
        if time_type == "number" and (np.diff(labels) > 0).all():
            self.places = labels
        elif time_type.startswith(("period", "date")) and (labels[1:] > labels[:-1]).all():
            moments = labels if time_type.startswith("date") else [x.start_time for x in labels]
            self.places = np.array([moment.tz_localize(None).to_datetime64() for moment in moments])
        else:
            self.places, self._named = np.arange(len(labels)), True
        self._rows = {label: row for row, label in enumerate(labels.tolist())}

    def row(self, label: object) -> int:
        return self._rows[label]

    def of(self, labels: Array) -> Array:
        if len(self._rows) < len(self._labels):
            return self.places[-len(labels) :]
        return self.places[[self._rows[label] for label in labels.tolist()]]

    def dress(self, ax: Axes) -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.set_xlim(self.places[0], self.places[-1])
        if self.places.dtype.kind == "M":
            ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        elif self._named:
            names = dict(enumerate(self._labels))
            ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            ax.xaxis.set_major_formatter(
                FuncFormatter(lambda x, _: plain(label_text(names.get(x, "")), 14))
            )
        elif self.places.dtype.kind == "i":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def draw_regimes(
    ax: Axes,
    scale: TimeScale,
    y: Floats,
    fitted: Floats,
    ends: Sequence[int],
    name: str = "fit",
    marked: Sequence[int] | None = None,
) -> None:
    """The data, and the fit between the breaks that come after these counts of rows.

    Each break gets a line, or only those that are `marked`.
    """
    ax.plot(scale.places, y, color="0.15", lw=0.9 if len(y) < 500 else 0.4)
    # Hundreds of short cycles in a thick line would paint over the data.
    turns = (np.diff(fitted)[1:] * np.diff(fitted)[:-1] < 0).sum()
    width = 1.6 if turns < 150 else 0.4
    for first, end in pairwise([0, *ends, len(y)]):
        ax.plot(scale.places[first:end], fitted[first:end], color=ORANGE, lw=width, label=name)
    for end in ends if marked is None else marked:
        ax.axvline(scale.places[end - 1], color=VERMILION, ls=DASHES[3], label="estimated break")


def draw_doubts(
    ax: Axes,
    scale: TimeScale,
    y: Floats,
    outliers: Sequence[Any] | None,
    possible: Sequence[Any] | None = (),
) -> None:
    """The rows that were set aside, and the dates after which a wandering series changes most."""
    if outliers:
        rows = [scale.row(label) for label in outliers]
        ax.plot(
            scale.places[rows],
            y[rows],
            "x",
            color=PURPLE,
            mew=1.8,
            ms=7,
            label="outlier, set aside",
            clip_on=False,
        )
    for label in possible or ():
        ax.axvline(
            scale.places[scale.row(label)], color=BLUE, ls=DASHES[1], lw=1, label="possible break"
        )


def _made_opaque(figure: Figure) -> None:
    """PostScript has no transparency, so each shading is mixed with white and goes behind."""
    for artist in figure.findobj(
        lambda own: isinstance(own, Patch | Collection) and (own.get_alpha() or 1) < 1
    ):
        shading: Any = artist
        colours = to_rgba_array(
            shading.get_edgecolor()
            if isinstance(artist, LineCollection)
            else shading.get_facecolor()
        )
        mixed = 1 - colours[:1, 3:] * (1 - colours[:1, :3])
        shading.set(alpha=None, color=mixed[0] if len(mixed) else "none", zorder=0.5)


def _encoded(figure: Figure, format: str, dpi: int = 200) -> bytes:
    content = io.BytesIO()
    if format == "eps":
        _made_opaque(figure)
    # With no date and a fixed salt, the same result gives the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    with mpl.rc_context({"svg.hashsalt": "gpu-cusum", "pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(content, format=format, dpi=dpi, metadata=undated)
    return content.getvalue()


def check_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _ENDINGS:
        raise InputError(f"cannot draw to {path}: the name must end in {', '.join(_ENDINGS)}")
    check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    write_atomically(path, _encoded(figure, Path(path).suffix.lower()[1:]))


def one_per_process(processes: Sequence[str], given: GivenAxes) -> tuple[Figure, dict[str, Axes]]:
    names = list(dict.fromkeys(processes))
    columns = 2 if len(names) in (2, 4) else min(3, len(names))
    size = (6.4, 4.0) if len(names) == 1 else (4.4, 3.6)
    figure, axes = panels(given, -(-len(names) // columns), columns, size, len(names))
    return figure, dict(zip(names, axes, strict=True))


def band_lines(process: str, band: Any) -> Floats:
    return shown_like(process).drawn_band(np.array([band.lower, band.upper]), band.boundary)
