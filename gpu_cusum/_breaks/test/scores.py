"""`test` judges weighted, Poisson and logit models by their scores, and a panel as a whole.

The verdict is that of `breaks`, so that the two commands name the same dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Array, Floats
from gpu_cusum._breaks.common import CommonSearch
from gpu_cusum._breaks.describing import for_each_series
from gpu_cusum._breaks.families import Glm
from gpu_cusum._breaks.likelihood import LikelihoodEvidence, glm_of, with_needed_season
from gpu_cusum._breaks.partitions import BreakSearchOptions
from gpu_cusum._breaks.regimes import fit_regimes
from gpu_cusum._breaks.test import verdicts
from gpu_cusum._breaks.test.records import ConventionalTest, ProcessTest, RobustCheck, Series
from gpu_cusum._breaks.verdict import cautions, null_models, searches
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample, Samples
from gpu_cusum._engine.pvalues import (
    NullValues,
    SimulatedPValue,
    null_values,
    pvalues_of,
)
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import autoregression
from gpu_cusum._models.asymptotics import Tail
from gpu_cusum._models.autoregression import traced_autoregression
from gpu_cusum._models.design import conditioned
from gpu_cusum._models.least_squares import eliminations, gram_of
from gpu_cusum._models.processes.f_tests import squared_bridges_tail, sup_tail
from gpu_cusum._models.supplied import BuiltIn
from gpu_cusum._options import rows_of
from gpu_cusum._report.series import with_qvalues

# Andrews's (1993) sup-LM test and Nyblom's (1989) test, on the scores of any of our models. The
# scores are the weighted regressors times Pearson's residuals, and their covariance is their outer
# product, as in R's strucchange.

SCORE_TESTS = ("sup-lm", "nyblom-hansen")


@dataclass(frozen=True, eq=False)
class ScoreTest(BuiltIn):
    """A path's errors are freed of the regressors, as one step of fitting the model would do."""

    name: str
    basis: Floats  # of the weighted regressors
    dates: range  # the rows that may come before a break
    persistence: Floats

    def path(self, residuals: Any, xp: Any) -> Any:
        """[path, step]. The statistic is its largest value."""
        scores = [residuals * xp.asarray(column) for column in self.basis.T]
        sums, gram = [xp.cumsum(score, axis=1) for score in scores], gram_of(scores)
        squares: Any = 0
        for slopes, left in eliminations(gram, xp, [True] * len(scores)):
            first, *sums = sums
            squares = squares + first * first / xp.maximum(gram[0][0], 1e-12)
            sums = [own - slope * first for own, slope in zip(sums, slopes, strict=True)]
            gram = left
        if self.name != "sup-lm":
            return xp.mean(squares, axis=1, keepdims=True)
        shares = np.array(self.dates) / len(self.basis)
        return squares[:, self.dates.start - 1 : self.dates.stop - 1] / xp.asarray(
            shares * (1 - shares)
        )

    def __call__(self, errors: Any, xp: Any) -> Any:
        errors, basis = traced_autoregression(errors, self.persistence), xp.asarray(self.basis)
        return self.path(errors - (errors @ basis) @ basis.T, xp).max(axis=1)


# A kernel's code grows with the cube of these.
_MAX_COEFFICIENTS = 24


def _test(
    name: str, path: Floats, time: Array, null: NullValues, alpha: float, tail: Tail | None
) -> ProcessTest:
    statistic, limit = float(path.max()), null.critical_value(alpha)
    found, lower = null.test(statistic), np.full(len(path), np.nan)
    textbook: list[Any] = [None] * 3
    if tail:
        values = np.geomspace(1e-2, 200, 4000)
        textbook = [
            statistic,
            float(np.interp(-alpha, -tail(values), values)),
            float(tail(np.array([statistic]))[0]),
        ]
    return ProcessTest(
        process=name,
        boundary="linear",
        statistic=statistic,
        critical_value=limit,
        pvalue=found.pvalue,
        pvalue_se=found.standard_error,
        pvalue_at_floor=found.pvalue * (found.paths + 1) < 1.5,
        reject=found.pvalue <= alpha,
        first_crossing=time.tolist()[(path > limit).argmax()]
        if found.pvalue <= alpha and path[1:].size
        else None,
        break_estimate=time.tolist()[path.argmax()],
        conventional=ConventionalTest(
            boundary="linear",
            statistic=textbook[0],
            critical_value=textbook[1],
            pvalue=textbook[2],
            lower=lower,
            upper=np.full(len(path), textbook[1] or np.nan),
        ),
        time=time,
        path=path,
        lower=lower,
        upper=np.full(len(path), limit),
    )


