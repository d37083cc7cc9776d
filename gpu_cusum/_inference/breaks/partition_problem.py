"""This module says which partitions of a sample are allowed, and finds the best.

For each number of breaks the best has the least residual sum of squares, as in Bai and Perron
(2003).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.native.partitions import fill_partitions
from gpu_cusum._errors import InputError, as_typed, option_name, suggestion
from gpu_cusum._inference.robust_checks import USUAL_SEGMENT
from gpu_cusum._options import rows_of
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.breaks.partial_change import partial_partitions
from gpu_cusum._statistics.breaks.partitions import PartitionTable, Progress
from gpu_cusum._statistics.breaks.regimes import RegimeFit, fit_regimes
from gpu_cusum._statistics.models.design import Design, conditioned

# This is what regimes of 15% leave room for, and is R's default.
DEFAULT_MAX_BREAKS = 5
# Rows squared, times coefficients squared plus breaks; and rows times breaks.
_MAX_WORK, _MAX_CELLS = 2 * 10**12, 2 * 10**7
_MAX_PRODUCTS = 5 * 10**7
# An RSS below this share of the unbroken one is rounding error.
_PERFECT = 1e-22


@dataclass(frozen=True, kw_only=True)
class BreakSearchOptions:
    """The options of a search. A segment is a share of the rows below 1, and rows from 1 up."""

    breaks: int | None
    max_breaks: int | None
    min_segment: float | None
    fixed: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPartitions:
    """By count of breaks, from 0. The RSS is that of the sample's scaled residuals."""

    ends: list[list[int]]
    rss: Floats

    def is_perfect(self, count: int) -> bool:
        return bool(self.rss[count] <= _PERFECT * self.rss[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionProblem:
    matrix: Floats
    moving: list[int]
    held: list[int]
    min_segment: int
    max_breaks: int

    def fit(self, y: Floats, ends: list[int]) -> RegimeFit:
        return fit_regimes(self.matrix[:, self.moving], self.matrix[:, self.held], y, ends)

    def parameters(self) -> Ints:
        counts = np.arange(self.max_breaks + 1)
        return len(self.moving) * (counts + 1) + len(self.held) + counts

    def search(self, runner: Runner, y: Floats, progress: Progress) -> OptimalPartitions:
        def filled(columns: Floats, values: Floats) -> list[tuple[list[int], float]]:
            table = PartitionTable.blank(
                conditioned(columns), values, self.min_segment, self.max_breaks
            )
            fill_partitions(table, runner.backend, runner.cpu_threads, progress)
            return [table.best(count) for count in range(self.max_breaks + 1)]

        if self.held:
            moving, held = conditioned(self.matrix[:, self.moving]), self.matrix[:, self.held]
            ends = partial_partitions(
                moving,
                held,
                y,
                self.min_segment,
                self.max_breaks,
                lambda *a: [e for e, _ in filled(*a)],
            )
            best = [(entry, float(np.sum(self.fit(y, entry).residuals ** 2))) for entry in ends]
        else:
            best = filled(self.matrix, y)
        rss = np.array([entry for _, entry in best])
        return OptimalPartitions(
            ends=[entry for entry, _ in best], rss=np.maximum(rss, _PERFECT * rss[0])
        )


def _held_columns(names: Sequence[str], fixed: Sequence[str]) -> list[int]:
    """A categorical regressor's name stands for all of its dummies."""
    held: set[int] = set()
    for search_options in fixed:
        columns = {j for j, name in enumerate(names) if name == search_options} or {
            j
            for j, name in enumerate(names)
            if search_options.casefold() in (n := name.casefold(), n.partition("[")[0])
            or n.startswith(f"c({search_options.casefold()})[")
        }
        if not columns:
            raise InputError(
                f"{option_name('fixed')} names {search_options!r}, which is no regressor: "
                f"{suggestion(search_options, names)}"
            )
        held |= columns
    if len(held) == len(names):
        raise InputError(
            f"{option_name('fixed')} names every regressor, so nothing could change: leave one out"
        )
    return sorted(held)


def _check_size(rows: int, columns: int, max_breaks: int, *, held: bool) -> None:
    longest = min(
        math.isqrt(_MAX_WORK // (columns**2 + max_breaks)), _MAX_CELLS // (max_breaks + 1)
    )
    longest = min(longest, _MAX_PRODUCTS // (columns + 1) ** 2, *[longest // 4] * held)
    if rows > longest:
        raise InputError(
            f"a search for {max_breaks} break(s) in {columns} coefficient(s) takes at most "
            f"{longest:,} rows, and there are {rows:,}: average the rows into longer periods, "
            f"keep a part with {as_typed('start')} and {as_typed('end')}, or ask for fewer breaks "
            "or regressors"
        )


def partition_problem(design: Design, search_options: BreakSearchOptions) -> PartitionProblem:
    rows, held = design.observations, _held_columns(design.names, search_options.fixed)
    moving = [j for j in range(design.regressors) if j not in held]
    min_segment = max(rows_of(USUAL_SEGMENT, rows), len(moving) + 1)
    if search_options.min_segment is not None:
        min_segment = rows_of(search_options.min_segment, rows)
    if min_segment <= len(moving):
        raise InputError(
            f"{option_name('min_segment')} gives {min_segment} row(s), but a regime with "
            f"{len(moving)} coefficient(s) needs at least {len(moving) + 1}"
        )
    room, needed = rows // min_segment - 1, search_options.breaks or 1
    if room < needed:
        raise InputError(
            f"{rows:,} rows have no room for {needed} break(s) with segments of {min_segment:,}: "
            f"lower {as_typed('min_segment')} to {rows // (needed + 1):,}, or ask for fewer breaks"
        )
    max_breaks = (
        min(room, search_options.max_breaks or DEFAULT_MAX_BREAKS)
        if search_options.breaks is None
        else search_options.breaks
    )
    _check_size(rows, design.regressors, max_breaks, held=bool(held))
    return PartitionProblem(
        matrix=design.matrix,
        moving=moving,
        held=held,
        min_segment=min_segment,
        max_breaks=max_breaks,
    )
