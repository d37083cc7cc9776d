"""Each detector's path over the new rows is set in a boundary that the history alone fixes.

The boundary is simulated for the whole horizon, or is the formula of Chu, Stinchcombe and White
(1996).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gpu_cusum._arrays import TINY, Floats, Ints, unit_of
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._bands.ranking import shared_limits
from gpu_cusum._breaks.verdict import null_models, searches
from gpu_cusum._data.model_terms import TREND
from gpu_cusum._data.options import InferenceOptions
from gpu_cusum._data.samples import Sample
from gpu_cusum._engine import stages
from gpu_cusum._engine.runner import Runner
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models import autoregression
from gpu_cusum._models.design import Design, spans_constant
from gpu_cusum._models.errors import NORMAL, ErrorDistribution
from gpu_cusum._models.model import Model, MonitoringSpec, recursive_residuals
from gpu_cusum._models.processes.detectors import Detector, ForwardCusum, Slopes

# New rows are judged from the fit to a history. Each value is the same to the bit whatever rows
# follow it, so a rerun on a grown file leaves the earlier rows as they were.


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Not a matrix product: BLAS rounds differently for different numbers of rows."""
    return np.asarray(
        sum(column[:, None] * row for column, row in zip(rows.T, matrix, strict=True))
    )


def in_terms_of_history(matrix: Floats, history: int) -> Floats:
    """Columns with the same span, which are orthonormal in the history."""
    constant = (matrix[:history] == matrix[0]).all(axis=0) & (matrix[0] != 0)
    if constant.any():
        pivot = matrix[:, [constant.argmax()]] / matrix[0, constant.argmax()]
        matrix = matrix - pivot * np.where(constant, 0, matrix[0])
    matrix = matrix / np.abs(matrix[:history]).max(axis=0)
    return _times(matrix, np.linalg.inv(np.linalg.qr(matrix[:history], "r")))


def forecast_errors(columns: Floats, y: Floats, history: int) -> Floats:
    """[row, series]: y less the history's fit, given columns that are orthonormal there."""
    if spans_constant(columns[:history]):
        # A large level would cost digits. Only a constant that lasts can absorb it.
        level = _times(columns, columns[:history].sum(axis=0)[:, None])
        y = y - y[0] * np.where(np.abs(level - 1) < 1e-9, 1, level)
    for _ in range(2):
        y = y - _times(columns, columns[:history].T @ y[:history])
    return y


def new_residuals(columns: Floats, errors: Floats, history: int) -> Floats:
    """The recursive residuals after the history, for which k rows of the identity can stand."""
    k = columns.shape[1]
    rows = np.vstack([np.eye(k), columns[history:]])
    values = np.vstack([np.zeros((k, errors.shape[1])), errors[history:]])
    return recursive_residuals(values, None, list(rows.T[:, :, None]))


def conventional_bounds(history: int, rows: int, alpha: float) -> Floats:
    """Chu, Stinchcombe and White's, for sums of forecast errors over sigma root `history`."""
    x = np.arange(history + 1, history + rows + 1) / history
    return np.asarray(np.sqrt(x * (x - 1) * (special.chdtri(3, alpha) + np.log(x / (x - 1)))))


# The robust monitor's residuals come from recursive least squares that learns no large break. The
# rows are whitened by the history's autoregression, and taken one at a time. A residual past the
# limit counts for just the limit. An outlying row, or one in a run past the limit, is not learnt
# from, or a lag of y would fit a huge shift within a row or two. Every other row is, as in the
# simulated paths: skipping more would bias the fit under skewed errors. An outlier after which the
# series comes straight back is replaced in the later rows' past, as in Martin and Thomson's (1982)
# filter, so that it counts only once.

# In sigmas. A residual past this may be an outlier, and one within it shows a series come back.
_OUTLYING = 4
# A spell of high variance is judged from this many rows, and discounted past this ratio of
# standard deviations, which normal errors pass in one row of five.
_SPELL, _USUAL_RATIO = 20, 1.1


class Echo(NamedTuple):
    """What a unit of y adds to the row that is `lag` later, or to all the rows from there."""

    lag: int
    summed: bool
    row: Floats


def _shift(rows: Floats, place: int, size: float, echoes: Sequence[Echo]) -> None:
    rows[place, -1] += size
    for echo in echoes:
        rows[place + echo.lag : None if echo.summed else place + echo.lag + 1] += size * echo.row


