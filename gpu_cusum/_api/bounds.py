"""`simulate_bounds` finds bands that a path with no break leaves with probability alpha.

`bounds_table` does the same for many lengths. Each checks its options into plans, which
`_inference.bounds` turns into bands.
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from gpu_cusum import _options as options
from gpu_cusum._api import literals
from gpu_cusum._api.jobs import ResourceOptions, checked_resources, job, recorded
from gpu_cusum._api.sharing import with_shared_parameters
from gpu_cusum._backends.choose import Workload
from gpu_cusum._errors import option_name, warn
from gpu_cusum._inference.bounds.planning import BandOptions, BandPlan, plan_bands
from gpu_cusum._inference.selection import ProcessRequest
from gpu_cusum._inputs.designs import Subject, read_lengths, read_subject
from gpu_cusum._results.bounds.result import BoundsResult
from gpu_cusum._results.bounds.table import BoundsTable
from gpu_cusum._simulation.execution import stages
from gpu_cusum._simulation.execution.resources import Resources
from gpu_cusum._statistics.processes import ProcessName
from gpu_cusum._statistics.processes.supplied import PathFunction

Processes = ProcessName | PathFunction | Sequence[ProcessName | PathFunction]
_PATHS, _REPLICATIONS = 20_000, options.Default(2_000)


def _resources_for(plan: BandPlan, resources: Resources) -> Resources:
    """The exact method simulates nothing, so it starts no device and no cluster."""
    if plan.method != "exact":
        return resources
    request = plan.requests[0]
    idle = {
        "paths": request.paths != _PATHS,
        "replications": request.replications != _REPLICATIONS,
        "seed": request.simulation.seed != 0,
        "backend": resources.backend not in ("auto", "numpy") and resources.devices is None,
        "threads": resources.threads not in (None, 1),
        "devices": resources.devices is not None,
        "scheduler": resources.scheduler is not None,
    }
    if names := [option_name(name) for name, is_given in idle.items() if is_given]:
        warn(f"the exact method simulates nothing, so it makes no use of {', '.join(names)}")
    return replace(resources, backend="numpy", threads=1, devices=None, scheduler=None)


def _workload(plans: Sequence[BandPlan]) -> Workload:
    """A job with a tolerance counts as one of the usual size."""
    sizes = (plan.settings["replications"] or _REPLICATIONS for plan in plans)
    each = (plan.draws // plan.requests[0].replications for plan in plans)
    return Workload(sum(map(operator.mul, sizes, each)))


def _definitions(plans: Sequence[BandPlan], resources: Resources) -> dict[str, Any]:
    """By these a checkpoint knows its functions."""
    functions = [own.simulation.supplied for plan in plans for own in plan.requests]
    return {"definitions": [own.identity() for own in functions if own and resources.checkpoint]}


@with_shared_parameters
def simulate_bounds(
    length_or_design: Any,
    *,
    process: Processes | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    method: literals.Method = "calibrated",
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    sigma: literals.Sigma = "rms",
    trim: float | None = None,
    window: float | None = None,
    at: float | None = None,
    errors: Any = "normal",
    intercept: bool = True,
    paths: options.Count = _PATHS,
    replications: options.Count = _REPLICATIONS,
    tolerance: float | None = None,
    side: literals.Side | None = None,
    series: int = 1,
    compile: literals.Compile = "auto",
    seed: int = 0,
    **shared: Unpack[ResourceOptions],
) -> BoundsResult:
    """Simulate bands that a path with no break leaves with probability alpha.

    Each band comes with its Monte-Carlo error, with its true size on fresh paths, and with the
    textbook band at the same level.

    Parameters
    ----------
    process : str, function or list of them, optional
        Processes by name, as for `break_test`, or "all". The default is "cusum" and "cusumsq". A
        function ``f(errors, xp)`` is a process of your own. It is given an array with a row of
        errors for each path, and the array library. It returns a row for each path, no longer than
        the errors. If it is not compiled, several threads may call it at once.
    method : {"calibrated", "tanizaki", "exact", "conventional"}, default "calibrated"
        "calibrated" takes the member of a family of bands that a share alpha of all paths leave.
        "tanizaki" is the paper's procedure, which averages a band from each replication.
        "exact" computes the size by quadrature, for "cusum" and "cusumsq" under normal errors.
        "conventional" is the textbook's approximation.
    alpha : float or list of float, default (0.10, 0.05, 0.01)
        One or more levels, each above 0 and at most 0.5.
    at : float, optional
        Where Chow's test splits the sample: after this share of the rows, or this number of them.
        The default is 0.5.
    errors : str, SciPy distribution or list of them, default "normal"
        A continuous law of SciPy's such as "t:5", which is moved to mean 0 and variance 1. A
        function of your own may also have the laws that `critical_values` takes.
    paths : int, default 20000
        The paths in each replication, which is Tanizaki's m.
    replications : int, default 2000
        The number of replications, which is Tanizaki's n.
    tolerance : float, optional
        In place of `replications`: simulate until no bound has a standard error above this. The
        result's settings hold the replications that it took.
    side : {"both", "upper", "lower"}, optional
        The side that has a bound, and gets all of alpha. The other is NaN. The default is both.

    Returns
    -------
    BoundsResult
        A band for each process and level, looked up as ``result["cusum", 0.05]``.

    References
    ----------
    Tanizaki, H. (1995). Asymptotically exact confidence intervals of CUSUM and CUSUMSQ tests: a
    numerical derivation using simulation technique. Communications in Statistics: Simulation and
    Computation, 24, 1019-1036.

    Brown, R. L., Durbin, J. and Evans, J. M. (1975). Techniques for testing the constancy of
    regression relationships over time. Journal of the Royal Statistical Society B, 37, 149-192.

    Examples
    --------
    With 20 residuals the textbook 5% lines are crossed half as often as they should be:

    >>> band = simulate_bounds(20, process="cusum", replications=200)["cusum", 0.05]
    >>> round(band.critical_value, 1), round(band.size, 2), round(band.conventional.size, 2)
    (2.6, 0.05, 0.02)
    """
    given = BandOptions(
        processes=ProcessRequest(
            process=process,
            boundary=boundary,
            nu=nu,
            sigma=sigma,
            trim=trim,
            window=window,
            seed=seed,
            checkpoint=shared.get("checkpoint"),
        ),
        method=method,
        alpha=alpha,
        at=at,
        errors=errors,
        paths=paths,
        replications=replications,
        tolerance=tolerance,
        side=side,
        series=series,
        compile=compile,
    )
    resources = checked_resources(shared)
    plan = plan_bands(read_subject(length_or_design, intercept=intercept), given)
    with job(
        "bounds",
        plan.settings | _definitions([plan], resources),
        _resources_for(plan, resources),
        _workload([plan]),
    ) as runner:
        plan = plan.compiled(runner)
        plan.announce(runner, plan.draws)
        settings, bands = plan.run(runner)
    return BoundsResult(settings=recorded(settings, runner), bands=bands)


def bounds_table(
    lengths: int | str | Iterable[int | str],
    *,
    process: Processes | None = None,
    boundary: literals.Boundary | None = None,
    nu: float | None = None,
    method: literals.Method = "calibrated",
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    sigma: literals.Sigma = "rms",
    errors: Any = "normal",
    paths: options.Count = _PATHS,
    replications: options.Count = _REPLICATIONS,
    tolerance: float | None = None,
    side: literals.Side | None = None,
    series: int = 1,
    compile: literals.Compile = "auto",
    seed: int = 0,
    **shared: Unpack[ResourceOptions],
) -> BoundsTable:
    """Find the bands of many lengths, as one job with one checkpoint.

    Each entry has the very bits that `simulate_bounds` gives for its length on the same backend.

    Parameters
    ----------
    lengths : int, str or list of them
        The numbers of recursive residuals, such as ``[10, 20, 50]``, or "10:200:10" for the first,
        the last and the step.

    Returns
    -------
    BoundsTable
        The result for each length, looked up as ``table[50]``.

    References
    ----------
    Tanizaki, H. (1995). Asymptotically exact confidence intervals of CUSUM and CUSUMSQ tests: a
    numerical derivation using simulation technique. Communications in Statistics: Simulation and
    Computation, 24, 1019-1036.

    Examples
    --------
    >>> table = bounds_table("10:30:10", process="cusum", alpha=0.05, method="exact")
    >>> [round(table[length]["cusum"].critical_value, 3) for length in table.lengths]
    [2.359, 2.565, 2.655]
    """
    given = BandOptions(
        processes=ProcessRequest(
            process=process,
            boundary=boundary,
            nu=nu,
            sigma=sigma,
            trim=None,
            window=None,
            seed=seed,
            checkpoint=shared.get("checkpoint"),
        ),
        method=method,
        alpha=alpha,
        at=None,
        errors=errors,
        paths=paths,
        replications=replications,
        tolerance=tolerance,
        side=side,
        series=series,
        compile=compile,
    )
    resources = checked_resources(shared)
    plans = {n: plan_bands(Subject(n, None), given) for n in read_lengths(lengths)}
    first = next(iter(plans.values()))
    settings = first.settings | {"length": list(plans)}
    if functions := first.settings["functions"]:
        settings["functions"] = {
            name: [plan.settings["functions"][name] for plan in plans.values()]
            for name in functions
        }
    entries, to_do = [], list(plans.values())
    with job(
        "bounds-table",
        settings | _definitions(to_do, resources),
        _resources_for(first, resources),
        _workload(to_do),
    ) as runner:
        to_do = [plan.compiled(runner, is_one_of_many=len(plans) > 1) for plan in to_do]
        to_do[-1].announce(runner, sum(plan.draws for plan in to_do))
        for number, (length, plan) in enumerate(zip(plans, to_do, strict=True), start=1):
            stage = stages.TABLE_ENTRY.of(length=length, number=number, count=len(plans))
            later = sum(own.draws // own.requests[0].replications for own in to_do[number:])
            with runner.within(stage):
                own, bands = plan.run(runner, later)
            entries.append(BoundsResult(settings=recorded(own, runner), bands=bands))
            runner.release(stage)
    ran = [entry.settings for entry in entries]
    settings["compiled"] = ran[0]["compiled"] and all(own["compiled"] for own in ran)
    settings["precision"] = ran[0]["precision"] and max(own["precision"] for own in ran)
    if settings["tolerance"]:
        settings["replications"] = max(entry.settings["replications"] for entry in entries)
    return BoundsTable(settings=recorded(settings, runner), entries=tuple(entries))


bounds_table = with_shared_parameters(bounds_table, like=simulate_bounds)