def _robust(test: SimulatedPValue, breaks: tuple[Any, ...], ar: Sequence[float]) -> RobustCheck:
    """These models have no check of the variance."""
    return RobustCheck(
        pvalue=test.pvalue,
        pvalue_se=test.standard_error,
        reject=bool(breaks),
        breaks=breaks,
        ar=tuple(ar),
        paths=test.paths,
        variance_pvalue=None,
        variance_pvalue_se=None,
        variance_reject=False,
        variance_break_estimate=None,
        variance_paths=0,
    )


def of_common_break(runner: Runner, search: CommonSearch, seed: int) -> Series:
    (found,) = search.run(runner, seed)
    statistic, null = search.tests[0]
    alpha = search.inference.alpha
    assert found.time is not None and found.pvalue is not None  # noqa: PT018
    dates = tuple(date.last_before for date in found.breaks)
    test = _test(
        "common-lr",
        np.array([statistic]),
        found.time[[found.partitions[1].rows[0] - 1]],
        null,
        alpha,
        None,
    )
    check = null.test(statistic)._replace(pvalue=found.pvalue)
    shared = ["name", "status", "verdict", "nobs", "regressors", "pvalue", "model", "warnings"]
    shared += ["undecided", "wanders", "possible_breaks", "time_type", "time", "y", "fitted"]
    return Series(
        **{name: getattr(found, name) for name in shared},
        changed="coefficients" if dates else "nothing",
        pvalue_se=check.standard_error,
        pvalue_at_floor=test.pvalue_at_floor,
        reject=bool(dates),
        break_estimate=next(iter(dates), None),
        approximate=True,
        robust=_robust(check, dates, ()),
        tests=(test,),
    )


