"""A request for bands becomes the bands, each with its true size.

The chosen method fits them, and fresh paths then measure them beside the textbook's.
"""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._results.bounds.records import Band, ConventionalBand
from gpu_cusum._simulation.bands import methods
from gpu_cusum._simulation.bands.request import BandRequest, FittedBand
from gpu_cusum._simulation.execution.runner import Runner


def find_bands(runner: Runner, method: str, request: BandRequest) -> tuple[Band, ...]:
    fitted = methods.fit_bands(runner, method, request)
    textbook = [
        [] if method == "conventional" else methods.conventional_bands(request, track, track_bands)
        for track, track_bands in enumerate(
            p.conventional_boundary for p in request.simulation.processes
        )
    ]
    both = [track_bands + beside for track_bands, beside in zip(fitted, textbook, strict=True)]
    sizes = methods.measure_size(runner, request, both)
    return tuple(
        _band(request, method, track, level, track_bands, sizes[track])
        for track, track_bands in enumerate(both)
        for level in range(len(request.alphas))
    )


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
    if (beside := level + len(request.alphas)) < len(bands):
        textbook, shape = bands[beside], process.conventional_boundary
        assert textbook.critical_value is not None
        lower, upper = process.printed_band(model, textbook.band, textbook.live, shape)
        size, size_se = sizes[beside].tolist()
        conventional = ConventionalBand(
            boundary=shape,
            critical_value=textbook.critical_value,
            size=size,
            size_se=size_se,
            lower=lower,
            upper=upper,
        )
    lower, upper = process.printed_band(model, fitted.band, fitted.live, boundary)
    swapped = np.diff(process.unfold(fitted.band.T))[:, 0] < 0

    def by_side(values: Floats) -> Floats:
        return np.where(np.isnan(lower), np.nan, np.where(swapped, values[::-1], values))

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
