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
    rows = [
        [str(first.t[i]), *(words.number(side[i]) for b in bands for side in (b.lower, b.upper))]
        for i in shown
    ]
    return Table([f"{first.process}\nt", *headings], rows, labels=0)


def textbook_size(band: Band) -> str:
    textbook = band if band.method == "conventional" else band.conventional
    return words.share(textbook.size) if textbook else "-"


def provenance(settings: Mapping[str, Any], bands: Sequence[Band]) -> str:
    """How the bands were found, and how far they can be trusted."""
    if settings["method"] == "exact":
        error = max(band.size_se for band in bands)
        return f"Computed with no simulation. No size has a numerical error above {error:.1e}."
    errors = np.concatenate([[0], *(side for b in bands for side in (b.lower_se, b.upper_se))])
    paths = f"{settings['paths']:,} paths x {settings['replications']:,} replications"
    text = f"{words.provenance(settings, paths)} Sizes are measured on fresh paths."
    if np.nanmax(errors):
        text += f" No bound has a Monte-Carlo error above {np.nanmax(errors):.2g}."
    return text


def summary(settings: Mapping[str, Any], bands: Sequence[Band]) -> Report:
    error = "error\nof size" if settings["method"] == "exact" else "s.e. of\nsize"
    headings = [
        "process", "boundary", "alpha", "critical\nvalue", "pointwise\nlevel", "true\nsize",
        error, "textbook\nsize",
    ]  # fmt: skip
    rows = [
        [
            band.process,
            band.boundary,
            f"{band.alpha:g}",
            words.number(band.critical_value),
            f"{band.pointwise_alpha:.3g}" if band.pointwise_alpha else "-",
            words.share(band.size),
            f"{band.size_se:.5f}" if band.size_se >= 2e-5 else f"{band.size_se:.0e}",
            textbook_size(band),
        ]
        for band in bands
    ]
    blocks: list[str | Table] = [
        f"{settings['method'].capitalize()} bands for {words.model(settings)}.",
        Table(headings, rows, labels=2),
    ]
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


def table_summary(settings: Mapping[str, Any], by_length: Mapping[int, Sequence[Band]]) -> Report:
    """A table for each process, with a row for each length and a few levels abreast."""
    blocks: list[str | Table] = [
        f"{settings['method'].capitalize()} bands for {settings['errors']} recursive residuals."
    ]
    every_band = [band for bands in by_length.values() for band in bands]
    for process in dict.fromkeys(band.process for band in every_band):
        rows = {n: [b for b in bands if b.process == process] for n, bands in by_length.items()}
        rows = {length: bands for length, bands in rows.items() if bands}
        first = next(iter(rows.values()))
        is_scaled = first[0].critical_value is not None
        what = "critical value" if is_scaled else "pointwise level"
        blocks.append(f"{process}, {first[0].boundary} boundary: the {what} and the true size.")
        for start in range(0, len(first), _LEVELS_ABREAST):
            levels = slice(start, start + _LEVELS_ABREAST)
            headings = [
                f"{words.percent(band.alpha)}\n{name}"
                for band in first[levels]
                for name in (what.split()[1], "size")
            ]
            cells = [
                [f"{length:,}", *(cell for band in bands[levels] for cell in _figures(band))]
                for length, bands in rows.items()
            ]
            blocks.append(Table(["length", *headings], cells, labels=0))
    return Report([*blocks, f"{provenance(settings, every_band)} CSV and JSON give every bound."])


def _figures(band: Band) -> tuple[str, str]:
    if band.critical_value is None:
        return f"{band.pointwise_alpha:.3g}", words.share(band.size)
    return words.number(band.critical_value), words.share(band.size)


def table_tidy(by_length: Mapping[int, Sequence[Band]]) -> Tidy:
    rows = [sum(len(band.t) for band in bands) for bands in by_length.values()]
    every_band = [band for bands in by_length.values() for band in bands]
    return {"length": np.repeat(list(by_length), rows), **tidy(every_band)}
