"""Runs the tests of every series of a regression."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from gpu_cusum._errors import InputError
from gpu_cusum._inference import checks, nulls
from gpu_cusum._inference.checks import Checked
from gpu_cusum._inference.choices import Choices
from gpu_cusum._inference.coefficients import recursive_record
from gpu_cusum._inference.findings import Observed, findings
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.samples import Sample, Samples, nothing_usable, one_by_one
from gpu_cusum._results.test.records import Series
from gpu_cusum._simulation.ranking import rank
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._simulation.sequential import MOST_PATHS
from gpu_cusum._statistics.laws import Law
from gpu_cusum._statistics.model import Model


class SeriesTests:
    def __init__(self, samples: Samples, chosen: Choices, terms: Terms, at: object) -> None:
        self._at = at
        self._samples, self._chosen, self._terms = samples, chosen, terms
        self._faults = dict(samples.faults)
        self._groups: list[tuple[Sample, Model, list[Observed]]] = []
        for sample in samples.usable:
            model, observed = nulls.with_lags(sample, chosen.seed), []
            for part in [sample] if isinstance(terms.errors, Law) else one_by_one(sample):
                try:
                    observed.append(self._observe(part, model))
                except InputError as error:
                    self._faults |= dict.fromkeys(part.series.tolist(), str(error))
            if observed:
                self._groups.append((sample, model, observed))
        self._observed = [own for _, _, observed in self._groups for own in observed]
        if not self._observed:
            raise nothing_usable(self._faults)
        used = {process.name for own in self._observed for process in own.simulation.processes}
        self.chosen = replace(
            chosen, processes=tuple(p for p in chosen.processes if p.name in used)
        )

    def _model(self, sample: Sample, model: Model) -> Model:
        terms = self._terms
        if terms.errors != "robust":
            law = terms.errors if isinstance(terms.errors, Law) else nulls.own_law(sample)
            return replace(model, law=law)
        if cause := checks.objection_to_search(len(sample.rows), model.regressors, terms.order):
            raise InputError(f"the model of robust errors cannot be fitted, as {cause}")
        rules = checks.usual_splitting(
            model, next(checks.by_order(model, sample.residuals, terms.order))[0]
        )
        own = nulls.with_own_errors(model, sample.residuals, rules, self._chosen.seed)
        return replace(own, whitens=True)

    def _observe(self, sample: Sample, model: Model) -> Observed:
        chosen, model = self._chosen, self._model(sample, model)
        if self._at is not None:
            chosen = chosen.dated(self._samples.clock.rows_until(sample.index, self._at, "at"))
        chosen, notices = chosen.suited_to(model)
        return Observed(
            sample=sample,
            simulation=chosen.simulation(model),
            boundaries=chosen.boundaries("calibrated"),
            notices=notices,
            nu=self._chosen.nu,
            alpha=self._terms.alpha,
            paths=self._terms.paths,
        )

    def _named_law(self, observed: Observed) -> Law:
        """The law as `digest` has it. A stage's name adds whatever else was fitted."""
        if self._terms.errors == "residuals":
            return nulls.residual_pool(observed.sample)
        return observed.simulation.model.law

    @property
    def digest(self) -> str:
        parts = [
            own.sample.design.digest.encode() + self._named_law(own).table.astype("<f4").tobytes()
            for own in self._observed
        ]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    def _stage(self, observed: Observed, number: int) -> str:
        model = observed.simulation.model
        stage = f"simulation {number} of {len(self._observed)}"
        stage = stage if len(self._observed) > 1 else "simulation"
        as_named = np.array_equal(model.law.table, self._named_law(observed).table)
        fitted = model.lags or model.whitens or model.law.redraws or not as_named
        return f"{stage}/{model.fit_digest}" if fitted else stage

    def _check(
        self, runner: Runner, sample: Sample, model: Model
    ) -> Sequence[Checked | str | None]:
        """Each series' checks, or why they cannot run, or None if they are not wanted."""
        terms = self._terms
        cause = checks.objection_to_search(len(sample.rows), model.regressors, terms.order)
        if terms.alpha * (MOST_PATHS + 1) < 1:
            cause = f"its {MOST_PATHS:,} paths are too few for this level"
        if cause or not terms.robust:
            return [cause if terms.robust else None] * len(sample.series)
        seed = self._chosen.seed
        return checks.check_series(runner, model, sample.residuals, terms.order, seed, terms.paths)

    def run(self, runner: Runner, *, coefficients: bool) -> tuple[Series, ...]:
        names, numbers = self._samples.names, count(1)
        found = {
            series: Series(name=names[series], status="untested", verdict=why)
            for series, why in self._faults.items()
        }
        for sample, model, observed in self._groups:
            checked = dict(
                zip(sample.series.tolist(), self._check(runner, sample, model), strict=True)
            )
            for own in observed:
                simulated, series = own.simulation.model, own.sample.series.tolist()
                on_squares = (
                    nulls.with_resampled_innovations(simulated) if simulated.whitens else None
                )
                with runner.within(self._stage(own, next(numbers))):
                    ranking = rank(
                        runner,
                        own.simulation,
                        own.boundaries,
                        own.nu,
                        own.alpha,
                        own.paths,
                        own.values,
                        on_squares,
                    )
                tested = findings(own, ranking, [checked[s] for s in series], names)
                if coefficients:
                    tested = [
                        replace(one, coefficients=recursive_record(own.sample, place))
                        for place, one in enumerate(tested)
                    ]
                found.update(zip(series, tested, strict=True))
        return tuple(found[series] for series in range(len(names)))
