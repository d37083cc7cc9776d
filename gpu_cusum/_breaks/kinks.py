"""`breaks --kinks` fits a trend that bends and never jumps.

A lenient criterion, beside an autoregression, says how many bends there may be. The tests then
start one above that, and go down until a bend is significant, since from below several bends
together would pass for persistent errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from gpu_cusum._arrays import Floats, unit_of
from gpu_cusum._breaks import verdicts
from gpu_cusum._breaks.describing import EachSeries, break_at, break_series, reflections_of
from gpu_cusum._breaks.partitions import DEFAULT_MAX_BREAKS, BreakSearchOptions, PartitionProblem
from gpu_cusum._breaks.records import Break, BreakSeries, Change, Partition, Regime
from gpu_cusum._breaks.regimes import RegimeFit, effects_of, fit_regimes
from gpu_cusum._breaks.verdict import cautions, diagnoses, null_models, phrases
from gpu_cusum._breaks.verdict.cautions import model_of
from gpu_cusum._breaks.verdict.evidence import BreakEvidence
from gpu_cusum._breaks.verdict.outliers import without_outliers
from gpu_cusum._data import cycles
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine.pvalues import null_values
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import autoregression
from gpu_cusum._models.autoregression import traced_autoregression
from gpu_cusum._models.design import conditioned, spans_constant
from gpu_cusum._models.least_squares import loss
from gpu_cusum._models.partitions import bic, lwz
from gpu_cusum._models.supplied import BuiltIn
from gpu_cusum._options import rows_of

# A line that bends at unknown places is fitted by least squares, and tested for one more bend. Each
# bend is a hinge, max(t - place, 0). With the others held, its best place has a closed form between
# each two rows (Hudson 1966), so a bend is moved to the best of all places at once. Each two
# neighbours are also moved together, over a grid.

# Two bends are at least this many rows apart, or together they would make a jump.
MIN_ROWS = 3
# A pair of bends is tried at this many places each.
_GRID = 250
_MAX_SWEEPS = 100
# What is left of a hinge's sum of squares below this share is rounding error.
_SPANNED = 1e-13


def hinges_at(time: Floats, places: Floats) -> Floats:
    return np.maximum(time[:, None] - places, 0)


def linearised(time: Floats, places: Floats) -> Floats:
    """The hinges, and the steps by which each answers a small move of its place."""
    return np.column_stack([hinges_at(time, places), time[:, None] > places])


def _basis(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns / (np.abs(columns).max(axis=0) + 1e-300), False)
    return np.asarray(vectors[:, sizes > 1e-10 * sizes[0]])


@dataclass(frozen=True, eq=False)
class BentLine:
    """`columns` span a straight line in `time`, which rises from 0 to 1."""

    columns: Floats
    time: Floats
    y: Floats
    margin: int = 1  # the rows that must lie beyond a bend, on each side
    apart: int = MIN_ROWS

    def beside(self, places: Floats) -> tuple[Floats, Floats]:
        """An orthonormal basis with these bends, and the residuals."""
        basis = _basis(np.column_stack([self.columns, hinges_at(self.time, places)]))
        return basis, self.y - basis @ (basis.T @ self.y)

    def rss(self, places: Floats) -> float:
        return float((self.beside(places)[1] ** 2).sum())

    def allowed(self, others: Floats) -> np.typing.NDArray[np.bool_]:
        """The rows on which another bend may lie."""
        rows = np.arange(len(self.time))
        gaps = np.abs(rows[:, None] - np.interp(others, self.time, rows)).min(
            axis=1, initial=np.inf
        )
        return np.asarray(
            (rows >= self.margin) & (rows < len(rows) - self.margin) & (gaps > self.apart - 1e-6)
        )

    def products(self, basis: Floats, left: Floats) -> tuple[Floats, ...]:
        """By row, for the hinge h and the step s that end there: hh, hs, ss, hy and sy.

        Beside a straight line they span what those that start there do.
        """
        time, both = self.time, np.column_stack([basis, left])
        steps = np.cumsum(both, axis=0)
        ramps = time[:, None] * steps - np.cumsum(time[:, None] * both, axis=0)
        count, first, second = (np.cumsum(time**power) for power in range(3))
        whole = count * time**2 - 2 * time * first + second
        hh = whole - (ramps[:, :-1] ** 2).sum(axis=1)
        hs = count * time - first - (ramps[:, :-1] * steps[:, :-1]).sum(axis=1)
        ss = count - (steps[:, :-1] ** 2).sum(axis=1)
        return np.where(hh > _SPANNED * len(time), hh, np.inf), hs, ss, ramps[:, -1], steps[:, -1]

    def best_beside(self, others: Floats) -> Floats:
        """The others with the best further bend, or alone if there is no room."""
        hh, hs, ss, hy, sy = self.products(*self.beside(others))
        allowed = self.allowed(others)
        with np.errstate(all="ignore"):
            move = np.nan_to_num((hh * sy - hs * hy) / (ss * hy - hs * sy), posinf=0, neginf=0)
            is_between = (move > 0) & (move < np.diff(self.time, append=1)) & np.roll(allowed, -1)
            move *= is_between
            gains = (hy + move * sy) ** 2 / (hh + 2 * move * hs + move**2 * ss)
        best = int(np.where(allowed, np.nan_to_num(gains), -1).argmax())
        return np.sort(np.append(others, (self.time + move)[best])) if allowed[best] else others

    def _best_pair_beside(self, others: Floats) -> Floats:
        basis, left = self.beside(others)
        rows = np.flatnonzero(self.allowed(others))
        rows = rows[:: max(1, -(-len(rows) // _GRID))]
        free = hinges_at(self.time, self.time[rows])
        free -= basis @ (basis.T @ free)
        gram, own = free.T @ free, free.T @ left
        sizes = np.diag(gram)
        spread = np.outer(sizes, sizes) - gram**2
        usable = (rows - rows[:, None] >= self.apart) & (spread > 1e-12 * np.outer(sizes, sizes))
        if not usable.any():
            return others
        gains = np.outer(own**2, sizes) + np.outer(sizes, own**2) - 2 * gram * np.outer(own, own)
        best = np.where(usable, gains / np.where(usable, spread, 1), -1).argmax()
        return np.sort(np.append(others, self.time[rows[list(divmod(best, len(rows)))]]))

    def _settled(self, places: Floats) -> Floats:
        rss = self.rss(places)
        for _ in range(_MAX_SWEEPS):
            before = rss
            for index in range(len(places)):
                moved = self.best_beside(np.delete(places, index))
                if len(moved) == len(places) and (lower := self.rss(moved)) < rss:
                    places, rss = moved, lower
            if len(places) < 2 or before - rss <= 1e-12 * rss:
                break
        return places

    def with_another(self, places: Floats) -> Floats:
        """The best fit that has one more bend, or the same if there is no room."""
        best = self._settled(self.best_beside(places))
        for index in reversed(range(len(best) - 1)):
            moved = self._best_pair_beside(np.delete(best, [index, index + 1]))
            if len(moved) == len(best):
                best = min(best, self._settled(moved), key=self.rss)
        return best

    def profile(self, places: Floats, index: int) -> Floats:
        """By row: the RSS with this bend there, while the others may make small moves."""
        others = np.delete(places, index)
        basis = _basis(np.column_stack([self.columns, linearised(self.time, others)]))
        left = self.y - basis @ (basis.T @ self.y)
        hh, _, _, hy, _ = self.products(basis, left)
        return np.asarray(left @ left - hy**2 / hh)


@dataclass(frozen=True, eq=False)
class OneMoreBend(BuiltIn):
    """What the best further bend saves of the loss, in errors that follow this autoregression."""

    name = "the test for a bend"
    basis: Floats
    time: Floats
    # By row: one over the sum of squares that a hinge there adds, or 0 where none may lie.
    weights: Floats
    persistence: Floats

    @staticmethod
    def of(line: BentLine, places: Floats, persistence: Floats) -> "OneMoreBend":
        basis = _basis(np.column_stack([line.columns, linearised(line.time, places)]))
        weights = line.allowed(places) / line.products(basis, line.y)[0]
        return OneMoreBend(basis, line.time, weights, persistence)

    def __call__(self, errors: Any, xp: Any) -> Any:
        basis, time, order = xp.asarray(self.basis), xp.asarray(self.time), len(self.persistence)

        def freed(values: Any) -> Any:
            return values - (values @ basis) @ basis.T

        left = freed(traced_autoregression(errors, self.persistence))
        products = time * xp.cumsum(left, axis=1) - xp.cumsum(time * left, axis=1)
        gains = products * products * xp.asarray(self.weights)
        is_best = gains == gains.max(axis=1, keepdims=True)
        hinge = freed(xp.maximum((time * is_best).max(axis=1, keepdims=True) - time, 0))
        slope = (products * xp.asarray(self.weights) * is_best).sum(axis=1, keepdims=True)
        return (loss(left, xp, order) - loss(left - slope * hinge, xp, order))[:, 0]


MAX_BENDS, _MAX_ROWS = 12, 100_000
# An RSS below this share of the straight line's is rounding error.
_PERFECT = 1e-20
# More jumps than this are not compared with bends.
_MAX_COMPARED = 3
# The search ends once this many more bends have not lowered the criterion.
_LOOK_AHEAD = 2
_ROWS_FOR_TWO_LAGS = 80
_SURE = 5


def _line(sample: Sample, y: Floats, fewest: int | None = None) -> BentLine:
    time = cycles.elapsed(sample.index, sample.rows).time
    columns = conditioned(np.column_stack([sample.design.matrix, time]))
    return BentLine(columns, time / time[-1], y, *((fewest - 1, fewest) if fewest else ()))


def _linear_fit(line: BentLine, places: Floats, matrix: Floats) -> RegimeFit:
    """Its steps let the standard errors allow for the doubt about the places."""
    columns = np.column_stack([matrix, linearised(line.time, places)])
    return fit_regimes(columns, columns[:, :0], line.y, [])


def like_a_bend(evidence: BreakEvidence) -> str:
    """A sentence, after a space, if a line that only bends is as good as the regimes that jump."""
    sample, problem, rows = evidence.sample, evidence.problem, len(evidence.sample.rows)
    is_plain = len(problem.moving) == 1 + sample.trend and not sample.lag_terms
    is_tried = is_plain and (sample.trend or sample.is_chosen) and rows <= _MAX_ROWS
    if not (is_tried and 0 < evidence.count <= _MAX_COMPARED) or not evidence.fit.residuals.any():
        return ""
    line, places, fit = _line(sample, sample.residuals[:, 0]), sample.scales[:0], evidence.fit
    inflation = max(1, float(autoregression.long_run_ratio(fit.reflections(1))[0]))
    for count in range(1, evidence.count + 1):
        places = line.best_beside(places)
        saved = (
            int(problem.parameters(np.array(evidence.count)))
            - line.columns.shape[1]
            + sample.trend
            - 2 * count
        )
        lost = rows * (line.rss(places) / (fit.residuals @ fit.residuals + 1e-300) - 1) / inflation
        if lost < saved * np.log(rows):
            near = sample.labels[np.searchsorted(line.time, places, "right") - 1].tolist()
            return (
                f" A line that bends near {phrases.dates(near)} and never jumps fits as well: try "
                f"{as_typed('kinks', True)}."
            )
    return ""


def _refuse_bend_in_regressor(sample: Sample, line: BentLine, name: str) -> None:
    """Where y bends in a dose, the bends in its rows would answer another question."""
    rows, none = len(line.y), np.zeros(0)
    for j, regressor in enumerate(sample.design.names[:-1]):
        column = sample.design.matrix[:, j]
        if j in sample.season_columns or len(np.unique(column)) < rows / 4:
            continue
        order = np.argsort(column, kind="stable")
        dose = (column[order] - column.min()) / np.ptp(column)
        bent = BentLine(line.columns[order], dose, line.y[order])
        plain, in_dose = line.rss(none), bent.rss(bent.best_beside(none))
        # Rows that are sorted by the dose bend in both, and about as well.
        slack = 3 * np.log(rows) * (abs(np.corrcoef(order, np.arange(rows))[0, 1]) > 0.99)
        saving, in_rows = (
            rows * np.log(plain / (rss + 1e-300))
            for rss in (in_dose, line.rss(line.best_beside(none)))
        )
        if saving > max(3 * np.log(rows), in_rows - slack):
            raise InputError(
                f"{name!r} bends in {regressor!r}, and {as_typed('kinks', True)} looks for bends "
                f"in time: give it as {as_typed('time', regressor)}, and not as a regressor"
            )


def _like_jumps(runner: Runner, line: BentLine, places: Floats) -> list[int]:
    """Gives the rows before any jumps that fit plainly better than the bends, as a step does."""
    rows, hinges = len(line.y), hinges_at(line.time, places)
    if not len(places) or line.rss(places) <= _PERFECT * rows:
        return []
    bent = fit_regimes(np.column_stack([line.columns, hinges]), hinges[:, :0], line.y, [])
    y = bent.residuals + hinges @ np.nan_to_num(bent.coefficients[0, -len(places) :])
    problem = PartitionProblem(
        matrix=np.vander(line.time, 2),
        moving=[0, 1],
        held=[],
        min_segment=4,
        max_breaks=min(len(places), _MAX_COMPARED, rows // 4 - 1),
        adapts=True,
        is_seasonal=False,
    )
    best = problem.search(runner, y, len(places), lambda _: None)
    inflation = max(1, float(autoregression.long_run_ratio(bent.reflections(1))[0]))
    savings = rows * np.log(line.rss(places) / best.rss) / inflation
    # A jump has one parameter more than a bend, and jumps that have more must win by a further one.
    more = 3 * np.arange(len(savings)) - 2 * len(places)
    margins = np.where(np.arange(len(more)), savings - np.log(rows) * (more + (more >= 0)), -1)
    return best.ends[int(margins.argmax())] if margins.max() > 0 else []


@dataclass(frozen=True)
class BendSearch(EachSeries):
    options: BreakSearchOptions
    select: str | None
    inference: InferenceOptions
    level: float

    def _order(self, rows: int) -> int:
        if self.inference.errors != "robust":
            return 0
        # In a short series, two lags follow a bend about as well as a hinge does.
        usual = autoregression.default_order(rows) if rows >= _ROWS_FOR_TWO_LAGS else 1
        asked = self.inference.ar_order
        return min(usual if asked is None else asked, rows // 4)

    def _likeliest(self, line: BentLine, fits: list[Floats]) -> tuple[int, Floats]:
        """The count by the lenient criterion, and the loss of each."""
        order = self._order(len(line.y))
        losses = np.array([loss(line.beside(own)[1][None], np, order).item() for own in fits])
        return int((losses + 1.5 * np.log(len(line.y)) * np.arange(len(fits))).argmin()), losses

    def _fits(self, line: BentLine, regressors: int) -> list[Floats]:
        """The best places for each count of bends, from 0."""
        wanted = self.options.breaks
        most = (self.options.max_breaks or DEFAULT_MAX_BREAKS) if wanted is None else wanted
        # Half of the degrees of freedom are left to the errors.
        room = (len(line.y) - regressors) // (4 if wanted is None else 3)
        fits: list[Floats] = [np.zeros(0)]
        while len(fits) <= min(most, room) and (
            wanted or line.rss(fits[-1]) > _PERFECT * len(line.y)
        ):
            if len(more := line.with_another(fits[-1])) < len(fits):
                break
            fits.append(more)
            if self.select == "test" and len(fits) > self._likeliest(line, fits)[0] + _LOOK_AHEAD:
                break
        if len(fits) <= (1 if wanted is None else wanted):
            raise InputError(
                f"{len(line.y):,} rows have no room for {wanted or 1} bend(s): ask for fewer, or "
                f"lower {as_typed('min_segment')}"
            )
        return fits

    def _pvalue(
        self, runner: Runner, line: BentLine, places: Floats, saving: float, seed: int
    ) -> float:
        order, fit = self._order(len(line.y)), _linear_fit(line, places, line.columns)
        null, weights = null_models.traced_null(
            self.inference.errors, fit.residuals, fit.reflections(order)
        )
        statistic = OneMoreBend.of(line, places, weights)
        values = null_values(runner, statistic, null, seed, self.inference.paths)
        return values.test(saving).pvalue

    def _counted(
        self, runner: Runner, line: BentLine, fits: list[Floats], seed: int
    ) -> tuple[int, dict[int, float]]:
        """The count, and the p-value of the last bend of each count that was tested."""
        (likeliest, losses), pvalues = self._likeliest(line, fits), {}
        counts = range(min(likeliest + 1, len(fits) - 1), 0, -1)
        # Each bend after the first must also pay the price of the Joinpoint program's BIC3, which
        # rises in a short series as the robust check's price of a date does.
        rows = len(line.y)
        further = np.maximum(np.arange(len(losses)) - 1, 0)
        criteria = losses + (3 * np.log(rows) + 200 / rows) * further
        for turn, count in enumerate(counts):
            with runner.as_part(range(turn, turn + 1), len(counts)):
                saving = losses[count - 1] - losses[count]
                pvalues[count] = self._pvalue(runner, line, fits[count - 1], saving, seed)
            pays = count == 1 or criteria[count] < criteria[:count].min()
            # A bend that chance all but never makes needs no criterion beside its test.
            if pvalues[count] <= self.inference.alpha / (1 if pays else _SURE):
                return count, pvalues
        return 0, pvalues

    def _bend(
        self, sample: Sample, line: BentLine, places: Floats, index: int, pvalue: float | None
    ) -> Break:
        fit, rows = _linear_fit(line, places, sample.design.matrix), np.arange(len(line.y)) + 1
        step, hinge = index - len(places), index - 2 * len(places)
        weights = fit.weights(0)[[step]]
        own, plain = (
            effects_of(fit, weights, r) for r in (reflections_of(fit, self.inference), None)
        )
        reach = special.stdtrit(own.degrees[0], (1 + self.level) / 2)
        widening = own.covariance[0, 0] / (plain.covariance[0, 0] + 1e-300)
        allowed = reach**2 * fit.variances[0] * widening
        position = float(np.interp(places[index], line.time, rows))
        edges = np.concatenate([[0], places, [1]])[[index, index + 2]]
        inside = (
            (line.profile(places, index) <= line.rss(places) + allowed)
            & (line.time > edges[0])
            & (line.time < edges[1])
        )
        # The interval's ends lie between rows, and are rounded outwards.
        near = np.append(rows[inside], [np.ceil(position), np.floor(position)]).astype(int)
        error = np.nan_to_num(plain.standard_errors[0] / (abs(fit.coefficients[0, hinge]) + 1e-300))
        textbook = places[index] + special.stdtrit(
            plain.degrees[0], (1 + self.level) / 2
        ) * error * np.array([-1, 1])
        lower, upper = np.interp(textbook, line.time, rows).round().astype(int).tolist()
        ends = max(1, int(near.min()) - 1), min(len(rows) - 1, int(near.max()) + 1)
        found = break_at(sample, (int(position + 1e-9), *ends), pvalue, "lasting", (lower, upper))
        return replace(found, position=position)

    def _regimes(
        self, sample: Sample, line: BentLine, places: Floats, ends: list[int]
    ) -> tuple[tuple[Regime, ...], tuple[Change, ...], Floats]:
        """Each regime's line is the one before it, turned about the bend."""
        matrix, scale, count = sample.design.matrix, float(sample.scales[0]), len(places)
        bent = np.column_stack([matrix, hinges_at(line.time, places)])
        exact = fit_regimes(bent, bent[:, :0], line.y, [])
        linear = _linear_fit(line, places, matrix)
        # [regressor, hinge and then step]: a hinge is the trend less its place, and a step is 1.
        one, trend = (
            np.linalg.lstsq(matrix / unit_of(matrix), np.ones(len(matrix)))[0],
            np.eye(matrix.shape[1])[-1],
        )
        one[np.abs(one) < 1e-9 * np.abs(one).max()] = 0
        one /= unit_of(matrix)
        turns = np.column_stack(
            [trend[:, None] / matrix[-1, -1] - np.outer(one, places), np.outer(one, np.ones(count))]
        )
        reflections, labels = reflections_of(linear, self.inference), sample.labels.tolist()

        def estimated(kept: Floats, own: float) -> tuple[Floats, Floats]:
            contrasts = scale * np.column_stack([own * np.eye(len(one)), turns * np.tile(kept, 2)])
            errors = effects_of(linear, contrasts @ linear.weights(0), reflections).standard_errors
            return contrasts[:, : bent.shape[1]] @ np.nan_to_num(exact.coefficients[0]), errors

        sigma, edges = scale * float(np.sqrt(linear.variances[0])), [0, *ends, len(labels)]
        regimes = tuple(
            Regime(
                first=labels[edges[i]],
                last=labels[edges[i + 1] - 1],
                nobs=edges[i + 1] - edges[i],
                coefficients=values,
                standard_errors=errors,
                sigma=sigma,
            )
            for i in range(count + 1)
            for values, errors in [estimated(1.0 * (np.arange(count) < i), 1)]
        )
        changes = tuple(
            Change(
                last_before=labels[end - 1],
                coefficients=values,
                standard_errors=errors,
                sigma=0.0,
                sigma_se=0.0,
                terms=sample.design.names,
            )
            for i, end in enumerate(ends)
            for values, errors in [estimated(1.0 * (np.arange(count) == i), 0)]
        )
        return regimes, changes, scale * (exact.y - exact.residuals)

    def _partitions(
        self, sample: Sample, line: BentLine, fits: list[Floats]
    ) -> tuple[Partition, ...]:
        rows, scale = len(line.y), float(sample.scales[0])
        rss = np.maximum([line.rss(places) for places in fits], _PERFECT * rows)
        parameters = sample.design.regressors + 2 * np.arange(len(fits))
        criteria = (
            bic(rss, rows, parameters) + 2 * rows * np.log(scale),
            lwz(rss, rows, parameters) + 2 * np.log(scale),
        )
        return tuple(
            Partition(
                count=count,
                rows=tuple(np.searchsorted(line.time, places + 1e-12, "right").tolist()),
                rss=float(rss[count]) * scale * scale,
                bic=float(criteria[0][count]),
                lwz=float(criteria[1][count]),
            )
            for count, places in enumerate(fits)
        )

    def _warnings(self, sample: Sample, wanders: bool, jumps: tuple[Any, ...]) -> Iterator[str]:
        if season := self.left_out[sample.series[0]]:
            yield cautions.of_season(season)
        if wanders:
            yield cautions.of_wandering_line()
        elif jumps:
            yield cautions.of_jumps(phrases.dates(jumps))

    def series(self, runner: Runner, given: Sample, name: str, seed: int) -> BreakSeries:
        inference, rows, fewest = self.inference, len(given.rows), self.options.min_segment
        if given.lag_terms or not spans_constant(given.design.matrix):
            raise InputError(
                f"{as_typed('kinks', True)} needs an intercept, and takes no lags of y"
            )
        if rows > _MAX_ROWS:
            raise InputError(
                f"{as_typed('kinks', True)} takes at most {_MAX_ROWS:,} rows, and there are "
                f"{rows:,}"
            )
        sets_aside = self.select == "test" and inference.errors == "robust" and rows >= 20
        cleaned = without_outliers(given, keep=inference.keep_outliers or not sets_aside)
        sample = cleaned.sample
        line = _line(sample, sample.y[:, 0] / sample.scales[0], fewest and rows_of(fewest, rows))  # type: ignore[arg-type]
        _refuse_bend_in_regressor(sample, line, name)
        fits = self._fits(line, sample.design.regressors)
        partitions = self._partitions(sample, line, fits)
        count = len(fits) - 1
        pvalues = dict[int, float]()
        if self.select == "test":
            count, pvalues = self._counted(runner, line, fits, seed)
        elif self.select:
            count = int(np.argmin([getattr(own, self.select) for own in partitions]))
        left = autoregression.burg(line.beside(fits[count])[1][:, None], 2)[:, 0]
        wanders = diagnoses.wanders(left, rows)
        ends = [] if wanders else _like_jumps(runner, line, fits[count])
        jumps = tuple(sample.labels[[end - 1 for end in ends]].tolist())
        # Bends that only imitate a jump are none.
        is_jump = bool(jumps and self.select)
        count, pvalues = (0, {}) if is_jump else (count, pvalues)
        places = fits[count]
        bends = tuple(self._bend(sample, line, places, i, pvalues.get(count)) for i in range(count))
        regimes, changes, fitted = self._regimes(sample, line, places, [bend.row for bend in bends])
        # With no significant bend, a series that does not keep to its line is not called straight.
        is_open = wanders and self.select == "test" and not count
        possible = (
            sample.labels[[row - 1 for row in partitions[1].rows]].tolist() if is_open else ()
        )
        series = break_series(
            sample,
            name,
            given.y[:, 0],
            min_segment=line.apart,
            pvalue=pvalues.get(max(count, 1)),
            next_pvalue=pvalues.get(count + 1),
            breaks=bends,
            changes=changes,
            regimes=regimes,
            partitions=partitions,
            outliers=tuple(sample.labels[cleaned.set_aside[:, 0]].tolist()),
            wanders=is_open if self.select == "test" else None,
            undecided="a line that jumps fits better than one that bends" if is_jump else None,
            possible_breaks=jumps if is_jump else tuple(possible),
            warnings=tuple(self._warnings(sample, wanders and not is_open, jumps)),
            fitted=fitted,
        )
        unit = cycles.elapsed(sample.index, sample.rows).unit
        verdict = verdicts.of_kinks(series, self.select, inference.alpha, self.level, unit)
        if self.select and count == len(fits) - 1 and line.rss(fits[-1]) > _PERFECT * rows:
            verdict += f" That is all that {as_typed('max_breaks')} or the rows allow."
        chosen = phrases.of_model(replace(model_of(sample), log=False), is_chosen=sample.is_chosen)
        return replace(series, verdict=verdict + chosen + phrases.outliers(series))
