"""Each detector's path over the new rows, in a boundary that the history alone fixes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._arrays import Floats
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._inference import checks, nulls
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.samples import Sample, part_of
from gpu_cusum._simulation.limits import shared_limits
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics import autoregression, forecasts
from gpu_cusum._statistics.design import Design
from gpu_cusum._statistics.detectors import Detector, ForwardCusum
from gpu_cusum._statistics.laws import NORMAL, Law
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.watch import Watch

TEXTBOOK = "ols-cusum"
# In sigmas. Outliers then make few false alarms, and a huge break still shows in a few rows.
_LARGEST_RESIDUAL = 2.5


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
class Watched:
    """Series that share their regressors. `errors` are from the history's fit, over its RMS."""

    history: Sample
    columns: Floats
    errors: Floats
    horizon: int

    @property
    def rows(self) -> int:
        return len(self.history.rows)

    @property
    def freedom(self) -> int:
        return int(self.rows - self.history.design.regressors)

    def series(self, place: int) -> "Watched":
        history = part_of(self.history, np.array([place]))
        return replace(self, history=history, errors=self.errors[:, [place]])


def by_textbook(watched: Watched, alpha: float) -> Detection:
    rows, errors = watched.rows, watched.errors
    sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / watched.freedom)
    upper = forecasts.textbook_bounds(rows, len(errors) - rows, alpha)
    return Detection(
        detector=ForwardCusum(),
        name=TEXTBOOK,
        residuals=errors[rows:],
        paths=np.cumsum(errors, axis=0)[rows:] / (sigma * np.sqrt(rows)),
        lower=-upper,
        upper=upper,
    )


def _robust_model(watched: Watched, order: int | None, seed: int) -> Model:
    """A constant stands for the regressors, whose future is not known, once they are whitened."""
    history, rows = watched.history, watched.rows + watched.horizon
    plain = Model(watched.rows, history.design, NORMAL)
    order = next(checks.by_order(plain, history.residuals, order))[0]
    # With no break to allow for, all of the bias can go.
    own = nulls.with_own_errors(
        plain, history.residuals, checks.usual_splitting(plain, order), seed, bias_share=1
    )
    watch = Watch(
        horizon=watched.horizon,
        freedom=watched.freedom,
        limit=_LARGEST_RESIDUAL,
        basis=history.design.basis,
        order=order,
    )
    law = nulls.with_resampled_innovations(own).law
    return Model(
        rows, Design(np.ones((rows, 1)), ["constant"]), law, colour=own.colour, watch=watch
    )


def _standardised(watched: Watched, watch: Watch) -> Floats:
    rows, columns, errors = watched.rows, watched.columns, watched.errors
    if watch.order:
        reflections = watch.reflections(errors)
        both = np.hstack([columns, errors])
        both = autoregression.whitened(both, np.tile(reflections, both.shape[1]))
        columns = forecasts.in_terms_of_history(both[:, :-1], rows)
        errors = forecasts.forecast_errors(columns, both[:, -1:], rows)
    sigma = np.sqrt((errors[:rows] ** 2).sum(axis=0) / watched.freedom)
    return watch.standardised(sigma, forecasts.new_residuals(columns, errors, rows))


def by_simulation(
    runner: Runner, watched: Watched, detectors: Sequence[Detector], terms: Terms, seed: int
) -> list[Detection]:
    """Under robust errors `watched` holds one series."""
    if isinstance(terms.errors, Law):
        watch = Watch(horizon=watched.horizon, freedom=watched.freedom)
        model = Model(watched.freedom + watched.horizon, None, terms.errors, watch=watch)
    else:
        model = _robust_model(watched, terms.order, seed)
    assert model.watch is not None
    fitted = "" if model.design is None else f" {watched.history.design.digest} {model.fit_digest}"
    stage = f"simulating/{watched.freedom} {watched.horizon}{fitted}"
    simulation = Simulation(model, tuple(detectors), seed)
    limits = shared_limits(runner, stage, simulation, terms.alpha, terms.paths)
    new = _standardised(watched, model.watch)
    return [
        Detection(
            detector=detector,
            name=detector.name,
            residuals=new,
            paths=detector.path(model.watch, new),
            lower=np.full(len(new), -limit * detector.signed + 0.0),
            upper=np.full(len(new), limit),
        )
        for detector, limit in zip(detectors, limits.tolist(), strict=True)
    ]
