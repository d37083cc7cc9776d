"""Declares the parameters that the public functions share, each once, with its default and help.

A function takes a whole group as `**shared`, whose keys editors and mypy know, and its docstring
describes only the parameters that are its own. A decorator spells out the rest for `help()`, and
the command makes its options from the same text. Nothing heavy may be imported here.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args

from gpu_cusum import _literals as literals
from gpu_cusum import _options as options
from gpu_cusum._errors import suggestion
from gpu_cusum._files import PathLike
from gpu_cusum._models.processes import REGISTRY, ProcessName

Function = TypeVar("Function", bound=Callable[..., object])
USUAL_PATHS, USUAL_REPLICATIONS = 20_000, options.Default(2_000)
_Process = ProcessName | Callable[..., Any]
_PROCESSES = textwrap.fill(
    ", ".join(f'"{name}"' for name in REGISTRY),
    92,
    subsequent_indent="    ",
    break_on_hyphens=False,
)
_SHARED = f"""
y : array_like, DataFrame, str, list of str or fitted model
    The series, with a column for each if there are several. With `data`, it is the names of their
    columns, or a formula such as "y ~ x". It may also be a fitted statsmodels OLS, RecursiveLS,
    AutoReg, ARDL or UECM result, or in `break_test` and `find_breaks` a WLS or GLM one.
X : array_like, DataFrame, str or list of str, optional
    The regressors or, with `data`, the names of their columns. By default the model has an
    intercept alone.
intercept : bool, default True
    Whether to add an intercept to regressors that do not already span a constant.
length_or_design : int, str, array_like or DataFrame
    The number of independent recursive residuals, T - k; or "constant:T" or "trend:T"; or the
    regressors themselves.
process : str or list of str, optional
    One or more of the processes below, or "all". The default is "cusum" and "cusumsq", and
    `break_test` adds "ols-cusum". The names are
    {_PROCESSES}.
    `break_test` also has "sup-lm", the score test of Andrews (1993).
boundary : {{"pointwise", "linear", "sqrt", "weighted"}}, optional
    The shape of the band. A pointwise band has the same chance of being left at every step. By
    default each process has its own usual shape.
nu : float, optional
    The exponent of the weighted boundary, from 0 to below 0.5. The default is 15/128.
sigma : {{"rms", "centred"}}, default "rms"
    The scale of "cusum": the root mean square of the recursive residuals, or their standard
    deviation about their mean, which is what R's strucchange uses.
trim : float, optional
    What the F tests leave off each end, as a share of the rows or a number of them. The default
    is 0.15.
window : float, optional
    The width of the moving window, as a share of the rows or a number of them. The default is 0.15.
errors : str, default "normal"
    The distribution of the errors: "normal", or a continuous distribution of SciPy's with its
    shape parameters, such as "t:5" or "chi2:1".
series : int, default 1
    The number of independent series of errors that a function of your own is given. With more than
    one, a path's errors are [step, series].
compile : bool or "auto", default "auto"
    Whether to compile a function of your own. Under "auto" one that cannot be compiled runs as it
    is written, with a notice, and under True that is an error. The result's settings say whether
    it was `compiled`, by which `route`, and in what `precision` it ran.
ar_order : int, optional
    The order of the autoregression by which the robust methods allow for autocorrelation. By
    default it is chosen for each series.
fixed : str or list of str, optional
    The regressors whose coefficients are the same in every regime. In `break_test` that holds for
    the robust check and for known dates, while the other tests look at every coefficient. A season
    is fixed too, unless the list holds "none".
common : bool, default False
    Whether all the series share their dates, while each keeps its own coefficients and its own
    changes. The result then has one series, which is named "common".
family : {{"poisson", "binomial"}}, optional
    A log-linear model of counts, or a logit model of zeros and ones or of successes.
exposure : array_like or str, optional
    For a Poisson model, the population or the time at risk in each row, or the name of its column.
trials : int, array_like or str, optional
    For a binomial model, the trials in each row, of which y counts the successes.
weights : array_like or str, optional
    The weights of weighted least squares, which are inverse to each row's variance.
keep_outliers : bool, default False
    Whether the robust methods should see lone outliers as they are. By default those are set aside
    and listed.
seed : int, default 0
    The key of the random stream. The same seed gives the same draws on every backend.