@dataclass(frozen=True, kw_only=True)
class ScoreTests:
    samples: Samples
    family: str
    processes: Sequence[str]
    trim: float
    fixed: tuple[str, ...]
    inference: InferenceOptions
    seed: int
    may_choose: bool = False

    def _tests(
        self, runner: Runner, sample: Sample, model: Glm
    ) -> tuple[list[ProcessTest], SimulatedPValue]:
        """Each test, and the p-value of the least of their p-values."""
        inference, (rows, columns) = self.inference, sample.design.matrix.shape
        fewest = max(rows_of(self.trim, rows), columns + 1)
        if columns > _MAX_COEFFICIENTS or rows < 2 * fewest + 1:
            raise InputError(
                f"the score tests take at most {_MAX_COEFFICIENTS} coefficients, and need "
                f"{2 * fewest + 1} rows for these {columns}: lower {as_typed('trim')}, or use "
                "fewer regressors"
            )
        roots, residuals = model.working(model.fitted(sample.design.matrix).link[0])
        basis = np.linalg.qr(roots[:, None] * conditioned(sample.design.matrix))[0]
        residuals = residuals / residuals.std()
        asked = (
            autoregression.default_order(rows) if inference.ar_order is None else inference.ar_order
        )
        order = min(asked, rows // 4) * (inference.errors == "robust")
        null, weights = null_models.traced_null(
            inference.errors,
            residuals,
            fit_regimes(basis, basis[:, :0], residuals, []).reflections(order),
        )
        dates, tests, ranks = range(fewest, rows - fewest + 1), [], []
        statistics = {
            name: ScoreTest(name, basis, dates, weights) for name in ("sup-lm", *self.processes)
        }
        path = statistics["sup-lm"].path(residuals[None], np)[0]
        time = sample.labels[np.array(dates) - 1]
        for name in self.processes:
            values = null_values(runner, statistics[name], null, self.seed, inference.paths)
            if name == "sup-lm":
                tail = sup_tail(
                    columns,
                    self.trim
                    if self.trim < 1 and fewest == rows_of(self.trim, rows)
                    else fewest / rows,
                )
                tests.append(_test(name, path, time, values, inference.alpha, tail))
            else:
                own = statistics[name].path(residuals[None], np)[0]
                tests.append(
                    _test(
                        name,
                        own,
                        time[[path.argmax()]],
                        values,
                        inference.alpha,
                        squared_bridges_tail(columns),
                    )
                )
            ranks.append(
                (len(values.values) - np.searchsorted(values.values, values.by_path))
                / (len(values.values) + 1)
            )
        count = int((np.min(ranks, axis=0) < min(test.pvalue or 0 for test in tests) - 1e-12).sum())
        return tests, pvalues_of(count, inference.paths)[0]

    def _check(self, found: LikelihoodEvidence) -> RobustCheck:
        assert found.check is not None
        dates = found.sample.labels[[end - 1 for end in found.ends]].tolist()
        weights = autoregression.coefficients(found.check.reflections[:, None])[:, 0]
        return _robust(found.check.test, tuple(dates), weights.tolist())

    def series(self, runner: Runner, sample: Sample, name: str) -> Series:
        model, inference = glm_of(sample, self.family, name), self.inference
        tests, overall = self._tests(runner, sample, model)
        options, of_checks = BreakSearchOptions(fixed=self.fixed), inference.of_checks()
        if self.may_choose and inference.robust:
            sample = with_needed_season(sample, self.family, name)
        found = LikelihoodEvidence.of(sample, model, options)
        cause = searches.objection_on(sample, found.problem.held, inference.ar_order)
        reject = overall.pvalue <= inference.alpha
        if inference.robust and not cause:
            found.count_by_test(runner, of_checks, self.seed)
            if self.may_choose:
                found = found.with_needed_trend(runner, options, of_checks, self.seed)
        check = self._check(found) if found.check else None
        if reject and not check:
            found.count = min(1, len(found.best_ends(runner, 1)) - 1)
        ends, date = found.ends, tests[0].break_estimate
        if ends:
            date = sample.labels.tolist()[found.partitions[1][0] - 1]
        series = Series(
            name=name,
            changed=("coefficients" if check.reject else "nothing") if check else None,
            nobs=len(sample.rows),
            regressors=sample.design.names,
            pvalue=overall.pvalue,
            pvalue_se=overall.standard_error,
            pvalue_at_floor=overall.pvalue * (overall.paths + 1) < 1.5,
            reject=reject,
            break_estimate=date if ends or reject else None,
            approximate=isinstance(inference.errors, str),
            robust=check,
            **found.doubts(runner),
            model=cautions.model_of(found.sample),
            warnings=found.warnings(),
            time_type=sample.time_type,
            time=sample.labels,
            y=sample.y[:, 0].copy(),
            fitted=model.expected(found.working(ends)[0]),
            tests=tuple(tests),
        )
        if check:
            verdict = verdicts.by_coefficient_check(
                series, inference.alpha, is_chosen=bool(found.choice)
            )
            return replace(series, verdict=verdict + found.choice)
        return replace(
            series,
            verdict=verdicts.by_tests(
                series, inference.alpha, None, cause if inference.robust else None
            ),
        )

    def run(self, runner: Runner) -> tuple[Series, ...]:
        records = for_each_series(
            runner, self.samples, lambda sample, name: self.series(runner, sample, name), Series
        )
        return with_qvalues(records, [one.robust.pvalue if one.robust else None for one in records])


def with_score_tests(
    ordinary: Sequence[Series], by_scores: Sequence[Series], alpha: float
) -> tuple[Series, ...]:
    """Adds tests that were simulated apart, with Bonferroni's allowance in the overall p-value."""

    def joined(series: Series, other: Series) -> Series:
        if series.pvalue is None or other.pvalue is None:
            return (
                series
                if series.pvalue is None
                else replace(
                    series, warnings=(*series.warnings, f"sup-lm was left out: {other.verdict}")
                )
            )
        least = min(series, other, key=lambda one: one.pvalue or 0)
        pvalue = min(1, 2 * (least.pvalue or 0))
        return replace(
            series,
            tests=series.tests + other.tests,
            pvalue=pvalue,
            pvalue_se=2 * (least.pvalue_se or 0),
            pvalue_at_floor=least.pvalue_at_floor,
            reject=pvalue <= alpha,
        )

    return tuple(map(joined, ordinary, by_scores))
