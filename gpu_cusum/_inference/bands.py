"""From a request for bands to the bands, each with its true size."""

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._results.bounds.records import Band, ConventionalBand
from gpu_cusum._simulation import methods
from gpu_cusum._simulation.fitted import Fitted, Request
from gpu_cusum._simulation.runner import Runner


def find_bands(runner: Runner, method: str, request: Request) -> tuple[Band, ...]:
    fitted = methods.fit_bands(runner, method, request)
    textbook = [
        [] if method == "conventional" else methods.conventional_bands(request, track, own)
        for track, own in enumerate(p.textbook_boundary for p in request.simulation.processes)
    ]
    both = [own + beside for own, beside in zip(fitted, textbook, strict=True)]
    sizes = methods.measure_size(runner, request, both)
    return tuple(
        _band(request, method, track, level, own, sizes[track])
        for track, own in enumerate(both)
        for level in range(len(request.alphas))
    )


def _band(
    request: Request, method: str, track: int, level: int, bands: list[Fitted], sizes: Floats
) -> Band:
    """`bands` and `sizes` go by level, and then by level again for the textbook ones."""
    process, model = request.simulation.processes[track], request.simulation.model
    boundary, own, conventional = request.boundaries[track], bands[level], None
    if (beside := level + len(request.alphas)) < len(bands):
        textbook, shape = bands[beside], process.textbook_boundary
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
    lower, upper = process.printed_band(model, own.band, own.live, boundary)
    swapped = np.diff(process.unfold(own.band.T))[:, 0] < 0

    def by_side(values: Floats) -> Floats:
        return np.where(np.isnan(lower), np.nan, np.where(swapped, values[::-1], values))

    lower_se, upper_se = by_side(own.errors)
    lower_sd, upper_sd = (None, None) if own.deviations is None else by_side(own.deviations)
    size, size_se = sizes[level].tolist()
    return Band(
        process=process.name,
        boundary=boundary,
        method=method,
        alpha=request.alphas[level],
        pointwise_alpha=own.pointwise_alpha,
        critical_value=own.critical_value,
        critical_value_se=own.critical_value_se,
        size=size,
        size_se=size_se,
        t=process.times(model),
        lower=lower,
        upper=upper,
        lower_se=lower_se,
        upper_se=upper_se,
        lower_sd=lower_sd,
        upper_sd=upper_sd,
        trace=own.trace,
        conventional=conventional,
    )
