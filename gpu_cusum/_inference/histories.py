"""The history of each monitored series: where it ends, and whether it has a break itself."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import InputError, label_text
from gpu_cusum._inference import checks, nulls
from gpu_cusum._inference.terms import Terms
from gpu_cusum._inputs.samples import Sample, first_rows
from gpu_cusum._inputs.times.clock import Clock
from gpu_cusum._simulation.limits import shared_limits
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.dating import least_squares_date
from gpu_cusum._statistics.laws import NORMAL, Law
from gpu_cusum._statistics.model import Model
from gpu_cusum._statistics.processes import HISTORY_TEST, process_named
from gpu_cusum._statistics.residuals import Residuals

_LEVEL, _PATHS = 0.01, 999


@dataclass(frozen=True, kw_only=True)
class Span:
    """One of the first two says where the history ends. By default the horizon is as long."""

    history: int | None
    history_end: object
    horizon: int | None


def history_of(sample: Sample, span: Span, clock: Clock) -> Sample:
    count, rows = len(sample.rows), span.history or 0
    if span.history_end is not None:
        rows = clock.rows_until(sample.index, span.history_end, "history_end")
        if clock.sides(sample.index, span.history_end, "history_end")[0].all():
            raise InputError(
                f"the history is to end at {label_text(span.history_end)}, but the data end at "
                f"{label_text(sample.labels[-1])}: it must be whole, or it would change on a rerun"
            )
    if rows > count:
        raise InputError(f"the history is to have {rows:,} rows, but there are only {count:,}")
    try:
        return first_rows(sample, rows)
    except InputError as error:
        raise InputError(f"the history cannot be fitted: {error}") from None


def break_rows(runner: Runner, history: Sample, terms: Terms, seed: int) -> dict[int, int]:
    """By the place of each series that clearly has a break: the last row before it."""
    model, residuals = Model(len(history.rows), history.design, NORMAL), history.residuals
    if isinstance(terms.errors, Law):
        model, process = replace(model, law=terms.errors), process_named(HISTORY_TEST)
        if process.objection(model):
            return {}
        simulation = Simulation(model, (process,), seed, Purpose.CHECK)
        stage = f"checking the history/{history.design.digest}"
        values = process.values(Residuals(model, residuals.astype(np.float32)))
        broken = values.max(axis=0) > shared_limits(runner, stage, simulation, _LEVEL, _PATHS)[0]
    else:
        model, broken = nulls.with_lags(history, seed), np.zeros(len(history.series), bool)
        for order, series in checks.by_order(model, residuals, terms.order):
            rules = checks.usual_splitting(model, order)
            found = checks.check_coefficients(
                runner, model, residuals[:, series], rules, seed, _PATHS
            )
            broken[series] = found.shares.pvalues <= _LEVEL
    if not broken.any():
        return {}
    dates = least_squares_date(Residuals(model, residuals[:, broken]))
    return dict(zip(np.flatnonzero(broken).tolist(), dates.tolist(), strict=True))
