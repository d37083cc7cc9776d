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


def summary(settings: Mapping[str, Any], bands: Sequence[Band]) -> Report:
    headings = [
        "process", "boundary", "alpha", "critical\nvalue", "pointwise\nlevel", "true\nsize",
        "s.e. of\nsize", "textbook\nsize",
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
            words.share((band.conventional or band).size),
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
    errors = np.concatenate([[0], *(side for b in bands for side in (b.lower_se, b.upper_se))])
    paths = f"{settings['paths']:,} paths x {settings['replications']:,} replications"
    footer = [words.provenance(settings, paths), "Sizes are measured on fresh paths."]
    if np.nanmax(errors):
        footer.append(f"No bound has a Monte-Carlo error above {np.nanmax(errors):.2g}.")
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
