"""A sample's own paths are judged, by their rank among simulated paths or by saved bands.

Either way gives the same records, but saved bands give no p-values.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._bands.planning import read_subject
from gpu_cusum._bands.ranking import Ranking
from gpu_cusum._bands.result import Band, BoundsResult, BoundsTable
from gpu_cusum._bands.selection import ProcessSelection
from gpu_cusum._breaks import regimes
from gpu_cusum._data.options import InferenceOptions, errors_of_data
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.pvalues import pvalues_of
from gpu_cusum._errors import InputError, as_typed, option_name
from gpu_cusum._models.boundaries import BOUNDARIES, TabledFamily, scaled_family
from gpu_cusum._models.design import Design
from gpu_cusum._models.model import Residuals
from gpu_cusum._report import words
from gpu_cusum._report.result import Result, read_result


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
    chosen: Mapping[int, Sample]  # by series: with the seasons that the robust test allows for
    fallback: str | None  # the process that gives the verdict if the robust check cannot

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.simulation.model, self.sample.residuals)

    @cached_property
    def values(self) -> list[Floats]:
        return [process.values(self.residuals) for process in self.simulation.processes]

    @cached_property
    def least_squares_date(self) -> Ints:
        return regimes.least_squares_date(self.residuals)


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
    found = zip(pvalues_of(counts, observed.paths), (fewest == 0).tolist(), strict=True)
    return [Judgement(p, error, floor, p <= observed.alpha) for (p, error, _), floor in found]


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


# `test` can judge data by bands that were saved, in the place of simulating. The file fixes the
# processes, their options and the errors. It must be of the data's own length or design, since
# bands of any other have an unknown size.


def _as_saved(name: str, value: Any) -> Any:
    """An option in the form in which settings hold it."""
    if name == "errors":
        return getattr(errors := errors_of_data(value), "name", errors)
    if name == "sigma":
        return options.choice(name, value, ("rms", "centred", "centered")).replace("tered", "tred")
    return options.number(name, value) if name == "nu" else options.share_or_rows(name, value)


def _same_span(first: Design, second: Design) -> bool:
    remainder = first.basis - second.basis @ (second.basis.T @ first.basis)
    return bool(np.abs(remainder).max() < 1e-9)


class SavedBands:
    def __init__(self, source: Any) -> None:
        if not isinstance(source, Result | str) and not hasattr(source, "__fspath__"):
            raise InputError(
                f"{option_name('bands')} must be the result of `simulate_bounds` or "
                "`bounds_table`, or a file that holds one as JSON"
            )
        saved = source if isinstance(source, Result) else read_result(source)
        if not isinstance(saved, BoundsResult | BoundsTable):
            raise InputError(f"{option_name('bands')} holds a result of {saved.kind}, not bands")
        self._entries = saved.entries if isinstance(saved, BoundsTable) else (saved,)
        self.settings = saved.settings

    def _contradiction(self, name: str, value: object, held: object) -> InputError:
        return InputError(
            f"{as_typed(name, value)} contradicts the saved bands, which have {held}: leave it "
            "out, or make other bands"
        )

    def _processes(self, given: Any) -> tuple[str, ...]:
        held, functions = self.settings["process"], self.settings.get("functions") or ()
        names = ["all"] if given is None else options.listed("process", given)
        asked = [str(name).lower() for name in names]
        for name in held if "all" in asked else asked:
            if name in functions:
                raise InputError(
                    f"the saved band of {name} is of a function of your own, which a test cannot "
                    "apply to data: judge your path with `band.first_crossing`"
                )
            if name not in held:
                raise self._contradiction("process", name, words.listed(held))
        return tuple(held if "all" in asked else asked)

    def _level(self, given: Any) -> float:
        held = self.settings["alpha"]
        asked = options.alphas(held if given is None and len(held) == 1 else given or 0.05)
        levels = [level for level in held if math.isclose(level, asked[0])]
        if len(asked) > 1 or not levels:
            shown = f"the levels {words.listed([f'{level:g}' for level in held])}"
            if given is None or len(asked) > 1:
                raise InputError(
                    f"the saved bands have {shown}: give one as {option_name('alpha')}"
                )
            raise self._contradiction("alpha", asked[0], shown)
        return float(levels[0])

    def agreed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options that the file fixes. None stands for one that the user did not give."""
        agreed: dict[str, Any] = {
            "process": self._processes(given["process"]),
            "alpha": self._level(given["alpha"]),
        }
        for name in ("errors", "sigma", "nu", "trim", "window"):
            agreed[name] = held = self.settings.get(name)
            if given[name] is not None and _as_saved(name, given[name]) != held:
                raise self._contradiction(name, given[name], held or f"no {name}")
        if given["boundary"] is not None:
            asked = options.choice("boundary", given["boundary"], BOUNDARIES)
            for band in self._entries[0]:
                if band.process in agreed["process"] and band.boundary != asked:
                    held = f"the {band.boundary} boundary for {band.process}"
                    raise self._contradiction("boundary", asked, held)
        return agreed

    def _entry(self, design: Design, selection: ProcessSelection) -> BoundsResult:
        rows, count, settings = design.observations, design.regressors, self.settings
        if settings["length"] is not None:
            by_length = {entry.settings["length"]: entry for entry in self._entries}
            if rows - count in by_length:
                return by_length[rows - count]
            nearest = sorted(sorted(by_length, key=lambda n: abs(n - rows + count))[:2])
            held = words.listed([f"{length:,}" for length in nearest])
            raise InputError(
                f"the data have a length of {rows - count:,}, which is {rows:,} observations less "
                f"{count} coefficient(s), but the {'nearest ' * (len(by_length) > 2)}saved bands "
                f"are of length {held}"
            )
        regressors = words.regressors(settings["regressors"])
        if (rows, count) != (settings["observations"], len(settings["regressors"])):
            raise InputError(
                f"the saved bands are of another design: {settings['observations']:,} observations "
                f"on {regressors}, where the data have {rows:,} on {words.regressors(design.names)}"
            )
        # Most processes see only the span of the regressors, so that years serve as a trend.
        named = settings["design"] if ":" in str(settings["design"]) else None
        by_span = count == 1 or not any(p.depends_on_units for p in selection.processes)
        if design.digest != settings["design_digest"] and not (
            by_span
            and named == f"{'constant' if count == 1 else 'trend'}:{rows}"
            and (saved := read_subject(named, intercept=True).design)
            and _same_span(saved, design)
        ):
            raise InputError(
                f"the saved bands are of another design: its regressors ({regressors}) have other "
                "values than those of the data"
            )
        return self._entries[0]

    def for_design(
        self, design: Design, selection: ProcessSelection, alpha: float
    ) -> tuple[list[Band], tuple[str, ...]]:
        """The band of each chosen process, and what the user should know of them."""
        entry, notices = self._entry(design, selection), []
        if selection.reads("at"):
            asked, held = (
                options.rows_of(at or 0, design.observations)
                for at in (selection.tuning.at, self.settings["at"])
            )
            if asked != held:
                raise InputError(
                    f"{option_name('at')} is row {asked:,}, which contradicts the saved bands: "
                    f"their break comes after row {held:,}"
                )
        if self.settings["method"] == "conventional":
            notices.append("the saved bands are the textbook's, whose size is only approximate")
        if self.settings["length"] is not None and self.settings["errors"] != "normal":
            notices.append(
                f"the saved bands take the recursive residuals to be {self.settings['errors']}, "
                "which holds only roughly in a regression: make bands for the design itself"
            )
        return [entry[process.name, alpha] for process in selection.processes], tuple(notices)
