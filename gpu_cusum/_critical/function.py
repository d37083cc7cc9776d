"""`critical_values` simulates the null distribution of any statistic that the user writes."""

from collections.abc import Iterable
from typing import Any, Unpack, cast

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._backends.choose import Workload
from gpu_cusum._critical.answers import Answers
from gpu_cusum._critical.result import CriticalValues, nan_notice
from gpu_cusum._critical.simulation import MAX_PATHS, CriticalPlan, digest_of, simulation_of
from gpu_cusum._engine.checkpoint import job_in
from gpu_cusum._engine.functions import names_a_file, own_errors, read_function
from gpu_cusum._engine.jobs import checked_resources, job, recorded
from gpu_cusum._errors import InputError, option_name, warn
from gpu_cusum._models.design import read_lengths
from gpu_cusum._models.supplied import PathFunction, name_of
from gpu_cusum._models.unit_roots import (
    MAX_REGRESSORS,
    OF_COINTEGRATION,
    TITLES,
    RootTest,
)
from gpu_cusum._parameters import ResourceOptions, with_shared_parameters


class _DefaultTail(str):
    """It can be told from the same tail when the user gives it."""


_PATHS, _UPPER = options.Default(1_000_000), cast(literals.Tail, _DefaultTail("upper"))


def _function(statistic: PathFunction | str) -> PathFunction:
    if callable(statistic):
        return statistic
    if isinstance(statistic, str) and names_a_file(statistic):
        return read_function(statistic)
    if (name := str(statistic).strip().lower()) in TITLES:
        return RootTest(name, terms=1 + (name == "zivot-andrews"))
    raise InputError(
        f"the statistic must be a function, FILE.py:NAME or one of {', '.join(TITLES)}, but is "
        f"{statistic!r}"
    )


def _series_of(test: RootTest, series: int, shortest: int) -> int:
    """A test of cointegration has one regressor, unless more series are asked for."""
    if test.name in OF_COINTEGRATION:
        series = options.count("series", max(series, 2), 2, MAX_REGRESSORS + 1)
    elif series > 1:
        raise InputError(f"{test.name} is of one series, so leave out {option_name('series')}")
    if shortest < (needed := test.fewest_rows(series - 1)):
        raise InputError(f"{test.name} needs a length of at least {needed}, but has {shortest}")
    return series


@with_shared_parameters
def critical_values(
    statistic: PathFunction | str,
    lengths: int | str | Iterable[int | str],
    *,
    tail: literals.Tail = _UPPER,
    alpha: options.Numbers = (0.10, 0.05, 0.01),
    errors: Any = "normal",
    series: int = 1,
    paths: options.Count = _PATHS,
    tolerance: float | None = None,
    compile: literals.Compile = "auto",
    seed: int = 0,
    **shared: Unpack[ResourceOptions],
) -> CriticalValues:
    """Simulate the critical values of a statistic, at one length or at several.

    The result also gives p-values, the power against an alternative and, from a response surface,
    the values at other lengths and in the limit.

    Parameters
    ----------
    statistic : function or str
        A function of one path's errors that returns one number, or "FILE.py:NAME". One with two
        parameters is given a row of errors for each of many paths, and the array library.
        The names "adf", "zivot-andrews", "engle-granger", "gregory-hansen", "sadf" and "gsadf" give
        those tests on random walks, with a constant and no lags, and each with its own tail.
    lengths : int, str or list of them
        The numbers of steps, such as 100, ``[25, 50, 100]``, or "10:200:10" for the first, the
        last and the step.
    tail : {"upper", "lower", "both"}, default "upper"
        Where the test rejects. With both, each tail has half of alpha.
    alpha : float or list of float, default (0.10, 0.05, 0.01)
        The levels of the table, each above 0 and at most 0.5. The result answers for others too.
    errors : str, SciPy distribution or list of them, default "normal"
        A name such as "t:5" is moved to mean 0 and variance 1. A frozen distribution, continuous or
        discrete, stays as it is, and so does a name such as "expon:raw". A list has one law for
        each of the `series`.
    paths : int, default 1000000
        The paths for each length.
    tolerance : float, optional
        In place of `paths`: simulate until no critical value has a standard error above this.

    Returns
    -------
    CriticalValues
        Its methods are `value`, `standard_error`, `pvalue` and `power`.

    References
    ----------
    MacKinnon, J. G. (2010). Critical values for cointegration tests. Queen's Economics Department
    Working Paper 1227.

    Examples
    --------
    The largest of 20 standard normal errors:

    >>> table = critical_values(lambda errors: errors.max(), 20)
    >>> round(table.value(0.05), 2), round(table.pvalue(3.0), 2)
    (2.8, 0.03)
    """
    function, steps = _function(statistic), read_lengths(lengths, least=1)
    series = options.series(series, steps[-1])
    if isinstance(function, RootTest):
        series = _series_of(function, series, steps[0])
        tail = "lower" if tail is _UPPER and function.sign < 0 else tail
    seed, distribution = options.seed(seed), own_errors(errors, series)
    plan = CriticalPlan(
        simulations={n: simulation_of(function, n, series, distribution, seed) for n in steps},
        tail=options.choice("tail", tail, options.SIDES),
        alphas=options.alphas(alpha),
        paths=options.count("paths", paths, 1, MAX_PATHS),
        tolerance=None if tolerance is None else options.tolerance(tolerance, paths=paths),
        compile=options.compilation(compile),
    )
    plan.check_paths()
    resources = checked_resources(shared)
    name = name_of(function)
    settings = {
        "statistic": name,
        "length": steps,
        "tail": plan.tail,
        "alpha": plan.alphas,
        "errors": distribution.name,
        "series": series,
        "paths": None if plan.tolerance else plan.paths,
        "tolerance": plan.tolerance,
        "seed": seed,
    }
    statistics = [own.supplied for own in plan.simulations.values() if own.supplied]
    if job_in(resources.checkpoint).get("errors") != distribution.name:
        distribution.check_meaning(statistics[0], function)
    identity: dict[str, Any] = {}
    if resources.checkpoint:
        identity["functions"] = {name: list(map(digest_of, plan.simulations.values()))}
        identity["definitions"] = [own.identity() for own in statistics]
    with job("critical", settings | identity, resources, Workload(plan.draws)) as runner:
        found, ran = plan.run(runner)
    if notice := nan_notice(name, found):
        warn(notice)
    answers = Answers(found, plan.tail, plan.alphas)
    return CriticalValues(
        settings=recorded(settings | ran, runner),
        rows=answers.rows(),
        surfaces=answers.surfaces(),
        distributions=tuple(found.values()),
    )
