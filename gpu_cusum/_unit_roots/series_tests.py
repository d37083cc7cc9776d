"""`RootTests` tests each series for a unit root, for cointegration or for bubbles."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, deviation
from gpu_cusum._backends.choose import Workload
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._breaks.kinks import BentLine
from gpu_cusum._breaks.regimes import SegmentSums, effects_of, fit_regimes
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import (
    Sample,
    Samples,
    fields_of,
    in_order,
    nothing_usable,
    one_by_one,
    refitted,
)
from gpu_cusum._engine.pvalues import NullValues, null_values
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import autoregression
from gpu_cusum._models.autoregression import normal_scores, schwarz_order
from gpu_cusum._models.design import Design, conditioned
from gpu_cusum._models.errors import NORMAL, ErrorDistribution, Sampler, rearranged_distribution
from gpu_cusum._models.least_squares import coefficients_of, gram_of
from gpu_cusum._models.model import Model
from gpu_cusum._models.sieve import Sieve
from gpu_cusum._models.unit_roots import (
    MAX_CHOSEN_LAGS,
    MAX_LAGS_WITH_SHIFT,
    MAX_REGRESSORS,
    OF_BUBBLES,
    OF_COINTEGRATION,
    ChoosingTrend,
    GeometricWalk,
    Lags,
    RootTest,
    WildWalk,
    backward_sadf,
    candidates,
    departures,
    dickey_fuller,
    forward_squares,
    most_lags,
    ratio_of,
    shortest_window,
)
from gpu_cusum._report.series import with_qvalues
from gpu_cusum._unit_roots import result
from gpu_cusum._unit_roots.published import published_value
from gpu_cusum._unit_roots.result import (
    NULL_SHARES,
    BubbleSeries,
    CointegrationSeries,
    Episode,
    RootSeries,
    UnitRootSeries,
)

# The null hypothesis of each test is a random walk, which is fitted to one series here. Under a
# named distribution its changes are independent. Under robust errors they are a sieve wild
# bootstrap, as in Cavaliere and Taylor (2009), and any regressors stay as they were observed.

# Beside its own lags, GSADF passes this in about one random walk of thirty.
_PLAIN_BUBBLE = 2.5
# In standard errors of the mean change.
_PLAIN_DRIFT = 2
# The changes' autocorrelation is -1/2 for white noise, and 0 for a plain walk.
_UNDONE = -0.25
# The weights of the past fall at this rate, as they do where a test is most misled.
_MEMORY = 0.85
# A drift must show in all but one of this many stretches.
_STRETCHES = 5
# With their lags, the leads take at most a quarter of the degrees of freedom.
_MAX_LEADS, _ROWS_A_LEAD = 4, 8


class Null(NamedTuple):
    statistic: RootTest | WildWalk
    model: Model
    series: int = 1

    def of(self, name: str) -> "Null":
        """The same walks, for another statistic."""
        own = self.statistic
        if isinstance(own, WildWalk):
            return self._replace(statistic=replace(own, test=replace(own.test, name=name)))
        return self._replace(statistic=replace(own, name=name))


def _calm_scores(test: RootTest, y: Floats, changes: Floats, most: int) -> Floats:
    """A bubble would pass for persistence. So this goes by ranks, and leaves out any plain one."""
    scores = normal_scores(changes)
    if (order := min(schwarz_order(scores, most), 2, (test.window or 0) - 5)) <= 0:
        return scores
    ratios = backward_sadf(
        y[None], np, lags=order, window=min(test.window or 0, len(y) - order - 1)
    )[0]
    is_plain = np.pad(ratios > _PLAIN_BUBBLE, (len(changes) - len(ratios), 0))
    # An episode begins some rows before it shows, and ends with its crash.
    reach = math.ceil(math.log(len(y)))
    is_calm = np.convolve(is_plain, np.ones(2 * reach + 1), "same") == 0
    return normal_scores(changes[is_calm]) if is_calm.mean() > 1 / 2 else scores


def _shocks(test: RootTest, y: Floats, changes: Floats, most: int) -> Floats:
    """Gives what the changes' autoregression is fitted to, which the alternative must not fill."""
    if test.name in OF_BUBBLES:
        return _calm_scores(test, y, changes, most)
    # The changes of a stationary series undo each other, so the level is given its say first, as in
    # Paparoditis and Politis (2003).
    fit = dickey_fuller(
        y[None], np, test.terms + isinstance(test, ChoosingTrend), Lags(most, "bic")
    )
    kept = [column for column, used in zip(fit.columns, [*fit.used, 1, 1], strict=True) if used]
    pull = min(0, coefficients_of(gram_of(kept, fit.weights(np)), np)[-1].item())
    line = np.vander(np.linspace(-1, 1, len(changes)), 1 + isinstance(test, ChoosingTrend))
    return np.asarray(changes - pull * (y[:-1] - line @ np.linalg.lstsq(line, y[:-1])[0]))


