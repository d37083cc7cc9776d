"""A fit between breaks becomes the records of its regimes, however the dates were found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._breaks.partitions import PartitionProblem
from gpu_cusum._breaks.records import (
    Break,
    BreakSeries,
    Change,
    ConventionalInterval,
    Regime,
    brief_rows,
)
from gpu_cusum._breaks.regimes import RegimeFit, deviation_and_error
from gpu_cusum._breaks.verdict import cautions
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._breaks.verdict.model_choice import left_out_seasons
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._breaks.verdicts import Movement
from gpu_cusum._data import cycles
from gpu_cusum._data.model_terms import SEASON_SIZE
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.request import Season
from gpu_cusum._data.samples import (
    Sample,
    Samples,
    digest_of,
    fields_of,
    in_order,
    one_by_one,
)
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError
from gpu_cusum._models import autoregression, outliers
from gpu_cusum._models.design import spans_constant
from gpu_cusum._report.series import S, with_qvalues


def reflections_of(fit: RegimeFit, inference: InferenceOptions, fewer: int = 0) -> Floats | None:
    """Those of the errors, unless a distribution takes them as independent."""
    if inference.errors != "robust":
        return None
    order, rows = inference.ar_order, len(fit.residuals)
    usual = max(1, autoregression.default_order(rows) - fewer)
    return fit.reflections(min(usual if order is None else order, rows // 4))


def regimes_of(
    sample: Sample, problem: PartitionProblem, fit: RegimeFit, reflections: Floats | None
) -> Iterator[Regime]:
    order, scale = np.argsort(problem.moving + problem.held), float(sample.scales[0])
    errors = fit.standard_errors(reflections)
    for index, span in enumerate(fit.spans):
        first, last = sample.labels[[span.start, span.stop - 1]].tolist()
        yield Regime(
            first=first,
            last=last,
            nobs=span.stop - span.start,
            coefficients=scale * fit.coefficients[index, order],
            standard_errors=scale * errors[index, order],
            sigma=scale * float(np.sqrt(fit.variances[index])),
        )


def break_at(
    sample: Sample,
    rows: tuple[int, int, int],
    pvalue: float | None,
    kind: str,
    conventional: tuple[int, int] | None = None,
) -> Break:
    """`rows` are the row before the break, and the ends of its interval."""
    last_before, lower, upper = sample.labels[[row - 1 for row in rows]].tolist()
    textbook = conventional or (None, None)
    return Break(
        last_before=last_before,
        row=rows[0],
        lower=lower,
        upper=upper,
        lower_row=rows[1],
        upper_row=rows[2],
        pvalue=pvalue,
        conventional=ConventionalInterval(lower_row=textbook[0], upper_row=textbook[1]),
        kind=kind,
    )


# Each break is lasting, part of an episode, or minor. Sizes are medians in robust standard
# deviations, so that a burst of spikes moves no level, and lengths are relative to the rows, so
# that the rule scales with the series.

# How far apart two regimes are, by their numbers, in standard deviations of the noise.
Distance = Callable[[int, int], float]


def kinds_of(lengths: Sequence[int], distance: Distance) -> list[str]:
    """`lengths` are the rows of each regime."""
    rules, distance = thresholds(), cache(distance)
    soon = brief_rows(sum(lengths))
    settled = [i for i, rows in enumerate(lengths) if rows > soon or i in (0, len(lengths) - 1)]
    moves = [distance(before, after) for before, after in pairwise(settled)]
    least, kinds = np.clip(max(moves, default=0) / 2, *rules.minor_moves), []
    for (before, after), move in zip(pairwise(settled), moves, strict=True):
        passing = range(before + 1, after)
        reach = max((max(distance(before, i), distance(i, after)) for i in passing), default=0)
        steps = [distance(i, i + 1) for i in range(before, after)]
        if move < least:
            kinds += ["episode" if passing else "minor"] * (after - before)
        elif reach <= move + least:
            # These are stairs, of which the largest lasts at any rate.
            kinds += ["lasting" if step >= min(least, max(steps)) else "minor" for step in steps]
        else:
            kinds += ["lasting" if i == np.argmax(steps) else "episode" for i in range(len(steps))]
    return kinds


def in_fit(spans: Sequence[slice], fits: Floats, residuals: Floats) -> Distance:
    """`fits` is [regime, row]. Each fit is carried into the other regime, and the nearer counts."""
    centres = [np.median(residuals[span]) for span in spans]

    def distance(first: int, second: int) -> float:
        pair = (first, second)
        gaps = fits[second] - fits[first] + centres[second] - centres[first]
        left = np.concatenate([residuals[spans[i]] - centres[i] for i in pair])
        noise = float(outliers.scale(left, 0.5) or left.std()) + 1e-12 * np.abs(gaps).max()
        return float(min(np.sqrt((gaps[spans[i]] ** 2).mean()) for i in pair) / (noise + 1e-300))

    return distance


def of_coefficients(evidence: BreakEvidence) -> list[str]:
    fit, problem, sample = evidence.fit, evidence.problem, evidence.sample
    fits = np.nan_to_num(fit.regime_coefficients) @ problem.matrix[:, problem.moving].T
    by_fit, y = in_fit(fit.spans, fits, fit.residuals), fit.y
    lengths = [span.stop - span.start for span in fit.spans]
    if not sample.lag_terms:
        return kinds_of(lengths, by_fit)
    # Lags build a small change of the intercept up into a large one of the level.
    by_level = in_fit(fit.spans, np.zeros(fits.shape), y)
    return kinds_of(
        lengths, lambda first, second: max(by_fit(first, second), by_level(first, second))
    )


def of_variance(lengths: Sequence[int], sigmas: Sequence[float]) -> list[str]:
    """The distance is that between the logarithms of the variances."""
    logs = 2 * np.log(np.array(sigmas) + 1e-300)
    return kinds_of(lengths, lambda first, second: float(abs(logs[second] - logs[first])))


# The size of each break is the difference between the regimes on its two sides. With a trend the
# intercept is the line's height at the first row, which says little. So the words give the jump of
# the fit at the break itself, with the other regressors at their means.


def straight_columns(evidence: BreakEvidence) -> np.typing.NDArray[np.bool_]:
    """Which of the moving columns are constants, or lines in the rows or in time."""
    sample, problem = evidence.sample, evidence.problem
    moving = problem.matrix[:, problem.moving]
    is_line = np.abs(np.diff(moving, 2, axis=0)).max(axis=0) <= 1e-9 * np.abs(moving).max(axis=0)
    is_line[-1] |= sample.trend and problem.moving[-1] == sample.design.regressors - 1
    return np.asarray(is_line)


def _movements(evidence: BreakEvidence, index: int, reflections: Floats | None) -> list[Movement]:
    sample, problem, end = evidence.sample, evidence.problem, evidence.ends[index]
    moving = problem.matrix[:, problem.moving]
    names = [sample.design.names[j] for j in problem.moving]
    before, after = evidence.fit.spans[index : index + 2]
    point = np.where(
        straight_columns(evidence),
        moving[end - 1 : end + 1].mean(axis=0),
        moving[before.start : after.stop].mean(axis=0),
    )
    varying = np.flatnonzero(np.ptp(moving, axis=0))
    contrasts = np.pad(
        np.vstack([point, np.eye(len(names))[varying]]), ((0, 0), (0, len(problem.held)))
    )
    sizes, errors = sample.scales[0] * np.array(evidence.fit.change(index, contrasts, reflections))
    subjects = [
        "intercept" if sample.lag_terms else "level",
        *(
            "size of the season" if names[j] == SEASON_SIZE else f"coefficient of {names[j]}"
            for j in varying
        ),
    ]
    units = [""] * len(subjects)
    if (
        sample.trend
        and len(varying)
        and problem.moving[varying[-1]] == sample.design.regressors - 1
    ):
        subjects[-1], units[-1] = "slope", f" a {cycles.elapsed(sample.index, sample.rows).unit}"
    movements = list(map(Movement, subjects, sizes.tolist(), errors.tolist(), units))
    return movements if spans_constant(moving) else movements[1:]


def changes_of(
    evidence: BreakEvidence, reflections: Floats | None
) -> Iterator[tuple[Change, list[Movement]]]:
    """Gives the record of each break, and what its sentence may name."""
    fit, problem, scale = evidence.fit, evidence.problem, float(evidence.sample.scales[0])
    contrasts = np.eye(problem.matrix.shape[1])[np.argsort(problem.moving + problem.held)]
    sigmas = np.sqrt(fit.variances)
    errors = [deviation_and_error(fit.residuals[span])[1] for span in fit.spans]
    for index, end in enumerate(evidence.ends):
        sizes, size_errors = fit.change(index, contrasts, reflections)
        record = Change(
            last_before=evidence.sample.labels.tolist()[end - 1],
            coefficients=scale * sizes,
            standard_errors=scale * size_errors,
            sigma=scale * float(sigmas[index + 1] - sigmas[index]),
            sigma_se=scale * math.hypot(*errors[index : index + 2]),
        )
        yield record, _movements(evidence, index, reflections)


def for_each_series(
    runner: Runner,
    samples: Samples,
    judged: Callable[[Sample, str], S],
    record: type[S],
) -> tuple[S, ...]:
    singles = [single for sample in samples.usable for single in one_by_one(sample)]
    records, faults = {}, dict(samples.faults)
    for number, single in enumerate(singles):
        series = int(single.series[0])
        try:
            with runner.as_part(range(number, number + 1), len(singles)):
                records[series] = judged(single, samples.names[series])
        except InputError as error:
            faults[series] = str(error)
    return in_order(samples.names, records, faults, record)


def break_series(sample: Sample, name: str, y: Floats | None = None, **found: Any) -> BreakSeries:
    """Every kind of search makes its record here."""
    shared: dict[str, Any] = {"regressors": sample.design.names, "model": cautions.model_of(sample)}
    shared["reject"] = bool(found["breaks"])
    if found.get("wanders"):
        found["undecided"] = "the series wanders"
    return BreakSeries(**fields_of(sample, name, y), **shared | found)


class Search(Protocol):
    @property
    def digest(self) -> str: ...

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]: ...


@dataclass(frozen=True)
class EachSeries(ABC):
    samples: Samples

    @abstractmethod
    def series(self, runner: Runner, sample: Sample, name: str, seed: int) -> BreakSeries: ...

    @cached_property
    def left_out(self) -> dict[int, Season | None]:
        """By series: any season that its model lacks. They are quicker to look at together."""
        return {
            series: season
            for sample in self.samples.usable
            for series, season in zip(sample.series.tolist(), left_out_seasons(sample), strict=True)
        }

    @property
    def digest(self) -> str:
        return digest_of(self.samples.usable)

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        records = for_each_series(
            runner,
            self.samples,
            lambda sample, name: self.series(runner, sample, name, seed),
            BreakSeries,
        )
        return with_qvalues(records, [series.pvalue for series in records])
