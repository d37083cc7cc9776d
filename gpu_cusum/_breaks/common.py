"""`--common` finds the breaks that the series of a panel share, and each one's own changes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._breaks import known_dates, verdicts
from gpu_cusum._breaks.describing import break_at, break_series, reflections_of, regimes_of
from gpu_cusum._breaks.partitions import DEFAULT_MAX_BREAKS, BreakSearchOptions, held_columns
from gpu_cusum._breaks.records import Break, BreakSeries, Partition
from gpu_cusum._breaks.verdict import cautions, diagnoses
from gpu_cusum._breaks.verdict.cautions import model_of
from gpu_cusum._breaks.verdict.thresholds import thresholds
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample, Samples, digest_of, nothing_usable, one_by_one, refitted
from gpu_cusum._engine.pvalues import NullValues, SimulatedPValue, null_values
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed, warn
from gpu_cusum._models import autoregression
from gpu_cusum._models.autoregression import traced_autoregression
from gpu_cusum._models.design import INTERCEPT, Design, conditioned
from gpu_cusum._models.errors import Sampler, rearranged_distribution
from gpu_cusum._models.least_squares import loss, loss_beside
from gpu_cusum._models.model import Model
from gpu_cusum._models.sieve import Sieve
from gpu_cusum._models.supplied import BuiltIn
from gpu_cusum._options import rows_of
from gpu_cusum._report.labels import labels_of
from gpu_cusum._tracing.loops import scan

# A break that the series of a panel share is dated here, and has its statistic. The series lie on
# one calendar, with zeros where they have no row. Each keeps its own coefficients, and counts by
# the logarithm of its RSS, so that its units do not matter.

# What is left of a direction of unit length below this is rounding error.
_SPANNED = 1e-9
_MAX_FACTORS = 4


def _orthonormal(columns: Floats) -> Floats:
    """[series, date, column], with zeros for the directions that a series lacks."""
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    return np.asarray(vectors * (values > _SPANNED * values[:, :1])[:, None])


def _loadings(standard: Floats) -> Floats:
    """[factor, series]: there is one at least, and the series' mean is first if they move together.

    The loadings of a weak factor are poorly estimated, and what is left of it passes for a break.
    The mean needs no estimate, and most factors move the series the same way.
    """
    count, dates = standard.shape
    mean = np.full((1, count), count**-0.5)
    # For independent series this ratio is 1, and seldom three standard errors more.
    inflation = count * ((mean @ standard) ** 2).sum() / ((standard**2).sum() + 1e-300)
    known = mean[: int(inflation > 1 + 3 * np.sqrt(2 / dates))]
    standard = standard - known.T @ (known @ standard)
    # Sums of neighbours bring out the slow factors, which are those that mislead.
    found = np.linalg.svd(standard[:, 1:] + standard[:, :-1], full_matrices=False)[0].T
    # This is Marchenko and Pastur's edge of the noise.
    is_plain = np.linalg.norm(found @ standard, axis=1) > 1.1 * (np.sqrt(count) + np.sqrt(dates))
    factors = np.clip(len(known) + is_plain.sum(), 1, min(_MAX_FACTORS, count - 1))
    return np.vstack([known, found])[:factors]


@dataclass(frozen=True, eq=False)
class Panel:
    """Its arrays are [series, date], or [series, date, column]."""

    y: Floats
    is_seen: np.typing.NDArray[np.bool_]
    moving: Floats
    held: Floats
    ends: tuple[int, ...] = ()  # the dates before the breaks that are allowed for
    factors: int = 0  # how many of the held columns, which come last, are factors

    def beside(self, ends: list[int]) -> "Panel":
        return replace(self, ends=tuple(ends))

    @cached_property
    def directions(self) -> Floats:
        return _orthonormal(self.moving)

    @cached_property
    def basis(self) -> Floats:
        dates = np.arange(self.y.shape[1])[:, None]
        spans = pairwise([0, *self.ends, len(dates)])
        parts = [self.directions * ((dates >= a) & (dates < b)) for a, b in spans]
        return _orthonormal(np.concatenate([*parts, self.held], axis=2))

    def freed(self, values: Floats) -> Floats:
        return np.asarray(values - (self.basis @ (self.basis.mT @ values[..., None]))[..., 0])

    @cached_property
    def residuals(self) -> Floats:
        return self.freed(self.y)

    @property
    def rss(self) -> Floats:
        return np.asarray((self.residuals**2).sum(axis=1) + 1e-20)

    @property
    def loss(self) -> float:
        return float(self.is_seen.sum(axis=1) @ np.log(self.rss))

    @cached_property
    def whitening(self) -> Floats:
        """[series, date, column, column]: turns the scores' sums up to a date into its saving."""
        x = self.directions[..., None]
        spanned = np.cumsum(x * self.basis[:, :, None], axis=1)
        values, vectors = np.linalg.eigh(np.cumsum(x * x.mT, axis=1) - spanned @ spanned.mT)
        return np.asarray(
            vectors.mT / np.sqrt(np.where(values > _SPANNED, values, np.inf))[..., None]
        )

    def gains(self) -> Floats:
        """By the count of dates before it, from 1: what one more break saves of the loss."""
        sums = np.cumsum(self.directions * self.residuals[..., None], axis=1)
        shares = ((self.whitening @ sums[..., None]) ** 2).sum(axis=(2, 3)) / self.rss[:, None]
        return np.asarray(-self.is_seen.sum(axis=1) @ np.log1p(-np.minimum(shares, 1 - 1e-14)))

    def allowed(self, min_segment: int) -> Ints:
        spans = pairwise([0, *self.ends, self.y.shape[1]])
        return np.concatenate([np.arange(a + min_segment, b - min_segment + 1) for a, b in spans])

    def _best(self, min_segment: int) -> list[int]:
        dates = self.allowed(min_segment)
        return sorted([*self.ends, *dates[self.gains()[dates - 1].argsort()[-1:]].tolist()])

    def with_another(self, min_segment: int) -> list[int]:
        """The dates with one more break, each placed again until none moves."""
        ends, seen = self._best(min_segment), []
        while ends not in seen and len(ends) > max(1, len(self.ends)):
            seen.append(ends)
            for end in seen[-1]:
                ends = self.beside([other for other in ends if other != end])._best(min_segment)
        return ends

    def in_factors(self, beside: "Panel") -> tuple["Panel", Floats]:
        """The principal components, and each series with those as regressors, with their weights.

        A persistent factor barely shows in any one series, and yet moves them all. So it gets an
        autoregression of its own. It is found `beside` the break, which must not pass for one.
        """
        count, dates = self.y.shape
        scales = (
            np.sqrt(beside.rss / self.is_seen.sum(axis=1))[:, None]
            + 1e-6 * np.sqrt(self.rss / dates)[:, None]
        )
        loadings = _loadings(beside.residuals / scales)
        factors = len(loadings)
        left, parts = self.y / scales, []
        for loading in loadings:
            parts.append(loading @ left / np.maximum(loading**2 @ self.is_seen, 1 / 4))
            left = left - np.outer(loading, parts[-1]) * self.is_seen
        # A factor has the regressors that all of the series share, such as the constant.
        shared = [
            np.repeat(
                (mean * (np.abs(own - mean * self.is_seen[..., None]).max(axis=(0, 1)) < _SPANNED))[
                    None
                ],
                factors,
                axis=0,
            )
            for own in (self.moving, self.held)
            for mean in [own.sum(axis=0) / self.is_seen.sum(axis=0)[:, None]]
        ]
        held, is_own = np.concatenate([shared[1], self.held]), np.arange(factors + count) >= factors
        is_seen = np.vstack([np.ones((factors, dates), bool), self.is_seen])
        panel = Panel(
            np.vstack([parts, self.y]),
            is_seen,
            np.concatenate([shared[0], self.moving]),
            np.concatenate(
                [held, is_own[:, None, None] * is_seen[..., None] * np.transpose(parts)], axis=2
            ),
            ends=self.ends,
            factors=factors,
        )
        # The factors together then vary about as much as the sum of the others.
        return panel, np.append(
            np.full(factors, max(1, np.sqrt(count / factors / 2))), np.ones(count)
        )


