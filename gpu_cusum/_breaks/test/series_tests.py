"""`SeriesTests` runs the tests of every series of a regression.

Series with the same regressors share one simulation, unless their errors are fitted to the data.
This is the Monte-Carlo test of Dwass (1957) and Barnard (1963).
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from gpu_cusum._backends.choose import Workload
from gpu_cusum._bands.ranking import rank
from gpu_cusum._bands.result import Band
from gpu_cusum._bands.selection import ProcessSelection
from gpu_cusum._breaks.known_dates import ends_at
from gpu_cusum._breaks.partitions import BreakSearchOptions, held_columns, partition_problem
from gpu_cusum._breaks.residuals import recursive_record
from gpu_cusum._breaks.test.findings import (
    FALLBACK,
    RobustFindings,
    check_series,
    findings,
    general_chow,
)
from gpu_cusum._breaks.test.judgements import (
    Judged,
    ObservedPaths,
    SavedBands,
    by_ranking,
    by_saved_bands,
)
from gpu_cusum._breaks.test.records import Series
from gpu_cusum._breaks.verdict import null_models, searches
from gpu_cusum._breaks.verdict.checks import expected_work
from gpu_cusum._breaks.verdict.model_choice import TrendRule
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample, Samples, in_order, nothing_usable, one_by_one
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._engine.stages import Stage
from gpu_cusum._errors import InputError
from gpu_cusum._models.errors import ErrorDistribution
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import process_named
from gpu_cusum._report.series import with_qvalues

# With no break the search seldom saves this many times the price of one, even where the errors are
# persistent and the series is short.
_PLAIN_BREAK = 2
# The robust check never lacks rows in a sample of this many.
_SHORT = 500


def _judged(runner: Runner, group: ObservedPaths) -> Judged:
    if group.saved_bands:
        return by_saved_bands(group)
    model = group.simulation.model
    ranking = rank(
        runner,
        group.simulation,
        group.boundaries,
        group.nu,
        group.alpha,
        group.paths,
        group.values,
        null_models.with_resampled_innovations(model) if model.whitens else None,
    )
    return by_ranking(group, ranking)


class SeriesTests:
    def __init__(
        self,
        samples: Samples,
        selection: ProcessSelection,
        inference: InferenceOptions,
        at: Sequence[object],
        fixed: tuple[str, ...] = (),
        saved: SavedBands | None = None,
        *,
        may_fall_back: bool = False,
        choose: Callable[[Samples, TrendRule], Samples] | None = None,
    ) -> None:
        """`choose` gives the model of the robust checks, if that is not the one as written."""
        self._choose = choose
        seasonal = choose(samples, False).usable if choose and at else []
        self._seasonal = {one.series[0]: one for own in seasonal for one in one_by_one(own)}
        self._saved, self._may_fall_back = saved, may_fall_back
        self._at, self._search_options = at, BreakSearchOptions(fixed=fixed)
        self._samples, self._selection, self._inference = samples, selection, inference
        self._faults = dict(samples.faults)
        self._groups: list[tuple[Sample, list[ObservedPaths]]] = []
        for sample in samples.usable:
            model, observed = null_models.with_lags(sample, selection.seed), []
            for part in (
                [sample] if isinstance(inference.errors, ErrorDistribution) else one_by_one(sample)
            ):
                try:
                    held_columns(part, fixed)
                    observed.append(self._observe(part, model))
                except InputError as error:
                    self._faults |= dict.fromkeys(part.series.tolist(), str(error))
            if observed:
                self._groups.append((sample, observed))
        self._observed = [paths for _, observed in self._groups for paths in observed]
        if not self._observed:
            raise nothing_usable(self._faults)
        used = {process.name for paths in self._observed for process in paths.simulation.processes}
        used |= {"chow"} if at else set()
        offered = (
            *selection.processes,
            *[process_named(FALLBACK, selection.tuning)] * may_fall_back,
        )
        self.selection = replace(selection, processes=tuple(p for p in offered if p.name in used))

    def _model(self, sample: Sample, model: Model) -> Model:
        inference = self._inference
        if inference.errors != "robust":
            distribution = (
                inference.errors
                if isinstance(inference.errors, ErrorDistribution)
                else null_models.empirical_distribution(sample)
            )
            return replace(model, distribution=distribution)
        if cause := searches.objection_on(sample, sample.season_columns, inference.ar_order):
            raise InputError(f"the model of robust errors cannot be fitted, as {cause}")
        search = searches.default_search(
            model,
            next(
                searches.by_order(
                    model, sample.residuals, inference.ar_order, sample.season_columns
                )
            )[0],
            sample.season_columns,
        )
        best = searches.searched(model, sample.residuals, search, np.zeros(1, int))
        # A plain break would pass for a unit root, and the paths would then look just like it.
        is_plain = best.statistic[0] > _PLAIN_BREAK * search.price
        residuals = best.residuals if is_plain else sample.residuals
        seed, share = self._selection.seed, thresholds().bias_share
        fitted = null_models.with_fitted_errors(model, residuals, search, seed, share)
        return replace(fitted, whitens=True)

    def _observe(self, sample: Sample, model: Model) -> ObservedPaths:
        selection, model = self._selection, self._model(sample, model)
        inference, fixed = self._inference, self._search_options.fixed
        fallback = process_named(FALLBACK, selection.tuning)
        falls_back = (
            self._may_fall_back
            and not fallback.objection(model)
            and searches.objection_on(sample, held_columns(sample, fixed), None)
        )
        # The check may also refuse too many regressors, for which sup-f has no more power.
        if falls_back and len(sample.rows) < _SHORT:
            selection = replace(selection, processes=(*selection.processes, fallback))
        if ends := ends_at(self._samples.clock, sample, self._at):
            selection = selection.dated(ends[0])
            others = tuple(
                process for process in selection.processes if "at" not in process.options
            )
            if fixed or ends[1:]:
                general_chow(one_by_one(sample)[0], ends, fixed, inference.alpha)
                selection = replace(selection, processes=others or selection.processes)
        elif self._saved and selection.reads("at"):
            selection = selection.dated(self._saved.settings["at"])
        bands: Sequence[Band] = ()
        doubts: tuple[str, ...] = ()
        if self._saved:
            bands, doubts = self._saved.for_design(sample.design, selection, self._inference.alpha)
        selection, notices = selection.suited_to(model)
        return ObservedPaths(
            sample=sample,
            simulation=selection.simulation(model),
            boundaries=[band.boundary for band in bands] or selection.boundaries("calibrated"),
            saved_bands=bands,
            notices=notices + doubts,
            nu=self._selection.nu,
            alpha=self._inference.alpha,
            paths=self._inference.paths,
            ends=ends,
            fixed=fixed,
            robust=replace(inference, errors="robust") if inference.robust else None,
            chosen=self._seasonal,
            fallback=FALLBACK if fallback in selection.processes else None,
        )

    def _named_distribution(self, observed: ObservedPaths) -> ErrorDistribution:
        """The distribution as `digest` has it. A stage's name adds whatever else was fitted."""
        if self._inference.errors == "residuals":
            return null_models.residual_pool(observed.sample)
        return observed.simulation.model.distribution

    @property
    def digest(self) -> str:
        parts = [
            observed.sample.design.digest.encode()
            + self._named_distribution(observed).table.astype("<f4").tobytes()
            for observed in self._observed
        ]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    @property
    def work(self) -> Workload:
        ranked = sum(o.paths * o.simulation.cost for o in self._observed if not o.saved_bands)
        checks = expected_work(
            self._samples.usable if self._inference.robust else [], self._inference.paths
        )
        return checks._replace(draws=ranked + checks.draws)

    def _stage(self, observed: ObservedPaths, number: int) -> Stage:
        model = observed.simulation.model
        stage = stages.SIMULATION.of(number=number, count=len(self._observed))
        stage = stage if len(self._observed) > 1 else stages.ONLY_SIMULATION
        as_named = np.array_equal(
            model.distribution.table, self._named_distribution(observed).table
        )
        fitted = model.lags or model.whitens or model.distribution.redraws or not as_named
        return stage / model.fit_digest if fitted else stage

    def _check(self, runner: Runner, sample: Sample) -> Sequence[RobustFindings | str | None]:
        """Each series' checks, or why they cannot run, or None if they are not wanted."""
        inference = self._inference
        cause = searches.objection_on(
            sample, held_columns(sample, self._search_options.fixed), inference.ar_order
        )
        if cause or not inference.robust:
            return [cause if inference.robust else None] * len(sample.series)
        robust, found = inference.of_checks(), dict[int, RobustFindings | str]()
        chosen = replace(self._samples, usable=[sample], faults={})
        chosen = self._choose(chosen, None) if self._choose else chosen
        for part in chosen.usable:
            problem = partition_problem(part, self._search_options)
            checks = check_series(runner, part, problem, robust, self._selection.seed)
            found.update(zip(part.series.tolist(), checks, strict=True))
        return [found.get(series) or chosen.faults[series] for series in sample.series.tolist()]

    def run(self, runner: Runner, *, coefficients: bool) -> tuple[Series, ...]:
        names, numbers = self._samples.names, count(1)
        records = dict[int, Series]()
        for sample, observed in self._groups:
            checked = dict(zip(sample.series.tolist(), self._check(runner, sample), strict=True))
            for group in observed:
                series = group.sample.series.tolist()
                with runner.within(self._stage(group, next(numbers))):
                    judged = _judged(runner, group)
                tested = findings(group, judged, [checked[s] for s in series], names)
                if coefficients:
                    tested = [
                        replace(one, coefficients=recursive_record(group.sample, place))
                        for place, one in enumerate(tested)
                    ]
                records.update(zip(series, tested, strict=True))
        ordered = in_order(names, records, self._faults, Series)
        return with_qvalues(ordered, [s.robust.pvalue if s.robust else None for s in ordered])
