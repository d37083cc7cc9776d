"""The parameters that several public functions share are described here, once.

Each function's docstring describes only the parameters that are its own, or that mean something
else there. A decorator adds the rest, so that `help()` explains them all.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

from gpu_cusum._statistics.processes import REGISTRY

Function = TypeVar("Function", bound=Callable[..., object])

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
    AutoReg, ARDL or UECM result.
X : array_like, DataFrame, str or list of str, optional
    The regressors or, with `data`, the names of their columns. By default the model has an
    intercept alone.
data : DataFrame, table or path, optional
    A pandas, Polars or Arrow table, or the path of a file, that holds the named columns.
time : array_like, str or list of str, optional
    Labels for the rows, or the name of their column in `data`. The rows are sorted by them. By
    default a pandas index labels the rows, and otherwise they are counted from 1.
lags : int, default 0
    How many lags of y to add as regressors. Simulated samples rebuild these from their own
    errors, as they do any other lags that are found among the regressors.
trend : bool, default False
    Whether to add a straight line in elapsed time, so that gaps and irregular dates count. With no
    times it is a line in the rows.
season : int or {{"day", "week", "year"}}, optional
    A season to add, with this many rows in its cycle, or with this cycle of the calendar. Up to
    twelve phases get dummies, and more get six pairs of harmonics.
auto : bool, default False
    Whether to choose the trend and the season for each series, unless they are given. The choice
    is reported in `model`.
intercept : bool, default True
    Whether to add an intercept to regressors that do not already span a constant.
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
    Codes that stand for a missing value, beside blanks and the usual spellings of NA.
zero : str, float or list of them, optional
    Codes that stand for zero, such as "-". A note in the file that says so is obeyed without this.
repeats : {{"mean", "last", "keep"}}, optional
    What to do with rows that share a time, which are otherwise refused: take their mean, take the
    last of them as the data stand, or keep them all in that order.
time_format : str, optional
    A `strptime` pattern for the times, such as "%d%m%Y", where they could be read in several ways.
date_order : {{"dmy", "mdy", "ymd"}}, optional
    The order of day, month and year, where the dates leave it open.
header : int, optional
    The row of the file that holds the column names, counted from 1, or 0 if there is none. By
    default it is detected.
sheet : str or int, optional
    The name of an Excel sheet, or its number from 1. By default it is the sheet with the data.
decimal : {{"point", "comma"}}, optional
    The file's decimal mark, where its numbers leave that open.
delimiter : str, optional
    The character between the cells of a text file, or "tab" or "space". By default it is detected.
encoding : str, optional
    The encoding of a text file, such as "cp1251". By default it is detected.
length_or_design : int, str, array_like or DataFrame
    The number of independent recursive residuals, T - k; or "constant:T" or "trend:T"; or the
    regressors themselves.
process : str or list of str, optional
    One or more of the processes below, or "all". The default is "cusum" and "cusumsq", and
    `break_test` adds "ols-cusum". The names are
    {_PROCESSES}.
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
    one, its errors are [path, step, series].
compile : bool or "auto", default "auto"
    Whether to compile a function of your own. Under "auto" one that cannot be compiled runs as it
    is written, with a notice, and under True that is an error. The result's settings say whether
    it was `compiled`, and in what `precision` it ran.
ar_order : int, optional
    The order of the autoregression by which the robust methods allow for autocorrelation. By
    default it is chosen for each series.
fixed : str or list of str, optional
    The regressors whose coefficients are the same in every regime. In `break_test` that holds for
    the robust check and its dates, while the other tests look at every coefficient. A season is
    fixed too, unless the list holds "none".
keep_outliers : bool, default False
    Whether the robust methods should see lone outliers as they are. By default those are set aside
    and listed.
seed : int, default 0
    The key of the random stream. The same seed gives the same draws on every backend.
backend : {{"auto", "numpy", "native", "cupy"}}, default "auto"
    Where to simulate: in NumPy, in the compiled CPU kernels, or on a CUDA GPU. A backend that is
    named is never swapped for another.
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
_SECTION = re.compile(r"(?s)(?<=Parameters\n----------\n).*?(?=\nReturns\n)")


def _entries(section: str) -> dict[str, str]:
    return {match[1]: match[0] for match in re.finditer(r"(?m)^(\w+) : .*\n(?: .*\n)+", section)}


def with_shared_parameters(
    function: Function, like: Callable[..., object] | None = None
) -> Function:
    """Completes the Parameters section, in the signature's order, first from `like`'s own."""
    # Python's -OO leaves no docstring to complete.
    if docstring := inspect.getdoc(function):

        def completed(section: re.Match[str]) -> str:
            borrowed = (inspect.getdoc(like) or "") if like else ""
            entries = _entries(_SHARED) | _entries(borrowed) | _entries(section[0])
            return "".join(
                entries[name] for name in inspect.signature(function).parameters if name != "self"
            )

        function.__doc__ = _SECTION.sub(completed, docstring)
    return function