def _beside_regressors(y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Splits the changes of y into what the regressors lead one to expect, and the rest.

    Either series may follow the other, so this takes leads and lags, as many as AIC chooses. A
    regressor that drifts takes up y's drift, and leaves its own wandering in the residuals instead.
    With no such regressor, an estimated drift would only be noise.
    """
    changes, moves = np.diff(y), np.diff(x, axis=0)
    count, fits = len(changes), []
    most = min(_MAX_LEADS, count // (_ROWS_A_LEAD * x.shape[1])) if x.size else 0
    for reach in range(most + 1):
        padded = np.pad(moves, ((reach, reach), (0, 0)), "mean") if reach else moves
        shifted = (padded[j : j + count] for j in range(2 * reach + 1))
        matrix = np.column_stack([np.ones(count), *shifted])
        weights, columns = np.linalg.lstsq(matrix, changes)[0], matrix.shape[1]
        left = changes - matrix @ weights
        fits.append((count * np.log(left @ left + 1e-300) + 2 * columns, weights, left))
    _, weights, left = min(fits, key=lambda fit: fit[0])
    drifts = np.abs(moves.sum(axis=0)) > _PLAIN_DRIFT * np.sqrt(count) * moves.std(axis=0)
    expected = changes - left - (0 if drifts.any() else weights[0])
    return expected, left * np.sqrt((count - 1) / (count - len(weights)))


def _hides_a_walk(y: Floats) -> bool:
    """Under noise, a walk's changes undo each other, while its distant past still foretells it.

    Only a long autoregression of the changes themselves then gives the test its level.
    """
    changes, rows = np.diff(y)[:, None], len(y)
    if rows < 30 or autoregression.burg(changes - changes.mean(), 1)[0, 0] > _UNDONE:
        return False
    past = np.convolve(y - y[:10].mean(), _MEMORY ** np.arange(min(rows, 150)))[: rows - 2]
    columns = np.column_stack([np.vander(np.linspace(-1, 1, rows - 2), 2), y[1:-1], past])
    fit = fit_regimes(columns, columns[:, :0], y[2:], [])
    return bool(fit.coefficients[0, -1] > fit.standard_errors(None)[0, -1] / 2)


def _swings_with_its_level(levels: Floats) -> bool:
    """By the likelihood of a random walk in the logarithms, and of one in the levels."""
    if levels.min() <= 0:
        return False
    logs = np.log(levels / levels.max())
    ratio = deviation(np.diff(levels / levels.max())) / (np.diff(logs).std() * np.exp(logs.mean()))
    return bool(2 * len(levels) * np.log(ratio) > np.log(len(levels)))


def _steady_drift(changes: Floats) -> float:
    """A steady climb also makes the ratios large, but a bubble fills only a stretch or two."""
    means = np.array([part.mean() for part in np.array_split(changes, _STRETCHES)])
    drift = float(np.median(means))
    return drift if (means * drift > 0).sum() >= _STRETCHES - 1 else 0.0


def _wild_walk(
    test: RootTest, y: Floats, x: Floats, order: int | None, kind: type[WildWalk] = WildWalk
) -> Null:
    rows, most = len(y), most_lags(len(y))
    expected, changes = _beside_regressors(y, x)
    if test.name in OF_BUBBLES:
        expected = np.full(rows - 1, _steady_drift(np.diff(y)))
    shocks = _shocks(test, y if not x.size else y - y.mean(), changes, most)
    shocks = (shocks - shocks.mean())[:, None]
    # A shift looks just like a hidden walk, so only the plain test can ask.
    if order is None and test.name == "adf" and _hides_a_walk(y):
        shocks, order = (changes - changes.mean())[:, None], most
    reflections = autoregression.burg(
        shocks, schwarz_order(shocks[:, 0], most) if order is None else order
    )
    sieve = Sieve.of(changes[:, None], reflections)
    innovations, weights = sieve.innovations[:, 0], sieve.weights[:, 0]
    scale = sieve.scale if kind is WildWalk else 1
    weights = np.pad(weights, (0, max(0, most - len(weights))))
    path = np.append(0, expected).cumsum() / scale
    given = np.column_stack([path, x]) if x.size or test.name in OF_BUBBLES else x
    table = WildWalk.table(0 if test.terms else y[0] / scale, innovations / scale, weights, given)
    signs = rearranged_distribution(table[:, None], Sampler.SIGNS)
    return Null(kind(test, rows, len(weights)), Model(len(table), None, signs))


def null_of(
    test: RootTest, y: Floats, x: Floats, errors: ErrorDistribution | str, order: int | None
) -> Null:
    if not isinstance(errors, ErrorDistribution):
        return _wild_walk(test, y, x, order)
    # To a tenth, so that the series of a panel may share their paths.
    start = 0 if test.terms else round(abs(y[0]) / np.sqrt((np.diff(y) ** 2).mean()), 1)
    series = 1 + x.shape[1]
    return Null(replace(test, start=float(start)), Model(len(y) * series, None, errors), series)


# Past these rows, the tests that fit every date or window anew would take hours.
_MAX_ROWS = {"gsadf": 50_000, "gregory-hansen": 10_000}
# So many draws place the critical values for dating well enough, in a tenth of a second.
_DATING_DRAWS = 400_000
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


def _in_logs(sample: Sample) -> Sample:
    """A relation of logarithms has those of its regressors too, unless a formula took them."""
    matrix, names = sample.design.matrix.copy(), list(sample.design.names)
    for j in np.flatnonzero(np.ptp(matrix, axis=0)).tolist():
        if not re.match(r"(np\.)?(log\w*|ln)\(", names[j]):
            if matrix[:, j].min() <= 0:
                raise InputError(
                    f"{as_typed('log', True)} needs positive values of {names[j]!r} too"
                )
            matrix[:, j], names[j] = np.log(matrix[:, j]), f"log({names[j]})"
    return refitted(sample, Design(matrix, names), sample.y)


def _suited(test: RootTest, rows: int, regressors: int) -> RootTest:
    """Gives the test its longest lag and its window, and refuses a series that is too short."""
    if test.lags.criterion:
        limit = MAX_LAGS_WITH_SHIFT if test.name == "gregory-hansen" else MAX_CHOSEN_LAGS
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
    sample = _in_logs(sample) if sample.log and test.name in OF_COINTEGRATION else sample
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


def _critical_sequence(walk: Null, test: RootTest, rows: int, alpha: float, seed: int) -> Floats:
    """At each row, SADF's critical value for the rows so far. It costs one pass of each path."""
    count = int(np.clip(_DATING_DRAWS // rows, 99, 1999))
    errors = draw_errors(Simulation(walk.model, (), seed, Purpose.PILOT), range(count)).T.astype(
        float
    )
    own = walk.statistic
    y = own.levels(errors, np)[0] if isinstance(own, WildWalk) else errors.cumsum(axis=1)
    squares = forward_squares(y, np, lags=test.lags.most, window=test.window or 0)
    limits = ratio_of(np.quantile(np.maximum.accumulate(squares, axis=1), 1 - alpha, axis=0), np)
    return np.pad(
        limits[(test.window or 0) - 1 :],
        (rows - len(limits) + (test.window or 0) - 1, 0),
        constant_values=np.nan,
    )


def _episodes(sample: Sample, ratios: Floats, limits: Floats) -> Iterator[Episode]:
    """An episode lasts log T rows, or holds the statistic. A shorter dip does not end it."""
    brief, best, labels = math.log(len(ratios)), np.nanargmax(ratios), sample.labels.tolist()
    above = np.union1d(np.flatnonzero(ratios > limits), best)
    for rows in np.split(above, np.flatnonzero(np.diff(above) > brief + 1) + 1):
        if len(rows) >= brief or best in rows:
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


def _date(problem: _Problem, tested: int) -> int:
    """The test tries no date near an end. One there that fits plainly better is the true one."""
    test, y, rows = problem.test, problem.y, len(problem.y)
    time = np.vander(np.linspace(0, 1, rows), 2, increasing=True)
    columns = np.column_stack([time[:, : test.terms], problem.x])
    dates = np.arange(2, rows - 1)
    if test.shift == "trend":
        rss = BentLine(columns, time[:, 1], y).profile(np.zeros(1), 0)[dates - 1]
    else:
        moves = np.arange(columns.shape[1]) < (2 if test.shift == "both" else 1)
        moves[test.terms :] = test.shift == "slopes"
        rss = SegmentSums(columns[:, moves], columns[:, ~moves], y).rss(dates[:, None])
    best, allowed = int(dates[rss.argmin()]), candidates(rows)
    is_plain = rows * np.log(rss[np.isin(dates, allowed)].min() / (rss.min() + 1e-300)) > np.log(
        rows
    )
    return best if is_plain else tested


def _no_relation(problem: _Problem, name: str) -> str | None:
    """Stationary residuals mean cointegration only if the series themselves are not stationary."""
    y, x, rows = problem.sample.y[:, 0], problem.x, len(problem.y)
    y = (y - y[0]) / deviation(y)
    alone = RootTest("adf", problem.test.terms, lags=Lags(most_lags(rows), "aic"))
    limit = published_value(alone, rows, 0, 0, 0.01) or 0
    returns = [alone.value(own[None], [], np)[0] < limit for own in (y, *x.T)]
    time = np.vander(np.linspace(-1, 1, rows), problem.test.terms)
    fit = fit_regimes(np.column_stack([x, time]), x[:, :0], y, [])
    slopes = effects_of(fit, fit.weights(0)[: x.shape[1]], fit.reflections(1))
    if all(returns) or (returns[0] and slopes.joint_test()[2] > 0.001):
        return f"{name} is stationary by itself, so it has no unit root to share"
    if slopes.joint_test()[2] > 0.05 and not problem.test.has_shift:
        return f"the regressors explain nothing of {name}, which may be stationary by itself"
    return None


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
        errors, order, levels = self._inference.errors, self._inference.ar_order, sample.y[:, 0]
        walk = null_of(test, problem.y, problem.x, errors, order)
        if test.name in OF_BUBBLES and errors == "robust" and _swings_with_its_level(levels):
            walk = _wild_walk(test, np.log(levels / levels.max()), problem.x, order, GeometricWalk)
        null = self._null(runner, walk, test.sign, seed)
        found, limit = null.test(test.sign * ratios[place]), null.critical_value(alpha)
        # The figures are those of the test that was chosen.
        moved = 0.0
        if isinstance(test, ChoosingTrend):
            has_trend = test.has_trend(problem.y[None], list(problem.x.T[:, None]), np).item()
            moved, test = (
                test.HANDICAP * has_trend,
                RootTest(test.name, 1 + int(has_trend), lags=test.lags),
            )
            problem = replace(problem, test=test)
        terms = 0 if problem.x.size else test.terms
        left = (
            departures(problem.y[None], list(problem.x.T[:, None]), np, test.terms)
            if problem.x.size
            else problem.y[None]
        )
        lags = int(np.ravel(dickey_fuller(left, np, terms, test.lags).lags)[0])
        fields: dict[str, Any] = {
            **fields_of(sample, self._names[sample.series[0]]),
            "statistic": float(ratios[place]) - moved,
            "trend": test.terms > 1,
            "pvalue": found.pvalue,
            "pvalue_se": found.standard_error,
            "reject": found.pvalue <= alpha,
            "critical_value": test.sign * limit - moved,
            "conventional_value": published_value(test, rows, problem.x.shape[1], lags, alpha),
            "lags": lags,
            "null_quantiles": np.quantile(test.sign * null.values, NULL_SHARES) - moved,
        }
        if test.name in OF_BUBBLES:
            forward = replace(problem, test=replace(test, name="sadf"))
            sadf = float(forward.ratios[0])
            sequence = np.pad(ratios, (rows - len(ratios), 0), constant_values=np.nan)
            # Where only the textbook's test rejects, its episodes are given as possible ones.
            usual = published_value(RootTest("gsadf"), min(max(rows, 100), 1600), 0, 0, 0.05) or 0
            is_open = errors == "robust" and not fields["reject"] and ratios[place] > usual
            dating = null_of(test, problem.y, problem.x, NORMAL, None) if is_open else walk
            limits = _critical_sequence(dating, test, rows, alpha, seed)
            # A series that is explosive throughout only grows steadily.
            if is_open := is_open and (sequence > limits).sum() < len(ratios) / 4:
                fields["undecided"] = "a random walk with its volatility and momentum goes as far"
            return BubbleSeries(
                **fields,
                sadf=sadf,
                sadf_pvalue=self._null(runner, walk.of("sadf"), 1, seed).test(sadf).pvalue,
                window=test.window,
                episodes=tuple(_episodes(sample, sequence, limits))
                if fields["reject"] or is_open
                else (),
                sequence=sequence,
                critical_sequence=limits,
            )
        row = candidates(rows)[place] if test.has_shift else None
        if row and (fields["reject"] or min(place, len(ratios) - 1 - place) < math.log(rows)):
            row = _date(problem, row)
        fields |= {"row": row, "last_before": row and sample.labels.tolist()[row - 1]}
        if test.name in OF_COINTEGRATION:
            if fields["reject"] and (cause := _no_relation(problem, fields["name"])):
                fields |= {"undecided": cause, "reject": False, "pvalue": None, "pvalue_se": None}
            return CointegrationSeries(**fields, **_relation(problem, row))
        return UnitRootSeries(**fields)

    def run(self, runner: Runner, seed: int, record: type[RootSeries]) -> tuple[Any, ...]:
        records, inference = {}, self._inference
        for number, problem in enumerate(self._problems):
            try:
                with runner.as_part(range(number, number + 1), len(self._problems)):
                    series = self._series(runner, problem, seed)
            except InputError as error:
                self._faults[int(problem.sample.series[0])] = str(error)
                continue
            verdict = result.sentence(series, problem.test, inference.alpha, inference.paths)
            records[int(problem.sample.series[0])] = replace(series, verdict=verdict)
        ordered = in_order(self._names, records, self._faults, record)
        return with_qvalues(ordered, [series.pvalue for series in ordered])
