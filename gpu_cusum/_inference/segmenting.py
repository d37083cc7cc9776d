"""Which partitions of a sample are allowed, and the best of each count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.partitions import fill_partitions
from gpu_cusum._errors import InputError, suggestion
from gpu_cusum._inference.checks import USUAL_SEGMENT
from gpu_cusum._options import rows_of
from gpu_cusum._simulation.runner import Runner
from gpu_cusum._statistics.design import Design, conditioned
from gpu_cusum._statistics.partial_change import partial_partitions
from gpu_cusum._statistics.partitions import PartitionTable, Progress
from gpu_cusum._statistics.regimes import RegimeFit, fit_regimes

DEFAULT_MOST = 5
# Rows squared, times coefficients squared plus breaks; and rows times breaks.
_MOST_WORK, _MOST_CELLS = 2 * 10**12, 2 * 10**7
_MOST_PRODUCTS = 5 * 10**7
# An RSS below this share of the unbroken one is rounding error.
_PERFECT = 1e-22


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The options of a search. A segment is a share of the rows below 1, and rows from 1 up."""

    breaks: int | None
    most: int | None
    segment: float | None
    fixed: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Partitioned:
    """By count of breaks, from 0. The RSS is that of the sample's scaled residuals."""

    ends: list[list[int]]
    rss: Floats

    def is_perfect(self, count: int) -> bool:
        return bool(self.rss[count] <= _PERFECT * self.rss[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmenting:
    matrix: Floats
    moving: list[int]
    held: list[int]
    shortest: int
    most: int

    def fit(self, y: Floats, ends: list[int]) -> RegimeFit:
        return fit_regimes(self.matrix[:, self.moving], self.matrix[:, self.held], y, ends)

    def parameters(self) -> Ints:
        counts = np.arange(self.most + 1)
        return len(self.moving) * (counts + 1) + len(self.held) + counts

    def search(self, runner: Runner, y: Floats, progress: Progress) -> Partitioned:
        def filled(columns: Floats, values: Floats) -> list[tuple[list[int], float]]:
            table = PartitionTable.blank(conditioned(columns), values, self.shortest, self.most)
            fill_partitions(table, runner.backend, runner.cpu_threads, progress)
            return [table.best(count) for count in range(self.most + 1)]

        if self.held:
            moving, held = conditioned(self.matrix[:, self.moving]), self.matrix[:, self.held]
            ends = partial_partitions(
                moving, held, y, self.shortest, self.most, lambda *a: [e for e, _ in filled(*a)]
            )
            best = [(own, float(np.sum(self.fit(y, own).residuals ** 2))) for own in ends]
        else:
            best = filled(self.matrix, y)
        rss = np.array([own for _, own in best])
        return Partitioned(ends=[own for own, _ in best], rss=np.maximum(rss, _PERFECT * rss[0]))


def _held_columns(names: Sequence[str], fixed: Sequence[str]) -> list[int]:
    """A categorical regressor's name stands for all of its dummies."""
    held: set[int] = set()
    for wanted in fixed:
        own = {j for j, name in enumerate(names) if name == wanted} or {
            j
            for j, name in enumerate(names)
            if wanted.casefold() in (n := name.casefold(), n.partition("[")[0])
            or n.startswith(f"c({wanted.casefold()})[")
        }
        if not own:
            raise InputError(
                f"fixed names {wanted!r}, which is no regressor: {suggestion(wanted, names)}"
            )
        held |= own
    if len(held) == len(names):
        raise InputError("fixed names every regressor, so nothing could change: leave one out")
    return sorted(held)


def _check_size(rows: int, columns: int, most: int, *, held: bool) -> None:
    longest = min(math.isqrt(_MOST_WORK // (columns**2 + most)), _MOST_CELLS // (most + 1))
    longest = min(longest, _MOST_PRODUCTS // (columns + 1) ** 2, *[longest // 4] * held)
    if rows > longest:
        raise InputError(
            f"a search for {most} break(s) in {columns} coefficient(s) takes at most {longest:,} "
            f"rows, and there are {rows:,}: average the rows into longer periods, keep a part with "
            "--start and --end, or ask for fewer breaks or regressors"
        )


def segmenting(design: Design, wanted: Wanted) -> Segmenting:
    rows, held = design.observations, _held_columns(design.names, wanted.fixed)
    moving = [j for j in range(design.regressors) if j not in held]
    shortest = max(rows_of(USUAL_SEGMENT, rows), len(moving) + 1)
    if wanted.segment is not None:
        shortest = rows_of(wanted.segment, rows)
    if shortest <= len(moving):
        raise InputError(
            f"min_segment gives {shortest} row(s), but a regime with {len(moving)} coefficient(s) "
            f"needs at least {len(moving) + 1}"
        )
    room, needed = rows // shortest - 1, wanted.breaks or 1
    if room < needed:
        raise InputError(
            f"{rows:,} rows have no room for {needed} break(s) with segments of {shortest:,}: "
            f"lower --min-segment to {rows // (needed + 1):,}, or ask for fewer breaks"
        )
    most = min(room, wanted.most or DEFAULT_MOST) if wanted.breaks is None else wanted.breaks
    _check_size(rows, design.regressors, most, held=bool(held))
    return Segmenting(matrix=design.matrix, moving=moving, held=held, shortest=shortest, most=most)
