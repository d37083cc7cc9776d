"""Names may be in any script, and Matplotlib's own font lacks many, such as Chinese and Japanese.

An installed font that has the characters is put behind it. Failing that they are spelt out, with
one warning, where Matplotlib would draw boxes and warn of each.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from gpu_cusum._errors import warn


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