def robust_residuals(
    rows: Floats, history: int, reflections: Floats, echoes: Sequence[Echo], limit: float
) -> Floats:
    """Gives the residuals of the new rows, over sigma. `rows` holds the regressors, and last the
    forecast error.
    """
    rows, order, k = rows.copy(), len(reflections), rows.shape[1] - 1
    past = autoregression.whitened(rows[:history], np.tile(reflections, k + 1))
    triangle = np.asarray(np.linalg.qr(past, "r"))
    # In these coordinates the history's regressors are orthonormal.
    turn, estimate = np.linalg.inv(triangle[:k, :k]), triangle[:k, k].copy()
    sigma, covariance = abs(triangle[k, k]) / np.sqrt(history - k), np.eye(k)
    weights = np.append(-autoregression.coefficients(reflections)[::-1, 0], 1)

    def forecast(t: int) -> tuple[float, float, Floats]:
        """The error, its variance over that of an innovation, and the fit's gain."""
        white = weights @ rows[t - order : t + 1]
        x = white[:k] @ turn
        gain = covariance @ x
        return float(white[k] - x @ estimate), float(1 + x @ gain), gain

    residuals, suspect = np.zeros(len(rows) - history), 0.0
    for t in range(history, len(rows)):
        if suspect:
            _shift(rows, t - 1, -suspect, echoes)
            error, variance, _ = forecast(t)
            if abs(error) > _OUTLYING * sigma * np.sqrt(variance):
                _shift(rows, t - 1, suspect, echoes)
        error, variance, gain = forecast(t)
        residuals[t - history] = residual = error / (sigma * np.sqrt(variance))
        suspect = error if abs(residual) > _OUTLYING else 0.0
        is_in_run = (
            t > history and np.abs(residuals[t - history - 1 : t - history + 1]).min() > limit
        )
        if not (suspect or is_in_run):
            estimate += gain * (error / variance)
            covariance -= np.outer(gain, gain) / variance
    return np.clip(residuals, -limit, limit)


def calmed(terms: Floats) -> Floats:
    """[row, series]: each term over the recent volatility, where that is above the history's.

    The volatility is that of the differences of the rows before, which a shift does not raise.
    """
    excess = np.diff(terms, axis=0) ** 2 / 2 - 1
    sums = np.cumsum(np.pad(excess, ((2, 0), (0, 0)))[: len(terms)], axis=0)
    recent = sums - np.pad(sums, ((_SPELL, 0), (0, 0)))[: len(terms)]
    return np.asarray(terms / np.sqrt(np.maximum(1, (1 + recent / _SPELL) / _USUAL_RATIO**2)))


CONVENTIONAL_DETECTOR = "ols-cusum"
# In sigmas. Outliers then make few false alarms, and a huge break still shows in a few rows.
_MAX_RESIDUAL = 2.5
# Two explanations are alike if their likelihoods are within a factor of 20.
_ALIKE = 6
# A detector that this many residuals at the limit do not set off is of no use.
_MAX_ROWS_TO_ALARM = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """This is what was detected in the series of one sample. Arrays are [new row, series], or [new
    row] if shared.
    """

    detector: Detector
    name: str
    residuals: Floats
    paths: Floats
    lower: Floats
    upper: Floats
    # For the slopes: which regressor is furthest out at each row. `residuals` is then
    # [regressor, new row, series].
    leaders: Ints | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitoredSample:
    """Series that share their regressors. `errors` are from the history's fit, over its RMS."""

    history: Sample
    columns: Floats
    errors: Floats
    horizon: int
    matrix: Floats  # the regressors as they were given, of which `columns` is a rotation
    echoes: Sequence[Echo]

    @staticmethod
    def of(
        sample: Sample, history: Sample, horizon: int | None
    ) -> tuple["MonitoredSample", Floats]:
        """And the history's fit, carried to the last row. Its outliers may have been replaced."""
        rows, k, count = len(history.rows), sample.design.regressors, len(sample.rows)
        # A row for each regressor comes last, to show how it enters the columns and the errors.
        matrix = np.vstack([history.design.matrix, sample.design.matrix[rows:], np.eye(k)])
        y = np.vstack([history.y, sample.y[rows:], np.zeros((k, len(sample.series)))])
        columns = in_terms_of_history(matrix, rows)
        errors = forecast_errors(columns, y / history.scales, rows)
        units = np.column_stack([columns[count:], errors[count:, 0]]) * history.scales[0]
        end = min(count, rows + (horizon or count))
        monitored = MonitoredSample(
            history=history,
            columns=columns[:end],
            errors=errors[:end],
            horizon=horizon or count - rows,
            matrix=matrix[:end],
            echoes=[Echo(t.lag, t.summed, t.weight * units[t.column]) for t in sample.lag_terms],
        )
        return monitored, (y - errors * history.scales)[:count]

    @property
    def rows(self) -> int:
        return len(self.history.rows)

    @property
    def df_resid(self) -> int:
        return int(self.rows - self.history.design.regressors)

    @cached_property
    def slopes(self) -> list[int]:
        return slope_columns(self.history)

    @cached_property
    def new_slope_columns(self) -> Floats:
        """[as given or centred on the history, new row, slope]"""
        columns = self.matrix[:, self.slopes]
        return np.stack([columns, columns - columns[: self.rows].mean(axis=0)])[:, self.rows :]


