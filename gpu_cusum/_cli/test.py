"""`gpu-cusum test`."""

from functools import partial
from typing import Any

from gpu_cusum._cli import flags
from gpu_cusum._cli.declaring import REGRESSORS, REST, TESTS, command, those_given


@command(
    file=flags.File,
    y=flags.Y,
    **REGRESSORS,
    formula=flags.Formula,
    lags=flags.Lags,
    drop_missing=flags.DropMissing,
    **TESTS,
    no_robust=flags.NoRobust,
    ar_order=flags.ArOrder,
    **REST,
)
def test(**options: Any) -> None:
    """Test whether your regression changed, and when.

    \b
    Examples:
      gpu-cusum test example:nile --y flow --time year --plot nile.png
      gpu-cusum test example:nile --formula "flow ~ year" --process all
    """
    from gpu_cusum._api.test import break_test
    from gpu_cusum._cli.output import Destination
    from gpu_cusum._cli.running import data_file, finish
    from gpu_cusum._inputs.datafile import read_columns

    given = those_given(options)
    destination = Destination(given)
    arguments = read_columns(
        data_file(given["file"], given),
        given.get("formula"),
        given.get("y", []),
        given.get("x", []),
        given.get("time"),
    )
    arguments["robust"] = not given.pop("no_robust", False)
    finish(partial(break_test, **arguments), given, destination)
