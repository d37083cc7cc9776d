"""Figures, axes and time scales are made here, without pyplot, so no display is needed.

Lines differ in their dashes as well as their colours, so that a figure still reads in grey.
"""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._errors import InputError, label_text, printable, warn
from gpu_cusum._files import PathLike, check_writable, write_atomically
from gpu_cusum._models.processes import shown_like

# Names may be in any script, and Matplotlib's own font lacks many, such as Chinese and Japanese. An
# installed font that has the characters is put behind it. Failing that they are spelt out, with one
# warning, where Matplotlib would draw boxes and warn of each.


def _has(path: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


@cache
def _add_new_fonts() -> None:
    """Matplotlib keeps its list on disk, and so misses the fonts that were installed since."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)


def _installed() -> Iterator[font_manager.FontEntry]:
    _add_new_fonts()
    # The font of last resort has a box for every character.
    fonts = (f for f in font_manager.fontManager.ttflist if "Last Resort" not in f.name)
    upright = (font for font in fonts if font.style == "normal")
    return iter(sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)))


@cache
def _family_for(character: str) -> str | None:
    """It is empty if the usual font will do, and None if no font will."""
    if character.isascii() or _has(font_manager.findfont(font_manager.FontProperties()), character):
        return ""
    return next((font.name for font in _installed() if _has(font.fname, character)), None)


@cache
def _warn_once() -> None:
    warn(
        "no installed font has some characters of the names, so the figure spells out their codes: "
        "install one that has them, such as Noto Sans CJK"
    )


def drawable(text: str) -> str:
    if all(_family_for(character) is not None for character in text):
        return text
    _warn_once()
    return "".join(f"<{ord(c):X}>" if _family_for(c) is None else c for c in text)


def with_fonts(figure: Figure) -> Figure:
    for ax in figure.axes:
        # The labels of the ticks have no text until they are asked for.
        ax.get_xticklabels()
        ax.get_yticklabels()
    texts = figure.findobj(Text)
    characters = {character for text in texts for character in text.get_text()}
    if families := sorted(filter(None, set(map(_family_for, characters)))):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return figure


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


# A panel of many series is drawn as one figure of who broke, and when. Each series that has a
# finding gets a row, with a mark at each of its dates.

# More names than this would overlap on a page.
_MAX_NAMES = 50
_STYLES = ((VERMILION, "o"), (BLUE, "^"), (GREEN, "s"))


class Mark(NamedTuple):
    kind: str
    label: Any
    lower: Any = None
    upper: Any = None


class Timeline(NamedTuple):
    name: str
    time: Any
    time_type: str
    marks: Sequence[Mark]


def _common_scale(lines: Sequence[Timeline]) -> TimeScale:
    distinct = {id(line.time): line.time for line in lines}.values()
    labels = list(dict.fromkeys(label for time in distinct for label in time.tolist()))
    if (time_type := lines[0].time_type) == "text":
        return TimeScale(np.array(labels, object), time_type)
    return TimeScale(np.array(sorted(labels), None if time_type == "number" else object), time_type)


def draw_overview(lines: Sequence[Timeline], finding: str, given: GivenAxes) -> Figure:
    """A row for each series that has a mark, in the order of their first dates."""
    scale = _common_scale(lines)
    marked = sorted(
        (entry for entry in lines if entry.marks), key=lambda entry: scale.row(entry.marks[0].label)
    )
    named = len(marked) <= _MAX_NAMES
    figure, (ax,) = panels(given, 1, 1, (5.6, max(2, 0.8 + 0.16 * len(marked)) if named else 5))

    def places(labels: Sequence[Any]) -> Array:
        return scale.places.take(np.array([scale.row(label) for label in labels], int))

    def spans(rows: Sequence[tuple[int, Any, Any]], **style: Any) -> None:
        if rows:
            heights, first, last = zip(*rows, strict=True)
            ax.hlines(heights, places(first), places(last), **style)

    thin = 1 if named else 0.4
    spans(
        [(y, entry.time[0], entry.time[-1]) for y, entry in enumerate(marked)],
        color="0.85",
        lw=thin,
    )
    marks = [(y, mark) for y, entry in enumerate(marked) for mark in entry.marks]
    wide = [(y, mark.lower, mark.upper) for y, mark in marks if mark.lower is not None]
    spans(wide, color=VERMILION, alpha=0.45, lw=3 * thin, label="interval")
    for kind, (colour, marker) in zip(
        sorted({mark.kind for _, mark in marks}), _STYLES, strict=False
    ):
        heights, labels = zip(
            *((y, entry.label) for y, entry in marks if entry.kind == kind), strict=True
        )
        face = colour if marker == "o" else "white"
        ax.plot(
            places(labels), heights, marker, ms=2 + 3 * thin, color=colour, mfc=face, label=kind
        )
    ax.set_ylim(max(len(marked), 1) - 0.4, -0.6 if named else -0.02 * len(marked))
    if named:
        ax.set_yticks(range(len(marked)), [plain(entry.name, 24) for entry in marked], size="small")
    else:
        ax.set_ylabel("series, by their first date")
    headline(ax, f"{len(marked):,} of {len(lines):,} series {finding}")
    scale.dress(ax)
    if marks:
        legend([ax], given, 3)
    return figure
