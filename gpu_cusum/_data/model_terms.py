"""A trend and a season are added to a sample's regressors here.

They come last, after the user's own regressors and lags. A season sums to zero over its cycle, so
the intercept stays the mean level.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._data import cycles
from gpu_cusum._data.request import Season
from gpu_cusum._data.samples import Sample, refitted
from gpu_cusum._errors import InputError, as_typed
from gpu_cusum._models.design import Design

TREND, SEASON_SIZE = "trend", "season[size]"
# With less than this many cycles, a season cannot be told from a break.
_MIN_CYCLES = 1.5
# What is left of a column of a season below this is the rounding of its phases.
_NEW_COLUMN = 1e-4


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


class SeasonTerm(NamedTuple):
    season: Season
    edges: tuple[float, ...] = ()  # the phases at which it jumps


def _own_columns(sample: Sample, term: SeasonTerm) -> tuple[Floats, list[str]]:
    season = term.season
    passed = season_cycles(sample.index, sample.rows, season)
    columns, names = cycles.season_columns(passed, term.edges)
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
    return columns, names


def _independent(columns: Floats) -> list[int]:
    """A day's harmonics are also a week's, so each column counts only if it adds something."""
    basis, kept = np.full((len(columns), 1), len(columns) ** -0.5), []
    for j, column in enumerate(columns.T):
        left = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(left)) > _NEW_COLUMN * np.sqrt(len(columns)):
            left -= basis @ (basis.T @ left)
            basis = np.column_stack([basis, left / size])
            kept.append(j)
    return kept


def season_columns(sample: Sample, terms: Sequence[SeasonTerm]) -> tuple[Floats, list[str]]:
    parts = [_own_columns(sample, term) for term in terms]
    columns = np.hstack([own for own, _ in parts])
    names = [
        f"season[{term.season} {name}]" if len(terms) > 1 else f"season[{name}]"
        for term, (_, own) in zip(terms, parts, strict=True)
        for name in own
    ]
    kept = _independent(columns) if len(terms) > 1 or terms[0].edges else range(len(names))
    return columns[:, kept], [names[j] for j in kept]


def _with_columns(sample: Sample, columns: Floats, names: list[str]) -> Sample:
    design = sample.design
    if repeated := [name for name in names if name in design.names]:
        raise InputError(
            f"the regressors already have a column named {repeated[0]!r}: leave it out"
        )
    return refitted(
        sample, Design(np.column_stack([design.matrix, columns]), [*design.names, *names]), sample.y
    )


def with_seasons(sample: Sample, terms: Sequence[SeasonTerm], size: Floats | None = None) -> Sample:
    """A `size` is a profile of the seasons, which each regime may then scale."""
    if not terms:
        return sample
    columns, held = season_columns(sample, terms)
    names = held
    if size is not None:
        size = (size - size.mean()) / (np.ptp(size) / 2)
        centred = columns - columns.mean(axis=0)
        shares = np.linalg.lstsq(centred, size)[0] * centred.std(axis=0)
        others = np.delete(np.arange(len(held)), np.abs(shares).argmax())
        rest = centred[:, others] - np.outer(size, size @ centred[:, others]) / (size @ size)
        columns, held = np.column_stack([rest, size]), [held[j] for j in others]
        names = [*held, SEASON_SIZE]
    return replace(
        _with_columns(sample, columns, names),
        seasons=tuple(term.season for term in terms),
        season_names=tuple(held),
    )


def with_growing_seasons(sample: Sample, terms: Sequence[SeasonTerm], level: Floats) -> Sample:
    """The seasons are a constant share of the `level`, and their coefficients are at its mean."""
    columns, names = season_columns(sample, terms)
    return replace(
        _with_columns(
            sample, (columns - columns.mean(axis=0)) * (level / level.mean())[:, None], names
        ),
        seasons=tuple(term.season for term in terms),
        season_names=tuple(names),
        season_grows=True,
    )


def in_logs(sample: Sample) -> Sample:
    return replace(refitted(sample, sample.design, np.log(sample.y)), log=True)


def with_trend(sample: Sample) -> Sample:
    """The trend is the last column."""
    line = cycles.elapsed(sample.index, sample.rows).time
    return replace(_with_columns(sample, line, [TREND]), trend=True)


def without_trend(sample: Sample) -> Sample:
    if not sample.trend:
        return sample
    design = Design(sample.design.matrix[:, :-1], sample.design.names[:-1])
    return replace(refitted(sample, design, sample.y), trend=False)
