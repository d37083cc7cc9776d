"""This module finds where each history ends, and whether it has a break itself.

A history with a break would make both an alarm and the lack of one misleading.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._errors import InputError, as_typed, label_text
from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import BreakSearchOptions, partition_problem
from gpu_cusum._inference.verdict import checks, null_models, searches
from gpu_cusum._inference.verdict.stages import robust_verdict
from gpu_cusum._inputs.reader import Clock
from gpu_cusum._inputs.samples import Sample, rows_between
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._simulation.pvalues.shared_limits import shared_limits
from gpu_cusum._statistics.breaks.dating import least_squares_date
from gpu_cusum._statistics.models.design import MAX_LENGTH
from gpu_cusum._statistics.models.distributions import NORMAL, ErrorDistribution
from gpu_cusum._statistics.models.model import Model
from gpu_cusum._statistics.models.residuals import Residuals
from gpu_cusum._statistics.processes import HISTORY_TEST, process_named

# A strict level, so that a job that runs every day seldom warns for nothing.
_LEVEL, _PATHS = 0.01, 999


@dataclass(frozen=True, kw_only=True)
class MonitoringPeriod:
    """One of the first two says where the history ends. By default the horizon is as long."""

    history: int | None
    history_end: object
    horizon: int | None
    stable_history: bool = False
    restart: bool = False


def history_of(sample: Sample, period: MonitoringPeriod, clock: Clock) -> Sample:
    count, rows = len(sample.rows), period.history or 0
    if period.history_end is not None:
        rows = clock.rows_until(sample.index, period.history_end, "history_end")
        if clock.sides(sample.index, period.history_end, "history_end")[0].all():
            raise InputError(
                f"the history is to end at {label_text(period.history_end)}, but the data end at "
                f"{label_text(sample.labels[-1])}: it must be whole, or it would change on a rerun"
            )
    if rows > count:
        raise InputError(f"the history is to have {rows:,} rows, but there are only {count:,}")
    try:
        return rows_between(sample, 0, rows)
    except InputError as error:
        raise InputError(f"the history cannot be fitted: {error}") from None


def check_history(history: Sample, horizon: int | None, inference: InferenceOptions) -> None:
    if inference.robust and (
        cause := searches.objection_on(history, history.season_columns, inference.ar_order)
    ):
        raise InputError(
            f"robust errors cannot be fitted to the history, as {cause}: lengthen it, or use "
            f"{as_typed('errors', 'normal')}"
        )
    if horizon and len(history.rows) + horizon > MAX_LENGTH:
        raise InputError(
            f"a history of {len(history.rows):,} rows and a horizon of {horizon:,} are together "
            f"past the limit of {MAX_LENGTH:,}: shorten {as_typed('horizon')}, or the history "
            f"with {as_typed('start')}"
        )


def stable_start(runner: Runner, history: Sample, inference: InferenceOptions, seed: int) -> int:
    """The rows up to the last break of one series' history, which is dated as `breaks` would."""
    problem = partition_problem(history, BreakSearchOptions())
    if cause := searches.objection_on(history, problem.held, inference.ar_order):
        raise InputError(f"the history cannot be searched for breaks, as {cause}")
    (evidence,) = robust_verdict(
        runner, history, problem, replace(inference, alpha=_LEVEL, paths=_PATHS), seed
    )
    return evidence.ends[-1] if evidence.count else 0


def break_rows(
    runner: Runner, history: Sample, inference: InferenceOptions, seed: int
) -> dict[int, int]:
    """Gives the last row before the break, by the place of each series that clearly has one."""
    model, residuals = Model(len(history.rows), history.design, NORMAL), history.residuals
    if isinstance(inference.errors, ErrorDistribution):
        model, process = replace(model, distribution=inference.errors), process_named(HISTORY_TEST)
        if process.objection(model):
            return {}
        simulation = Simulation(model, (process,), seed, Purpose.CHECK)
        stage = stages.HISTORY_CHECK / history.design.digest
        values = process.values(Residuals(model, residuals.astype(np.float32)))
        broken = values.max(axis=0) > shared_limits(runner, stage, simulation, _LEVEL, _PATHS)[0]
    else:
        model, broken = null_models.with_lags(history, seed), np.zeros(len(history.series), bool)
        for order, series in searches.by_order(
            model, residuals, inference.ar_order, history.season_columns
        ):
            search = searches.default_search(model, order, history.season_columns)
            freed = searches.freed_of_held(
                model, residuals[:, series], search, history.season_columns
            )
            findings = checks.check_coefficients(
                runner, model, freed, search, seed, _PATHS, null_models.SieveWildBootstrap()
            )
            broken[series] = [finding.test.pvalue <= _LEVEL for finding in findings]
    if not broken.any():
        return {}
    dates = least_squares_date(Residuals(model, residuals[:, broken]))
    return dict(zip(np.flatnonzero(broken).tolist(), dates.tolist(), strict=True))