@dataclass(frozen=True, eq=False)
class CommonBreak(BuiltIn):
    """The likelihood ratio of one more common break, where each series has an autoregression.

    The errors are one sign for each date, which keeps whatever ties the series together.
    """

    name = "the test for a common break"
    innovations: Floats  # [series, date]
    persistence: Floats  # [series, lag]
    is_seen: Floats
    basis: Floats  # [series, column, date]
    regressors: Floats  # the same, without the factors
    directions: Floats  # the same, of the columns that move
    dates: Ints  # those that are tried
    whitening: Floats  # [series, column, column, date that is tried]
    weights: Floats
    # [date]: 0 where the lags reach across a known break, whose size least squares may misjudge.
    counts: Floats

    @staticmethod
    def _freed(values: Any, basis: Floats, series: Any, xp: Any) -> Any:
        columns = xp.asarray(basis)[series]
        return values - (values @ columns.T) @ columns

    def of_series(self, values_of: Any, xp: Any) -> Any:
        """`values_of(series)` is [path, date]. The date is chosen first, and is then judged."""
        count, columns, dates = self.directions.shape
        weights, order = xp.asarray(self.weights), self.persistence.shape[1]

        def moving(series: Any) -> list[Any]:
            return [xp.asarray(self.directions[:, j])[series] for j in range(columns)]

        def saving(series: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
            left = self._freed(values_of(series), self.basis, series, xp)
            sums = [
                xp.cumsum(left * x, axis=1)[:, xp.asarray(self.dates - 1)] for x in moving(series)
            ]
            rows = (
                [xp.asarray(self.whitening[:, i, j])[series] for j in range(columns)]
                for i in range(columns)
            )
            saved = sum(sum(own * w for own, w in zip(sums, row, strict=True)) ** 2 for row in rows)
            share = saved / ((left * left).sum(axis=1, keepdims=True) + 1e-20)
            return (state[0] - xp.log(xp.maximum(1 - share, 1e-14)),), None

        (savings,), _ = scan(saving, (0.0,), 0, count)
        is_best = savings == savings.max(axis=1, keepdims=True)
        date = (is_best * xp.asarray(1.0 * self.dates)).max(axis=1, keepdims=True)
        before = xp.asarray(np.arange(float(dates))) < date

        counts = xp.asarray(self.counts[None, order:])

        def ratio(series: Any, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], None]:
            left = self._freed(values_of(series), self.basis, series, xp)
            # Freed of the factors, the step would gain by mending their coefficients.
            steps = [self._freed(before * x, self.regressors, series, xp) for x in moving(series)]
            saved = loss(left, xp, order, counts) - loss_beside(left, steps, xp, order, counts)
            return (state[0] + saved[:, 0] * weights[series],), None

        return scan(ratio, (0.0,), 0, count)[0][0]

    def __call__(self, errors: Any, xp: Any) -> Any:
        def values_of(series: Any) -> Any:
            weights = [xp.asarray(own)[series] for own in self.persistence.T]
            shocks = errors * xp.asarray(self.innovations)[series]
            return traced_autoregression(shocks, weights) * xp.asarray(self.is_seen)[series]

        return self.of_series(values_of, xp)