def _bends(matrix: Floats) -> np.typing.NDArray[np.bool_]:
    """Which columns are neither constant nor a straight line in the rows."""
    return np.asarray(
        np.abs(np.diff(matrix, 2, axis=0)).max(axis=0) > 1e-9 * np.ptp(matrix, axis=0)
    )


def slope_columns(history: Sample) -> list[int]:
    """A constant and a trend keep their signs, so the other detectors already watch those."""
    matrix, names = history.design.matrix, history.design.names
    added = (*history.season_names, *([TREND] if history.trend else []))
    return [j for j in np.flatnonzero(_bends(matrix)).tolist() if names[j] not in added]


def _stand_in(history: Sample, rows: int) -> Design:
    """A constant stands for the regressors, whose future is not known, once they are whitened.

    The future of a trend is known, and errors in its slope grow with every new row.
    """
    matrix = history.design.matrix
    if history.trend or (~_bends(matrix) & (np.ptp(matrix, axis=0) > 0)).any():
        return Design(np.column_stack([np.ones(rows), np.arange(rows)]), ["constant", TREND])
    return Design(np.ones((rows, 1)), ["constant"])


def likely_changes(monitored: MonitoredSample, series: int, rows: slice) -> list[str | None]:
    """The regressors whose slope could explain the errors in these new rows, or None for the level.

    The detectors see only bounded residuals and signs, so the one that crossed is a poor guide.
    """
    errors = monitored.errors[monitored.rows :, series][rows]
    columns = monitored.new_slope_columns[:, rows] / unit_of(monitored.matrix[:, monitored.slopes])
    by_slopes = (errors @ columns) ** 2 / ((columns**2).sum(axis=1) + TINY)
    savings = np.append(errors.sum() ** 2 / (len(errors) + TINY), by_slopes.max(axis=0))
    names = [None, *(monitored.history.design.names[j] for j in monitored.slopes)]
    if monitored.history.trend:
        ramp = np.arange(1.0, len(errors) + 1)
        savings, names = np.append(savings, (errors @ ramp) ** 2 / (ramp @ ramp)), [*names, "trend"]
    variance = max(1, (errors @ errors - savings.max()) / max(1, len(errors) - 1))
    return [names[j] for j in np.flatnonzero(savings >= savings.max() - _ALIKE * variance)]


def by_conventional_boundary(monitored: MonitoredSample, alpha: float) -> Detection:
    rows, errors = monitored.rows, monitored.errors
    sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / monitored.df_resid)
    upper = conventional_bounds(rows, len(errors) - rows, alpha)
    return Detection(
        detector=ForwardCusum(),
        name=CONVENTIONAL_DETECTOR,
        residuals=errors[rows:],
        paths=np.cumsum(errors, axis=0)[rows:] / (sigma * np.sqrt(rows)),
        lower=-upper,
        upper=upper,
    )


def _robust_model(monitored: MonitoredSample, order: int | None, seed: int) -> Model:
    history, rows = monitored.history, monitored.rows + monitored.horizon
    plain = Model(monitored.rows, history.design, NORMAL)
    order = next(searches.by_order(plain, history.residuals, order, history.season_columns))[0]
    # With no break to allow for, all of the bias can go.
    null_model = null_models.with_fitted_errors(
        plain,
        history.residuals,
        searches.default_search(plain, order, history.season_columns),
        seed,
        bias_share=1,
    )
    monitoring = MonitoringSpec(
        horizon=monitored.horizon,
        df_resid=monitored.df_resid,
        limit=_MAX_RESIDUAL,
        basis=history.design.basis,
        order=order,
    )
    distribution = null_models.with_resampled_innovations(null_model).distribution
    return Model(
        rows,
        _stand_in(history, rows),
        distribution,
        ar_reflections=null_model.ar_reflections,
        monitoring=monitoring,
    )