"""
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_SECTION = re.compile(r"(?s)(?<=Parameters\n----------\n).*?(?=\nReturns\n)")


class MachineOptions(TypedDict, total=False):
    backend: Annotated[literals.Backend, "auto"]
    threads: Annotated[int | None, None]
    memory: Annotated[int | str | None, None]
    devices: Annotated[int | str | Sequence[int] | None, None]
    scheduler: Annotated[Any, None]
    progress: Annotated[bool, False]


class ResourceOptions(MachineOptions, total=False):
    """These options say where a job runs. Each annotation ends with the default.

    backend : {"auto", "numpy", "native", "cupy", "cupy-array"}, default "auto"
        Where to simulate: in NumPy, in the compiled CPU kernels, or on a CUDA GPU, in fused kernels
        or in CuPy's arrays. A backend that is named is never swapped for another.
    threads : int, optional
        How many CPU threads to use. The default is every CPU that the process may use. Neither this
        nor any parameter below it changes the result.
    memory : int or str, optional
        The budget for the job's own arrays, in bytes or as "2GB". The default is 1GB on a CPU, and
        most of the free memory on a GPU.
    devices : int, list of int or "all", optional
        The numbers of the GPUs to use. The default is the first.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a client, on whose workers to run.
    checkpoint : path, optional
        A file in which progress is kept, and from which the same call resumes.
    progress : bool, default False
        Whether to show progress on standard error.
    """

    checkpoint: Annotated[PathLike | None, None]


class _Table(TypedDict, total=False):
    data: Annotated[Any, None]
    time: Annotated[Any, None]


class _Terms(TypedDict, total=False):
    lags: Annotated[int, 0]
    trend: Annotated[bool, False]
    season: Annotated[literals.Season | Sequence[literals.Season] | None, None]
    auto: Annotated[bool | None, None]
    intercept: Annotated[bool, True]


class _Reading(TypedDict, total=False):
    log: Annotated[bool, False]
    drop_missing: Annotated[bool, False]
    by: Annotated[Any, None]
    start: Annotated[Any, None]
    end: Annotated[Any, None]
    missing: Annotated[Any, None]
    zero: Annotated[Any, None]
    repeats: Annotated[literals.Repeats | None, None]
    time_format: Annotated[str | None, None]
    date_order: Annotated[literals.DateOrder | None, None]
    header: Annotated[int | None, None]
    sheet: Annotated[str | int | None, None]
    decimal: Annotated[literals.DecimalMark | None, None]
    delimiter: Annotated[str | None, None]
    encoding: Annotated[str | None, None]


class DataOptions(_Table, _Terms, _Reading, total=False):
    """These options say which data to use. Each annotation ends with the default.

    data : DataFrame, table or path, optional
        A pandas, Polars or Arrow table, or the path of a file, that holds the named columns.
    time : array_like, str or list of str, optional
        Labels for the rows, or the name of their column in `data`. The rows are sorted by them. By
        default an index or a column that plainly holds the times is used, and "rows" takes the
        rows as they stand.
    lags : int, default 0
        How many lags of y to add as regressors. Simulated samples rebuild these from their own
        errors, as they do any other lags that are found among the regressors.
    trend : bool, default False
        Whether to add a straight line in elapsed time, so that gaps and irregular dates count. With
        no times it is a line in the rows.
    season : int, {"day", "week", "month", "year"} or list of them, optional
        The seasons to add, each by the rows in its cycle or by a cycle of the calendar. Up to
        twelve phases get dummies. More get six pairs of harmonics, and a step wherever the series
        jumps in every cycle.
    log : bool, default False
        Whether to model the logarithm of y, which suits growth and a season that grows with it.
    auto : bool, optional
        Whether to choose the trend, the seasons and the logarithm for each series, unless they are
        given. By default the robust methods do so, while exact tests keep the model as written.
        The choice is reported in `model`.
    drop_missing : bool, default False
        Whether to drop rows inside the sample that lack a value, which are otherwise refused.
        Incomplete rows at either end are always left out.
    by : str, list of str or array_like, optional
        The columns, levels of the index, or labels that name the groups of a long panel. Each group
        is a series of its own.
    start : label, optional
        The first time to keep.
    end : label, optional
        The last time to keep.
    missing : str, float or list of them, optional
        Codes that stand for a missing value, beside blanks and the usual spellings of NA, or "none"
        if every number is a value.
    zero : str, float or list of them, optional
        Codes that stand for zero, such as "-". A note in the file that says so is obeyed without
        this.
    repeats : {"mean", "last", "keep"}, optional
        What to do with rows that share a time, which are otherwise refused: take their mean, take
        the last of them as the data stand, or keep them all in that order.
    time_format : str, optional
        A `strptime` pattern for the times, such as "%d%m%Y", where they could be read in several
        ways; or "unix", for seconds or milliseconds since 1970.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it open.
    header : int, optional
        The row of the file that holds the column names, counted from 1, or 0 if there is none. By
        default it is detected.
    sheet : str or int, optional
        The name of an Excel sheet, or its number from 1. By default it is the sheet with the data.
    decimal : {"point", "comma"}, optional
        The file's decimal mark, where its numbers leave that open.
    delimiter : str, optional
        The character between the cells of a text file, or "tab" or "space". By default it is
        detected.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". The default is UTF-8, or UTF-16 by its mark.
    """


class RootOptions(_Table, _Reading, ResourceOptions, total=False):
    """The tests of unit roots take these.

    alpha : float, default 0.05
        The level of the test.
    errors : str, default "robust"
        "robust" is a sieve wild bootstrap, which allows for changes that are autocorrelated or of
        changing variance. A distribution, such as "normal" or "t:5", takes them as independent.
    compile : bool or "auto", default "auto"
        Whether to compile the statistic. Under "auto" it runs as array code where there is no
        compiler, with a notice.
    """

    alpha: Annotated[float, 0.05]
    errors: Annotated[str, "robust"]
    ar_order: Annotated[int | None, None]
    compile: Annotated[literals.Compile, "auto"]
    seed: Annotated[int, 0]


class DataAndResourceOptions(DataOptions, ResourceOptions, total=False):
    """Every function that simulates for the user's data takes these."""


