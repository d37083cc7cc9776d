"""A sample's own paths are judged, by their rank among simulated paths or by saved bands.

Either way gives the same records, but saved bands give no p-values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample
from gpu_cusum._results.bounds.records import Band
from gpu_cusum._simulation.monte_carlo import share_error
from gpu_cusum._simulation.pvalues.exact_tests import Ranking
from gpu_cusum._statistics.bands.boundaries import TabledFamily, scaled_family
from gpu_cusum._statistics.breaks import dating
from gpu_cusum._statistics.models.residuals import Residuals


@dataclass(frozen=True, eq=False)
class ObservedPaths:
    """A sample's own paths, and the terms on which they are judged."""

    sample: Sample
    simulation: Simulation
    boundaries: Sequence[str]
    saved_bands: Sequence[Band]
    notices: tuple[str, ...]
    nu: float
    alpha: float
    paths: int
    # The rows before any known dates, what does not change there, and how to test that robustly.
    ends: list[int]
    fixed: Sequence[str]
    robust: InferenceOptions | None
    fallback: str | None  # the process that gives the verdict if the robust check cannot

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.simulation.model, self.sample.residuals)

    @cached_property
    def values(self) -> list[Floats]:
        return [process.values(self.residuals) for process in self.simulation.processes]

    @cached_property
    def least_squares_date(self) -> Ints:
        return dating.least_squares_date(self.residuals)


class Judgement(NamedTuple):
    pvalue: float | None
    pvalue_se: float | None
    at_floor: bool | None
    reject: bool


class JudgedTrack(NamedTuple):
    """One process's band, and how each series fares against it."""

    band: tuple[Floats, ...]  # as it is printed
    critical_value: float
    statistics: Floats
    first_crossings: Ints  # a step, where the series rejects
    judgements: Sequence[Judgement]
    # From 0 to below 1, and the smaller the stronger the evidence.
    weakness: Floats


class Judged(NamedTuple):
    tracks: Sequence[JudgedTrack]
    overall: Sequence[Judgement]  # by series


def _ranked(observed: ObservedPaths, counts: Ints, fewest: Ints) -> list[Judgement]:
    """A p-value is at the floor if the `fewest` paths that any of its tests counted is none."""
    pvalues = (1 + counts) / (observed.paths + 1)
    columns = (pvalues, share_error(counts, observed.paths), fewest == 0, pvalues <= observed.alpha)
    return list(map(Judgement, *(column.tolist() for column in columns)))


def by_ranking(observed: ObservedPaths, ranking: Ranking) -> Judged:
    model, tracks = observed.simulation.model, []
    for track, process in enumerate(observed.simulation.processes):
        family, critical = ranking.families[track], ranking.critical_scores[track]
        unit = family.spacing if isinstance(family, TabledFamily) else 1.0
        counts = ranking.counts[track]
        band = process.printed_band(
            model, family.band(critical), family.live, observed.boundaries[track]
        )
        tracks.append(
            JudgedTrack(
                band=tuple(band),
                critical_value=critical * unit,
                statistics=ranking.scores[track] * unit,
                first_crossings=ranking.first_crossings[track],
                judgements=_ranked(observed, counts, counts),
                weakness=counts / (observed.paths + 1),
            )
        )
    return Judged(tracks, _ranked(observed, ranking.overall, ranking.counts.min(axis=0)))


def _step_statistics(observed: ObservedPaths, track: int, band: Band) -> Floats:
    """[step, series]. A band with no critical value of its own is given one of 1."""
    process, model = observed.simulation.processes[track], observed.simulation.model
    values = observed.values[track]
    bounds, centre = np.array([band.lower, band.upper]), process.unfold(process.centre(model))
    if band.critical_value is not None:
        scores = scaled_family(process, model, band.boundary, observed.nu).step_scores(values)
        is_above = process.unfold(values) > centre[:, None]
        return np.where(np.where(is_above, *np.isnan(bounds[::-1, :, None])), 0, scores)
    # A share of squares cannot pass 0 or 1, so a bound that lies there is none.
    free = np.isin(bounds, process.support) | np.isnan(bounds) | (band.lower >= band.upper)
    least, most = (bounds.T @ [[0.9, 0.1], [0.1, 0.9]]).T
    middle = np.fmin(np.fmax(centre, least), most)
    reach = np.where(free, np.inf, bounds - middle)[..., None]
    return np.asarray(np.nan_to_num((process.unfold(values) - middle[:, None]) / reach).max(axis=0))


def by_saved_bands(observed: ObservedPaths) -> Judged:
    tracks = []
    for track, band in enumerate(observed.saved_bands):
        by_step = _step_statistics(observed, track, band)
        critical = 1.0 if band.critical_value is None else band.critical_value
        statistics = by_step.max(axis=0)
        tracks.append(
            JudgedTrack(
                band=(band.lower, band.upper),
                critical_value=critical,
                statistics=statistics,
                first_crossings=(by_step > critical).argmax(axis=0),
                judgements=[
                    Judgement(None, None, None, x) for x in (statistics > critical).tolist()
                ],
                weakness=1 / (2 + statistics / critical),
            )
        )
    by_series = zip(*(track.judgements for track in tracks), strict=True)
    return Judged(
        tracks, [Judgement(None, None, None, any(j.reject for j in each)) for each in by_series]
    )
