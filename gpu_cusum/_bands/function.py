"""`simulate_bounds` finds bands that a path with no break leaves with probability alpha.

`bounds_table` does the same for many lengths. Each checks its options into plans, which
`planning.py` turns into bands.
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from gpu_cusum._backends.choose import Workload
from gpu_cusum._bands.planning import BandPlan, Subject, plan_bands, read_subject
from gpu_cusum._bands.result import BoundsResult, BoundsTable
from gpu_cusum._engine import stages
from gpu_cusum._engine.compiling import ROUTES
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._engine.runner import Resources
from gpu_cusum._errors import option_name, warn
from gpu_cusum._models.design import read_lengths
from gpu_cusum._parameters import (
    USUAL_PATHS,
    USUAL_REPLICATIONS,
    BandOptions,
    with_shared_parameters,
)


def _resources_for(plan: BandPlan, resources: Resources) -> Resources:
    """The exact method simulates nothing, so it starts no device and no cluster."""
    if plan.method != "exact":
        return resources
    request = plan.requests[0]
    idle = {
        "paths": request.paths != USUAL_PATHS,
        "replications": request.replications != USUAL_REPLICATIONS,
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
    sizes = (plan.settings["replications"] or USUAL_REPLICATIONS for plan in plans)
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
    trim: float | None = None,
    window: float | None = None,
    at: float | None = None,
    intercept: bool = True,
    **shared: Unpack[BandOptions],
) -> BoundsResult:
    """Simulate bands that a path with no break leaves with probability alpha.

    Each band comes with its Monte-Carlo error, with its true size on fresh paths, and with the
    textbook band at the same level.

    Parameters
    ----------
    at : float, optional
        Where Chow's test splits the sample: after this share of the rows, or this number of them.
        The default is 0.5.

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
    resources = checked_resources(shared)
    plan = plan_bands(read_subject(length_or_design, intercept=intercept), shared, trim, window, at)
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


@with_shared_parameters
def bounds_table(
    lengths: int | str | Iterable[int | str],
    **shared: Unpack[BandOptions],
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
    resources = checked_resources(shared)
    plans = {n: plan_bands(Subject(n, None), shared) for n in read_lengths(lengths)}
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
    settings["route"] = ran[0]["route"] and max((own["route"] for own in ran), key=ROUTES.index)
    if settings["tolerance"]:
        settings["replications"] = max(entry.settings["replications"] for entry in entries)
    return BoundsTable(settings=recorded(settings, runner), entries=tuple(entries))
