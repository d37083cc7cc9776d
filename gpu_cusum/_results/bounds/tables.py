"""These are the summary and the tidy table of `bounds`. The answer comes first."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gpu_cusum._display import words
from gpu_cusum._display.report import Report, Table
from gpu_cusum._display.tidy import Tidy
from gpu_cusum._results.bounds.records import Band

# The summary shows this many steps, so as to fit on a screen. CSV and JSON have them all.
_MAX_STEPS = 11


# More would not fit in 80 columns.
_LEVELS_ABREAST = 3


def _steps(bands: Sequence[Band]) -> Table:
    """Steps spread evenly over the band, at a few levels."""
    first = bands[0]
    shown = np.unique(np.linspace(0, len(first.t) - 1, _MAX_STEPS).round().astype(int)).tolist()
    headings = [f"{words.percent(b.alpha)}\n{side}" for b in bands for side in ("lower", "upper")]
    # Plain decimals would show nothing of a band that is very narrow.
    sizes = np.abs([side[shown] for b in bands for side in (b.lower, b.upper)])
    written = words.figure if np.nan_to_num(sizes).max() < 0.01 else words.number
    rows = [
        [str(first.t[i]), *(written(side[i]) for b in bands for side in (b.lower, b.upper))]
        for i in shown
    ]
    return Table([f"{first.process}\nt", *headings], rows, labels=0).without_empty_columns()


def _largest_error(bands: Sequence[Band]) -> float:
    errors = np.concatenate([[0], *(side for b in bands for side in (b.lower_se, b.upper_se))])
    return float(np.nanmax(errors))


def _error(value: float | None) -> str:
    return "-" if not value else f"{value:.5f}" if 2e-5 <= value < 10 else f"{value:.2g}"


def title(settings: Mapping[str, Any], subject: str | None = None) -> str:
    side = f" {settings['side']}" if settings["side"] in ("upper", "lower") else ""
    method = words.method(settings["method"]).capitalize()
    return f"{method}{side} bands for {subject or words.model(settings)}"


def provenance(settings: Mapping[str, Any], bands: Sequence[Band], *, most: bool = False) -> str:
    """How the bands were found, and how far they can be trusted."""
    if settings["method"] == "exact":
        error = max(band.size_se for band in bands)
        return f"Computed with no simulation. No size has a numerical error above {error:.1e}."
    paths = f"{settings['paths']:,} paths x {settings['replications']:,} replications"
    if tolerance := settings.get("tolerance"):
        paths = f"The tolerance of {tolerance:g} took {'up to ' * most}{paths}"
    text = words.provenance(settings, paths)
    if error := _largest_error(bands):
        text += f" No bound has a Monte-Carlo error above {error:.2g}."
    return text


def _values(settings: Mapping[str, Any], bands: Sequence[Band]) -> Table:
    error = "error" if settings["method"] == "exact" else "s.e."
    headings = [
        "process", "boundary", "alpha", "critical\nvalue", f"{error} of\nvalue", "pointwise\nlevel",
        f"largest {error}\nof a bound",
    ]  # fmt: skip
    rows = [
        [
            band.process,
            band.boundary,
            f"{band.alpha:g}",
            words.number(band.critical_value),
            _error(band.critical_value_se),
            f"{band.pointwise_alpha:.3g}" if band.pointwise_alpha else "-",
            _error(_largest_error([band])),
        ]
        for band in bands
    ]
    return Table(headings, rows, labels=2).without_empty_columns()


def _sizes(settings: Mapping[str, Any], bands: Sequence[Band]) -> list[str | Table]:
    method = settings["method"]
    is_simulated = method in ("calibrated", "tanizaki")
    paths = settings["paths"] * settings["replications"] if is_simulated else np.inf
    rows = [
        [
            band.process,
            f"{band.alpha:g}",
            _error(np.sqrt(band.alpha * (1 - band.alpha) / paths)),
            words.share(band.size),
            _error(band.size_se),
            words.share(band.conventional.size) if band.conventional else "-",
        ]
        for band in bands
    ]
    text = "The size is the chance that a path with no break leaves the band."
    size = ["true\nsize", "error\nof size"]
    if method != "exact":
        size = ["size in\nthe check", "s.e. of\nthe check"]
        text += " The simulation sets it to alpha, to about the band's own s.e." * is_simulated
        text += " A separate check measures it on fresh paths, and has an s.e. of its own."
    headings = ["process", "alpha", "band's own\ns.e. of size", *size, "textbook\nsize"]
    return [text, Table(headings, rows).without_empty_columns()]


def summary(settings: Mapping[str, Any], bands: Sequence[Band]) -> Report:
    blocks = [f"{title(settings)}.", _values(settings, bands), *_sizes(settings, bands)]
    for _, group in groupby(bands, lambda band: band.process):
        process_bands = list(group)
        blocks += [
            _steps(process_bands[i : i + _LEVELS_ABREAST])
            for i in range(0, len(process_bands), _LEVELS_ABREAST)
        ]
    footer = [provenance(settings, bands)]
    if any(len(band.t) > _MAX_STEPS for band in bands):
        footer.append("CSV and JSON give every t.")
    return Report([*blocks, " ".join(footer)])


_BY_BAND = ("process", "boundary", "method", "alpha")


_BY_STEP = ("t", "lower", "upper", "lower_se", "upper_se")


_BAND_FIGURES = ("pointwise_alpha", "critical_value", "size", "size_se")


def tidy(bands: Sequence[Band]) -> Tidy:
    lengths = [len(band.t) for band in bands]

    def repeated(name: str, dtype: type | None = None) -> Any:
        return np.repeat(np.array([getattr(band, name) for band in bands], dtype), lengths)

    return (
        {name: repeated(name, float if name == "alpha" else object) for name in _BY_BAND}
        | {name: np.concatenate([getattr(band, name) for band in bands]) for name in _BY_STEP}
        | {name: repeated(name, float) for name in _BAND_FIGURES}
    )


def table_title(settings: Mapping[str, Any]) -> str:
    return title(settings, f"{settings['errors']} recursive residuals")


def table_summary(settings: Mapping[str, Any], by_length: Mapping[int, Sequence[Band]]) -> Report:
    """A table for each process, with a row for each length and a few levels abreast."""
    blocks: list[str | Table] = [f"{table_title(settings)}."]
    size = "the true size" if settings["method"] == "exact" else "the size on fresh paths"
    every_band = [band for bands in by_length.values() for band in bands]
    for process in dict.fromkeys(band.process for band in every_band):
        rows = {n: [b for b in bands if b.process == process] for n, bands in by_length.items()}
        rows = {length: bands for length, bands in rows.items() if bands}
        first = next(iter(rows.values()))
        is_scaled = first[0].critical_value is not None
        what = "critical value" if is_scaled else "pointwise level"
        blocks.append(f"{process}, {first[0].boundary} boundary: the {what} and {size}.")
        for start in range(0, len(first), _LEVELS_ABREAST):
            levels = slice(start, start + _LEVELS_ABREAST)
            headings = [
                f"{words.percent(band.alpha)}\n{name}"
                for band in first[levels]
                for name in ("value" if is_scaled else "level", "size")
            ]
            cells = [
                [f"{length:,}", *(cell for band in bands[levels] for cell in _figures(band))]
                for length, bands in rows.items()
            ]
            blocks.append(Table(["length", *headings], cells, labels=0))
    return Report(
        [*blocks, f"{provenance(settings, every_band, most=True)} CSV and JSON give every bound."]
    )


def _figures(band: Band) -> tuple[str, str]:
    if band.critical_value is None:
        return f"{band.pointwise_alpha:.3g}", words.share(band.size)
    return words.number(band.critical_value), words.share(band.size)


def table_tidy(by_length: Mapping[int, Sequence[Band]]) -> Tidy:
    rows = [sum(len(band.t) for band in bands) for bands in by_length.values()]
    every_band = [band for bands in by_length.values() for band in bands]
    return {"length": np.repeat(list(by_length), rows), **tidy(every_band)}
