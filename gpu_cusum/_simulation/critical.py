"""A statistic's null distribution is simulated in memory that does not grow with the paths.

The first values are kept, and place the points between which the backends count all the others.
Each length has paths of its own, so that a response surface's errors are independent. Paths from
far out in both tails are then made again from their counters, and checked in float64.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_cusum._arrays import Floats, Ints
from gpu_cusum._backends.protocol import Backend, Simulation
from gpu_cusum._errors import LostDigitsError
from gpu_cusum._simulation.compiling import defined_values
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.checkpoint import State
from gpu_cusum._simulation.execution.runner import Runner
from gpu_cusum._statistics.critical import tabulating
from gpu_cusum._statistics.critical.distribution import MIN_BEYOND, Distribution
from gpu_cusum._statistics.critical.statistic import BuiltIn, SuppliedStatistic
from gpu_cusum._statistics.critical.tabulating import NO_PATH, Points, cells_of, counted

# The paths of one length. With the length above them, a path's number has at most 64 bits.
MAX_PATHS = 2**40
# These take half a megabyte, and place points out to a probability of 1e-5.
_FIRST_PATHS = 2**17
_BYTES_A_VALUE = 48
# Of each tail, the paths at these ranks are checked, and at as many of the outermost cells.
_RANKS = np.unique(np.geomspace(1, 2048, 20).astype(int)) - 1


class Counted(NamedTuple):
    points: Points
    edges: Floats
    counts: Ints  # below the first edge, from each edge on, and of NaN

    @property
    def distribution(self) -> Distribution:
        return tabulating.tabulated(self.points, self.edges, self.counts)


def _first_values(
    runner: Runner, simulation: Simulation, process: SuppliedStatistic, paths: range
) -> Floats:
    return runner.fold(
        stages.FIRST_VALUES,
        paths,
        runner.grain(len(paths), simulation.cost, 8),
        lambda backend, part: process.restored(backend.trajectories(simulation, part))[0],
        lambda state, _, more: {"values": np.append(state["values"], more)},
        {"values": np.zeros(0, np.float32)},
    )["values"]


def _other_counts(
    runner: Runner, simulation: Simulation, process: SuppliedStatistic, edges: Floats, paths: range
) -> State:
    def work(backend: Backend, part: range) -> tuple[Ints, Ints]:
        if not process.is_wide:
            return backend.distribution(simulation, edges, part)
        # The backends count in float32.
        values = process.restored(backend.trajectories(simulation, part))[0]
        return counted(np.sort(values), edges), np.full(len(edges) + 2, NO_PATH)

    def absorb(state: State, _: range, found: tuple[Ints, Ints]) -> State:
        earliest = np.minimum(state.get("earliest", NO_PATH), found[1])
        return {"counts": state["counts"] + found[0], "earliest": earliest}

    grain = runner.grain(len(paths), simulation.cost, 8 * process.is_wide)
    return runner.fold(stages.COUNTING, paths, grain, work, absorb, {"counts": np.zeros((), int)})


def _extreme(values: Floats, ordered: Floats) -> Ints:
    """The places of some of the lowest values, of the highest, and of NaN."""
    numbers, places = (
        ordered[: np.searchsorted(ordered, np.nan)],
        [np.flatnonzero(np.isnan(values))[:8]],
    )
    for sign in (1, -1) if len(numbers) else ():
        limit, signed = sign * numbers[::sign][min(_RANKS[-1], len(numbers) - 1)], sign * values
        past, on = np.flatnonzero(signed < limit), np.flatnonzero(signed == limit)
        tail = np.append(past[np.argsort(signed[past])], on[: _RANKS[-1]])
        places.append(tail[_RANKS[len(tail) > _RANKS]])
    return np.concatenate(places)


def _disagrees(found: Counted, cells: Ints, expected: Floats, sides: Sequence[str]) -> bool:
    """Whether float64 would move these paths by more ranks than chance moves a quantile."""
    counts, defined = found.counts, cells_of(expected, found.edges)
    if ((cells == len(counts) - 1) != np.isnan(expected)).any():
        return True
    before, total = np.cumsum(counts[:-1]), counts[:-1].sum()
    is_number = cells < len(before)
    cells, defined, expected = cells[is_number], defined[is_number], expected[is_number]
    between = (
        before[np.maximum(np.maximum(cells, defined) - 1, 0)] - before[np.minimum(cells, defined)]
    )
    is_upper = before[cells] - counts[cells] / 2 > total / 2
    is_used = np.isin(np.where(is_upper, "upper", "lower"), sides)
    beyond = np.where(is_upper, total - before[cells], before[cells] - counts[cells])
    if (between > np.where(is_used, 1 + np.sqrt(beyond) / 4, 1 + total / 1000)).sum() > 1:
        return True
    # Paths of such different ranks share a cell only if they tie, and these are no true ties.
    groups = (expected[is_used & (cells == cell)] for cell in np.unique(cells))
    return any(len(np.unique(own)) >= max(MIN_BEYOND // 2, 0.75 * len(own)) for own in groups)


def count_values(
    runner: Runner,
    simulation: Simulation,
    count: int,
    sides: Sequence[str],
    cuts: Sequence[float] = (),
) -> Counted:
    """`sides` are the tails that matter. Each of the `cuts` gets a cell of its own."""
    process = simulation.supplied
    assert isinstance(process, SuppliedStatistic)
    paths = range(process.length * MAX_PATHS, process.length * MAX_PATHS + count)
    first, rest = paths[:_FIRST_PATHS], paths[_FIRST_PATHS:]
    runner.require(simulation, host_bytes=_BYTES_A_VALUE * len(first))
    if rest and not process.is_wide:
        runner.expect(simulation, "distribution")
    with runner.as_part(range(len(first)), count):
        values = _first_values(runner, simulation, process, first)
    points = tabulating.place_points(ordered := np.sort(values))
    with np.errstate(over="ignore"):
        own = np.array(cuts, values.dtype)
    edges = np.unique(
        np.concatenate([points.edges.ravel(), own, np.nextafter(own, own.dtype.type(np.inf))])
    )
    counts, places = counted(ordered, edges), _extreme(values, ordered)
    checked, cells = first.start + places, cells_of(values[places], edges)
    if rest:
        with runner.as_part(range(len(first), count), count):
            state = _other_counts(runner, simulation, process, edges, rest)
        counts = counts + state["counts"]
        earliest = state.get("earliest", np.zeros(0, int))
        filled = np.flatnonzero(earliest != NO_PATH)
        ranks = _RANKS[min(64, len(filled)) > _RANKS]
        outer = np.union1d(filled[ranks], filled[-1 - ranks])
        checked, cells = np.append(checked, earliest[outer]), np.append(cells, outer)
    found = Counted(points, edges, counts)
    is_definition = process.is_wide and not process.program
    if not is_definition and not isinstance(process.function, BuiltIn):
        expected = defined_values(simulation, checked)[:, 0]
        # Past the last point, an infinite value cannot be told from a large one.
        is_open = not process.is_wide and max(counts[0], counts[-2]) >= MIN_BEYOND // 2
        if is_open or _disagrees(found, cells, expected, () if process.is_wide else sides):
            raise LostDigitsError
    return found
