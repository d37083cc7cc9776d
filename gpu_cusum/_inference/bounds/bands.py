"""A request for bands becomes the bands, each with its true size.

The chosen method fits them, and fresh paths then measure them beside the textbook's. The exact
method computes both sizes instead.
"""

from collections.abc import Sequence

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._errors import warn
from gpu_cusum._results.bounds.records import Band, ConventionalBand
from gpu_cusum._simulation.bands import exact, methods
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution.runner import Runner


def _textbook_bands(request: BandRequest, method: str, track: int) -> list[FittedBand]:
    process = request.simulation.processes[track]
    if method == "conventional" or not process.conventional_boundaries:
        return []
    return methods.conventional_bands(request, track, process.conventional_boundary)


def _computed_sizes(request: BandRequest, track: int, bands: list[FittedBand]) -> Floats:
    shape = request.simulation.processes[track].conventional_boundary
    return np.array(
        [band.size_and_error or exact.size_and_error(request, track, band, shape) for band in bands]
    )


def _warn_of_ties(request: BandRequest, bands: tuple[Band, ...]) -> None:
    for process in (p for p in request.simulation.processes if p.has_ties):
        missed = [
            f"{band.size:.3g} for {band.alpha:g}"
            for band in bands
            if band.process == process.name and abs(band.size - band.alpha) > 3 * band.size_se
        ]
        if missed:
            warn(
                f"many paths of {process.name} share a value, and these ties put alpha out of "
                f"reach at a length of {request.simulation.model.length}: the true size is "
                f"{', '.join(missed)}"
            )


def largest_error(request: BandRequest, fitted: Sequence[Sequence[FittedBand]]) -> float:
    units = (process.unit(request.simulation.model) for process in request.simulation.processes)
    pairs = ((unit, band) for unit, track in zip(units, fitted, strict=True) for band in track)
    return max(float((unit * b.errors)[np.isfinite(b.counted())].max()) for unit, b in pairs)


def measured_bands(
    runner: Runner, method: str, request: BandRequest, fitted: list[list[FittedBand]]
) -> tuple[Band, ...]:
    both = [own + _textbook_bands(request, method, track) for track, own in enumerate(fitted)]
    if method == "exact":
        sizes = np.array([_computed_sizes(request, *pair) for pair in enumerate(both)])
    else:
        sizes = methods.measure_size(runner, request, both)
    bands = tuple(
        _band(request, method, track, level, track_bands, sizes[track])
        for track, track_bands in enumerate(both)
        for level in range(len(request.alphas))
    )
    _warn_of_ties(request, bands)
    return bands


def _band(
    request: BandRequest,
    method: str,
    track: int,
    level: int,
    bands: list[FittedBand],
    sizes: Floats,
) -> Band:
    """`bands` and `sizes` go by level, and then by level again for the textbook ones."""
    process, model = request.simulation.processes[track], request.simulation.model
    boundary, fitted, conventional = request.boundaries[track], bands[level], None

    def printed(band: FittedBand, shape: str) -> Floats:
        is_open = np.array([["upper"], ["lower"]]) == process.tuning.side
        return np.where(is_open, np.nan, process.printed_band(model, band.band, band.live, shape))

    if (beside := level + len(request.alphas)) < len(bands):
        textbook, shape = bands[beside], process.conventional_boundary
        assert textbook.critical_value is not None
        lower, upper = printed(textbook, shape)
        size, size_se = sizes[beside].tolist()
        conventional = ConventionalBand(
            boundary=shape,
            critical_value=textbook.critical_value,
            size=size,
            size_se=size_se,
            lower=lower,
            upper=upper,
        )
    bounds = lower, upper = printed(fitted, boundary)
    swapped = np.diff(process.unfold(fitted.band.T))[:, 0] < 0

    def by_side(values: Floats) -> Floats:
        values = process.unit(model) * np.where(swapped, values[::-1], values)
        return np.where(np.isnan(bounds), np.nan, values)

    lower_se, upper_se = by_side(fitted.errors)
    lower_sd, upper_sd = (None, None) if fitted.deviations is None else by_side(fitted.deviations)
    size, size_se = sizes[level].tolist()
    return Band(
        process=process.name,
        boundary=boundary,
        method=method,
        alpha=request.alphas[level],
        pointwise_alpha=fitted.pointwise_alpha,
        critical_value=fitted.critical_value,
        critical_value_se=fitted.critical_value_se,
        size=size,
        size_se=size_se,
        t=process.times(model),
        lower=lower,
        upper=upper,
        lower_se=lower_se,
        upper_se=upper_se,
        lower_sd=lower_sd,
        upper_sd=upper_sd,
        trace=fitted.trace,
        conventional=conventional,
    )