class RegressionOptions(_Table, total=False):
    lags: Annotated[int, 0]
    intercept: Annotated[bool, True]
    drop_missing: Annotated[bool, False]


class BandOptions(ResourceOptions, total=False):
    """One band and a table of them take these.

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
    """

    process: Annotated[_Process | Sequence[_Process] | None, None]
    boundary: Annotated[literals.Boundary | None, None]
    nu: Annotated[float | None, None]
    method: Annotated[literals.Method, "calibrated"]
    alpha: Annotated[options.Numbers, (0.10, 0.05, 0.01)]
    sigma: Annotated[literals.Sigma, "rms"]
    errors: Annotated[Any, "normal"]
    paths: Annotated[options.Count, USUAL_PATHS]
    replications: Annotated[options.Count, USUAL_REPLICATIONS]
    tolerance: Annotated[float | None, None]
    side: Annotated[literals.Side | None, None]
    series: Annotated[int, 1]
    compile: Annotated[literals.Compile, "auto"]
    seed: Annotated[int, 0]


def entries_in(section: str) -> dict[str, str]:
    return {match[1]: match[0] for match in re.finditer(r"(?m)^(\w+) : .*\n(?: .*\n)+", section)}


def entries_for(docstring: str, group: type | None) -> dict[str, str]:
    """By parameter: its type and its description, of which a function's own come first."""
    groups = (DataOptions, ResourceOptions, *[group] * bool(group))
    borrowed = "".join(f"{inspect.cleandoc(own.__doc__ or '')}\n" for own in groups)
    section = _SECTION.search(docstring)
    return entries_in(_SHARED) | entries_in(borrowed) | entries_in(section[0] if section else "")


def _with_group(function: Function, group: type) -> Function:
    """Puts the group's options before the function's own, but its resources after them."""
    signature, defaults = inspect.signature(function), options.defaults_of(group)
    shared = [
        inspect.Parameter(name, _KEYWORD, default=defaults[name], annotation=hint.__origin__)
        for name, hint in group.__annotations__.items()
    ]
    last = [own for own in shared if own.name in ResourceOptions.__annotations__]
    every = [*(own for own in shared if own not in last), *[*signature.parameters.values()][:-1]]
    signature = signature.replace(parameters=sorted(every + last, key=lambda own: own.kind))

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> object:
        for name in keywords.keys() - signature.parameters.keys():
            hint = suggestion(name, signature.parameters)
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}: {hint}"
            )
        return function(*arguments, **defaults | keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    checked.__annotations__["return"] = signature.return_annotation
    return cast(Function, checked)


def with_shared_parameters(function: Function) -> Function:
    """Completes the signature, the defaults and the docstring's Parameters section."""
    shared = inspect.signature(function).parameters.get("shared")
    group = get_args(shared.annotation)[0] if shared else None
    function = _with_group(function, group) if group else function
    # Python's -OO leaves no docstring to complete.
    if docstring := inspect.getdoc(function):
        entries, names = entries_for(docstring, group), inspect.signature(function).parameters
        section = "".join(entries[name] for name in names if name != "self")
        function.__doc__ = _SECTION.sub(lambda _: section, docstring)
    return function
