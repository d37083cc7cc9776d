"""This is the result of `critical`, as a Python user meets it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.jobs import ResourceOptions, checked_resources, job
from gpu_cusum._api.sharing import with_shared_parameters
from gpu_cusum._backends.choose import Workload
from gpu_cusum._errors import InputError
from gpu_cusum._inference.critical.tabling import rejection_rate, simulation_of
from gpu_cusum._inference.own_errors import own_errors
from gpu_cusum._results.critical.records import SIGNS
from gpu_cusum._results.critical.result import StoredCriticalValues
from gpu_cusum._simulation.critical import MAX_PATHS
from gpu_cusum._statistics.models.design import MAX_LENGTH
from gpu_cusum._statistics.processes.supplied import PathFunction

# These give a power to within 0.0005.
_POWER_PATHS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class CriticalValues(StoredCriticalValues):
    """The null distribution of a statistic at some lengths, with its critical values.

    Attributes
    ----------
    kind : str
        The name of the command, as the JSON has it.
    settings : mapping
        All that is needed to repeat the result, with the backend and the version.
    lengths : tuple of int
        The lengths that were simulated, in ascending order.
    rows : tuple of CriticalValue
        A value for each length, level and tail.
    surfaces : tuple of Surface
        With several lengths, a response surface for each level and tail that is not discrete.
    distributions : tuple of Distribution
        The simulated distribution at each length, with its count of NaNs.
    """

    @with_shared_parameters
    def power(
        self,
        function: PathFunction,
        alpha: float = 0.05,
        length: int | None = None,
        *,
        paths: options.Count | None = None,
        errors: Any = None,
        series: int | None = None,
        compile: literals.Compile = "auto",
        seed: int | None = None,
        backend: literals.Backend = "auto",
        threads: int | None = None,
        memory: int | str | None = None,
        devices: int | str | Sequence[int] | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> float:
        """Simulate how often the test rejects under an alternative of your own.

        Parameters
        ----------
        function : function
            ``function(errors, xp)`` makes data under the alternative, and returns their statistic.
        alpha : float, default 0.05
            The level of the test.
        length : int, optional
            As for `value`.
        paths : int, optional
            The default is a million, or as many as the null had if that is fewer.
        errors : str, SciPy distribution or list of them, optional
            The distribution of the errors. The default is that of the null.
        series : int, optional
            The number of error series. The default is that of the null.
        seed : int, optional
            The default is that of the null, whose own paths are never used again.

        Returns
        -------
        float
            The share p of paths that reject. Its standard error is the root of p (1 - p) / paths,
            beside what the critical value's own error adds.
        """
        if not callable(function):
            raise InputError("the alternative must be a function of the errors and `xp`")
        given = {"paths": paths, "errors": errors, "series": series, "seed": seed}
        own = {**self.settings, "paths": min(self.settings["paths"], _POWER_PATHS)}
        own |= {name: value for name, value in given.items() if value is not None}
        steps = options.count("length", self._length(length), 1, MAX_LENGTH)
        answers, level, limits = self._answers, options.one_alpha(alpha), {}
        for side in answers.sides:
            limits[side] = value = answers.quantile(side, level, steps)[0]
            # A value that is on an atom does not reject, however it was rounded.
            if null := answers.by_length.get(steps):
                limits[side] += SIGNS[side] * float(null.widths[null.points == value].sum())
        series = options.series(own["series"], steps)
        laws, seed = (
            own_errors(own["errors"], series),
            options.count("seed", own["seed"], 0, 2**64 - 1),
        )
        simulation = simulation_of(function, steps, series, laws, seed)
        if errors is not None and simulation.supplied:
            laws.check_meaning(simulation.supplied, function)
        count = options.count("paths", own["paths"], 1, MAX_PATHS)
        wanted = options.compilation(compile)
        resources = checked_resources(
            ResourceOptions(
                backend=backend,
                threads=threads,
                memory=memory,
                devices=devices,
                scheduler=scheduler,
                progress=progress,
            )
        )
        with job("critical", {}, resources, Workload(count * simulation.cost)) as runner:
            return rejection_rate(runner, simulation, limits, count, wanted)
