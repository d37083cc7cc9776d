"""`gpu-cusum unit-root`, `cointegration` and `bubbles` call the functions of those tests."""

from typing import Annotated, Any

import typer

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import DATA, REST, command, those_given
from gpu_cusum._cli.flags import Text, option

_SERIES = {
    name: DATA[name]
    for name in ("file", "y", "time", "log", "by", "start", "end", "drop_missing", "repeats")
}
_Trend = Annotated[bool, typer.Option("--trend", help="Allow for a straight line.")]
_Lags = Annotated[
    Text, option(value="P", help="Lagged changes: a number, aic (the default) or bic.")
]
_INFERENCE = {
    "alpha": flags.OneAlpha,
    "errors": flags.RobustErrors,
    "ar_order": flags.ArOrder,
    "compile": Annotated[Text, option(value="WHEN", help="auto (the default), yes or no.")],
}


def _run(name: str, options: dict[str, Any]) -> None:
    from gpu_cusum._api import unit_roots
    from gpu_cusum._cli.running import on_data

    on_data(getattr(unit_roots, name), those_given(options))


@command(
    **_SERIES,
    trend=_Trend,
    no_intercept=flags.NoIntercept,
    lags=_Lags,
    shift=Annotated[Text, option(value="WHAT", help="Allow one break in level, trend or both.")],
    **_INFERENCE,
    paths=flags.FewPaths,
    **REST,
)
def unit_root(**options: Any) -> None:
    """Test for a unit root: ADF, or Zivot-Andrews with a shift.

    \b
    Examples:
      gpu-cusum unit-root example:nile --y flow --time year
      gpu-cusum unit-root example:nile --y flow --time year --shift level --lags 1
    """
    _run("unit_root_test", options)


@command(
    **_SERIES,
    x=flags.X,
    formula=flags.Formula,
    trend=_Trend,
    lags=_Lags,
    shift=Annotated[Text, option(value="WHAT", help="Allow one break in the level or the slopes.")],
    **_INFERENCE,
    paths=flags.FewPaths,
    **REST,
)
def cointegration(**options: Any) -> None:
    """Test for cointegration: Engle-Granger, or Gregory-Hansen.

    \b
    Examples:
      gpu-cusum cointegration us_levels.csv --y lcons --x ldpi --time quarter --lags 1
    """
    _run("cointegration_test", options)


@command(
    **_SERIES,
    lags=Annotated[Text, option(value="P", help="Lagged changes in each window. Default: 0.")],
    window=Annotated[Text, option(value="ROWS", help="The shortest. Default: by the length.")],
    **_INFERENCE,
    paths=Annotated[Text, option("-m", "--paths", value="M", help="Default: 1999.")],
    **REST,
)
def bubbles(**options: Any) -> None:
    """Find and date explosive episodes, by GSADF.

    \b
    Examples:
      gpu-cusum bubbles example:nile --y flow --time year --plot bubbles.png
    """
    _run("find_bubbles", options)
