"""A trend and a season are added to a sample's regressors here.

They come last, after the user's own regressors and lags. A season sums to zero over its cycle, so
the intercept stays the mean level.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._inputs import cycles
from gpu_cusum._inputs.samples import Sample, refitted
from gpu_cusum._inputs.source import Season
from gpu_cusum._statistics.models import seasons
from gpu_cusum._statistics.models.design import Design

TREND = "trend"
# With less than this many cycles, a season cannot be told from a break.
_MIN_CYCLES = 1.5


def season_cycles(labels: "pd.Index[Any]", rows: Ints, season: Season) -> Floats:
    if isinstance(season, int):
        return cycles.positions(labels, rows) / season
    if (passed := cycles.calendar_cycles(labels, season)) is None:
        raise InputError(
            f"{as_typed('season', season)} needs dates: name their column with "
            f"{as_typed('time')}, or give the number of rows in a cycle, as in "
            f"{as_typed('season', 12)}"
        )
    return passed


def _season_columns(sample: Sample, season: Season) -> tuple[Floats, list[str]]:
    passed = season_cycles(sample.index, sample.rows, season)
    columns, names = seasons.season_columns(passed)
    if not names:
        raise InputError(
            f"{as_typed('season', season)} has nothing to fit, since every row lies at the same "
            "place in its cycle"
        )
    if (span := np.ptp(passed) * (1 + 1 / len(passed))) < _MIN_CYCLES:
        raise InputError(
            f"{as_typed('season', season)} needs at least {_MIN_CYCLES} cycles of data, and there "
            f"are {span:.2g}"
        )
    return columns, [f"season[{name}]" for name in names]


def _with_columns(sample: Sample, columns: Floats, names: list[str]) -> Sample:
    design = sample.design
    if repeated := [name for name in names if name in design.names]:
        raise InputError(
            f"the regressors already have a column named {repeated[0]!r}: leave it out"
        )
    return refitted(
        sample, Design(np.column_stack([design.matrix, columns]), [*design.names, *names]), sample.y
    )


def with_season(sample: Sample, season: Season | None) -> Sample:
    if season is None:
        return sample
    columns, names = _season_columns(sample, season)
    return replace(_with_columns(sample, columns, names), season=season, season_names=tuple(names))


def with_trend(sample: Sample) -> Sample:
    """The trend is the last column."""
    line = cycles.elapsed(sample.index, sample.rows).time
    return replace(_with_columns(sample, line, [TREND]), trend=True)


def without_trend(sample: Sample) -> Sample:
    if not sample.trend:
        return sample
    design = Design(sample.design.matrix[:, :-1], sample.design.names[:-1])
    return replace(refitted(sample, design, sample.y), trend=False)