def _standardised(monitored: MonitoredSample, monitoring: MonitoringSpec) -> tuple[Floats, Floats]:
    """The new rows' recursive residuals over sigma, and the regressors that go with them."""
    rows, columns, errors = monitored.rows, monitored.columns, monitored.errors
    if monitoring.basis is None:
        sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / monitored.df_resid)
        return new_residuals(columns, errors, rows) / sigma, monitored.matrix
    reflections = monitoring.reflections(errors)
    new = robust_residuals(
        np.hstack([columns, errors]), rows, reflections, monitored.echoes, monitoring.limit
    )
    matrix = monitored.matrix - monitored.matrix[:rows].mean(axis=0)
    return new[:, None], autoregression.whitened(matrix, np.tile(reflections, matrix.shape[1]))


def _refuse_unreachable(
    detectors: Sequence[Detector], monitoring: MonitoringSpec, limits: Floats
) -> None:
    """Bounded residuals can add up to only so much."""
    largest = np.full((min(monitoring.horizon, _MAX_ROWS_TO_ALARM), 1), monitoring.limit)
    for detector, limit in zip(detectors, limits, strict=True):
        if detector.path(monitoring, largest).max() <= limit * (1 + 1e-5):
            raise InputError(
                f"no change, however large, could raise an alarm from {detector.name} in a "
                f"horizon of {monitoring.horizon:,} row(s) at this level, with this history: "
                f"lengthen {as_typed('horizon')} or the history, raise {as_typed('alpha')}, or "
                f"use {as_typed('errors', 'normal')}"
            )


def _detection(
    detector: Detector, monitoring: MonitoringSpec, terms: Floats, limit: float
) -> Detection:
    if monitoring.basis is not None and detector.tests_for != "variance":
        terms = calmed(terms)
    return Detection(
        detector=detector,
        name=detector.name,
        residuals=terms,
        paths=detector.path(monitoring, terms),
        lower=np.full(len(terms), -limit if detector.signed else 0.0),
        upper=np.full(len(terms), limit),
    )


def by_simulation(
    runner: Runner,
    monitored: MonitoredSample,
    detectors: Sequence[Detector],
    inference: InferenceOptions,
    seed: int,
) -> list[Detection]:
    """Under robust errors `monitored` holds one series. The slopes come last among `detectors`."""
    if isinstance(inference.errors, ErrorDistribution):
        monitoring = MonitoringSpec(horizon=monitored.horizon, df_resid=monitored.df_resid)
        model = Model(
            monitored.df_resid + monitored.horizon, None, inference.errors, monitoring=monitoring
        )
    else:
        model = _robust_model(monitored, inference.ar_order, seed)
    assert model.monitoring is not None
    monitoring, design = model.monitoring, monitored.history.design
    slopes = monitored.slopes if isinstance(detectors[-1], Slopes) else []
    if not slopes:
        detectors = [detector for detector in detectors if not isinstance(detector, Slopes)]
    detail = f"{monitored.df_resid} {monitored.horizon}"
    detail += "" if model.design is None else f" {design.digest} {model.fit_digest}"
    detail += f" with {len(slopes)} slopes" if slopes else ""
    simulation = Simulation(model, tuple(detectors), seed)
    limits = shared_limits(
        runner,
        stages.DETECTOR_LIMITS / detail,
        simulation,
        inference.alpha,
        inference.paths,
        len(slopes),
    )
    _refuse_unreachable(detectors, monitoring, limits)
    new, matrix = _standardised(monitored, monitoring)
    detections = [
        _detection(detector, monitoring, new, limit)
        for detector, limit in zip(detectors, limits.tolist(), strict=True)
    ]
    if slopes:
        centred = (matrix - matrix[: monitored.rows].mean(axis=0))[monitored.rows :, slopes]
        each = [
            _detection(
                detectors[-1], monitoring, new * np.where(x < 0, -1, 1)[:, None], float(limits[-1])
            )
            for x in centred.T
        ]
        paths = np.array([detection.paths for detection in each])
        detections[-1] = replace(
            each[0],
            residuals=np.array([detection.residuals for detection in each]),
            paths=paths.max(axis=0),
            leaders=paths.argmax(axis=0),
        )
    return detections
