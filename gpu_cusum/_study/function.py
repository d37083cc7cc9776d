"""`simulate_study` runs a trial on the same simulated samples at every point of a grid."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._arrays import Floats
from gpu_cusum._backends.choose import Workload
from gpu_cusum._backends.protocol import Purpose, Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._critical.simulation import MAX_PATHS, simulation_of
from gpu_cusum._engine import stages
from gpu_cusum._engine.compiling import compiled, how_they_ran, in_enough_precision
from gpu_cusum._engine.functions import OwnErrors, names_a_file, own_errors, read_function
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.one_path import Cell, OnePath
from gpu_cusum._engine.runner import Runner, announce_if_long, grow_until
from gpu_cusum._errors import InputError, UntraceableError, option_name
from gpu_cusum._models.design import read_lengths
from gpu_cusum._models.errors import in_laws
from gpu_cusum._models.model import Model
from gpu_cusum._models.supplied import name_of, trace
from gpu_cusum._parameters import ResourceOptions, with_shared_parameters
from gpu_cusum._report.records import Settings
from gpu_cusum._study.grid import cells_of, groups, outcome_names, read_grid
from gpu_cusum._study.moments import summaries
from gpu_cusum._study.result import StudyResult, StudyRow

_PATHS = options.Default(100_000)
# A kernel is compared with the trial itself at this many cells, which are spread over its group.
_CHECKED_CELLS = 8
_FIRST_PATHS = 2**13


@dataclass(eq=False)
class _Group:
    """Cells that one pass over the paths serves."""

    trial: OnePath
    length: int
    series: int
    law: OwnErrors
    seed: int

    def __post_init__(self) -> None:
        self.simulation = self._simulation(self.trial)

    def _simulation(self, trial: OnePath) -> Simulation:
        return simulation_of(trial, self.length, self.series, self.law, self.seed)

    def compile(self, runner: Runner, wanted: bool | None) -> None:
        cells, whole = self.trial.cells, self.simulation.supplied
        if len(cells) <= _CHECKED_CELLS or not whole:
            self.simulation = compiled(runner, self.simulation, wanted)
            return
        places = np.linspace(0, len(cells) - 1, _CHECKED_CELLS).astype(int)
        few = replace(self.trial, cells=[cells[place] for place in places])
        checked = compiled(runner, self._simulation(few), wanted).supplied
        assert checked is not None
        whole = whole.widened() if checked.is_wide else whole.changed(is_double=checked.is_double)
        self.trial.in_numba, self.trial.unrolls = few.in_numba, few.unrolls
        whole = whole.changed(program=checked.program and whole.traced())
        self.simulation = replace(self.simulation, processes=(whole,))

    def rows(self, runner: Runner, paths: int, wanted: bool | None) -> Iterator[tuple[Any, ...]]:
        run = partial(summaries, runner, paths=paths)
        found, self.simulation = in_enough_precision(runner, self.simulation, wanted, run)
        outputs = ((name, cell) for name in self.trial.outcomes for cell in self.trial.cells)
        for (name, cell), *values in zip(
            outputs, *(v.tolist() for v in found.values()), strict=True
        ):
            figures = [own if np.isfinite(own) else None for own in values[:-1]]
            yield (self.length, self.law.name, name, *cell.values()), (*figures, int(values[-1]))


def _one_sample(length: int, series: int, law: OwnErrors, seed: int) -> Floats:
    simulation = Simulation(Model(length * series, None, law.drawn), (), seed, Purpose.CHECK)
    errors = draw_errors(simulation, range(1)).T.astype(float)
    errors = errors.reshape((1, length, series)[: 2 + (series > 1)])
    return np.asarray(in_laws(law.laws, errors, np)[0])


def _groups(
    trial: Callable[..., Any],
    cells: Sequence[Cell],
    lengths: Sequence[int],
    series: int,
    laws: Sequence[OwnErrors],
    seed: int,
) -> Iterator[_Group]:
    samples = [_one_sample(n, series, law, seed) for n in lengths for law in laws]
    names = outcome_names(trial, ((errors, cell) for errors in samples for cell in cells))

    def is_traced(length: int, some: list[Cell]) -> bool:
        try:
            return bool(trace(OnePath(trial, some, names), length, series, is_double=False))
        except UntraceableError:
            return False

    for length in lengths:
        for some in groups(cells, len(names), partial(is_traced, length)):
            yield from (
                _Group(OnePath(trial, some, names), length, series, law, seed) for law in laws
            )


@with_shared_parameters
def simulate_study(
    trial: Callable[..., Any] | str,
    lengths: int | str | Iterable[int | str],
    *,
    grid: Mapping[str, Any] | Sequence[str] | None = None,
    errors: Any = "normal",
    series: int = 1,
    paths: options.Count = _PATHS,
    tolerance: float | None = None,
    compile: literals.Compile = "auto",
    seed: int = 0,
    **shared: Unpack[ResourceOptions],
) -> StudyResult:
    """Simulate sizes, powers, biases or coverages over a grid of lengths and parameters.

    All the cells share their draws, so the differences between them are precise.

    Parameters
    ----------
    trial : function or str
        A function of one path's errors and of the grid's names, or "FILE.py:NAME". It returns one
        number, or a dictionary of named outcomes, which are numbers or are true or false.
    lengths : int, str or list of them
        The numbers of steps, such as 100, ``[25, 50, 100]``, or "10:200:10".
    grid : dict or list of str, optional
        The values of each parameter, as in shift=0,0.5,1. They are numbers or text, and `errors`
        may be one of the names. A study has at most 10,000 cells.
    errors : str, SciPy distribution or list of them, default "normal"
        The law of the errors, as for `critical_values`.
    paths : int, default 100000
        The simulated samples of each cell.
    tolerance : float, optional
        In place of `paths`: simulate until no mean has a standard error above this.

    Returns
    -------
    StudyResult
        The mean of each outcome in each cell, with its Monte-Carlo error.

    References
    ----------
    Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate
    statistical methods. Statistics in Medicine, 38, 2074-2102.

    Examples
    --------
    The size and the power of a z test:

    >>> def trial(e, shift):
    ...     return {"reject": (e + shift).mean() * len(e) ** 0.5 > 1.645}
    >>> study = simulate_study(trial, 25, grid={"shift": [0, 0.5]})
    >>> study.to_frame()["mean"].round(2).tolist()
    [0.05, 0.8]
    """
    if isinstance(trial, str) and names_a_file(trial):
        trial = read_function(trial)
    if not callable(trial):
        raise InputError(f"the trial must be a function or FILE.py:NAME, but is {trial!r}")
    steps, seed = read_lengths(lengths, least=1), options.seed(seed)
    series, wanted = options.series(series, steps[-1]), options.compilation(compile)
    count = options.count("paths", paths, 2, MAX_PATHS)
    tolerance = None if tolerance is None else options.tolerance(tolerance, paths=paths)
    points, resources = read_grid(grid, trial, len(steps)), checked_resources(shared)
    if "errors" in points and not (isinstance(errors, str) and errors == "normal"):
        raise InputError(f"the grid has errors, so leave out {option_name('errors')}")
    laws = {(law := own_errors(own, series)).name: law for own in points.get("errors", [errors])}
    points |= {"errors": list(laws)} if "errors" in points else {}
    cells = cells_of({name: own for name, own in points.items() if name != "errors"})
    parts = list(_groups(trial, cells, steps, series, list(laws.values()), seed))
    for part in {own.law.name: own for own in parts}.values():
        assert part.simulation.supplied
        part.law.check_meaning(part.simulation.supplied, part.trial)
    settings = {
        "trial": name_of(trial),
        "length": steps,
        "grid": points,
        "outcomes": list(parts[0].trial.outcomes),
        "errors": None if "errors" in points else next(iter(laws)),
        "series": series,
        "paths": None if tolerance else count,
        "tolerance": tolerance,
        "seed": seed,
    }
    processes = (own.simulation.supplied for own in parts if resources.checkpoint)
    identity = {"definitions": [own.identity() for own in processes if own]}
    draws = sum(own.length * series * len(own.trial.cells) for own in parts)
    with job("study", settings | identity, resources, Workload(count * draws)) as runner:
        for part in parts:
            part.compile(runner, wanted)

        def announce(paths: float) -> None:
            cost = paths * sum(own.simulation.cost for own in parts)
            remedy = f"a smaller grid, or fewer {option_name('paths')},"
            announce_if_long(runner, parts[-1].simulation, cost, remedy)

        def attempt(paths: int) -> tuple[dict[Any, Any], float]:
            found: dict[Any, Any] = {}
            for number, part in enumerate(parts, start=1):
                with runner.within(stages.CELLS.of(number=number, count=len(parts))):
                    found.update(part.rows(runner, paths, wanted))
            return found, max(own[1] or 0 for own in found.values())

        if tolerance:
            sizes = range(_FIRST_PATHS, MAX_PATHS)
            found, count = grow_until(runner, tolerance, sizes, attempt, announce)
        else:
            announce(count)
            found = attempt(count)[0]
    rows = []
    for length, cell in ((n, cell) for n in steps for cell in cells_of(points)):
        values = [own for name, own in cell.items() if name != "errors"]
        for name in parts[0].trial.outcomes:
            figures = found[length, cell.get("errors", settings["errors"]), name, *values]
            rows.append(StudyRow(length, Settings(cell), name, *figures))
    ran = how_they_ran([own.simulation.supplied for own in parts if own.simulation.supplied])
    return StudyResult(recorded(settings | ran | {"paths": count}, runner), tuple(rows))
