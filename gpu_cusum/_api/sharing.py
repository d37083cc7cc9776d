"""This module gives a public function the parameters that it shares with others.

A function takes whole groups of options as `**shared`, whose keys editors and mypy know. Its
docstring describes only the parameters that are its own. A decorator spells out the rest, so that
`help()` shows and explains them all.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args

from gpu_cusum._api.jobs import ResourceOptions
from gpu_cusum._statistics.processes import REGISTRY

Function = TypeVar("Function", bound=Callable[..., object])
Group = TypeVar("Group", bound=type)
_groups: list[type] = [ResourceOptions]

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
    the robust check and for known dates, while the other tests look at every coefficient. A season
    is fixed too, unless the list holds "none".
common : bool, default False
    Whether all the series share their dates, while each keeps its own coefficients and its own
    changes. The result then has one series, which is named "common".
family : {"poisson", "binomial"}, optional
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
_SECTION = re.compile(r"(?s)(?<=Parameters\n----------\n).*?(?=\nReturns\n)")


def shared_group(group: Group) -> Group:
    """Makes a group's descriptions known. That of the data is imported only with pandas."""
    _groups.append(group)
    return group


def _entries(section: str) -> dict[str, str]:
    return {match[1]: match[0] for match in re.finditer(r"(?m)^(\w+) : .*\n(?: .*\n)+", section)}


def _spelt_out(signature: inspect.Signature) -> inspect.Signature:
    """Puts the options of the data before the function's own, and the resources after them."""
    *own, shared = signature.parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    group = [
        inspect.Parameter(name, keyword, default=hint.__metadata__[0], annotation=hint.__origin__)
        for name, hint in get_args(shared.annotation)[0].__annotations__.items()
    ]
    first = [p for p in group if p.name not in ResourceOptions.__annotations__]
    ordered = sorted([*first, *own, *group[len(first) :]], key=lambda p: p.kind)
    return signature.replace(parameters=ordered)


def _with_groups(function: Function) -> Function:
    signature = _spelt_out(inspect.signature(function))

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> object:
        for name in keywords.keys() - signature.parameters.keys():
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    checked.__annotations__["return"] = signature.return_annotation
    return cast(Function, checked)


def with_shared_parameters(
    function: Function, like: Callable[..., object] | None = None
) -> Function:
    """Completes the signature and its Parameters section, first from `like`'s own."""
    if "shared" in inspect.signature(function).parameters:
        function = _with_groups(function)
    # Python's -OO leaves no docstring to complete.
    if docstring := inspect.getdoc(function):

        def completed(section: re.Match[str]) -> str:
            sources = (*_groups, *[like] * bool(like))
            borrowed = "".join(f"{inspect.getdoc(source)}\n" for source in sources)
            entries = _entries(_SHARED) | _entries(borrowed) | _entries(section[0])
            return "".join(
                entries[name] for name in inspect.signature(function).parameters if name != "self"
            )

        function.__doc__ = _SECTION.sub(completed, docstring)
    return function