NAME = "common"
_MIN_DATES, _MAX_COLUMNS, _MAX_VALUES = 10, 6, 2 * 10**7
_USUAL_SEGMENT, _USUAL_ORDER = 0.05, 3
# The test tries about this many dates on a grid, and those of this many jumps.
_MAX_TRIED, _JUMPS = 200, 6
# A panel of more values than this gets fewer paths in proportion, down to those of which this
# many would reach data at the level.
_USUAL_VALUES, _REJECTIONS = 2_000, 20
# Two breaks may hide each other, so a second is tested even if the first is not significant. Its
# p-value then counts this many times.
_LOOK_AHEAD = 5


def _calendar(samples: list[Sample]) -> "pd.Index[Any]":
    distinct = list({id(sample.labels): sample.index for sample in samples}.values())
    if not all(index.is_unique for index in distinct):
        raise InputError(f"{as_typed('common', True)} needs one row for each time in each series")
    dates = distinct[0].append(distinct[1:]).unique()
    if all(index.is_monotonic_increasing for index in distinct) and dates.dtype.kind != "O":
        return dates.sort_values()
    dates = (
        dates.sort_values()
        if isinstance(dates, pd.PeriodIndex)
        else max(distinct, key=len).append(dates).unique()
    )
    if any((np.diff(dates.get_indexer(index)) < 0).any() for index in distinct):
        raise InputError(
            f"the series' times cannot be put in one order: name them with {as_typed('time')}"
        )
    return dates


