"""The results of `bounds`: a band's record, the summaries, and a table over many lengths."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._errors import InputError, suggestion
from gpu_cusum._report import words
from gpu_cusum._report.records import NotFoundError, ReadOnlyArrays, look_up
from gpu_cusum._report.result import Result
from gpu_cusum._report.tables import Report, Table, Tidy

if TYPE_CHECKING:
    pass


# A step at which the band has no width holds a path that is fixed there, to within this.
_PINNED_SLACK = 1e-4


class _Bounds(ReadOnlyArrays):
    lower: Floats
    upper: Floats
    _times: Ints

    def first_crossing(self, path: ArrayLike) -> int | None:
        """Find where a path first leaves the band.

        Parameters
        ----------
        path : array_like
            The value of the process at each of the band's steps.

        Returns
        -------
        int or None
            The first t at which the path is outside the band, or None if it never is. A value on
            a bound is inside.
        """
        try:
            # NumPy may not read a CuPy array unless it is copied to the host.
            given = np.asarray(path.get() if hasattr(path, "__cuda_array_interface__") else path)  # type: ignore[union-attr]
            values = np.atleast_1d(np.squeeze(given.astype(float)))
        except (TypeError, ValueError):
            raise InputError("the path must be an array of numbers") from None
        if values.shape != self.lower.shape:
            raise InputError(
                f"the band has {len(self.lower):,} steps, but the path has the shape {given.shape}"
            )
        sizes = np.fmax(np.abs(self.lower), np.abs(self.upper))
        if (missing := np.isnan(values) & ~np.isnan(sizes)).any():
            raise InputError(f"the path is NaN at t = {self._times[missing.argmax()]}")
        # Rounding must not carry a share of squares past its bound of exactly 1.
        rounding = 4 * np.finfo(np.float32 if given.dtype == np.float32 else float).eps
        slack = np.where(self.lower == self.upper, _PINNED_SLACK, rounding * sizes)
        outside = (values < self.lower - slack) | (values > self.upper + slack)
        return int(self._times[outside.argmax()]) if outside.any() else None


@dataclass(frozen=True, eq=False, kw_only=True)
class ConventionalBand(_Bounds):
    """The textbook band at the same level, and its true size on the same fresh paths.

    Attributes
    ----------
    boundary : str
        The shape of the band.
    critical_value : float
        The textbook's multiple of that shape.
    size, size_se : float
        The share of fresh paths that leave the band, and its standard error.
    lower, upper : ndarray
        The bounds at each step.
    """

    boundary: str
    critical_value: float
    size: float
    size_se: float
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(_Bounds):
    """One process's band at one level.

    Attributes
    ----------
    process, boundary, method : str
        The names of the process, of the band's shape, and of the way in which it was found.
    alpha : float
        The level that was asked for.
    pointwise_alpha : float or None
        For a pointwise band, the chance of being outside it at any one step.
    critical_value, critical_value_se : float or None
        For a band that is a multiple of a known shape, that multiple and its standard error.
    size, size_se : float
        A check of the band: the share of some fresh paths that leave it, and that share's standard
        error. The band's own size is far closer to alpha, since many more paths made it. Under the
        exact method they are the computed size, and a bound on its numerical error.
    t : ndarray
        The steps, counted from 1.
    lower, upper : ndarray
        The bounds at each step. NaN marks a step at which the path has no bound on that side.
    lower_se, upper_se : ndarray
        The Monte-Carlo standard errors of the bounds or, under the exact method, their numerical
        errors.
    lower_sd, upper_sd : ndarray or None
        Under Tanizaki's method, the standard deviations of the bounds across replications.
    trace : ndarray or None
        Under Tanizaki's method, a row for each of the paper's iterations: the pointwise level, and
        the share of paths that cross.
    conventional : ConventionalBand or None
        The textbook band, unless this band is the textbook's itself, or is of your own process.
    """

    process: str
    boundary: str
    method: str
    alpha: float
    pointwise_alpha: float | None
    critical_value: float | None
    critical_value_se: float | None
    size: float
    size_se: float
    t: Ints = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    lower_se: Floats = field(repr=False)
    upper_se: Floats = field(repr=False)
    lower_sd: Floats | None = field(repr=False)
    upper_sd: Floats | None = field(repr=False)
    trace: Floats | None = field(repr=False)
    conventional: ConventionalBand | None = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for band in filter(None, (self, self.conventional)):
            object.__setattr__(band, "_times", self.t)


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


@dataclass(frozen=True, eq=False, repr=False)
class BoundsResult(Result):
    """Bands, looked up as ``result["cusum", 0.05]``, or ``result["cusum"]`` with one level.

    Attributes
    ----------
    bands : tuple of Band
        A band for each process and level.
    """

    kind: ClassVar[str] = "bounds"
    bands: tuple[Band, ...]
    _drawing = "_bands.figure:draw"

    def __getitem__(self, key: tuple[str, float] | str) -> Band:
        process, alpha = key if isinstance(key, tuple) else (key, None)
        look_up({band.process: band for band in self.bands}, process, "process")
        of_process = [band for band in self.bands if band.process == process]
        matching = [band for band in of_process if alpha is None or math.isclose(band.alpha, alpha)]
        if len(matching) != 1:
            levels = ", ".join(f"{band.alpha:g}" for band in of_process)
            raise NotFoundError(f"look a band up as result[{process!r}, alpha], among {levels}")
        return matching[0]

    def __iter__(self) -> Iterator[Band]:
        return iter(self.bands)

    def _report(self) -> Report:
        return summary(self.settings, self.bands)

    def _tidy(self) -> Tidy:
        return tidy(self.bands)


@dataclass(frozen=True, eq=False, repr=False)
class BoundsTable(Result):
    """The bands of many lengths, looked up as ``table[50]["cusum", 0.05]``.

    Attributes
    ----------
    entries : tuple of BoundsResult
        The result for each length.
    lengths : tuple of int
        The lengths, in ascending order.
    """

    kind: ClassVar[str] = "bounds-table"
    entries: tuple[BoundsResult, ...]
    _drawing = "_bands.figure:draw_table"

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(entry.settings["length"] for entry in self.entries)

    def __getitem__(self, length: int) -> BoundsResult:
        if length not in self:
            hint = suggestion("", map(str, self.lengths))
            raise NotFoundError(f"the table has no length {length!r}: {hint}")
        return self.entries[self.lengths.index(length)]

    def __contains__(self, length: object) -> bool:
        return length in self.lengths

    def __iter__(self) -> Iterator[BoundsResult]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def _by_length(self) -> dict[int, tuple[Band, ...]]:
        return {entry.settings["length"]: entry.bands for entry in self.entries}

    def _report(self) -> Report:
        return table_summary(self.settings, self._by_length())

    def _tidy(self) -> Tidy:
        return table_tidy(self._by_length())
