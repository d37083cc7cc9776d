"""`RootTests` tests each series for a unit root, for cointegration or for bubbles."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.choose import Workload
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.unit_roots.nulls import Null, null_of
from gpu_cusum._inference.verdict.wording import with_qvalues
from gpu_cusum._inputs.samples import Sample, Samples, nothing_usable, one_by_one
from gpu_cusum._results.unit_roots import verdicts
from gpu_cusum._results.unit_roots.records import (
    NULL_SHARES,
    BubbleSeries,
    CointegrationSeries,
    Episode,
    RootSeries,
    UnitRootSeries,
)
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.pvalues.built_in import NullValues, null_values
from gpu_cusum._statistics.models.design import conditioned
from gpu_cusum._statistics.sums import deviation
from gpu_cusum._statistics.unit_roots import gregory_hansen
from gpu_cusum._statistics.unit_roots.adf import MAX_CHOSEN_LAGS, dickey_fuller, most_lags
from gpu_cusum._statistics.unit_roots.catalogue import (
    MAX_REGRESSORS,
    OF_BUBBLES,
    OF_COINTEGRATION,
    RootTest,
)
from gpu_cusum._statistics.unit_roots.published import published_value
from gpu_cusum._statistics.unit_roots.sadf import shortest_window
from gpu_cusum._statistics.unit_roots.zivot_andrews import candidates

# Past these rows, the tests that fit every date or window anew would take hours.
_MAX_ROWS = {"gsadf": 50_000, "gregory-hansen": 10_000}
# Changes that vary by less than this share of the series are its rounding error.
_STEADY = 1e-12


@dataclass(frozen=True, eq=False)
class _Problem:
    """One series, in a form that has the same statistic and keeps its digits."""

    sample: Sample
    test: RootTest
    y: Floats
    x: Floats  # [row, regressor]

    @property
    def ratios(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.test.ratios(self.y[None], list(self.x.T[:, None]), np)[0])


def _regressors(sample: Sample, test: RootTest) -> Floats:
    matrix, names = sample.design.matrix, sample.design.names
    varying = np.flatnonzero(np.ptp(matrix, axis=0))
    if test.name not in OF_COINTEGRATION:
        if len(varying):
            raise InputError(
                "this test is of one series, and takes no regressor such as "
                f"{names[varying[0]]!r}: for a relation between series, test for cointegration"
            )
    elif not 0 < len(varying) <= MAX_REGRESSORS:
        raise InputError(
            f"cointegration needs from 1 to {MAX_REGRESSORS} regressors, and there are "
            f"{len(varying)}: name them with {as_typed('X')}"
        )
    elif sample.lag_terms:
        name = names[sample.lag_terms[0].column]
        raise InputError(
            f"{name!r} is made from the past of y, and a long-run relation has no lags"
        )
    elif len(varying) == len(names):
        raise InputError("the test of cointegration needs an intercept: keep it in the formula")
    for j in varying:
        if np.ptp(np.diff(matrix[:, j])) <= 1e-9 * np.ptp(matrix[:, j]):
            raise InputError(
                f"{names[j]!r} is a straight line, which has no unit root: leave it out, and add "
                f"{as_typed('trend', True)}"
            )
    return np.asarray(matrix[:, varying])


def _suited(test: RootTest, rows: int, regressors: int) -> RootTest:
    """Gives the test its longest lag and its window, and refuses a series that is too short."""
    if test.lags.criterion:
        limit = gregory_hansen.MAX_CHOSEN_LAGS if test.name == "gregory-hansen" else MAX_CHOSEN_LAGS
        test = replace(test, lags=test.lags._replace(most=most_lags(rows - regressors, limit)))
    lags, needed = test.lags.most, test.fewest_rows(regressors)
    if rows < needed:
        raise InputError(
            f"too few observations: this test needs {needed} rows with {lags} lag(s), and has "
            f"{rows}"
        )
    if rows > (most := _MAX_ROWS.get(test.name, rows)):
        raise InputError(
            f"this test takes at most {most:,} rows, and there are {rows:,}: keep one row in so "
            f"many, or a part with {as_typed('start')} and {as_typed('end')}"
        )
    if test.name not in OF_BUBBLES:
        return test
    window = test.window or max(shortest_window(rows), lags + 5)
    if not lags + 3 <= window < rows - lags:
        raise InputError(
            f"{as_typed('window')} is {window} rows, but with {lags} lag(s) in {rows:,} rows it "
            f"must be from {lags + 3} to {rows - lags - 1:,}"
        )
    return replace(test, window=window)


def _problem(sample: Sample, test: RootTest, name: str) -> _Problem:
    x, y, rows = _regressors(sample, test), sample.y[:, 0], len(sample.rows)
    test = _suited(test, rows, x.shape[1])
    if np.ptp(np.diff(y)) <= _STEADY * np.abs(y).max():
        raise InputError(f"{name!r} is a straight line, so there is nothing to test")
    time = np.vander(np.linspace(-1, 1, rows), 2, increasing=True)[:, : test.terms]
    if test.terms:
        basis, sizes = np.linalg.qr(conditioned(np.column_stack([time, x])))
        if np.abs(np.diag(sizes)).min() < 1e-9:
            raise InputError("the regressors are collinear with the trend: leave one of them out")
        left = (y - y[0]) - basis @ (basis.T @ (y - y[0]))
        if deviation(left) <= _STEADY * np.abs(y).max():
            raise InputError(f"{name!r} is fitted perfectly, so there is nothing to test")
        # Each regressor is only centred, since a shift in its slope is not one in the trend's.
        x = np.linalg.qr(conditioned(np.column_stack([time[:, 0], x])))[0][:, 1:] * np.sqrt(rows)
        y = left
    return _Problem(sample, test, y / np.abs(np.diff(y)).mean(), x)


def _episodes(sample: Sample, ratios: Floats, limit: float) -> Iterator[Episode]:
    """A dip of less than log T rows does not end an episode."""
    above, labels = np.flatnonzero(ratios > limit), sample.labels.tolist()
    for rows in np.split(above, np.flatnonzero(np.diff(above) > math.log(len(ratios)) + 1) + 1):
        if len(rows):
            first, peak, last = int(rows[0]), int(rows[ratios[rows].argmax()]), int(rows[-1])
            yield Episode(
                first=labels[first],
                peak=labels[peak],
                last=labels[last],
                first_row=first + 1,
                peak_row=peak + 1,
                last_row=last + 1,
                statistic=float(ratios[peak]),
                rises=bool(sample.y[peak, 0] > sample.y[first - 1, 0]),
            )


def _relation(problem: _Problem, row: int | None) -> dict[str, Any]:
    """The long-run regression, in the units of the data."""
    sample, test = problem.sample, problem.test
    matrix, names, rows = sample.design.matrix, list(sample.design.names), np.arange(len(problem.y))
    moving = np.flatnonzero(((np.ptp(matrix, axis=0) == 0) | (test.shift == "slopes")) & bool(row))
    added = {"trend": rows + 1.0} if test.terms > 1 else {}
    added |= {f"change in {names[j]}": matrix[:, j] * (rows >= (row or 0)) for j in moving}
    matrix = np.column_stack([matrix, *added.values()])
    sizes = np.abs(matrix).max(axis=0) + 1e-300
    coefficients = np.linalg.lstsq(matrix / sizes, sample.y[:, 0])[0] / sizes
    return {
        "regressors": (*names, *added),
        "coefficients": coefficients,
        "residuals": sample.y[:, 0] - matrix @ coefficients,
    }


class RootTests:
    def __init__(
        self, samples: Samples, test: RootTest, inference: InferenceOptions, compile: bool | None
    ) -> None:
        self._names, self._faults = samples.names, dict(samples.faults)
        self._test, self._inference, self._compile = test, inference, compile
        self._problems, self.is_compiled = list[_Problem](), True
        for single in (single for sample in samples.usable for single in one_by_one(sample)):
            try:
                self._problems.append(_problem(single, test, self._names[single.series[0]]))
            except InputError as error:
                self._faults[int(single.series[0])] = str(error)
        if not self._problems:
            raise nothing_usable(self._faults)
        self._shared: dict[object, NullValues] = {}

    @property
    def digest(self) -> str:
        data = b"".join(problem.sample.y.tobytes() for problem in self._problems)
        return hashlib.sha256(data).hexdigest()[:32]

    @property
    def work(self) -> Workload:
        power = 2 if self._test.name in _MAX_ROWS else 1
        draws = sum(len(p.y) ** power * (1 + p.test.lags.most) for p in self._problems)
        # A few thousand paths leave most of a GPU idle, so it takes as long as one of them does.
        return Workload(draws * self._inference.paths, lone_draws=draws)

    def _null(self, runner: Runner, null: Null, sign: int, seed: int) -> NullValues:
        inference = self._inference
        if (key := (null.statistic, null.model.observations, null.series)) in self._shared:
            return self._shared[key]
        values = null_values(
            runner,
            null.statistic,
            null.model,
            seed,
            inference.paths,
            series=null.series,
            sign=sign,
            compile=self._compile,
        )
        self.is_compiled &= values.is_compiled
        if len(values.values) < inference.paths / 2:
            raise InputError(
                "the series seldom moves or has almost no noise, so its null is unknown"
            )
        if inference.errors != "robust":
            self._shared[key] = values
        return values

    def _series(self, runner: Runner, problem: _Problem, seed: int) -> RootSeries:
        sample, test, ratios, rows = problem.sample, problem.test, problem.ratios, len(problem.y)
        if not np.isfinite(ratios).all():
            raise InputError("the changes are fitted perfectly, so there is nothing to test")
        place, alpha = int((test.sign * ratios).argmax()), self._inference.alpha
        walk = null_of(test, problem.y, problem.x, self._inference.errors, self._inference.ar_order)
        null = self._null(runner, walk, test.sign, seed)
        found, limit = null.test(test.sign * ratios[place]), null.critical_value(alpha)
        terms = 0 if problem.x.size else test.terms
        lags = int(np.ravel(dickey_fuller(problem.y[None], np, terms, test.lags).lags)[0])
        fields: dict[str, Any] = {
            "name": self._names[sample.series[0]],
            "status": "ok",
            "verdict": "",
            "nobs": rows,
            "statistic": float(ratios[place]),
            "pvalue": found.pvalue,
            "pvalue_se": found.standard_error,
            "reject": found.pvalue <= alpha,
            "critical_value": test.sign * limit,
            "conventional_value": published_value(test, rows, problem.x.shape[1], lags, alpha),
            "lags": lags,
            "null_quantiles": np.quantile(test.sign * null.values, NULL_SHARES),
            "time_type": sample.time_type,
            "time": sample.labels,
            "y": sample.y[:, 0].copy(),
        }
        if test.name in OF_BUBBLES:
            forward = replace(problem, test=replace(test, name="sadf"))
            sadf = float(forward.ratios[0])
            sequence = np.pad(ratios, (rows - len(ratios), 0), constant_values=np.nan)
            return BubbleSeries(
                **fields,
                sadf=sadf,
                sadf_pvalue=self._null(runner, walk.of("sadf"), 1, seed).test(sadf).pvalue,
                window=test.window,
                episodes=tuple(_episodes(sample, sequence, limit)) if fields["reject"] else (),
                sequence=sequence,
            )
        row = candidates(rows)[place] if test.has_shift else None
        fields |= {"row": row, "last_before": row and sample.labels.tolist()[row - 1]}
        if test.name in OF_COINTEGRATION:
            return CointegrationSeries(**fields, **_relation(problem, row))
        return UnitRootSeries(**fields)

    def run(self, runner: Runner, seed: int, record: Callable[..., RootSeries]) -> tuple[Any, ...]:
        records, inference = {}, self._inference
        for number, problem in enumerate(self._problems):
            try:
                with runner.as_part(range(number, number + 1), len(self._problems)):
                    series = self._series(runner, problem, seed)
            except InputError as error:
                self._faults[int(problem.sample.series[0])] = str(error)
                continue
            verdict = verdicts.sentence(series, problem.test, inference.alpha, inference.paths)
            records[int(problem.sample.series[0])] = replace(series, verdict=verdict)
        if not records:
            raise nothing_usable(self._faults)
        ordered = [
            records.get(series)
            or record(name=name, status="untested", verdict=self._faults[series])
            for series, name in enumerate(self._names)
        ]
        return with_qvalues(ordered, [series.pvalue for series in ordered])
