"""Each detector's path over the new rows is set in a boundary that the history alone fixes.

The boundary is simulated for the whole horizon, or is the formula of Chu, Stinchcombe and White
(1996).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._inference import null_models, searches
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inputs.samples import Sample, part_of
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.pvalues.shared_limits import shared_limits
from gpu_cusum._statistics.models import autoregression
from gpu_cusum._statistics.models.design import Design
from gpu_cusum._statistics.models.distributions import NORMAL, ErrorDistribution
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.monitoring import forecasts
from gpu_cusum._statistics.monitoring.detectors import Detector, ForwardCusum
from gpu_cusum._statistics.monitoring.spec import MonitoringSpec

CONVENTIONAL_DETECTOR = "ols-cusum"
# In sigmas. Outliers then make few false alarms, and a huge break still shows in a few rows.
_MAX_RESIDUAL = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """For the series of one sample. Arrays are [new row, series], or [new row] if shared."""

    detector: Detector
    name: str
    residuals: Floats
    paths: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitoredSample:
    """Series that share their regressors. `errors` are from the history's fit, over its RMS."""

    history: Sample
    columns: Floats
    errors: Floats
    horizon: int

    @property
    def rows(self) -> int:
        return len(self.history.rows)

    @property
    def df_resid(self) -> int:
        return int(self.rows - self.history.design.regressors)

    def series(self, place: int) -> "MonitoredSample":
        history = part_of(self.history, np.array([place]))
        return replace(self, history=history, errors=self.errors[:, [place]])


def by_conventional_boundary(monitored: MonitoredSample, alpha: float) -> Detection:
    rows, errors = monitored.rows, monitored.errors
    sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / monitored.df_resid)
    upper = forecasts.conventional_bounds(rows, len(errors) - rows, alpha)
    return Detection(
        detector=ForwardCusum(),
        name=CONVENTIONAL_DETECTOR,
        residuals=errors[rows:],
        paths=np.cumsum(errors, axis=0)[rows:] / (sigma * np.sqrt(rows)),
        lower=-upper,
        upper=upper,
    )


def _robust_model(monitored: MonitoredSample, order: int | None, seed: int) -> Model:
    """A constant stands for the regressors, whose future is not known, once they are whitened."""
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
        Design(np.ones((rows, 1)), ["constant"]),
        distribution,
        ar_reflections=null_model.ar_reflections,
        monitoring=monitoring,
    )


def _standardised(monitored: MonitoredSample, monitoring: MonitoringSpec) -> Floats:
    rows, columns, errors = monitored.rows, monitored.columns, monitored.errors
    if monitoring.order:
        reflections = monitoring.reflections(errors)
        both = np.hstack([columns, errors])
        both = autoregression.whitened(both, np.tile(reflections, both.shape[1]))
        columns = forecasts.in_terms_of_history(both[:, :-1], rows)
        errors = forecasts.forecast_errors(columns, both[:, -1:], rows)
    sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / monitored.df_resid)
    return monitoring.standardised(sigma, forecasts.new_residuals(columns, errors, rows))


def by_simulation(
    runner: Runner,
    monitored: MonitoredSample,
    detectors: Sequence[Detector],
    inference: InferenceOptions,
    seed: int,
) -> list[Detection]:
    """Under robust errors `watched` holds one series."""
    if isinstance(inference.errors, ErrorDistribution):
        monitoring = MonitoringSpec(horizon=monitored.horizon, df_resid=monitored.df_resid)
        model = Model(
            monitored.df_resid + monitored.horizon, None, inference.errors, monitoring=monitoring
        )
    else:
        model = _robust_model(monitored, inference.ar_order, seed)
    assert model.monitoring is not None
    fitted = (
        "" if model.design is None else f" {monitored.history.design.digest} {model.fit_digest}"
    )
    stage = stages.DETECTOR_LIMITS / f"{monitored.df_resid} {monitored.horizon}{fitted}"
    simulation = Simulation(model, tuple(detectors), seed)
    limits = shared_limits(runner, stage, simulation, inference.alpha, inference.paths)
    new = _standardised(monitored, model.monitoring)
    return [
        Detection(
            detector=detector,
            name=detector.name,
            residuals=new,
            paths=detector.path(model.monitoring, new),
            lower=np.full(len(new), -limit * detector.signed + 0.0),
            upper=np.full(len(new), limit),
        )
        for detector, limit in zip(detectors, limits.tolist(), strict=True)
    ]