def _sieve_of(panel: Panel, order: int) -> Sieve:
    rows = panel.is_seen.sum(axis=1)
    values = (panel.residuals / np.sqrt(panel.rss / rows)[:, None]).T
    sieve = Sieve.of(values, autoregression.burg(values, order))
    sieve = sieve._replace(innovations=sieve.innovations * panel.is_seen.T)
    # Each slow direction that was fitted has taken some of the persistence away.
    slow = np.maximum(0, (panel.basis[:, 1:] * panel.basis[:, :-1]).sum(axis=(1, 2)))
    bias = ((1 + sieve.reflections) * slow + 2 * sieve.reflections) / rows
    sieve = sieve.moved(bias * (np.arange(order) == 0)[:, None])
    return sieve.bounded(thresholds().max_innovation * np.sqrt(len(values) / rows))


def _tried_dates(jumps: Floats, columns: int) -> Ints:
    """A grid, and the dates of the largest jumps, which under persistence only their own date fits.

    Signs leave those as they are. The data's best date would give it an edge over the paths.
    """
    stride = -(-(len(jumps) - 1) // max(_MAX_TRIED // 6, _MAX_TRIED // columns))
    return np.union1d(np.arange(1, len(jumps), stride), 1 + jumps[1:].argsort()[-_JUMPS:])


def _order_of(panel: Panel) -> int:
    """In a long panel the lags that matter show, and the others would only cost time."""
    most = autoregression.default_order(panel.y.shape[1])
    shown = (autoregression.schwarz_order(own, most) for own in panel.residuals)
    return most if most <= _USUAL_ORDER else max(_USUAL_ORDER, *shown)


def _mostly_wanders(panel: Panel) -> bool:
    owns = (values[is_seen] for values, is_seen in zip(panel.residuals, panel.is_seen, strict=True))
    found = [
        diagnoses.wanders(autoregression.burg(own[:, None], 1)[:, 0], len(own)) for own in owns
    ]
    return 2 * sum(found) > len(found)


@dataclass(eq=False)
class CommonSearch:
    samples: Samples
    options: BreakSearchOptions
    select: str | None
    inference: InferenceOptions
    level: float
    # For each count of breaks that was taken as given: the next one's statistic, and its null.
    tests: list[tuple[float, NullValues]] = field(default_factory=list)
    members: tuple[BreakSeries, ...] = ()

    def __post_init__(self) -> None:
        if not self.samples.usable:
            raise nothing_usable(self.samples.faults)
        self._singles = [single for sample in self.samples.usable for single in one_by_one(sample)]
        if len(self._singles) < 2:
            raise InputError(
                f"{as_typed('common', True)} needs two series or more: name several with "
                f"{as_typed('y')}, or the units of a long panel with {as_typed('by')}"
            )
        for single in (single for single in self._singles if single.lag_terms):
            name = single.design.names[single.lag_terms[0].column]
            raise InputError(
                f"{as_typed('common', True)} allows for autocorrelation itself, and takes no lag "
                f"such as {name!r}"
            )
        self._dated_by: list[Panel] = []
        self._dates, size = _calendar(self.samples.usable), self.options.min_segment
        columns, dates = self._panel.moving.shape[2], len(self._dates)
        self._fewest = (
            rows_of(size, dates) if size else max(columns + 2, rows_of(_USUAL_SEGMENT, dates))
        )
        needed = max(_MIN_DATES, ((self.options.breaks or 1) + 1) * self._fewest)
        if self._fewest <= columns or dates < needed:
            raise InputError(
                f"too few times: regimes of {self._fewest} need {needed} in all, and more than "
                f"their {columns} coefficient(s), and there are {dates}"
            )

    @property
    def digest(self) -> str:
        return digest_of(self.samples.usable)

    @cached_property
    def _places(self) -> list[Ints]:
        return [self._dates.get_indexer(single.index) for single in self._singles]

    @cached_property
    def _panel(self) -> Panel:
        held = [held_columns(single, self.options.fixed) for single in self._singles]
        moving = max(
            single.design.regressors - len(own)
            for single, own in zip(self._singles, held, strict=True)
        )
        shape, widths = (len(held), len(self._dates)), (moving, max(map(len, held)))
        if moving > _MAX_COLUMNS or math.prod(shape) * moving * sum(widths) > _MAX_VALUES:
            raise InputError(
                f"{as_typed('common', True)} takes at most {_MAX_COLUMNS} coefficients that "
                "change, and "
                f"{_MAX_VALUES // (moving * sum(widths)):,} values with these: hold some with "
                f"{as_typed('fixed')}, or use fewer series"
            )
        panel = Panel(
            np.zeros(shape),
            np.zeros(shape, bool),
            np.zeros((*shape, widths[0])),
            np.zeros((*shape, widths[1])),
        )
        for i, (single, places, own) in enumerate(
            zip(self._singles, self._places, held, strict=True)
        ):
            panel.y[i, places], panel.is_seen[i, places] = single.residuals[:, 0], True
            columns = np.delete(single.design.matrix, own, axis=1)
            panel.moving[i, places, : columns.shape[1]] = conditioned(columns)
            panel.held[i, places, : len(own)] = single.design.matrix[:, own]
        return panel

    def _test(
        self, runner: Runner, panel: Panel, weights: Floats, further: list[int], seed: int
    ) -> SimulatedPValue:
        dates, asked = panel.y.shape[1], self.inference.ar_order
        order = min(_order_of(panel.beside(further)) if asked is None else asked, dates // 5)
        sieve = _sieve_of(panel, order)
        tried = _tried_dates(sieve.innovations**2 @ weights, panel.moving.shape[2])
        is_allowed = np.isin(tried, panel.allowed(self._fewest))
        statistic = CommonBreak(
            innovations=sieve.innovations.T,
            persistence=sieve.weights.T,
            is_seen=1.0 * panel.is_seen,
            basis=panel.basis.mT,
            regressors=replace(panel, held=panel.held[..., : -panel.factors]).basis.mT,
            directions=panel.directions.mT,
            dates=tried,
            whitening=np.moveaxis(panel.whitening[:, tried - 1], 1, -1) * is_allowed,
            weights=weights * panel.is_seen.mean(axis=1),
            counts=1.0 * ~np.isin(np.arange(dates), np.add.outer(panel.ends, range(order))),
        )
        observed = statistic.of_series(lambda series: panel.y[series][None], np).item()
        paths, fewest = self.inference.paths, math.ceil(_REJECTIONS / self.inference.alpha) - 1
        paths = min(paths, max(fewest, paths * _USUAL_VALUES // panel.y.size))
        signs = Model(dates, None, rearranged_distribution(np.ones((dates, 1)), Sampler.SIGNS))
        whole = 2 ** (len(self.tests) + 1)
        # Only the first test reports critical values, which need all of its paths.
        until = observed if self.tests else None
        with runner.as_part(range(whole - 2, whole - 1), whole):
            values = null_values(runner, statistic, signs, seed, paths, until=until)
        self.tests.append((observed, values))
        return values.test(observed, stops=until is not None)

    def _counted(self, runner: Runner, seed: int) -> tuple[list[list[int]], int, list[float]]:
        """The best dates for each count, the count, and the p-value of each further break."""
        partitions, pvalues, alpha = [list[int]()], list[float](), self.inference.alpha
        given = self.options.breaks
        while len(partitions) <= (
            (self.options.max_breaks or DEFAULT_MAX_BREAKS) if given is None else given
        ):
            panel = self._panel.beside(partitions[-1])
            if (
                len(ends := panel.with_another(self._fewest)) < len(partitions)
                or panel.rss.max() < 1e-15
            ):
                break
            # A factor's own swings would blur the date, so it is found again beside the factors.
            if self.select:
                panel, weights = panel.in_factors(self._panel.beside(ends))
            partitions.append(ends := panel.with_another(self._fewest))
            self._dated_by.append(panel)
            if self.select:
                pvalues.append(self._test(runner, panel, weights, ends, seed).pvalue)
                if len(pvalues) == 2 and pvalues[0] > alpha:
                    pvalues[0] = min(pvalues[0], _LOOK_AHEAD * pvalues[1])
                if len(pvalues) > 1 and max(pvalues) > alpha:
                    break
        if not self.select:
            return partitions, len(partitions) - 1, []
        return (
            partitions,
            next((i for i, pvalue in enumerate(pvalues) if pvalue > alpha), len(pvalues)),
            pvalues,
        )

    def _index(self, ends: list[int]) -> Sample:
        """One series to show: the mean of the residuals, each turned to move the same way."""
        panel = self._panel
        fitted = panel.y - panel.beside(ends or panel.with_another(self._fewest)).residuals
        loadings = np.linalg.svd(fitted, full_matrices=False)[0][:, 0]
        signs = np.where(loadings * np.sign(loadings.sum() or 1) < 0, -1, 1)
        y, (labels, time_type) = signs @ panel.y / panel.is_seen.sum(axis=0), labels_of(self._dates)
        plain = replace(
            self._singles[0],
            rows=np.arange(len(y)),
            index=self._dates,
            labels=labels,
            time_type=time_type,
            trend=False,
            seasons=(),
            season_names=(),
        )
        return refitted(plain, Design(np.ones((len(y), 1)), [INTERCEPT]), y[:, None])

    def _break(self, index: Sample, ends: list[int], end: int, pvalue: float | None) -> Break:
        """The likelihood ratio's limit grows with dependence, and with noise in the changes."""
        panel = self._dated_by[len(ends) - 1]
        with_it, without = panel.beside(ends), panel.beside([own for own in ends if own != end])
        edges, rows = [0, *ends, len(self._dates)], with_it.is_seen.sum(axis=1)
        place, scales = edges.index(end), np.sqrt(with_it.rss / rows)[:, None]
        turn = np.where(np.arange(edges[-1]) < end, -1, 1)
        changes = (without.residuals - with_it.residuals) / scales
        noise = with_it.residuals / scales
        scores = (changes * turn * noise).sum(axis=0)[edges[place - 1] : edges[place + 1], None]
        signal = float((changes**2).sum())
        lasting = max(1, autoregression.long_run_ratio(autoregression.burg(scores, 1))[0])
        widening = max(1, lasting * float((scores**2).sum()) / (signal + 1e-300))
        widening /= max(0.1, 1 - lasting * with_it.directions.any(axis=1).sum() / (signal + 1e-300))
        dates, gains = np.arange(edges[place - 1] + 1, edges[place + 1]), without.gains()
        near = dates[
            gains[dates - 1] >= gains[end - 1] + 2 * math.log(1 - math.sqrt(self.level)) * widening
        ]
        return break_at(index, (end, int(near.min()), int(near.max())), pvalue, "lasting")

    def _member(self, single: Sample, places: Ints, ends: list[int]) -> BreakSeries:
        """A series has its own changes at those of the dates that leave it rows enough."""
        name, own = self.samples.names[single.series[0]], list[int]()
        for end in np.searchsorted(places, ends).tolist():
            is_inside = 0 < end < len(places) and end not in own
            if is_inside and not known_dates.too_short(
                known_dates.evidence_at(single, [*own, end], self.options.fixed)
            ):
                own.append(end)
        if not own:
            return BreakSeries(
                name=name, status="untested", verdict="it has too few rows on one side of each date"
            )
        try:
            return known_dates.described(
                known_dates.evidence_at(single, own, self.options.fixed),
                name,
                self.inference,
                self.level,
            )
        except InputError as error:
            return BreakSeries(name=name, status="untested", verdict=str(error))

    def run(self, runner: Runner, seed: int) -> tuple[BreakSeries, ...]:
        for number, why in list(self.samples.faults.items())[:5]:
            warn(f"{self.samples.names[number]} was left out: {why}")
        partitions, count, pvalues = self._counted(runner, seed)
        ends, panel, alpha = partitions[count], self._panel, self.inference.alpha
        index = self._index(ends)
        if ends:
            order = np.argsort([single.series[0] for single in self._singles])
            self.members = tuple(
                self._member(self._singles[i], self._places[i], ends) for i in order
            )
        shown, rows = known_dates.evidence_at(index, ends, ()), int(panel.is_seen.sum())
        losses = [panel.beside(own).loss - panel.loss for own in partitions]
        prices = len(self._singles) * panel.moving.shape[2] + 1
        wanders = bool(self.select) and _mostly_wanders(panel.beside(ends))
        is_open = wanders and not ends
        possible = [end - 1 for own in partitions[1:2] * is_open for end in own]
        series = break_series(
            index,
            NAME,
            min_segment=self._fewest,
            pvalue=next(iter(pvalues), None),
            next_pvalue=next(iter(pvalues[count:]), None),
            breaks=tuple(
                self._break(index, ends, end, max(pvalues[:count], default=None)) for end in ends
            ),
            regimes=tuple(
                regimes_of(
                    index, shown.problem, shown.fit, reflections_of(shown.fit, self.inference)
                )
            ),
            partitions=tuple(
                Partition(
                    count=i,
                    rows=tuple(own),
                    rss=float(panel.beside(own).rss.sum()),
                    bic=loss + i * prices * math.log(rows),
                    lwz=(loss + i * prices * 0.299 * math.log(rows) ** 2.1) / rows,
                )
                for i, (own, loss) in enumerate(zip(partitions, losses, strict=True))
            ),
            wanders=is_open if self.select else None,
            possible_breaks=tuple(index.labels[possible].tolist()),
            warnings=(cautions.of_wandering_regimes(),) * (wanders and not is_open),
            model=model_of(self._singles[0]),
            fitted=shown.fitted,
        )
        subject = replace(series, name=f"the panel of {len(self._singles):,} series")
        most = self.options.max_breaks or DEFAULT_MAX_BREAKS
        verdict = verdicts.sentence(subject, self.select, alpha, self.level, most, "common break")
        verdict += verdicts.of_members(self.members, len(self._singles), alpha) if ends else ""
        return (replace(series, verdict=verdict[0].upper() + verdict[1:]),)
