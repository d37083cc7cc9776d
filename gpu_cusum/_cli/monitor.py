"""`gpu-cusum monitor` calls `monitor`, and can turn an alarm into an exit status."""

from typing import Annotated, Any

import typer

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import DATA, REST, command, those_given
from gpu_cusum._cli.flags import Text, Texts, option

_ALARM_STATUS = 3


@command(
    **DATA,
    history=Annotated[Text, option(value="ROWS", help="How many rows to fit the regression to.")],
    history_end=Annotated[Text, option(value="TIME", help="Or the time of the last of them.")],
    horizon=Annotated[
        Text, option(value="ROWS", help="The new rows to cover. Default: as many as the history.")
    ],
    stable_history=Annotated[
        bool, typer.Option("--stable-history", help="Start the history after its last break.")
    ],
    restart=Annotated[
        bool, typer.Option("--restart", help="Go on after an alarm or a quiet horizon.")
    ],
    process=Annotated[
        Texts,
        option(
            value="NAME,...",
            help=(
                "backward-cusum, cusum, cusumsq, slopes or all. Default: backward-cusum, and "
                "slopes if there are regressors."
            ),
        ),
    ],
    method=Annotated[
        Text, option(value="NAME", help="calibrated (the default), or conventional for ols-cusum.")
    ],
    alpha=flags.OneAlpha,
    errors=flags.RobustErrors,
    ar_order=flags.ArOrder,
    keep_outliers=flags.KeepOutliers,
    paths=flags.FewPaths,
    fail_on_alarm=Annotated[bool, typer.Option("--fail-on-alarm", help="Exit with 3 on an alarm.")],
    **REST,
)
def monitor(**options: Any) -> None:
    """Watch new rows, with one guarantee for the whole horizon.

    \b
    Examples:
      gpu-cusum monitor example:nile --y flow --time year --history-end 1895
      gpu-cusum monitor example:nile --y flow --history 25 --plot alarm.png
    """
    from gpu_cusum._api.monitor import monitor
    from gpu_cusum._cli.running import on_data

    given = those_given(options)
    fails = given.pop("fail_on_alarm", False)
    result = on_data(monitor, given)
    if fails and any(series.alarm_row for series in result):
        raise typer.Exit(_ALARM_STATUS)
